"""One stream of a file that may hold several, shown to a decoder as a file of its own."""

import bisect
import contextlib
import dataclasses
import errno
import io
import itertools
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from timbre_jax.data.callbacks import CallbackFile

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

# Samples and their rate, which may change within a stream, as may the channels.
Block = tuple[Float[np.ndarray, "samples channels"], int]
_Item = TypeVar("_Item")

DAMAGED = "is damaged, and what could not be decoded is left out"
CUT_OFF = "is cut off, and was read as far as it goes"
BLOCK_SAMPLES = 2**16
_SEARCHED_BYTES = 2**16
_LONGEST_MATCH = 32


@dataclasses.dataclass
class Part:
    """Ranges of the file's bytes, and any bytes that stand in for wrong ones.

    Attributes:
        demuxer: FFmpeg's name for the format, where FFmpeg reads it better than libsndfile.
        seconds: The length, if it was counted.
    """

    pieces: list[range | bytes]
    demuxer: str | None = None
    seconds: float | None = None


class Stream(NamedTuple):
    sample_rate: int
    channels: int
    seconds: float
    blocks: Callable[[], Iterator[Block]]


def decoded(
    file: BinaryIO,
    part: Part,
    decode: Callable[[CallbackFile], Generator[_Item, None, None]],
    at_once: int = 256,
) -> Iterator[_Item]:
    """What a library makes of a part. Nothing that it made after a failed read comes through."""
    source = CallbackFile(_View(file, part.pieces))
    with contextlib.closing(decode(source)) as items:
        while True:
            with source.library_call():
                batch = list(itertools.islice(items, at_once))
            yield from batch
            if len(batch) < at_once:
                return


class _View(io.RawIOBase):
    def __init__(self, file: BinaryIO, pieces: Sequence[range | bytes]):
        self._file, self._pieces, self._place = file, pieces, 0
        self._starts = [0, *itertools.accumulate(map(len, pieces))]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._place = max(offset + (0, self._place, self._starts[-1])[whence], 0)
        return self._place

    def readinto(self, buffer: "WriteableBuffer") -> int:
        room, done = memoryview(buffer), 0
        while done < len(room) and self._place < self._starts[-1]:
            index = bisect.bisect(self._starts, self._place) - 1
            piece = self._pieces[index][self._place - self._starts[index] :][: len(room) - done]
            if isinstance(piece, range):
                piece = read_at(self._file, piece.start, len(piece))
            if not piece:
                raise OSError(errno.ESTALE, "became shorter while it was read")
            room[done : done + len(piece)] = piece
            done, self._place = done + len(piece), self._place + len(piece)
        return done


def read_at(file: BinaryIO, place: int, count: int) -> bytes:
    file.seek(place)
    return file.read(count)


def search(file: BinaryIO, pattern: bytes, span: range) -> Iterator[int]:
    """The places where a short pattern starts."""
    for first in span[::_SEARCHED_BYTES]:
        block = read_at(file, first, min(_SEARCHED_BYTES + _LONGEST_MATCH, span.stop - first))
        starts = (match.start() for match in re.finditer(pattern, block, re.DOTALL))
        yield from (first + start for start in starts if start < _SEARCHED_BYTES)


def after_id3(file: BinaryIO, place: int) -> int:
    """Where the ID3v2 tags at `place` end. Taggers put them before any format."""
    while re.fullmatch(rb"ID3[\2-\4]\0.[\0-\x7f]{4}", tag := read_at(file, place, 10), re.DOTALL):
        size = sum(byte << 7 * (3 - index) for index, byte in enumerate(tag[6:]))
        place += size + (20 if tag[5] & 0x10 else 10)
    return place
