"""A synthesizer is all that the searches need."""

import numpy as np
import pytest

from timbre_jax.descriptors import log_scales
from timbre_jax.engine import configs
from timbre_jax.metrics import morphing
from timbre_jax.search import adjustments, matches, morphs
from timbre_jax.search.recordings import Recording
from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note

SYNTH, NOTE = dx7.DX7(), Note(held_seconds=0.75, total_seconds=1.0)
VOICES, CONFIG = SYNTH.generate(3, seed=9).params, configs.load_config("spinvae")


def test_a_morph_is_more_even_than_its_start():
    def leap(path):
        return morphing.leap(morphing.mel_powers([SYNTH.render(p, NOTE) for p in path], 16_000))

    settings = configs.settings(morphs.Settings, CONFIG.morph, effort=0.2)
    starts = morphs.starting_paths(SYNTH, VOICES[:2], 7, settings)
    *_, (_, path) = morphs.refinements(SYNTH, starts, NOTE, settings, 0)
    np.testing.assert_array_equal(path[[0, -1]], VOICES[:2])
    assert leap(path) < 0.8 * leap(starts.path)


def test_a_match_comes_nearer_with_effort():
    recording = Recording(SYNTH.render(VOICES[2], NOTE), NOTE)

    def distance(effort):
        settings = configs.settings(matches.Settings, CONFIG.match, effort=effort)
        return matches.distance(
            SYNTH, matches.match(SYNTH, recording, 1, settings, 0)[0], recording
        )

    assert distance(0.2) < 0.9 * distance(0)


def test_an_adjustment_reaches_its_amount():
    name, settings = (
        "spectral_centroid_median",
        configs.settings(adjustments.Settings, CONFIG.adjust, rounds=4),
    )
    moved = adjustments.adjust(
        SYNTH,
        VOICES[0],
        {name: 0.3},
        lambda names: np.ones(len(names)),
        NOTE,
        "default",
        settings,
        0,
    )
    before, after = (
        log_scales.describe(SYNTH.render(p, NOTE), 16_000, [name])
        for p in (VOICES[0], moved.preset)
    )
    assert after - before == pytest.approx(0.3, abs=0.1)
