"""Whether a sound with a steady pitch holds more than one note.

A pitch tracker takes a chord either for one of its notes, and then the others lie between that
note's harmonics; or for a root far below them all, most of whose harmonics are missing.
"""

import numpy as np
import scipy.ndimage
from jaxtyping import Bool, Float

from timbre_jax.dsp import spectra
from timbre_jax.dsp.resampling import resample

from .representation import HOP, SAMPLE_RATE

_HARMONICS = 24
_OVERSAMPLING = 4  # So that linear interpolation adds no partials.
_WINDOW_SECONDS, _PERIODS = 0.3, (12, 96)
_FRAMES = 24
_LOBE_BINS = 2.1
_STRETCH, _MISTUNING = 0.012, 0.02  # Of a string's partials, and of tempered intervals.
_MAINS_HZ = 65.0
_MOST_BETWEEN = 0.085  # Of the power. Single notes of an orchestra stay under 0.06.
_MISSING, _HOLLOW = 1e-3, 1e-2  # Of the strongest harmonic's power, and of its neighbours'.
_PRIMES = (3, 5, 7, 11, 13, 17, 19)
_LEAST_PARTIALS = 4  # To stand for a missing fundamental.


def is_chord(
    audio: Float[np.ndarray, " samples"],
    f0_hz: Float[np.ndarray, " frames"],
    is_loud: Bool[np.ndarray, " frames"],
    pitch_hz: float,
) -> bool:
    """Takes a sound at `SAMPLE_RATE`, its pitch in each hop, and the pitch of the whole."""
    numbers, power, periods = _spectrum(audio, f0_hz, is_loud, pitch_hz)
    # Breath, bow noise and rumble are no partials.
    tonal = np.maximum(power - 3 * scipy.ndimage.median_filter(power, periods | 1), 0)
    nearest, lobe = numbers.round().astype(int), _LOBE_BINS / periods
    distance, is_counted = abs(numbers - nearest), nearest <= _HARMONICS
    is_between = (distance > np.maximum(lobe, _STRETCH * numbers)) & is_counted
    between = tonal[is_between & (numbers * pitch_hz > _MAINS_HZ)].sum()
    if between > _MOST_BETWEEN * power[is_counted & (nearest > 0)].sum():
        return True
    is_near = (distance < np.clip(_MISTUNING * numbers, lobe, 0.4)) & (nearest > 0)
    harmonics = np.bincount(nearest, tonal * is_near, _HARMONICS + 1)[: _HARMONICS + 1]
    return _is_false_root(harmonics / (harmonics.max() + 1e-30))


def _is_false_root(harmonics: np.ndarray) -> bool:
    """A real note may lack its lowest harmonics, but has no gaps at the primes above them."""
    if harmonics[1] > _MISSING:
        return False
    for prime in _PRIMES:
        around = min(harmonics[:prime].max(), harmonics[prime + 1 :].max())
        if around > _MISSING and harmonics[prime] < _HOLLOW * around:
            return True
    return bool((harmonics > _MISSING).sum() < _LEAST_PARTIALS)


def _spectrum(
    audio: np.ndarray, f0_hz: np.ndarray, is_loud: np.ndarray, pitch_hz: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """Harmonic numbers, the mean power at each, and how many periods a frame holds.

    Frames are sampled evenly in the phase of f0, so that vibrato does not widen the harmonics.
    """
    periods = int(np.clip(_WINDOW_SECONDS * pitch_hz, *_PERIODS))
    cycles = np.append(0, np.cumsum(f0_hz, dtype=float)) * (HOP / SAMPLE_RATE)
    loud = np.flatnonzero(is_loud)
    centres = cycles[loud[np.linspace(0, len(loud) - 1, _FRAMES + 2)[1:-1].astype(int)]]
    period = int(np.ceil(SAMPLE_RATE / pitch_hz))
    phases = centres[:, None] + np.arange(periods * period) / period - periods / 2
    places = np.interp(phases, cycles, np.arange(len(cycles)) * HOP * _OVERSAMPLING, -1, -1)
    fine = resample(audio, SAMPLE_RATE, _OVERSAMPLING * SAMPLE_RATE)
    frames = np.interp(places, np.arange(len(fine)), fine, 0, 0)
    power = (abs(np.fft.rfft(frames * spectra.hann(frames.shape[1]))) ** 2).mean(0)
    return np.arange(len(power)) / periods, power, periods
