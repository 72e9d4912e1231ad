"""A pitch tracker that runs under `jit`. Its steps also take NumPy arrays, without JAX.

It takes the autocorrelation of each frame divided by that of the window (Boersma 1993), and
picks the shortest lag whose peak is nearly the highest.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from timbre_jax.dsp import spectra, units
from timbre_jax.dsp.division import ratio
from timbre_jax.dsp.frames import frame

if TYPE_CHECKING:
    from jaxtyping import Array

LOWEST_HZ = 26.0  # A semitone under the piano's lowest A.
# Under this, a frame holds so few periods that rumble can pass for a note.
RELIABLE_HZ = 36.0
HIGHEST_HZ = 4400.0
PLAYABLE_HZ = (20, 5000)  # What a model may be asked to play, beyond what can be tracked.
WINDOW_SECONDS = 0.1
HOP_SECONDS = 0.025
VOICED_CONFIDENCE = 0.7
# Partials above this are faded out: they make peaks too narrow to interpolate.
_BANDWIDTH_HZ = 8000.0
_LAG_RATE_HZ = 32_000
# A shorter lag wins if its peak is within this, plus a part that grows with the frame's noise.
_TOLERANCE = 0.02
_NOISE_TOLERANCE = 0.5
_RUMBLE_HZ = 100.0
# What a peak under `RELIABLE_HZ` must reach, with none and with all of the power under
# `_RUMBLE_HZ`; and by how much it must pass every shorter lag.
_LOW_HEIGHTS, _LOW_LEAD = (0.6, 0.9), 0.05


class Pitch(NamedTuple):
    """`confidence` runs from 0 for silence, through about 0.2 for noise, to 1 for a steady tone."""

    f0_hz: Float[Array, "*frames"]
    confidence: Float[Array, "*frames"]


def frame_sizes(sample_rate: int) -> tuple[int, int, int]:
    """The window, the hop, and an FFT size that leaves room for the lags."""
    size = round(WINDOW_SECONDS * sample_rate)
    # Longer lags wrap around, but only into the window's last tenth, where it is all but shut.
    room = size + sample_rate / RELIABLE_HZ
    fft_size = spectra.next_power_of_two(room)
    if 0.75 * fft_size >= room:
        fft_size = fft_size * 3 // 4
    return size, round(HOP_SECONDS * sample_rate), fft_size


def frame_power(frames: Float[Array, "*batch size"], sample_rate: int) -> Array:
    """The power spectrum that `from_power` takes, scaled to sum to the frame's mean square."""
    return spectra.mean_square_spectrum(frames, frame_sizes(sample_rate)[2])


def peaks(
    power: Float[Array, "*batch bins"], sample_rate: int, lowest_hz: float = LOWEST_HZ
) -> tuple[Array, Array]:
    """For each lag, shortest first: its frequency, and the height of its peak, or 0 if none."""
    xp, (size, _, fft_size) = units.namespace(power), frame_sizes(sample_rate)
    bin_hz = sample_rate / fft_size
    lag_size = spectra.next_power_of_two(_LAG_RATE_HZ / bin_hz)
    lag_rate = lag_size * bin_hz
    first, last = int(lag_rate / HIGHEST_HZ), int(lag_rate / lowest_hz) + 1
    hertz = bin_hz * np.arange(min(power.shape[-1], int(_BANDWIDTH_HZ / bin_hz)))
    fade = np.cos(np.pi / 2 * hertz / _BANDWIDTH_HZ).astype(np.float32) ** 2
    window_power = np.abs(np.fft.rfft(spectra.hann(size), fft_size)) ** 2
    window_lags = np.fft.irfft(window_power, lag_size)[: last + 2]

    lags = xp.fft.irfft(power[..., : len(hertz)] * fade, lag_size)[..., : last + 2]
    lags = ratio(lags, xp.maximum(lags[..., :1], 1e-30)) * (window_lags[0] / window_lags)
    before, centre, after = (lags[..., first + shift : last + 1 + shift] for shift in (-1, 0, 1))
    offset, top = spectra.parabola_top(before, centre, after, 1e-9)
    # Ripples on the way down from lag zero come from high partials, and are no period.
    lag_numbers = np.arange(last + 2, dtype=np.float32)
    dip = xp.min(xp.where(lags < 0, lag_numbers, last + 2.0), -1, keepdims=True)
    candidates = lag_numbers[first : last + 1]
    is_peak = (centre > before) & (centre >= after) & (candidates > dip)
    height = xp.where(is_peak, xp.minimum(top, 1), 0)
    if (reliable := int(lag_rate / RELIABLE_HZ) + 2 - first) < len(candidates):
        rumble = ratio(power[..., : round(_RUMBLE_HZ / bin_hz)].sum(-1), power.sum(-1) + 1e-30)
        least = xp.maximum(
            _LOW_HEIGHTS[0] + (_LOW_HEIGHTS[1] - _LOW_HEIGHTS[0]) * rumble,
            height[..., :reliable].max(-1) + _LOW_LEAD,
        )
        is_peak &= (np.arange(len(candidates)) < reliable) | (height > least[..., None])
        height *= is_peak
    return lag_rate / (xp.where(is_peak, offset, 0) + candidates), height


def from_power(
    power: Float[Array, "*batch bins"], sample_rate: int, lowest_hz: float = LOWEST_HZ
) -> Pitch:
    xp, (hertz, height) = units.namespace(power), peaks(power, sample_rate, lowest_hz)
    best = height.max(-1, keepdims=True)
    good = (height > 0) & (height >= best - _TOLERANCE - _NOISE_TOLERANCE * (1 - best) * best)
    return Pitch(xp.max(xp.where(good, hertz, 0), -1), xp.maximum(best[..., 0], 0))


def least_confidence(confidence: units.Values) -> units.Values:
    """What a frame must pass to count as pitched. A sound with no clear pitch keeps its best."""
    return (0.75 * confidence.max(-1, keepdims=True)).clip(max=VOICED_CONFIDENCE)


def track(audio: Float[Array, "*batch samples"], sample_rate: int) -> Pitch:
    """Tracks pitch in frames of 100 ms, every 25 ms. It runs under `jit`.

    Args:
        audio: `(*batch, samples)`.
        sample_rate: Its rate, in hertz.

    Returns:
        Each frame's `f0_hz` and `confidence`. A frame with no period gets 0 Hz.
    """
    return _compiled_tracker(sample_rate)(audio)


@functools.cache
def _compiled_tracker(sample_rate: int) -> Callable[[Array], Pitch]:
    import jax

    def track(audio: Array) -> Pitch:
        frames = frame(audio, *frame_sizes(sample_rate)[:2])
        return from_power(frame_power(frames, sample_rate), sample_rate)

    return jax.jit(track)
