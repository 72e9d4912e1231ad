"""Warmth: from the loudness and energy just above the fundamental, and how the top falls off."""

import numpy as np
import scipy.signal
from jaxtyping import Array, Float

from timbre_jax.descriptors.audiocommons import onsets, zwicker
from timbre_jax.descriptors.audiocommons.peaks import find_peaks
from timbre_jax.descriptors.audiocommons.sound import RATE, Sound
from timbre_jax.dsp import spectra
from timbre_jax.dsp.kernels import map_kernel

_FRAME = 8192
_HERTZ = np.fft.rfftfreq(_FRAME, 1 / RATE)


def warmth(sound: Sound) -> float:
    pattern = sound.specific_loudness
    warm_loudness = np.mean(pattern @ zwicker.bark_window(10, 40))
    high_loudness = np.average(pattern @ zwicker.bark_window(80, 240), weights=sound.block_rms)
    starts = onsets.find_events(sound, decay_seconds=0.1, margin=4096).starts
    events = np.split(sound.audio, starts)[1:] if len(starts) > 1 else [sound.audio]
    centroid, straightness, low_share = np.array([_measure(event) for event in events]).T
    levels = [np.sqrt(np.einsum("i,i", event, event) / len(event)) + 1e-12 for event in events]
    return (
        -4.464258 * np.log10(max(centroid.mean(), 1))
        - 0.08819321 * high_loudness
        + 0.2915654 * warm_loudness
        + 17.274734 * straightness.mean()
        + 8.403340 * np.average(low_share, weights=levels)
        + 45.212121
    )


def _tukey(size: int) -> np.ndarray:
    return scipy.signal.get_window(("tukey", 0.25), size).astype(np.float32)


def _tukey_power(frames: Float[Array, "frames size"]) -> Array:
    return spectra.power_spectrum(frames - frames.mean(-1, keepdims=True), _tukey(_FRAME))


def _measure(event: np.ndarray) -> tuple[float, float, float]:
    """The centroid, the R² of a line through the log-log top, and the share up to 260 Hz."""
    if len(event) < _FRAME:
        power = np.abs(np.fft.rfft((event - event.mean()) * _tukey(len(event)), _FRAME)) ** 2
    else:
        power = map_kernel(_tukey_power, event, _FRAME, _FRAME * 7 // 8, rows=4, turns=6).sum(0)
    power[[0, -1]] /= 2
    power = (power.astype(np.float64) + 1e-30) / (power.max() + 1e-30)
    fundamental = find_peaks(power[None], 0.2)[1][0]
    top = min(3.5 * fundamental * _HERTZ[1], 12_000) < _HERTZ
    x, y = np.log(_HERTZ[top]), np.log(power[top])
    x, y = x - x.mean(), y - y.mean()
    straightness = (x @ y) ** 2 / ((x @ x) * (y @ y) + 1e-30)
    low = power[round(fundamental) : np.searchsorted(_HERTZ, 260)]
    return power @ _HERTZ / power.sum(), straightness, low.sum() / power.sum()
