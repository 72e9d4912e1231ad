"""Sound as callers hand it over: any sample type, channel layout and rate."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from timbre_jax.dsp import disk_arrays
from timbre_jax.dsp.disk_arrays import Audio
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError, warn

SAMPLE_RATES = (8_000, 192_000)
MAX_CHANNELS = 64


def checked_rate(sample_rate: float) -> int:
    if not SAMPLE_RATES[0] <= sample_rate <= SAMPLE_RATES[1]:
        raise InputError(f"the sample rate of {sample_rate} Hz is outside 8,000 to 192,000 Hz")
    return round(sample_rate)


def require_short(seconds: float, most_seconds: float, what: str) -> None:
    if seconds > most_seconds:
        raise InputError(f"{what} may last at most {most_seconds:g} seconds, not {seconds:.1f}")


def require_batch_first(shape: tuple[int, ...]) -> None:
    if shape[1] <= 8 < shape[0]:
        raise InputError(f"audio of shape {shape} looks like (samples, channels); mix it")


def scaled(samples: np.ndarray) -> np.ndarray:
    """Floats, on a scale where the range of an integer type is ±1."""
    if samples.dtype.kind in "iu":
        samples = samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
    return samples.astype(np.float32, copy=False)


def as_float(audio: ArrayLike) -> np.ndarray:
    """Scales integer samples to ±1, and silences NaN and infinite ones."""
    sound = np.asarray(audio)
    if sound.dtype.kind == "i" and sound.itemsize == 8:
        sound = sound / _full_scale(sound)
    sound = scaled(sound)
    return sound if np.isfinite(sound).all() else np.nan_to_num(sound, posinf=0, neginf=0)


def _full_scale(sound: np.ndarray) -> float:
    """int64 is also NumPy's type for any list of whole numbers, so only the values can tell."""
    peak = max(int(sound.max(initial=0)), -int(sound.min(initial=0)))
    if peak <= 1:
        return 1.0
    bits = next(bits for bits in (16, 24, 32, 64) if peak <= 2 ** (bits - 1))
    if bits < 64:
        warn(f"int64 samples were read as {bits}-bit PCM; pass floats to set another scale")
    return 2.0 ** (bits - 1)


def mixing_weights(covariance: Float[np.ndarray, "channels channels"]) -> np.ndarray:
    """Averages channels, inverting any that would cancel the loudest."""
    energies = np.diag(covariance)
    loudest = energies.argmax()
    is_opposed = covariance[loudest] < -0.5 * np.sqrt(energies * energies[loudest])
    return (np.where(is_opposed, -1, 1) / len(energies)).astype(np.float32)


def covariance(pieces: Iterable[Float[np.ndarray, "samples channels"]]) -> np.ndarray:
    """Of channels, times their length. Each piece is measured from its own mean."""
    return sum((np.cov(piece.T, bias=True) * len(piece) for piece in pieces), np.zeros(()))


def steady_offset(audio: disk_arrays.Samples, sample_rate: int) -> float:
    """The DC offset of one channel, if most of the sound agrees on one that matters."""
    window = np.hanning(size := sample_rate // 10).astype(np.float32)
    if len(audio) >= size:
        blocks = disk_arrays.pieces(disk_arrays.cut(audio, 0, len(audio) // size * size), size)
        sums = np.concatenate([block.reshape(-1, size) @ window for block in blocks])
        offset = float(np.median(sums / window.sum()))
    else:  # A blip's mean may be its own. An offset shows in its resting ends too.
        offset = float(np.median(audio[:]))
        offset *= bool(abs(audio[:][[0, -1]] - offset).max() < abs(offset) / 4)
    return offset if abs(offset) > 2e-3 * disk_arrays.peak(audio) else 0.0


def without_offset(audio: Audio, sample_rate: int) -> Audio:
    offset = np.float32(steady_offset(audio, sample_rate))
    return disk_arrays.mapped(lambda piece: piece - offset, audio) if offset else audio


class Channels:
    """One sound, given as `(samples,)`, `(channels, samples)` or `(samples, channels)`.

    Attributes:
        by_time: `(samples, channels)`. It is a `DiskArray` if the sound is, and so is the mix.
    """

    def __init__(self, audio: ArrayLike, sample_rate: float):
        sound = audio if isinstance(audio, disk_arrays.DiskArray) else as_float(audio)
        if sound.ndim not in (1, 2) or not sound.size or min((1, *sound.shape)[-2:]) > MAX_CHANNELS:
            raise InputError(
                f"a sound needs some samples, in at most {MAX_CHANNELS} channels: "
                f"got shape {sound.shape}"
            )
        self.rate = checked_rate(sample_rate)
        self._is_flat = sound.ndim == 1
        self._is_by_time = sound.ndim == 2 and sound.shape[0] > sound.shape[1]
        self.by_time: Any = sound if self._is_by_time else disk_arrays.mapped(_columns, sound)
        self.length: int = len(self.by_time)
        self._count: int = self.by_time.shape[1]

    @property
    def samples(self) -> Float[np.ndarray, "channels samples"]:
        return self.by_time[:].T

    def with_samples(self, by_time: disk_arrays.Samples) -> "Channels":
        """Another sound of the same shape, which may have fewer samples than channels."""
        other = copy.copy(self)
        other.by_time = by_time
        return other

    def mono(self) -> Any:
        """The mix of the channels, without DC offset."""
        if self._count == 1:
            return without_offset(self._channel(0), self.rate)
        weights = mixing_weights(covariance(disk_arrays.pieces(self.by_time)))
        return without_offset(
            disk_arrays.mapped(lambda piece: piece @ weights, self.by_time), self.rate
        )

    def mono_at(self, rate: int) -> Any:
        return resample(self.mono(), self.rate, rate)

    def offsets(self) -> Float[np.ndarray, "channels 1"]:
        """Each channel's DC offset, which a changing gain would turn into thumps."""
        channels = map(self._channel, range(self._count))
        return np.array([[steady_offset(own, self.rate)] for own in channels], np.float32)

    def laid_out(self, output: disk_arrays.Samples) -> Any:
        """Gives `(channels, samples)`, or one channel for all, the input's length and layout.

        A `DiskArray` has time as its first axis, here as everywhere.
        """

        def arranged(piece: np.ndarray) -> np.ndarray:
            columns = (piece[:, None] if piece.ndim == 1 else piece).astype(np.float32, copy=False)
            if columns.shape[1] < self._count:
                columns = columns.repeat(self._count, 1)
            return columns[:, 0] if self._is_flat else columns if self._is_by_time else columns.T

        by_time = output if isinstance(output, disk_arrays.DiskArray) else _columns(output)
        return disk_arrays.mapped(arranged, disk_arrays.cut(by_time, 0, self.length))

    def _channel(self, index: int) -> disk_arrays.Samples:
        return disk_arrays.mapped(lambda piece: piece[:, index], self.by_time)


def _columns(rows: np.ndarray) -> np.ndarray:
    return np.atleast_2d(rows).T
