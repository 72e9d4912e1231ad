"""Predicted distances, and what they save a morph."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from timbre_jax.engine import configs
from timbre_jax.metrics import morphing
from timbre_jax.search import kriging, morphs
from timbre_jax.synths.amsynth import Amsynth
from timbre_jax.synths.interface import Kind, Note, Parameter, Synthesizer

NOTE = Note(held_seconds=0.2, total_seconds=0.25)
SINES = np.sin(2 * np.pi * 220 / 16_000 * np.outer(np.arange(1, 13), np.arange(16_000)))
ENDS = np.array([[200, 200, 0, 0] * 6, [0, 0, 200, 200] * 6])  # They share no partial.


class Drawbars(Synthesizer):
    """Twelve partials with steep faders, and as many knobs that do nothing."""

    name, renders_slowly, renders = "drawbars", True, 0
    parameters = tuple(Parameter(f"knob {n}", 201, section=f"knob {n}") for n in range(24))
    read = encode = generate = None

    def render(self, params, note):
        self.renders += 1
        partials = SINES[:, : round(note.total_seconds * 16_000)]
        return (0.1 * (params[:12] / 200) ** np.tile([0.5, 8], 6) @ partials).astype(np.float32)


def test_distances_are_those_of_scipys_interpolated_sounds(monkeypatch):
    monkeypatch.setattr(kriging, "_SMOOTHNESS", 0.5)  # SciPy's linear kernel.
    monkeypatch.setattr(kriging, "_relevance", lambda places, _: np.ones(places.shape[1]))
    rng = np.random.default_rng(0)
    (known, new), sounds = rng.integers(201, size=(2, 40, 24)), rng.normal(size=(40, 7))
    fitted = kriging.Kriging(Drawbars(), known, cdist(sounds, sounds, "sqeuclidean"))
    expected = RBFInterpolator(known, sounds, kernel="linear", degree=0)(new)
    squares, errors = fitted.predict(new)
    np.testing.assert_allclose(squares, cdist(expected, sounds, "sqeuclidean"), rtol=5e-3)
    assert fitted.predict(known)[1].max() < 0.01 * errors.min()


def test_a_true_trend_gives_the_true_distances_and_a_constant_one_changes_nothing():
    rng = np.random.default_rng(0)
    (known, new), mixing = rng.integers(201, size=(2, 40, 24)), rng.normal(size=(24, 7))

    def sound(presets):
        return np.sin(presets / 40) @ mixing

    def predicted(predict):
        trend = predict and kriging.Trend(predict, sound(known))
        squares = cdist(sound(known), sound(known), "sqeuclidean")
        return kriging.Kriging(Drawbars(), known, squares, trend).predict(new)[0]

    true, plain = cdist(sound(new), sound(known), "sqeuclidean"), predicted(None)
    np.testing.assert_allclose(predicted(sound), true, atol=0.05)
    assert abs(plain - true).mean() > 10
    np.testing.assert_allclose(predicted(lambda rows: np.ones((len(rows), 7))), plain, atol=0.05)


def test_kriging_learns_which_controls_matter():
    synth, rng = Drawbars(), np.random.default_rng(0)
    synth.parameters = (*synth.parameters[:3], Parameter("wave", 4, Kind.CATEGORICAL))
    known = rng.integers(synth.sizes, size=(150, 4))
    sounds = np.column_stack([known[:, 0] / 50, known[:, 3] == 2])
    fitted = kriging.Kriging(synth, known, cdist(sounds, sounds, "sqeuclidean"))
    reach = fitted.reach(0.1)
    assert 3 * reach[0] < min(reach[1:3]) and reach[3] == 0
    squares, _ = fitted.predict(np.array([[100, 0, 0, 2], [100, 200, 200, 3]]))
    np.testing.assert_allclose(squares**0.5, cdist([[2, 1], [2, 0]], sounds), atol=0.15)


def refined(ends, steps, effort, seed, **screening):
    """The path, and the renders that it took."""
    overrides = {f"morph.screening.{key}": value for key, value in screening.items()}
    config, synth = configs.load_config("spinvae", overrides), Drawbars()
    settings = configs.settings(morphs.Settings, config.morph, effort=effort)
    starts = morphs.starting_paths(synth, ends, steps, settings)
    *_, (_, path) = morphs.refinements(synth, starts, NOTE, settings, seed)
    return path, synth.renders


def test_a_screened_morph_is_more_even_with_fewer_renders():
    def search(generations, effort, seed):
        path, renders = refined(ENDS, 7, effort, seed, generations=generations)
        sounds = [Drawbars().render(preset, NOTE) for preset in path]
        return morphing.leap(morphing.mel_powers(sounds, NOTE.sample_rate)), renders + len(path)

    plain = np.mean([search(0, 0.25, seed) for seed in range(2)], 0)
    screened = np.mean([search(5, 0.2, seed) for seed in range(2)], 0)
    assert screened[0] < plain[0] and screened[1] < 0.8 * plain[1]


def test_a_screened_morph_between_unlike_sounds_dips_less_in_level():
    def quietest(seed, **screening):
        path, _ = refined(ENDS, 7, 0.3, seed, **screening)
        return min(Drawbars().render(preset, NOTE).std() for preset in path)

    free = np.mean([quietest(seed, dip_weight=0) for seed in range(3)])
    assert np.mean([quietest(seed) for seed in range(3)]) > 1.05 * free


@pytest.mark.filterwarnings("error")
def test_ends_that_sound_the_same_stay_so_and_need_no_search():
    path, renders = refined(np.array([[100] * 24, [100] * 12 + [0] * 12]), 4, 10, 0)
    assert (path[:, :12] == 100).all() and renders < 100


@pytest.mark.slow
def test_amsynths_aligned_forms_hide_the_other_oscillator(installed):
    synth = installed("amsynth")
    names = [parameter.name for parameter in Amsynth.parameters]
    start, end = np.tile(synth.defaults, (2, 1))
    end[[*map(names.index, ("osc1_waveform", "osc2_waveform", "osc2_range"))]] = 0, 1, 5
    (first, last), _ = synth.align(start, end, 10)
    np.testing.assert_array_equal(first[~synth.glides], last[~synth.glides])
    for form, own in ((first, start), (last, end)):
        muted = np.where(synth.glides, form, own)
        np.testing.assert_allclose(synth.render(form, NOTE), synth.render(muted, NOTE), atol=1e-6)
