"""Adds partials that no gain could make, by modulating a sound's amplitude at fixed rates.

Each partial gets a sideband above and below. The slowest rate is heard as roughness, and the
others as inharmonic partials.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
import scipy.signal
from jaxtyping import Array, Float

from timbre_jax.dsp import disk_arrays
from timbre_jax.dsp.disk_arrays import Audio

from .gain_shapes import FLUTTER_FRAMES
from .spectrograms import HERTZ, HOP, NEPERS, SAMPLE_RATE, Levels

Depths = Float[Array, "*batch frames rates"]

_SHIFTS = (7, 17, 38)  # In bins, so that training can move a spectrum. No two have a simple ratio.
RATES_HZ = np.array([SAMPLE_RATE / HOP / FLUTTER_FRAMES, *HERTZ[list(_SHIFTS)]], np.float64)
IS_TREMOLO = np.arange(len(RATES_HZ)) == 0
MOST_DEPTHS = np.array([0.8, 2, 2, 2], np.float32)
_HILBERT_SECONDS = 0.005  # Each way. Enough above 150 Hz, and too short to blur an onset.


def of_levels(levels: Levels, depths: Depths) -> Levels:
    """About the levels of the modulated sound, with gradients."""
    power, reach = jnp.exp((levels - 1) * NEPERS), max(_SHIFTS)
    mirrored = jnp.pad(power, [(0, 0)] * (power.ndim - 1) + [(reach, reach)], "reflect")
    for index, shift in enumerate(_SHIFTS, 1):
        below, above = (mirrored[..., reach + s :][..., : len(HERTZ)] for s in (shift, -shift))
        power += (depths[..., [index]] / 2) ** 2 * (below + above)
    phases = 2 * np.pi / FLUTTER_FRAMES * (np.arange(levels.shape[-2])[:, None] + 0.5)
    return 1 + jnp.log(power * (1 + 0.75 * depths[..., :1] * np.cos(phases)) ** 2) / NEPERS


def of_sound(
    audio: disk_arrays.Samples, sample_rate: int, depths: np.ndarray
) -> disk_arrays.DiskArray:
    """`audio` is `(samples, channels)`, and `depths` has a row for each frame of its analysis."""
    centres = (np.arange(len(depths)) + 0.5) * HOP / SAMPLE_RATE

    def read(start: int, stop: int) -> np.ndarray:
        piece = audio[start:stop]
        seconds = (start + np.arange(len(piece))) / sample_rate
        near = slice(*np.searchsorted(centres, np.array([start, stop]) / sample_rate + [-1, 1]))
        factor = np.ones(len(piece))
        for hertz, depth in zip(RATES_HZ, depths[near].T, strict=True):
            if depth.any():
                wave = np.cos((2 * np.pi * (hertz * seconds % 1)).astype(np.float32))
                factor += np.interp(seconds, centres[near], depth) * wave
        return piece * factor[:, None].astype(np.float32)

    return disk_arrays.DiskArray(audio.shape, read)


def with_partials(audio: Audio, sample_rate: int, depth: float) -> Audio:
    """Adds the upper sidebands of a steady modulation, at every rate but the tremolo's.

    The lower ones would rumble under a note whose pitch is near a rate. The upper ones get their
    power. `audio` is `(samples, channels)`.
    """
    reach = round(_HILBERT_SECONDS * sample_rate)
    lags = np.arange(-reach, reach + 1)
    hilbert = (lags % 2 * 2 / (np.pi * lags + (lags == 0)) * np.hanning(len(lags)))[:, None]
    amplitudes = MOST_DEPTHS * np.tanh(depth / MOST_DEPTHS) / np.sqrt(2)

    def parts() -> Iterator[np.ndarray]:
        first = 0
        for piece in disk_arrays.pieces(audio):
            stop = first + len(piece)
            padding = (max(reach - first, 0), max(stop + reach - len(audio), 0)), (0, 0)
            around = np.pad(audio[max(first - reach, 0) : stop + reach], padding)
            quadrature = scipy.signal.fftconvolve(around, hilbert.astype(np.float32), "valid", 0)
            cycles = np.outer(np.arange(first, stop) / sample_rate, RATES_HZ[~IS_TREMOLO]) % 1
            phases = (2 * np.pi * cycles).astype(np.float32)
            cosines, sines = (f(phases) @ amplitudes[~IS_TREMOLO, None] for f in (np.cos, np.sin))
            yield (piece * (1 + cosines) - quadrature * sines).astype(np.float32)
            first = stop

    return disk_arrays.join(parts(), isinstance(audio, disk_arrays.DiskArray))
