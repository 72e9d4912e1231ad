"""Descriptors of the energy envelope. Attack, decay and release are times at which each begins."""

import functools

import numpy as np
import scipy.fft
import scipy.signal
from jaxtyping import Float

from timbre_jax.descriptors import framewise, spectral, temporal
from timbre_jax.dsp import disk_arrays, spectra

Envelope = Float[np.ndarray, " t"]

_CUTOFF_HZ = 5.0
_RMS_HOP_SECONDS = 0.0029
_MIDDLE_EFFORTS = slice(2, 6)  # From 30% to 70%: the rise itself, without the waits at its ends.
_MODULATION_STEP = 10  # Leaves 50 Hz, where the low-pass has taken off 60 dB.


@functools.cache
def _low_pass(rate: float) -> tuple[np.ndarray, np.ndarray]:
    return scipy.signal.butter(3, _CUTOFF_HZ, fs=rate)


def energy_envelope(audio: disk_arrays.Samples, sample_rate: int) -> tuple[Envelope, float]:
    """The analytic signal's amplitude through a causal third-order Butterworth, and its rate."""
    amplitude, rate = temporal.amplitude_envelope(audio, sample_rate)
    return scipy.signal.lfilter(*_low_pass(rate), amplitude), rate


def rms(envelope: Envelope, rate: float) -> framewise.Curve:
    """The root mean square of the envelope, not of the waveform."""
    size = min(round(spectral.WINDOW_SECONDS * rate), len(envelope))
    hop = round(_RMS_HOP_SECONDS * rate)
    values = np.sqrt(np.convolve(envelope**2, np.full(size, 1 / size), "valid")[::hop])
    return framewise.Curve((hop * np.arange(len(values)) + size / 2) / rate, values)


def _attack(level: Envelope) -> tuple[float, float, float]:
    """The start, end and slope of the attack, in samples, by the weakest-effort method."""
    thresholds = np.arange(1, 11) / 10
    after = np.searchsorted(np.maximum.accumulate(level), thresholds)
    before = np.where(after > 0, level[after - 1], 0)
    crossings = after - (level[after] - thresholds) / (level[after] - before)
    efforts = np.diff(crossings)
    is_weak = efforts <= temporal.EFFORT_LIMIT * efforts[_MIDDLE_EFFORTS].mean()
    first = int(is_weak.argmax())
    last = first + int(np.append(is_weak[first:], False).argmin())
    weights = temporal.SLOPE_WEIGHTS[first:last]
    slope = np.average(0.1 / efforts[first:last], weights=weights)
    return max(crossings[first], 0), max(crossings[last], 0), slope


def _modulation(residual: Envelope, rate: float) -> tuple[float, float]:
    """The frequency and amplitude of the highest spectral peak from 1 to 10 Hz, or zeros."""
    residual, rate = residual[::_MODULATION_STEP], rate / _MODULATION_STEP
    window = np.hamming(len(residual))
    size = spectra.next_power_of_two(max(4 * len(residual), 16 * rate))
    amplitudes = 2 * np.abs(scipy.fft.rfft(residual * window, size)) / window.sum()
    inner, hertz = amplitudes[1:-1], np.arange(1, len(amplitudes) - 1) * rate / size
    low, high = temporal.MODULATION_HZ
    # The margin keeps the rounding errors of a flat spectrum from counting as peaks.
    is_peak = inner > np.maximum(amplitudes[:-2], amplitudes[2:]) + 1e-15
    peaks = inner * (is_peak & (hertz >= low) & (hertz <= high))
    return hertz[peaks.argmax()] * peaks.any(), peaks.max()


def describe(envelope: Envelope, rate: float) -> dict[str, float]:
    """Levels are relative to the envelope's peak."""
    level = envelope / envelope.max()
    start, end, attack_slope = _attack(level)
    first, last = np.flatnonzero(level > temporal.CENTROID_LEVEL)[[0, -1]]
    audible = np.arange(first, last + 1)
    risen, release = np.flatnonzero(level > temporal.EFFECTIVE_LEVEL)[[0, -1]]
    # The attack's end and the maximum both estimate where the decay begins.
    decay = (end + level.argmax()) / 2
    sustain = level[int(decay) : release + 1]
    seconds = (np.arange(len(sustain)) - (len(sustain) - 1) / 2) / rate
    log_level = np.log(np.maximum(sustain, temporal.FLOOR_LEVEL))
    slope = seconds @ log_level / (seconds @ seconds + 1e-30)
    hertz, depth = _modulation(sustain - np.exp(log_level.mean() + slope * seconds), rate)
    return {
        "attack": start / rate,
        "decay": decay / rate,
        "release": release / rate,
        "log_attack_time": np.log10(max(end - start, 1) / rate),
        "attack_slope": attack_slope * rate,
        "decrease_slope": slope,
        "temporal_centroid": level[audible] @ audible / level[audible].sum() / rate,
        "effective_duration": (release - risen) / rate,
        "modulation_frequency": hertz,
        "modulation_amplitude": depth,
    }
