"""Tells a file's format from its content, and splits one that was joined from several."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from timbre_jax.data.decoding import chunked, mp3
from timbre_jax.data.decoding.parts import CUT_OFF, Part, after_id3, read_at, search

_FLAC = rb"fLaC[\0\x80]\0\0\x22"
_OGG = rb"OggS\0\x02"
_MATROSKA = rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81\x01"
_OF_SOUND = [chunked.SIGNATURE, _FLAC, _OGG, _MATROSKA, rb"ID3[\2-\4]\0|#!AMR|\.snd\0"]
_OF_SOUND += [rb"....ftyp(M4[AB]|mp4|iso|3g|qt|dash)"]  # Photos have other brands.
_LONGEST_OGG_PAGE = 65_307


def looks_like_sound(file: BinaryIO) -> bool:
    is_known = re.match(b"|".join(_OF_SOUND), read_at(file, 0, 32), re.DOTALL)
    return bool(is_known) or mp3.starts_at(file, 0, file.seek(0, 2))


def split(file: BinaryIO, notes: list[str]) -> list[Part]:
    """The streams in order of playing. What was wrong with them is added to `notes`."""
    end = file.seek(0, 2)
    span = range(start if (start := after_id3(file, 0)) < end else 0, end)

    def starts_with(pattern: bytes) -> bool:
        return bool(re.match(pattern, read_at(file, span.start, 32), re.DOTALL))

    if starts_with(chunked.SIGNATURE):
        parts = []
        while span:
            part, following = chunked.first_part(file, span, notes)
            parts.append(part)
            span = range(following, end)
        return parts
    if starts_with(rb"\.snd"):  # Nothing follows an AU's samples, so any length can be "unknown".
        return [Part([span[:8], b"\xff" * 4, span[12:]])]
    if starts_with(_FLAC):  # libsndfile stops at the stated length, right or wrong.
        return _cut_at(search(file, _FLAC, span), end, "flac")
    if starts_with(_OGG):
        if not _ends_ogg(file, span):
            notes.append(CUT_OFF)
        return _cut_at(_ogg_starts(file, span), end)
    if starts_with(_MATROSKA):
        return _cut_at(search(file, _MATROSKA, span), end, "matroska")
    if starts_with(rb"....ftyp"):
        return _cut_at(_mp4_starts(file, span), end, "mov")
    from timbre_jax.data.decoding import ffmpeg  # A WAV does not wait for it.

    # A video may hold MP3 frames too, in pieces.
    if mp3.starts_at(file, span.start, end) or ffmpeg.probe(file, Part([span])) in (None, "mp3"):
        return mp3.split(file, span, notes) or [Part([span])]
    return [Part([span])]


def _cut_at(starts: Iterable[int], end: int, demuxer: str | None = None) -> list[Part]:
    return [Part([range(*ends)], demuxer) for ends in itertools.pairwise([*starts, end])]


def _ogg_page_end(file: BinaryIO, place: int) -> int:
    count = sum(read_at(file, place + 26, 1))
    return place + 27 + count + sum(file.read(count))


def _ogg_starts(file: BinaryIO, span: range) -> Iterator[int]:
    """Streams that play together, as in a video, have their first pages side by side."""
    beside = None
    for place in search(file, _OGG, span):
        if place != beside:
            yield place
        beside = _ogg_page_end(file, place)


def _ends_ogg(file: BinaryIO, span: range) -> bool:
    pages = search(file, rb"OggS\0", span[-_LONGEST_OGG_PAGE:])
    return all(_ogg_page_end(file, place) <= span.stop for place in pages)


def _mp4_starts(file: BinaryIO, span: range) -> Iterator[int]:
    place = span.start
    while place < span.stop:
        box = read_at(file, place, 16)
        if box[4:8] == b"ftyp":
            yield place
        size = int.from_bytes(box[8:] if box[:4] == b"\0\0\0\1" else box[:4])
        place = place + size if size >= 8 else span.stop
