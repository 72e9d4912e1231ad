"""Changing a sound's level over time and frequency, in memory that its length does not set."""

from collections.abc import Iterable

import numpy as np
import scipy.fft
from jaxtyping import Float, Int

from timbre_jax.dsp import spectra

_HOPS_AT_ONCE = 4096
_ENVELOPE_HOPS = 5


def apply_spectral_gains(
    audio: Float[np.ndarray, "channels samples"],
    centres: Int[np.ndarray, " frames"],
    size: int,
    gains_db: Iterable[Float[np.ndarray, "block bins"]],
) -> Float[np.ndarray, "channels samples"]:
    """Filters Hann frames of `size` samples, around `centres`, by consecutive blocks of gains.

    Only the change is resynthesized, so gains of 0 dB give the input back exactly.
    """
    window, length = spectra.hann(size), audio.shape[1]
    change, weight = np.zeros_like(audio), np.zeros(length, np.float32)
    done = 0
    for block in gains_db:
        starts = centres[done : done + len(block)] - size // 2
        done += len(block)
        places = starts[:, None] + np.arange(size)
        inside = (places >= 0) & (places < length)
        frames = audio[:, places.clip(0, length - 1)] * (window * inside)
        factors = np.expm1(block[: len(starts)].astype(np.float32) * np.float32(np.log(10) / 20))
        filtered = scipy.fft.irfft(scipy.fft.rfft(frames) * factors, size) * window
        for index, start in enumerate(starts):
            first, last = max(start, 0), min(start + size, length)
            if first < last:
                change[:, first:last] += filtered[:, index, first - start : last - start]
                weight[first:last] += window[first - start : last - start] ** 2
    change /= np.maximum(weight, 1e-2, out=weight)
    change += audio
    return change


def envelope(audio: Float[np.ndarray, " samples"], hop: int) -> Float[np.ndarray, " hops"]:
    """The RMS around each block of `hop` samples, under a Hann window of five blocks."""
    window = spectra.hann(_ENVELOPE_HOPS * hop).reshape(_ENVELOPE_HOPS, hop).astype(np.float64)
    parts = []
    for first in range(0, len(audio), _HOPS_AT_ONCE * hop):
        piece = audio[first : first + _HOPS_AT_ONCE * hop].astype(np.float64)
        parts.append(np.pad(piece**2, (0, -len(piece) % hop)).reshape(-1, hop) @ window.T)
    sums = np.pad(np.concatenate(parts), ((_ENVELOPE_HOPS // 2,) * 2, (0, 0)))
    count = len(sums) - _ENVELOPE_HOPS + 1
    power = sum(sums[part : part + count, part] for part in range(_ENVELOPE_HOPS))
    return np.sqrt(power / window.sum())


def impose_envelope(audio: Float[np.ndarray, " samples"], wanted: np.ndarray, hop: int) -> None:
    """Scales `audio` in place, so that its `envelope` becomes about `wanted`."""
    gains = wanted / np.maximum(envelope(audio, hop), 1e-12 + 1e-2 * wanted)
    for first in range(0, len(audio), _HOPS_AT_ONCE * hop):
        piece = audio[first : first + _HOPS_AT_ONCE * hop]
        places = (first + np.arange(len(piece)) + 0.5) / hop - 0.5
        piece *= np.interp(places, np.arange(len(gains)), gains)


def as_loud(output: Float[np.ndarray, "channels samples"], like: np.ndarray) -> np.ndarray:
    """Scales `output` in place to the RMS of `like`."""
    before, after = (np.einsum("cs,cs->", x, x, dtype=np.float64) for x in (like, output))
    output *= np.float32(np.sqrt(before / after) if after else 1)
    return output
