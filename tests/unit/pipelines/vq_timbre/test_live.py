import librosa
import numpy as np
import pytest

import timbre_jax
from tests.support import STORED, band_db, tone
from timbre_jax import InputError
from timbre_jax.pipelines.vq_timbre.evaluation import probes

RATE = 48_000
NOTE = np.append(np.zeros(RATE // 4), 0.2 * tone(196, (1, 0.5, 0.3, 0.2), 0.75, RATE))


@pytest.fixture(scope="module")
def cello():
    return timbre_jax.load("vq-cello")


def streamed(stream, audio, edges):
    stream.reset()
    blocks = np.split(audio, edges)
    played = list(map(stream.process, blocks))
    assert [block.shape for block in played] == [block.shape for block in blocks]
    return np.concatenate(played)


def test_the_output_does_not_depend_on_the_blocks(cello):
    stream = cello.stream(RATE)
    whole = streamed(stream, NOTE, [])
    edges = np.sort(np.append(np.random.default_rng(0).integers(len(NOTE), size=200), [7, 7, 8]))
    assert np.array_equal(streamed(stream, NOTE, edges), whole)
    stereo = streamed(stream, np.stack([NOTE, NOTE], 1), edges)
    assert np.array_equal(stereo[:, 1], whole)


def test_it_is_the_offline_transfer_after_its_stated_latency_without_clicks(cello):
    stream = cello.stream(RATE)
    assert stream.latency_seconds <= 0.06
    live = streamed(stream, NOTE, range(256, len(NOTE), 256))[stream.latency_samples :]
    offline = cello.transfer(NOTE, RATE)[: len(live)]
    assert np.argmax(abs(live) > 0.02) == pytest.approx(RATE // 4, abs=0.004 * RATE)
    held = live[RATE // 2 :], offline[RATE // 2 :]
    assert np.median(librosa.yin(held[0], fmin=80, fmax=800, sr=RATE)) == pytest.approx(
        196, rel=0.01
    )
    assert probes.mel_error_db(*held, RATE) < 4
    # The model plays nothing up there, so it would all be clicks.
    assert band_db(held[0], 23_000, 24_000, RATE) < band_db(held[0], 20, 20_000, RATE) - 80


def test_bad_samples_pass_and_bad_requests_are_named(cello):
    stream = cello.stream(RATE)
    assert np.isfinite(stream.process(np.tile([0.1, np.nan, np.inf], 3000))).all()
    for call, message in (
        (lambda: stream.process(np.zeros(8, np.int16)), "must hold floats"),
        (lambda: cello.stream(5), "sample rate"),
        (lambda: cello.stream(RATE, octave="auto"), "as a number"),
        (lambda: timbre_jax.load(STORED / "vq_timbre-1.timbre").stream(RATE), "play live"),
    ):
        with pytest.raises(InputError, match=message):
            call()
