import librosa
import numpy as np
import pytest
import scipy.stats
import soxr

import timbre_jax
from tests.support import STORED, tone
from timbre_jax import InputError, InputWarning
from timbre_jax.search import matches, mutations, recordings
from timbre_jax.search.recordings import Recording
from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note

SYNTH = dx7.DX7()
VOICES = SYNTH.generate(24, seed=55)


@pytest.fixture(scope="module")
def model():
    return timbre_jax.load("spinvae-dx7")


def held(f0_hz, seconds):
    """A steady tone, and then its release."""
    sound = tone(f0_hz, (1, 0.5, 0.3), seconds + 0.3)
    return sound * np.exp(-30 * np.maximum(np.arange(len(sound)) / 16_000 - seconds, 0))


def find(sound, rate=16_000, pitch=None, held_seconds=None):
    return recordings.find_note(sound, rate, Note(), pitch, held_seconds)


def test_the_pitch_and_release_are_found_whatever_the_level_rate_and_lead_in():
    sound = held(440, 1.2)
    hiss = np.random.default_rng(0).normal(0, 0.01, 8000)
    forms = [
        (sound, 16_000),
        (1e-3 * np.pad(sound, (20_000, 0)), 16_000),
        (np.append(hiss, sound), 16_000),
        (np.stack([soxr.resample(sound, 16_000, 44_100)] * 2, 1), 44_100),
    ]
    for form in forms:
        note = find(*form).note
        assert note.pitch == 69 and note.held_seconds == pytest.approx(1.2, abs=0.06)
    given = find(sound, pitch=57, held_seconds=0.5).note
    assert (given.pitch, given.held_seconds) == (57, 0.5)


def test_a_phrase_gives_its_longest_note_and_says_so():
    phrase = np.concatenate([held(220, 0.3), held(330, 1.0), tone(262, seconds=0.3)])
    with pytest.warns(InputWarning, match="3 notes; matching the longest"):
        assert find(phrase).note.pitch == 64


@pytest.mark.parametrize("sound", [[0.0, 1.0, -1.0], np.eye(1, 9000, 4000)[0], tone(30)])
def test_odd_sounds_get_a_playable_answer(model, sound):
    model.synth.check(model.match(np.array(sound), 16_000, effort=0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"audio": np.zeros(8000)}, "silent"),
        ({"pitch": 200}, "MIDI note"),
        ({"held_seconds": 0}, "above 0"),
        ({"count": 0}, "count"),
        ({"effort": -1}, "effort"),
    ],
)
def test_mistakes_are_named(model, changes, message):
    with pytest.raises(InputError, match=message):
        model.match(**{"audio": tone(220), "sample_rate": 16_000} | changes)


def test_a_model_without_an_audio_encoder_says_so():
    with pytest.raises(InputError, match="spinvae-dx7"):
        timbre_jax.load(STORED / "spinvae-1.timbre").match(tone(220), 16_000)


def test_the_network_beats_other_voices_and_the_search_beats_the_network(model):
    ratios = []
    for voice in VOICES[:3]:
        target = find(dx7.render(voice)[0], pitch=56, held_seconds=3)
        answers = [model.match_note(target, 2, effort=effort).params for effort in (0, 0.15)]
        alone, _, best, second, *others = (
            matches.distance(SYNTH, p, target) for p in np.vstack([*answers, VOICES.params[3:]])
        )
        assert best <= second and best < alone and (answers[1][0] != answers[1][1]).any()
        ratios.append(alone / np.median(others))
    assert max(ratios) < 0.7


def test_a_voice_among_the_users_own_is_found(model):
    sound = 0.1 * SYNTH.render(VOICES.params[5], Note(62, 75, 1.0, 2.0))
    found = model.match(sound, 16_000, pitch=62, held_seconds=1, among=VOICES, effort=0)
    np.testing.assert_array_equal(found.params[0], VOICES.params[5])


def test_the_model_ranks_changes_as_their_renders_do(model):
    rng, correlations = np.random.default_rng(0), []
    for target, start in VOICES.params[:8].reshape(4, 2, -1):
        wanted, own = (Recording(SYNTH.render(p, Note()), Note()) for p in (target, start))
        tried = mutations.transplant(SYNTH, np.tile(start, (24, 1)), VOICES.params, rng)
        levels = model.guide.coarse_levels(own)[None], model.guide.coarse_levels(wanted)
        predicted, _ = model.guide.predict_changes(tried[:, None], start[None], *levels)
        heard = [matches.distance(SYNTH, preset, wanted) for preset in tried]
        correlations.append(scipy.stats.spearmanr(predicted[:, 0], heard).statistic)
    assert np.mean(correlations) > 0.5


def test_a_match_keeps_its_pitch_on_other_keys_and_ends(model):
    """The recording stops while the note is held, so it says nothing of a release."""
    sound = tone(220, (1, 0.5, 0.3), 4)
    for params in model.match(sound, 16_000, count=3, held_seconds=4, effort=0.1).params:
        for pitch, hertz in (45, 110), (69, 440):
            played = SYNTH.render(params, Note(pitch, 75, 1.0, 11.0))
            f0 = librosa.yin(played[:16_000], fmin=60, fmax=1000, sr=16_000)
            assert np.median(f0) == pytest.approx(hertz, rel=0.02)
            assert abs(played[-16_000:]).max() < 0.01 * abs(played).max()
