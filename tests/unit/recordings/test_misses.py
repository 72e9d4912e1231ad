"""Chords are refused, and an edit that ends far from what was asked says so."""

import warnings

import librosa
import numpy as np
import pytest

import timbre_jax
from tests.support import tone
from tests.unit.recordings.sounds import RATE, SAWTOOTH, background, note
from timbre_jax import InputError, InputWarning
from timbre_jax.synths import dx7

CHORDS = [(0, 4, 7), (0, 3, 7), (0, 3, 8), (0, 5, 9), (0, 7, 16), (0, 4, 7, 10), (0, 4, 7, 11)]
CHORDS += [(0, interval) for interval in (1, 2, 3, 4, 5, 6, 7, 9)]


@pytest.fixture(scope="module")
def notes():
    return timbre_jax.load("descriptor-orchestra")


@pytest.mark.parametrize("root_hz", [110, 220])
@pytest.mark.parametrize("partials", [SAWTOOTH, [1, 0.5, 0.3]], ids=["bright", "dull"])
def test_chords_are_refused(notes, root_hz, partials):
    for chord in CHORDS:
        audio = sum(note(root_hz * 2 ** (step / 12), partials) for step in chord)
        with pytest.raises(InputError, match="chord"):
            notes.reshape(audio, RATE, centroid=1.5)


def test_odd_single_notes_are_no_chords(notes):
    time, numbers = np.arange(RATE) / RATE, np.arange(1, 16)[:, None]
    vibrato = time + 0.025 * np.sin(35 * time) / 35
    for audio in (
        note(110, np.append([0, 0], SAWTOOTH[2:])),  # Through a telephone.
        note(147, np.arange(1, 41) % 2 * SAWTOOTH),
        note(330) + background("buzz", 9600, 20),
        (np.sin(2 * np.pi * 440 * numbers * vibrato) / numbers).sum(0),
        (np.sin(2 * np.pi * 220 * numbers * np.sqrt(1 + 4e-4 * numbers**2) * time) / numbers).sum(
            0
        ),
    ):
        assert notes.interpolate(audio, audio, RATE).any()


def test_a_brighter_click_is_no_brighter_note(notes):
    audio = 0.1 * tone(110, [1], 1, 44_100)
    with pytest.warns(InputWarning, match=r"centroid reaches only 1(\.0\d)?$"):
        output = notes.reshape(audio, 44_100, centroid=1.3)
    before, after = (librosa.feature.spectral_centroid(y=x) for x in (audio, output))
    assert np.median(after / before) < 1.1


def test_a_sine_cannot_be_shifted_darker():
    words = timbre_jax.load("perceptual-synth")
    with pytest.warns(InputWarning, match="score for warm moves by .*, not [+]0.5"):
        words.shift(note(440, [1]), RATE, {"warm": 0.5})
    with warnings.catch_warnings(action="error", category=InputWarning):
        words.shift(note(220), RATE, {"warm": 0.5})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["latent", "refined"])
def test_an_adjustment_out_of_reach_is_named(method, tmp_path, run):
    dx7.write_bank(dx7.DX7().generate(1, 0), bank := tmp_path / "a.syx")
    flags = "--by=brightness=20", f"--method={method}", f"--out={tmp_path / 'out'}"
    code, _, errors = run("adjust", f"{bank}:1", *flags)
    assert code == 0 and errors.count("standard deviations, not +20") == 1


@pytest.mark.slow
def test_a_curve_in_a_gap_between_the_codes_is_named():
    cello = timbre_jax.load("vq-cello")
    known = cello.descriptor_map("centroid")
    with warnings.catch_warnings(action="error", category=InputWarning):
        cello.follow("centroid", np.nanpercentile(known, (20, 80)), 1)
    # Only the darkest code and the brightest are left.
    codebook, is_low = np.asarray(cello.params["codebook"]), ~(known > np.nanmedian(known))
    ends = np.where(is_low[:, None], codebook[np.nanargmin(known)], codebook[np.nanargmax(known)])
    with pytest.warns(InputWarning, match="misses the curve"):
        cello.with_params(cello.params | {"codebook": ends}).follow(
            "centroid", [np.nanmean(known)], 1
        )
