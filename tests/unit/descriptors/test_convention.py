"""The `spinvae` convention, against closed forms and plain SciPy versions."""

import csv

import numpy as np
import pytest
import scipy.signal
import scipy.stats
import soundfile

from tests.support import tone
from timbre_jax import InputError
from timbre_jax.descriptors import UNITS, curves, describe
from timbre_jax.dsp import disk_arrays
from timbre_jax.metrics import morphing

RATE = 16_000
TIME = np.arange(3 * RATE) / RATE
CARRIER = tone(1000, seconds=3)
NOISE = np.random.default_rng(0).normal(0, 0.1, RATE // 2)
DELAY = 2 / (2 * np.pi * 5)  # Of a third-order Butterworth at 5 Hz.


def check(audio, expected, rel=0.02):
    assert describe(audio, RATE, expected, convention="spinvae") == pytest.approx(expected, rel=rel)


def test_phases_are_times_from_the_start():
    envelope = np.clip((TIME - 0.5) / 0.8, 0, np.exp(-2 * (TIME - 1.3)))
    audible, fall = envelope * (envelope > 0.15), np.log(1 / 0.4) / 2
    expected = {
        "attack": 0.5 + 0.08 + DELAY,
        "decay": 1.3 + DELAY,
        "release": 1.3 + fall + DELAY,
        "effective_duration": 0.6 * 0.8 + fall,
        "temporal_centroid": audible @ TIME / audible.sum() + DELAY,
        "log_attack_time": np.log10(0.9 * 0.8),
        "attack_slope": 1 / 0.8,
        "decrease_slope": -2,
    }
    check(envelope * CARRIER, expected, rel=0.05)


def test_a_slow_creep_to_the_peak_is_no_part_of_the_attack():
    audio = np.interp(TIME, [0, 0.6, 2.6, 3], [0, 0.82, 1, 0]) * CARRIER
    expected = {"attack_slope": 0.82 / 0.6, "decay": (0.6 * 0.8 / 0.82 + 2.6) / 2 + DELAY}
    check(audio, expected, rel=0.04)


def test_tremolo_passes_the_low_pass():
    depth = 0.2 / np.sqrt(1 + (4 / 5) ** 6)
    audio = np.minimum(TIME / 0.3, 1) * (1 + 0.2 * np.sin(2 * np.pi * 4 * TIME)) * CARRIER
    check(audio, {"modulation_frequency": 4, "modulation_amplitude": depth / (1 + depth)}, 0.05)


def test_spectra_match_scipy():
    audio = NOISE + CARRIER[: len(NOISE)]
    filtered = scipy.signal.lfilter([1, -1], [1, -np.exp(-2 * np.pi * 20 / RATE)], audio)
    hertz, _, spectrum = scipy.signal.spectrogram(
        filtered,
        RATE,
        np.hamming(371),
        371,
        371 - 93,
        1024,
        False,
        True,
        "spectrum",
        mode="complex",
    )
    power = np.abs(2 * spectrum.T) ** 2
    shares = power / power.sum(1, keepdims=True)
    cosines = (power[1:] * power[:-1]).sum(1) / np.sqrt(
        (power[1:] ** 2).sum(1) * (power[:-1] ** 2).sum(1)
    )
    expected = {
        "frame_energy": power.sum(1),
        "spectral_centroid": shares @ hertz,
        "spectral_spread": np.sqrt(shares @ hertz**2 - (shares @ hertz) ** 2),
        "spectral_crest": power.max(1) / power.mean(1),
        "spectral_flatness": scipy.stats.gmean(power, 1) / power.mean(1),
        "spectral_rolloff": hertz[(shares.cumsum(1) < 0.95).sum(1)],
        "spectral_variation": np.append(0, 1 - cosines),
    }
    for name, curve in curves(audio, RATE, expected, convention="spinvae").items():
        np.testing.assert_allclose(curve.values, expected[name], rtol=2e-3, err_msg=name)


def test_partials_are_read_from_the_power_spectrum():
    amplitudes = np.array([0.4, 0.2, 0.3])
    audio = tone(900, amplitudes)
    window = np.blackman(1600)
    bins = np.abs(2 * np.fft.rfft(audio[:1600] * window, 32_768) / window.sum()) ** 2
    expected = {
        "f0_median": 900,
        "harmonic_energy_median": np.sum(amplitudes**4),
        "noise_energy_median": bins.sum() - np.sum(amplitudes**4),
        "odd_to_even_ratio_median": (0.4**4 + 0.3**4) / 0.2**4,
    }
    check(audio, expected)


def test_silence_counts_in_level_and_pitch_but_not_in_shape():
    check(0.5 * CARRIER, {"rms_envelope_median": 0.5, "f0_median": 1000})
    brief = CARRIER * np.interp(TIME, [0.9, 1], [1, 0])
    values = describe(brief, RATE, "toolbox", convention="spinvae")
    assert values["spectral_centroid_median"] == pytest.approx(1000, rel=0.01)
    assert values["f0_median"] == 0 and values["rms_envelope_median"] < 1e-3


def test_other_descriptors_keep_their_definitions():
    names = ["pitch_confidence", "brightness"]
    assert describe(NOISE, RATE, names, convention="spinvae") == describe(NOISE, RATE, names)


def test_a_disk_array_gives_what_its_array_gives(monkeypatch):
    audio = (NOISE + 0.5).astype(np.float32)
    expected = describe(audio, RATE, "toolbox", convention="spinvae")
    monkeypatch.setattr(disk_arrays, "PIECE_SAMPLES", 1000)
    check(disk_arrays.record([audio]), expected, rel=1e-4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_sounds_give_finite_values():
    assert describe(0 * NOISE, RATE, "all", convention="spinvae") == dict.fromkeys(UNITS, 0.0)
    clicks = [np.eye(1, RATE, place)[0] for place in (0, 8000, RATE - 1)]
    for audio in (*clicks, NOISE[:2], NOISE[:50], np.sign(TIME - 1), TIME * CARRIER):
        for gain in (1e-7, 1, 3e4):
            values = describe(gain * audio, RATE, "toolbox", convention="spinvae")
            assert np.isfinite([*values.values()]).all()


def test_an_unknown_convention_is_refused_even_for_silence():
    with pytest.raises(InputError, match="unknown convention 'spin'; choose default or spinvae"):
        describe(0 * NOISE, RATE, convention="spin")


def test_morph_errors_are_the_authors(shared_data):
    features = {
        **{"log_attack_time": "LAT", "attack_slope": "AttSlope", "decay": "Dec", "release": "Rel"},
        **{"decrease_slope": "DecSlope", "effective_duration": "EffDur"},
    }
    table = (shared_data / "toolbox" / "morph_errors.csv").read_text().splitlines()
    rows = [row for row in csv.DictReader(table) if row["metric"] == "nonlinearity"]
    errors = []
    for row in rows:
        files = sorted((shared_data / "toolbox" / "morphs" / row["sequence"]).iterdir())
        sounds = [soundfile.read(file, always_2d=True) for file in files]
        steps = [describe(a.mean(1), rate, features, convention="spinvae") for a, rate in sounds]
        errors.append(morphing.nonlinearity(np.array([[*step.values()] for step in steps])))
    expected = [[float(row[f"tt_{name}"]) for name in features.values()] for row in rows]
    np.testing.assert_allclose(errors / np.mean(errors, 0), expected, atol=0.1)
