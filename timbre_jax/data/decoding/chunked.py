"""Finds where the samples of a WAV, AIFF or CAF really end.

A recorder writes their length last, so one that is stopped leaves 0 or an earlier length.
"""

import re
from typing import BinaryIO, Literal, NamedTuple

from timbre_jax.data.decoding.parts import CUT_OFF, Part, read_at, search


class _Layout(NamedTuple):
    first_chunk: int
    samples_name: bytes
    order: Literal["little", "big"]
    name_bytes: int = 4
    size_bytes: int = 4
    alignment: int = 2
    counted_header: int = 0  # Bytes of a chunk's header that its size includes.

    @property
    def header(self) -> int:
        return self.name_bytes + self.size_bytes


_LAYOUTS = {
    rb"(RIFF|RF64|BW64)....WAVE": _Layout(12, b"data", "little"),
    rb"RIFX....WAVE": _Layout(12, b"data", "big"),
    rb"FORM....AIF[FC]": _Layout(12, b"SSND", "big"),
    rb"caff\0\x01": _Layout(8, b"data", "big", 4, 8, 1),
    rb"riff\x2e\x91": _Layout(40, b"data", "little", 16, 8, 8, 24),
}
SIGNATURE = b"|".join(_LAYOUTS)
_METADATA = rb"LIST|[iI][dD]3|TAG|APETAGEX|cue |smpl|bext|iXML|_PMX|JUNK|MARK|ANNO|NAME"
_RF64_SIZE = 28  # Where the `ds64` chunk holds the samples' size.
_UNSTATED = 0x7F00_0000  # What writes into a pipe states a size of about 2 or 4 GB.
_PADDING_BYTES = 4096
_SEARCHED_BYTES = 2**20


def first_part(file: BinaryIO, span: range, notes: list[str]) -> tuple[Part, int]:
    """The file that starts `span`, with a true length, and where the next one starts."""
    head = read_at(file, span.start, 16)
    layout = next(own for magic, own in _LAYOUTS.items() if re.match(magic, head, re.DOTALL))
    place = span.start + layout.first_chunk
    while place < span.stop and read_at(file, place, 4) != layout.samples_name:
        place = _chunk_end(file, place, layout)
    if place + layout.header > span.stop:
        return Part([span]), span.stop
    field, width, start = place + layout.name_bytes, layout.size_bytes, place + layout.header
    if head[12:] == b"ds64":
        field, width = span.start + _RF64_SIZE, 8
    size = int.from_bytes(read_at(file, field, width), layout.order) - layout.counted_header
    end = start + max(size, 0)
    if end > span.stop:
        if size < _UNSTATED:
            notes.append(CUT_OFF)
    # Not every writer pads its chunks.
    elif any(_is_metadata(file, end + pad, span.stop, layout) for pad in range(layout.alignment)):
        following = next(search(file, SIGNATURE, range(end, span.stop)), span.stop)
        return Part([range(span.start, following)]), following
    else:
        notes.append("its header states too short a length, so it was read to its end")
    end = _samples_end(file, range(start, span.stop), layout)
    size, most = end - start + layout.counted_header, 256**width - 1
    stated = min(size, most).to_bytes(width, layout.order)
    pieces: list[range | bytes] = [range(span.start, field), stated, range(field + width, end)]
    return Part(pieces, "wav" if size > most else None), span.stop  # libsndfile stops at 4 GB.


def _chunk_end(file: BinaryIO, place: int, layout: _Layout) -> int:
    size = int.from_bytes(read_at(file, place + layout.name_bytes, layout.size_bytes), layout.order)
    return place + layout.header + max(size - layout.counted_header, 0) + -size % layout.alignment


def _is_chunk(file: BinaryIO, place: int, end: int, layout: _Layout) -> bool:
    is_named = re.fullmatch(rb"[ -~]{4}", read_at(file, place, 4))
    return bool(is_named) and _chunk_end(file, place, layout) < end + layout.alignment


def _is_metadata(file: BinaryIO, place: int, end: int, layout: _Layout) -> bool:
    """Whether chunks lead from `place` to the end, or to something that is known."""
    while not re.match(_METADATA + b"|" + SIGNATURE, read_at(file, place, 16), re.DOTALL):
        if not _is_chunk(file, place, end, layout):
            return _is_padding(file, place, end)
        place = _chunk_end(file, place, layout)
    return True


def _is_padding(file: BinaryIO, place: int, end: int) -> bool:
    is_short = end - place <= _PADDING_BYTES
    return end - place < 8 or (is_short and not any(read_at(file, place, _PADDING_BYTES)))


def _samples_end(file: BinaryIO, span: range, layout: _Layout) -> int:
    """Where any chunks start that fill the end of `span`."""
    for start in search(file, _METADATA, span[-_SEARCHED_BYTES:]):
        place = start
        while _is_chunk(file, place, span.stop, layout):
            place = _chunk_end(file, place, layout)
        if place >= span.stop:
            return start
    return span.stop
