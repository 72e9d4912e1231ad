"""Pitch is followed over the piano's range, and its absence is named."""

import librosa
import numpy as np
import pytest

import timbre_jax
from tests.unit.recordings.sounds import RATE, SAWTOOTH, background, note
from timbre_jax import InputWarning, descriptors
from timbre_jax.dsp import melody
from timbre_jax.search.recordings import find_note
from timbre_jax.synths.interface import Note

TRAINED = Note(56, 75, 3, 4, RATE)


@pytest.fixture(scope="module")
def cello():
    return timbre_jax.load("vq-cello")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("partials", [[1], SAWTOOTH, SAWTOOTH**2], ids=["sine", "bright", "dull"])
def test_describe_and_match_find_each_end_of_the_piano(partials):
    for key in 21, 23, 26, 28, 108:
        audio = note(hertz := librosa.midi_to_hz(key), partials)
        assert descriptors.describe(audio, RATE, "f0")["f0_median"] == pytest.approx(hertz, 0.01)
        assert find_note(audio, RATE, TRAINED, None, None).note.pitch == key


@pytest.mark.filterwarnings("error::timbre_jax.InputWarning")
def test_transfers_and_streams_keep_the_lowest_a(cello):
    audio = note(27.5, seconds=1)
    for played in cello.transfer(audio, RATE), cello.stream(RATE).process(audio):
        held = played[RATE // 4 : -RATE // 8]
        lags = librosa.autocorrelate(held, max_size=RATE // 20)
        assert RATE / (100 + lags[100:].argmax()) == pytest.approx(27.5, rel=0.01)
        assert lags[100:].max() > 0.7 * lags[0]


def test_reshape_takes_the_lowest_a():
    audio = note(27.5, 1 / np.arange(1, 100), 1)
    output = timbre_jax.load("descriptor-orchestra").reshape(audio, RATE, centroid=0.7)
    before, after = (librosa.feature.spectral_centroid(y=x) for x in (audio, output))
    assert np.median(after / before) == pytest.approx(0.7, rel=0.08)


def test_rumble_is_no_bass_note():
    f0_hz, voicing = melody.follow(background("rumble", 8 * RATE, 0), RATE, 160)
    assert np.mean((voicing > 0.5) & (f0_hz < 36)) < 0.005


@pytest.mark.parametrize(
    "audio",
    [background("hiss", RATE, 0), note(17, seconds=1), note(6000)],
    ids=["noise", "too low", "too high"],
)
def test_a_sound_without_a_pitch_to_follow_is_named(cello, audio):
    with pytest.warns(InputWarning, match="no single pitch .* played as noise"):
        cello.transfer(audio, RATE)
    with pytest.warns(InputWarning, match="no single pitch .* MIDI note"):
        find_note(audio, RATE, TRAINED, None, None)
