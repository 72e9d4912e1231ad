"""The Toolbox descriptors on signals whose answers are known."""

import jax
import librosa
import numpy as np
import pytest
import scipy.spatial
import scipy.stats

from tests.support import tone
from timbre_jax.descriptors import cepstral, curves, describe, spectral

RATE = 16_000
TIME = np.arange(3 * RATE) / RATE
CARRIER = tone(440, seconds=3)
NOISE = np.random.default_rng(0).normal(0, 0.1, len(TIME))


def check(audio, expected, rel=0.02, sample_rate=RATE):
    assert describe(audio, sample_rate, expected) == pytest.approx(expected, rel=rel)


@pytest.mark.parametrize("attack", [0.15, 0.3, 0.6])
def test_a_ramp_and_an_exponential_decay(attack):
    envelope = np.minimum(TIME / attack, np.exp(-3 * (TIME - attack)))
    audible = envelope * (envelope > 0.15)
    expected = {
        "attack": attack,
        "log_attack_time": np.log10(attack),
        "attack_slope": 1 / attack,
        "decrease_slope": -3,
        "decay": np.log(1 / 0.4) / 3,
        "release": np.log(0.4 / 0.01) / 3,
        "effective_duration": 0.6 * attack + np.log(1 / 0.4) / 3,
        "temporal_centroid": audible @ TIME / audible.sum(),
    }
    check(envelope * CARRIER, expected, rel=0.05)


def test_short_attacks_keep_their_order_above_the_smoothings_floor():
    sounds = [np.minimum(TIME / attack, 1) * CARRIER for attack in (0.001, 0.02, 0.04, 0.08)]
    attacks = describe(sounds, RATE, "attack")["attack"]
    assert attacks[0] == pytest.approx(0.027, abs=0.003) and (np.diff(attacks) > 0).all()


def test_leading_silence_moves_only_the_temporal_centroid():
    pluck = np.exp(-4 * TIME) * CARRIER
    names = ["attack", "decay", "decrease_slope", "temporal_centroid"]
    expected = describe(pluck, RATE, names)
    expected["temporal_centroid"] += 0.5
    check(np.pad(pluck, (RATE // 2, 0)), expected, rel=0.05)


@pytest.mark.parametrize(("hertz", "depth"), [(3, 0.1), (7.5, 0.25)])
def test_tremolo(hertz, depth):
    audio = (1 + depth * np.sin(2 * np.pi * hertz * TIME)) * CARRIER
    check(audio, {"modulation_frequency": hertz, "modulation_amplitude": depth / (1 + depth)}, 0.05)


def test_vibrato_spreads_f0_by_root_two_times_its_depth():
    audio = np.sin(2 * np.pi * 440 * TIME + 10 * np.sin(2 * np.pi * TIME))
    check(audio, {"f0_median": 440, "f0_iqr": 10 * 2**0.5}, rel=0.05)


@pytest.mark.parametrize("sample_rate", [16_000, 44_100, 96_000])
def test_known_partials(sample_rate):
    amplitudes = np.array([0.4, 0.1, 0.3, 0.2])
    padded = np.pad(amplitudes, (0, 16))
    smoothed = [padded[max(h - 1, 0) : h + 2].mean() for h in range(20)]
    partials = scipy.stats.rv_discrete(values=([900, 1800, 2700, 3600], amplitudes))
    expected = {
        "f0_median": 900,
        "rms_envelope_median": np.sqrt(0.15),
        "frame_energy_median": 0.15,
        "harmonic_energy_median": 0.15,
        "odd_to_even_ratio_median": 0.25 / 0.05,
        "harmonic_deviation_median": np.abs(padded - smoothed).mean(),
        "spectral_centroid_median": partials.mean(),
        "spectral_spread_median": partials.std(),
        "spectral_kurtosis_median": partials.stats(moments="k") + 3,
        "spectral_rolloff_median": 3600,
    }
    audio = tone(900, amplitudes, sample_rate=sample_rate)
    check(audio, expected, 0.03, sample_rate)
    steady = describe(audio, sample_rate, ["inharmonicity_median", "spectral_variation_median"])
    assert max(steady.values()) < 1e-3


def test_a_mistuned_partial():
    values = describe(tone(200, [1, 1, 1]) + 0.3 * tone(830), RATE, ["inharmonicity", "f0"])
    f0 = values["f0_median"]
    distances = np.abs(np.array([200, 400, 600, 830]) - f0 * np.arange(1, 5))
    expected = 2 / f0 * np.average(distances, weights=[1, 1, 1, 0.09])
    assert values["inharmonicity_median"] == pytest.approx(expected, rel=0.02)


def test_a_tone_in_noise():
    check(CARRIER + NOISE, {"harmonic_energy_median": 0.5, "noise_energy_median": 0.01}, rel=0.2)


def test_white_noise_has_a_uniform_spectrum_of_rayleigh_magnitudes():
    expected = {
        "spectral_centroid_median": 4000,
        "spectral_spread_median": 8000 / 12**0.5,
        "spectral_kurtosis_median": 1.8,
        "spectral_rolloff_median": 7600,
        "spectral_flatness_median": 2 * np.exp(-np.euler_gamma / 2) / np.pi**0.5,
        "zero_crossing_rate_median": RATE / 2,
    }
    check(NOISE, expected)


def test_formulas_match_librosa_and_scipy():
    magnitude = np.abs(librosa.stft(NOISE + CARRIER, n_fft=512)).T[:8].astype(np.float32)
    hertz = np.linspace(0, 8000, 257, dtype=np.float32)
    given = {"S": magnitude.T, "sr": RATE}
    spread, skewness, _ = spectral.spectral_moments(magnitude, hertz)
    shares = magnitude / magnitude.sum(1, keepdims=True, dtype=float)
    pairs = [
        (spectral.spectral_centroid(magnitude, hertz), librosa.feature.spectral_centroid(**given)),
        (spread, librosa.feature.spectral_bandwidth(**given)),
        (
            skewness,
            [
                scipy.stats.rv_discrete(values=(np.arange(257), s)).stats(moments="s")
                for s in shares
            ],
        ),
        (
            spectral.spectral_flatness(magnitude),
            librosa.feature.spectral_flatness(S=magnitude.T, power=1),
        ),
        (
            spectral.spectral_rolloff(magnitude, hertz),
            librosa.feature.spectral_rolloff(S=magnitude.T**2, sr=RATE, roll_percent=0.95),
        ),
        (spectral.spectral_slope(magnitude, hertz), np.polyfit(hertz, shares.T, 1)[0]),
        (spectral.spectral_crest(magnitude), 257 * shares.max(1)),
        (
            spectral.spectral_decrease(magnitude),
            [sum((m[k] - m[0]) / k for k in range(1, 257)) / m[1:].sum() for m in magnitude],
        ),
        (
            spectral.spectral_variation(magnitude[1:], magnitude[:-1]),
            list(map(scipy.spatial.distance.cosine, shares[1:], shares[:-1])),
        ),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, np.ravel(theirs), rtol=1e-3)


def test_mfcc_match_librosa():
    audio = NOISE + CARRIER
    expected = librosa.feature.mfcc(
        y=audio, sr=RATE, n_mfcc=13, n_mels=40, n_fft=1024, hop_length=256, center=False
    )
    ours = [curve.values for curve in curves(audio, RATE, "mfcc").values()]
    np.testing.assert_allclose(ours, expected, atol=2e-3)


def test_contrast_is_the_decibels_from_valley_to_peak():
    power = np.where(np.arange(513) % 2, 1.0, 1e-3)
    np.testing.assert_allclose(cepstral.spectral_contrast(power, RATE), np.full(6, 30), rtol=1e-5)


def test_jitter_and_shimmer_of_alternating_cycles():
    signs = (-1.0) ** np.arange(300)
    marks = 50 + np.cumsum(100 + 0.5 * signs)
    samples = np.arange(int(marks[-1]))
    pulses = (1 + 0.04 * signs) @ np.exp(-0.5 * ((samples - marks[:, None]) / 12) ** 2)
    expected = {"jitter": 0.01, "shimmer": 0.08 / (1 - pulses.mean())}
    check(pulses, expected, rel=0.05)
    assert max(describe(CARRIER, RATE, expected).values()) < 1e-3


def test_spectral_descriptors_take_batches_and_have_finite_gradients_in_silence():
    frames = np.stack([CARRIER[:742], np.zeros(742)]).reshape(2, 2, 371).astype(np.float32)

    def total(frames):
        return sum(values.sum() for values in spectral.frame_descriptors(frames, RATE).values())

    gradient = jax.grad(total)(frames)
    assert np.isfinite(gradient).all() and gradient[0].any()
