import numpy as np
import pytest

from tests.support import tone
from timbre_jax.descriptors import track_pitch
from timbre_jax.dsp import pitch

SPECTRA = {
    "sine": [1],
    "sawtooth": 1 / np.arange(1, 60),
    "square": np.arange(1, 40) % 2 / np.arange(1, 40),
    "pulse": np.ones(40),
    "missing fundamental": [0, 1, 0.8, 0.6, 0.4],
    "weak fundamental": [0.1, 1, 0.2, 0.5],
}


@pytest.mark.parametrize("sample_rate", [16_000, 44_100])
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_every_frame_is_within_ten_cents(spectrum, sample_rate):
    pitches = np.geomspace(40, 2100, 25)
    tones = np.stack([tone(f0, SPECTRA[spectrum], 0.3, sample_rate) for f0 in pitches])
    f0_hz, confidence = track_pitch(tones, sample_rate)
    assert np.abs(1200 * np.log2(f0_hz / pitches[:, None])).max() < 10
    assert confidence.min() > 0.9


@pytest.mark.parametrize("spectrum", SPECTRA)
def test_numpy_frames_get_the_same_pitch_from_numpy(spectrum):
    frames = np.stack([tone(f0, SPECTRA[spectrum], 0.1, 16_000) for f0 in (30, 110, 1500)])
    found = pitch.from_power(pitch.frame_power(frames, 16_000), 16_000)
    assert all(type(values) is np.ndarray for values in found)
    np.testing.assert_allclose(found, np.array(track_pitch(frames, 16_000))[..., 0], rtol=1e-3)


def test_it_follows_a_glide():
    time = np.arange(32_000) / 16_000
    f0_hz, _ = track_pitch(np.sin(2 * np.pi * (200 * time + 25 * time**2)), 16_000)
    np.testing.assert_allclose(f0_hz, 200 + 50 * (0.05 + 0.025 * np.arange(len(f0_hz))), rtol=3e-3)


def test_noise_and_silence_have_low_confidence():
    sounds = np.stack([np.random.default_rng(0).normal(size=8000), np.zeros(8000)])
    f0_hz, confidence = track_pitch(sounds, 16_000)
    assert confidence[0].max() < 0.4
    assert not confidence[1].any() and not f0_hz[1].any()
