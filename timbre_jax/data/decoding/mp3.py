"""Finds the frames of MPEG audio. Decoders trust its first header, and stumble at tags."""

import functools
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from timbre_jax.data.decoding.parts import CUT_OFF, DAMAGED, Part, after_id3, read_at, search

# ISO 11172-3 and 13818-3: rates by the version's bits, and kbit/s by the index from 1 to 14.
_RATES = {3: (44_100, 48_000, 32_000), 2: (22_050, 24_000, 16_000), 0: (11_025, 12_000, 8000)}
_LAYER_2 = (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384)
_LAYER_3 = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_LOW_RATES = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_RUN = 3  # So many like frames in a row are no accident.
_HEAD_BYTES = 44
_FIRST_FRAME = re.compile(rb".{6}\0{7,32}(Xing|Info|VBRI)", re.DOTALL)
_TAG = re.compile(rb"ID3|TAG|APETAGEX|LYRICS")


class _Frame(NamedTuple):
    size: int
    seconds: float
    form: tuple[int, int, bool]  # Layer, rate, and whether it is mono.


def starts_at(file: BinaryIO, place: int, end: int) -> bool:
    """Whether a run of frames starts at `place`."""
    forms = set()
    for count in range(_RUN):
        if count > 1 and place == end:
            break
        if not (frame := _frame(read_at(file, place, 4))):
            return False
        forms.add(frame.form)
        place += frame.size
    return len(forms) == 1


def split(file: BinaryIO, span: range, notes: list[str]) -> list[Part]:
    """A part for each of the files that were joined, with nothing in it but frames."""
    parts: list[Part] = []
    form, end, seconds = None, span.start, 0.0
    for place, frame, is_first in _frames(file, span):
        if is_first or frame.form != form:
            parts.append(Part([], "mp3"))
            form, first, seconds = frame.form, place, 0.0
        elif place == end:
            parts[-1].pieces.pop()
        else:
            if not _TAG.match(read_at(file, end, 8)):
                notes.append(DAMAGED)
            first = place
        end, seconds = place + frame.size, seconds + frame.seconds * (not is_first)
        parts[-1].pieces.append(range(first, end))
        parts[-1].seconds = seconds
    if parts and _frame(read_at(file, end, 4)):
        notes.append(CUT_OFF)
    return [part for part in parts if part.seconds]


def _frames(file: BinaryIO, span: range) -> Iterator[tuple[int, _Frame, bool]]:
    """Each whole frame's place, and whether it is the silent one that describes its file."""
    place = _next_run(file, span.start, span.stop)
    head = read_at(file, place, _HEAD_BYTES)
    while (frame := _frame(head[:4])) and (end := place + frame.size) <= span.stop:
        following, ahead = end, read_at(file, end, _HEAD_BYTES)
        if not (after := _frame(ahead[:4])) or after.form != frame.form:
            # Unless a tag follows, this frame may be cut off, with the next file inside it.
            start = after_id3(file, end) if _TAG.match(ahead) else place + 1
            following = _next_run(file, start, span.stop)
            ahead = read_at(file, following, _HEAD_BYTES)
        if following >= end:
            yield place, frame, bool(_FIRST_FRAME.match(head))
        place, head = following, ahead


def _next_run(file: BinaryIO, start: int, end: int) -> int:
    places = search(file, rb"\xff(?=[\xe2-\xfd])", range(start, end))
    return next((place for place in places if starts_at(file, place, end)), end)


@functools.lru_cache(1024)
def _frame(header: bytes) -> _Frame | None:
    if len(header) < 4 or header[0] != 0xFF or header[1] < 0xE0:
        return None
    version, layer = header[1] >> 3 & 3, 4 - (header[1] >> 1 & 3)
    speed, rate_index, padding = header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if version not in _RATES or layer not in (2, 3) or not 0 < speed < 15 or rate_index == 3:
        return None
    rate, samples = _RATES[version][rate_index], 576 if layer == 3 and version != 3 else 1152
    kilobits = (_LOW_RATES if version != 3 else _LAYER_3 if layer == 3 else _LAYER_2)[speed - 1]
    size = samples * 125 * kilobits // rate + padding
    return _Frame(size, samples / rate, (layer, rate, header[3] >> 6 == 3))
