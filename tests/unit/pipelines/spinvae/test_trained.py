"""The shipped model, on generated voices that it never saw."""

import itertools
import zipfile

import librosa
import numpy as np
import pytest

import timbre_jax
from tests.support import STORED
from timbre_jax import InputError, descriptors
from timbre_jax.descriptors import cepstral
from timbre_jax.dsp import spectra
from timbre_jax.metrics import morphing
from timbre_jax.pipelines.spinvae.evaluation import judges
from timbre_jax.search import morphs
from timbre_jax.synths import dx7

VOICES = dx7.DX7().generate(28, seed=123)


@pytest.fixture(scope="module")
def model():
    return timbre_jax.load("spinvae-dx7")


def mfcc(voices):
    frames = librosa.feature.mfcc(y=dx7.render(voices), sr=16_000, n_mfcc=13)
    return np.hstack([frames[..., :8].mean(-1), frames[..., 8:94].mean(-1)])


def leap(voices, **note):
    return morphing.leap(morphing.mel_powers(dx7.render(voices, **note), 16_000))


def test_voices_come_back_with_their_names_and_keys(model):
    voices = VOICES[:]
    voices.params[:, -1] = 17
    rebuilt = model.reconstruct(voices)
    assert isinstance(rebuilt, dx7.Voices) and rebuilt.names == voices.names
    assert (rebuilt.params == voices.params).mean() > 0.995 and (rebuilt.params[:, -1] == 17).all()


@pytest.mark.parametrize("method", ["refined", "latent", "linear"])
@pytest.mark.parametrize("steps", [2, 3, 6])
def test_a_morph_keeps_its_ends_and_their_keys(model, method, steps):
    ends = VOICES[:2]
    ends.params[:, -1] = 12, 31
    morph = model.morph(ends[0], ends[1], steps, method, effort=0.2)
    assert len(morph) == steps and morph[[0, -1]].names == ends.names
    np.testing.assert_array_equal(morph.params[[0, -1]], ends.params)
    assert set(morph.params[:, -1]) == {12, 31}
    model.synth.check(morph)


def test_linear_rounds_a_straight_line(model):
    expected = np.rint(np.linspace(VOICES.params[0], VOICES.params[1], 5))
    np.testing.assert_array_equal(model.morph(VOICES[0], VOICES[1], 5, "linear").params, expected)


@pytest.mark.slow
def test_refined_is_more_even_than_linear_audible_and_in_tune(model):
    pairs = [(VOICES[a], VOICES[b]) for a, b in ((0, 2), (4, 5), (7, 11), (9, 12))]
    refined = [model.morph(*pair) for pair in pairs]
    ours = np.array([mfcc(path) for path in refined])
    linear = np.array([mfcc(model.morph(*pair, method="linear")) for pair in pairs])
    for error in (morphing.nonlinearity, morphing.nonsmoothness):
        assert morphing.error_ratio(error(ours), error(linear)).value < 0.65
    assert morphing.largest_step_share(ours).mean() < 0.45
    assert np.mean([leap(path) for path in refined]) < 0.27
    assert np.mean([leap(path, pitch=63, velocity=115) for path in refined]) < 0.33
    sounds = np.concatenate([dx7.render(path) for path in refined])
    assert np.abs(sounds).max(1).min() > 0.01
    f0_hz = descriptors.describe(sounds, 16_000, "f0")["f0_median"].reshape(4, 9)
    cents = np.abs(1200 * np.log2(f0_hz / f0_hz[:, :1]))
    assert (cents[:, -1] < 30).any() and cents[cents[:, -1] < 30].max() < 30


def test_ends_that_reach_one_pitch_in_different_keys_stay_at_it(model):
    start, end = VOICES[0], VOICES[2]
    end.params[0, 18:126:21] *= 2
    end.params[0, -1] -= 12
    sounds = dx7.render(model.morph(start, end, effort=0.2))
    f0_hz = descriptors.describe(sounds, 16_000, "f0")["f0_median"]
    assert f0_hz == pytest.approx(f0_hz[0], rel=0.017)


@pytest.mark.slow
def test_a_morph_is_most_even_at_the_note_that_it_is_made_for(model):
    start, end = VOICES[4], VOICES[5]
    start.params[0, 9:126:21], end.params[0, 10:126:21] = 30, 30  # Levels change across the keys.
    low, high = (model.morph(start, end, effort=0.5, note=note, velocity=75) for note in (30, 84))
    assert leap(low, pitch=30) < leap(high, pitch=30) and leap(high, pitch=84) < leap(low, pitch=84)


def test_the_cheapest_path_is_the_cheapest_of_all():
    rng = np.random.default_rng(0)
    steps, own = rng.random((5, 5)), rng.random((3, 5))
    steps += steps.T
    costs = {
        path: steps[path[:-1], path[1:]].sum() + own[range(3), path[1:-1]].sum()
        for path in ((0, *inner, 1) for inner in itertools.product(range(5), repeat=3))
    }
    best, through = morphs.path_costs(steps, own)
    assert tuple(best) == min(costs, key=costs.get)
    for step, point in np.ndindex(3, 5):
        least = min(cost for path, cost in costs.items() if path[step + 1] == point)
        assert through[step, point] == pytest.approx(least)


def test_ends_that_differ_only_in_a_muted_operator(model):
    start, end = VOICES[0], VOICES[0]
    start.params[0, 16], end.params[0, [16, 0]] = 0, (0, 3)
    morph = model.morph(start, end, 4, effort=0.1)
    np.testing.assert_array_equal(morph.params[[0, -1]], [start.params[0], end.params[0]])
    np.testing.assert_allclose(dx7.render(morph[1]), dx7.render(start), atol=0.05)


def test_the_search_is_seeded(model):
    first, again, other = (
        model.morph(VOICES[0], VOICES[1], effort=0.1, seed=s).params for s in (0, 0, 1)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_equal_and_silent_ends(model):
    assert (model.morph(VOICES[0], VOICES[0]).params == VOICES.params[0]).all()
    silent = VOICES[1]
    silent.params[0, 16:126:21] = 0
    sounds = dx7.render(model.morph(silent, VOICES[0], 5, effort=0.3))
    assert np.abs(sounds[1:]).max(1).min() > 1e-3


def test_extrapolation_carries_on_in_the_same_direction(model):
    start, end = VOICES[0], VOICES[0]
    start.params[0, 137], end.params[0, 137] = 40, 50
    speeds = model.extrapolate(start, end, [-1, 0, 2]).params[:, 137]
    assert speeds == pytest.approx([30, 40, 60], abs=2)


def test_variations_stray_further_with_the_amount(model):
    distances = [
        np.abs(model.vary(VOICES[0], 8, a).params - VOICES.params[0]).mean() for a in (0, 1, 3)
    ]
    assert distances[0] < 0.05 < distances[1] < distances[2]
    assert (model.vary(VOICES[0], 8, 3).params == VOICES.params[0])[:, model.synth.tunes].all()


@pytest.mark.parametrize("amount", [-0.5, 1])
@pytest.mark.slow
def test_adjusting_brightness_keeps_the_pitch(model, amount):
    both = VOICES.concatenate([VOICES[2], model.adjust(VOICES[2], {"brightness": amount})])
    values = descriptors.describe(dx7.render(both), 16_000, ["brightness", "f0_median"])
    moved = np.diff(values["brightness"]) / model.deviation(["brightness"])
    assert moved == pytest.approx(amount, abs=0.25)
    assert values["f0_median"][1] == pytest.approx(values["f0_median"][0], rel=0.015)


def test_the_map_keeps_families_closer_than_strangers(model):
    places, families = model.map(VOICES), np.arange(28) % 7
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    is_kin = families[:, None] == families
    assert distances[is_kin & (distances > 0)].mean() < 0.8 * distances[~is_kin].mean()
    assert model.map(VOICES[0]).tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steps": 1}, "steps"),
        ({"method": "best"}, "refined, latent"),
        ({"start": VOICES}, "one preset"),
        ({"effort": np.nan}, "effort"),
        ({"note": 200}, "from 1 to 127"),
    ],
)
def test_mistakes_are_named(model, changes, message):
    with pytest.raises(InputError, match=message):
        model.morph(**{"start": VOICES[0], "end": VOICES[1]} | changes)


def test_the_judges_mfcc_are_the_descriptors():
    audio = dx7.render(VOICES[0])[0] + np.random.default_rng(0).normal(0, 0.01, 64_000)
    expected = cepstral.mfcc(spectra.power_spectrogram(audio, 1024, 256), 16_000)
    np.testing.assert_allclose(judges.mfcc_frames(audio, 16_000), expected, atol=0.02)


def test_models_stored_in_format_1_give_their_recorded_outputs(tmp_path):
    with zipfile.ZipFile(STORED / "spinvae-1-workdir.zip") as archive:
        archive.extractall(tmp_path)
    recorded = np.load(STORED / "spinvae-1-outputs.npz")
    voices = dx7.Voices(recorded["params"], [""] * len(recorded["params"]))
    for source in (tmp_path, STORED / "spinvae-1.timbre"):
        stored = timbre_jax.load(source)
        np.testing.assert_allclose(stored.encode(voices), recorded["codes"], atol=1e-4)
        assert (stored.reconstruct(voices).params == recorded["rebuilt"]).mean() > 0.99
        assert len(stored.morph(voices[0], voices[1], 3, effort=0.3)) == 3


def test_results_carry_the_other_settings_of_the_nearer_end(model):
    start, end = dx7.Voices(VOICES.params[:2], VOICES.names[:2], origins=["a", "b"])
    assert model.morph(start, end, 5, "latent").origins == list("aaabb")
    assert model.extrapolate(start, end, [-1, 2]).origins == list("ab")
    assert model.vary(end, 2).origins == list("bb") and model.reconstruct(end).origins == ["b"]


def test_the_papers_shipped_network_gives_voices_back():
    rebuilt = timbre_jax.load("spinvae-dx7-paper").reconstruct(VOICES)
    assert (rebuilt.params == VOICES.params).mean() > 0.95
