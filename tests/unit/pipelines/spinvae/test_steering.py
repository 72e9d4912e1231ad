"""The timbre dimensions of the shipped model, heard on generated voices that it never saw."""

import dataclasses

import jax
import librosa
import numpy as np
import pytest

import timbre_jax
from tests.support import STORED
from timbre_jax import InputError, descriptors
from timbre_jax.metrics import morphing
from timbre_jax.pipelines.spinvae.data import coarse_mels
from timbre_jax.pipelines.spinvae.models import steering
from timbre_jax.pipelines.spinvae.models.tokenizer import Tokenizer
from timbre_jax.pipelines.spinvae.searching import PresetSearch
from timbre_jax.search import interpolation
from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note

SYNTH = dx7.DX7()
VOICES = SYNTH.generate(16, seed=321)


@pytest.fixture(scope="module")
def model():
    return timbre_jax.load("spinvae-dx7")


def test_descent_finds_a_bowls_lowest_point_within_its_limits():
    lowest = np.array([[60.0, 120, 45], [50, 90, 50]])

    def cost(values):
        return (((values - lowest) / 99) ** 2)[:, :2].sum(1) + 1e-3 * abs(values - lowest)[:, 2]

    start, is_free = np.array([[50.0, 90, 50]] * 2), np.array([True, True, False])
    settings = steering.Settings(64, 0.13, 0.5, 0, 0, 0)
    found, costs = steering.descend(cost, start, np.full(3, 99.0), is_free, settings)
    np.testing.assert_allclose(found[0], [60, 99, 50], atol=1)
    assert (found[1] == start[1]).all() and costs[1] == 0


def test_tokens_give_their_values_back():
    tokenizer, params = Tokenizer(SYNTH, True, True, 4.0), VOICES.params[:, SYNTH.modelled]
    found = jax.jit(lambda values: tokenizer.values(tokenizer.tokenize(values)))(params)
    np.testing.assert_allclose(found, params, atol=0.01)


def test_the_predicted_spectrogram_beats_the_mean_one(model):
    heard = coarse_mels.unpacked(coarse_mels.of_presets(SYNTH, VOICES.params, Note()))
    values = VOICES.params[:, SYNTH.modelled].astype(float)
    predict = jax.jit(lambda params: model.network.apply(params, values, method="predict")[0])
    assert ((predict({"params": model.params}) - heard) ** 2).mean() < 0.25 * heard.var(0).mean()


def test_the_brightness_dimension_moves_librosas_centroid(model):
    def centroids(move):
        codes = model.encode(VOICES)
        codes[:, model.attributes.index("brightness")] += move
        sounds = dx7.render(model.decode(codes))[:, :8000]
        return librosa.feature.spectral_centroid(y=sounds, sr=16_000).mean((1, 2))

    assert (centroids(1) > 1.3 * centroids(-1)).mean() > 0.8


def test_a_latent_adjustment_renders_nothing(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(dx7.DX7, "render")
        moved = [model.adjust(v, {"brightness": 0.5}, method="latent") for v in VOICES[:6]]
    before, after = (
        descriptors.describe(dx7.render(voices), 16_000, "brightness")["brightness"]
        for voices in (VOICES[:6], VOICES.concatenate(moved))
    )
    assert np.median(after - before) / model.deviation(["brightness"]) == pytest.approx(
        0.5, abs=0.2
    )
    with pytest.raises(InputError, match="none in this model"):
        earlier = timbre_jax.load(STORED / "spinvae-1.timbre")
        earlier.adjust(VOICES[0], {"brightness": 1}, method="latent")


def test_latent_morphs_leap_less_than_blends(model):
    def leap(params):
        sounds = dx7.render(dataclasses.replace(VOICES[:9], params=params))
        return morphing.leap(morphing.mel_powers(sounds, 16_000))

    pairs, shares = list(zip(VOICES[:8], VOICES[8:], strict=True)), np.linspace(0, 1, 9)[:, None]
    ours = [leap(model.morph(a, b, method="latent").params) for a, b in pairs]
    blends = [
        leap(interpolation.rule_based_interpolation(SYNTH, *a.params, *b.params, shares))
        for a, b in pairs
    ]
    assert np.mean(ours) < 0.85 * np.mean(blends)


def test_rewired_starts_make_a_latent_morph_more_even_than_the_decoded_line(model, monkeypatch):
    pairs, positions = list(zip(VOICES[:8], VOICES[8:], strict=True)), np.linspace(0, 1, 9)
    with monkeypatch.context() as patch:
        patch.delattr(dx7.DX7, "render")
        ours = [model.morph(*pair, method="latent") for pair in pairs]
    decoded = [model.extrapolate(*pair, positions) for pair in pairs]
    ours, decoded = (
        np.mean([morphing.leap(morphing.mel_powers(dx7.render(path), 16_000)) for path in paths])
        for paths in (ours, decoded)
    )
    assert ours < 0.95 * decoded


def test_the_model_halves_the_renders_of_an_adjustment(model):
    plain, asked = PresetSearch("dx7"), {"brightness": 0.5}
    plain.deviation = model.deviation

    def renders(search, starts_of):
        found = [
            search.search_adjusted(SYNTH, p, asked, 0, starts_of(p)) for p in VOICES.params[:4]
        ]
        before, after = (
            descriptors.describe(
                np.stack([SYNTH.render(p, Note()) for p in rows]), 16_000, "brightness"
            )["brightness"]
            for rows in (VOICES.params[:4], [one.preset for one in found])
        )
        moved = np.median(after - before) / model.deviation(["brightness"])
        assert moved == pytest.approx(0.5, abs=0.1)
        return sum(one.renders for one in found)

    guided = renders(model, lambda preset: model.guide.propose_adjustments(preset, asked))
    assert guided < 0.5 * renders(plain, lambda preset: preset[None])


def test_an_adjustment_goes_on_without_a_model_that_knows_nothing(model):
    zeros = jax.tree.map(np.zeros_like, model.params) | {"spreads": model.params["spreads"]}
    moved = model.with_params(zeros).adjust(VOICES[0], {"brightness": 0.5})
    sounds = dx7.render(VOICES.concatenate([VOICES[0], moved]))
    before, after = descriptors.describe(sounds, 16_000, "brightness")["brightness"]
    assert (after - before) / model.deviation(["brightness"]) == pytest.approx(0.5, abs=0.15)


def steered_gain(model, played, predicted, transposed=0):
    """How much steering shortens the longer of two steps, over what the best level would."""
    voices = VOICES.params[:8].copy()
    voices[:, -1] = 24 + transposed

    def quieter(drop):
        return (voices - drop * SYNTH.levels).clip(0)

    def heard(presets):
        return morphing.mel_powers([SYNTH.render(p, Note(played)) for p in presets], 16_000) ** 0.2

    def longer_step(presets):
        return np.linalg.norm(heard(presets)[:, None] - neighbours, axis=(2, 3)).max(1)

    neighbours, own = np.stack([heard(quieter(0)), heard(quieter(12))], 1), quieter(2)
    first, best = longer_step(own), np.min([longer_step(quieter(d)) for d in range(3, 9)], 0)
    for _ in range(2):  # As in a search, each render corrects the next prediction.
        gaps = heard(own)[:, None] - neighbours
        own = model.guide.steer_between(own, own, gaps, Note(predicted), 0.05)
    return np.median((first - longer_step(own)) / (first - best))


def test_a_step_is_steered_to_between_its_neighbours_as_they_really_sound(model):
    assert steered_gain(model, 56, 56) > 0.75


def test_steering_predicts_at_the_note_that_is_played(model):
    told = steered_gain(model, 72, 72)
    assert told > max(steered_gain(model, 72, 56), 0.5)
    assert steered_gain(model, 56, 56, transposed=16) == pytest.approx(told, abs=0.02)


def test_steering_gives_a_more_even_morph_for_as_many_renders(model):
    def last(search, effort, pair):
        ends, settings = VOICES[2 * pair : 2 * pair + 2], search.morph_settings(effort)
        *_, (renders, path) = search.refinements(ends, 9, Note(), settings, 0)
        return renders, morphing.leap(morphing.mel_powers(dx7.render(path), 16_000))

    renders, steered = np.mean([last(model, 0.2, pair) for pair in range(3)], 0)
    plain_renders, plain = np.mean([last(PresetSearch("dx7"), 0.12, pair) for pair in range(3)], 0)
    assert renders <= plain_renders and steered < 0.95 * plain


def test_one_round_of_steering_takes_a_quarter_off_the_longer_step(model):
    def heard(presets, note):
        return morphing.mel_powers([SYNTH.render(p, note) for p in presets], 16_000) ** 0.2

    before, own, after = ((VOICES.params[:8] - drop * SYNTH.levels).clip(0) for drop in (0, 2, 12))
    left = []
    for note in Note(56), Note(72):
        neighbours = np.stack([heard(before, note), heard(after, note)], 1)
        gaps = heard(own, note)[:, None] - neighbours
        moved = model.guide.steer_between(own, own, gaps, note, 0.05)
        gaps_now = heard(moved, note)[:, None] - neighbours
        now, first = (np.linalg.norm(x, axis=(2, 3)).max(1) for x in (gaps_now, gaps))
        left.append(np.median(now / first))
    assert max(left) < 0.75, left


def test_steering_leaves_alone_the_columns_that_two_files_add(model):
    own = VOICES.params[:8]
    heard = morphing.mel_powers([SYNTH.render(p, Note()) for p in own], 16_000) ** 0.2
    gaps, wider = np.stack([heard, heard], 1) / 4, np.pad(own, ((0, 0), (0, 2)), constant_values=1)
    plain, spanned = (model.guide.steer_between(x, x, gaps, Note(), 0.05) for x in (own, wider))
    assert (plain != own).any()
    np.testing.assert_array_equal(spanned, np.hstack([plain, wider[:, -2:]]))
