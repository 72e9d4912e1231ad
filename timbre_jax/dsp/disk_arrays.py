"""Sound that is too long for memory, and ways to work on it and on arrays alike.

Time is the first axis. Each function that returns sound gives an array for an array.
"""

import math
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from timbre_jax.errors import InputError

PIECE_SAMPLES = 2**19


class DiskArray:
    """Float samples that are read when they are sliced. A memory map would count as memory."""

    def __init__(self, shape: tuple[int, ...], read: Callable[[int, int], np.ndarray]):
        self.shape, self.ndim, self.size, self._read = shape, len(shape), math.prod(shape), read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, step = span.indices(len(self))
        return self._read(start, max(start, stop))[::step]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


Samples = np.ndarray | DiskArray
Audio = TypeVar("Audio", bound=Samples)  # For a function that returns the kind that it is given.


def record(parts: Iterable[np.ndarray]) -> DiskArray:
    """Joins at least one part in a temporary file, which lasts as long as the `DiskArray`."""
    file, length = tempfile.TemporaryFile(), 0  # noqa: SIM115

    def read(start: int, stop: int) -> np.ndarray:
        samples = np.empty((stop - start, *channels), np.float32)
        file.seek(4 * start * math.prod(channels))
        file.readinto(samples.reshape(-1).data)
        return samples

    weakref.finalize(read, file.close)
    for part in parts:
        length, channels = length + len(part), part.shape[1:]
        try:
            file.write(np.asarray(part, np.float32).tobytes())
        except OSError as error:
            cause = f"a long sound needs room in {tempfile.gettempdir()} ({error.strerror})"
            raise InputError(f"{cause}; set TMPDIR to another folder") from error
    return DiskArray((length, *channels), read)


def join(parts: Iterable[np.ndarray], on_disk: bool = False) -> Any:
    if on_disk:
        return record(parts)
    whole = np.zeros(0, np.float32)
    for part in parts:  # Grown in place, where concatenating would hold the sound twice.
        whole.resize((len(whole) + len(part), *part.shape[1:]), refcheck=False)
        whole[len(whole) - len(part) :] = part
    return whole


def pieces(audio: Samples, multiple: int = 1) -> Iterator[np.ndarray]:
    """Consecutive slices. The length of all but the last is a multiple of `multiple`."""
    size = max(PIECE_SAMPLES // math.prod(audio.shape[1:]) // multiple, 1) * multiple
    return (audio[first : first + size] for first in range(0, len(audio), size))


def mapped(function: Callable[[np.ndarray], np.ndarray], audio: Samples) -> Any:
    """Applies a function that treats each moment by itself."""
    if not isinstance(audio, DiskArray):
        return function(audio)
    shape = (len(audio), *function(audio[:1]).shape[1:])
    return DiskArray(shape, lambda start, stop: function(audio[start:stop]))


def cut(audio: Samples, start: int, length: int) -> Any:
    """`length` samples from `start` on, with silence past the end."""

    def read(first: int, stop: int) -> np.ndarray:
        piece = audio[start + first : start + stop]
        missing = [(0, stop - first - len(piece))] + [(0, 0)] * (audio.ndim - 1)
        return np.pad(piece, missing) if missing[0][1] else piece

    return (
        DiskArray((length, *audio.shape[1:]), read)
        if isinstance(audio, DiskArray)
        else read(0, length)
    )


def extremes(audio: Samples) -> tuple[float, float]:
    lows, highs = zip(*((piece.min(), piece.max()) for piece in pieces(audio)), strict=True)
    return min(lows), max(highs)


def peak(audio: Samples) -> float:
    return max(map(abs, extremes(audio)))
