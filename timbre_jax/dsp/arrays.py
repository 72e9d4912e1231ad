"""Sound as callers hand it over: any sample type, channel layout and rate."""

from typing import Any

import numpy as np
from jaxtyping import Float

from timbre_jax.errors import InputError

SAMPLE_RATES = (8_000, 192_000)
MAX_CHANNELS = 64


def checked_rate(sample_rate: float) -> int:
    if not SAMPLE_RATES[0] <= sample_rate <= SAMPLE_RATES[1]:
        raise InputError(f"the sample rate of {sample_rate} Hz is outside 8,000 to 192,000 Hz")
    return round(sample_rate)


def require_short(seconds: float, most_seconds: float, what: str) -> None:
    if seconds > most_seconds:
        raise InputError(f"{what} may last at most {most_seconds:g} seconds, not {seconds:.1f}")


def as_float(audio: Any) -> np.ndarray:
    """Scales integer samples to ±1 by their type, and silences NaN and infinite ones."""
    sound = np.asarray(audio)
    if sound.dtype.kind in "iu" and sound.dtype.itemsize <= 4:
        half = 2.0 ** (8 * sound.dtype.itemsize - 1)
        sound = sound / half - (sound.dtype.kind == "u")
    sound = sound.astype(np.float32, copy=False)
    return sound if np.isfinite(sound).all() else np.nan_to_num(sound, posinf=0, neginf=0)


def mixing_weights(covariance: Float[np.ndarray, "channels channels"]) -> np.ndarray:
    """Averages channels, inverting any that would cancel the loudest."""
    energies = np.diag(covariance)
    loudest = energies.argmax()
    is_opposed = covariance[loudest] < -0.5 * np.sqrt(energies * energies[loudest])
    return (np.where(is_opposed, -1, 1) / len(energies)).astype(np.float32)


def steady_offset(audio: Float[np.ndarray, " samples"], sample_rate: int) -> float:
    """The DC offset, if most of the sound agrees on one that matters."""
    window = np.hanning(sample_rate // 10).astype(np.float32)
    blocks = audio[: len(audio) // max(len(window), 1) * len(window)]
    if len(blocks):
        offset = float(np.median(blocks.reshape(-1, len(window)) @ window / window.sum()))
    else:  # A blip's mean may be its own. An offset shows in its resting ends too.
        offset = float(np.median(audio))
        offset *= bool(abs(audio[[0, -1]] - offset).max() < abs(offset) / 4)
    return offset if abs(offset) > 2e-3 * max(audio.max(), -audio.min()) else 0.0


class Channels:
    """One sound, given as `(samples,)`, `(channels, samples)` or `(samples, channels)`."""

    def __init__(self, audio: Any, sample_rate: float):
        sound = as_float(audio)
        if sound.ndim not in (1, 2) or not sound.size or min((1, *sound.shape)[-2:]) > MAX_CHANNELS:
            raise InputError(
                f"a sound needs some samples, in at most {MAX_CHANNELS} channels: "
                f"got shape {sound.shape}"
            )
        self.rate = checked_rate(sample_rate)
        self._is_flat = sound.ndim == 1
        self._is_transposed = sound.ndim == 2 and sound.shape[0] > sound.shape[1]
        self.samples = np.atleast_2d(sound.T if self._is_transposed else sound)
        self.length = self.samples.shape[1]

    def mono(self) -> Float[np.ndarray, " samples"]:
        """The mix of the channels, without DC offset."""
        mix = self.samples[0]
        if len(self.samples) > 1:
            means = self.samples.mean(1)
            covariance = self.samples @ self.samples.T / self.length - np.outer(means, means)
            mix = mixing_weights(np.where(np.eye(len(means)), abs(covariance), covariance))
            mix = mix @ self.samples
        offset = steady_offset(mix, self.rate)
        return mix - np.float32(offset) if offset else mix

    def offsets(self) -> Float[np.ndarray, "channels 1"]:
        """Each channel's DC offset, which a changing gain would turn into thumps."""
        return np.array([[steady_offset(row, self.rate)] for row in self.samples], np.float32)

    def laid_out(self, output: np.ndarray) -> np.ndarray:
        """Gives `(channels, samples)`, or one channel for all, the input's length and layout."""
        rows = np.atleast_2d(output).astype(np.float32, copy=False)[:, : self.length]
        if rows.shape[1] < self.length:
            rows = np.pad(rows, ((0, 0), (0, self.length - rows.shape[1])))
        if len(rows) < len(self.samples):
            rows = rows.repeat(len(self.samples), 0)
        return rows[0] if self._is_flat else rows.T if self._is_transposed else rows
