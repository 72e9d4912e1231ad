"""Decodes one stream with FFmpeg. PyAV is slow to load, so import this where it is needed."""

import contextlib
import functools
import itertools
from collections.abc import Generator, Iterator
from typing import BinaryIO, NamedTuple, cast

import av
import numpy as np
from av.container import InputContainer
from jaxtyping import Float

from timbre_jax.data.callbacks import CallbackFile
from timbre_jax.data.decoding import speakers, timestamps
from timbre_jax.data.decoding.parts import BLOCK_SAMPLES, DAMAGED, Block, Part, Stream, decoded
from timbre_jax.data.decoding.timestamps import Timing
from timbre_jax.dsp import arrays
from timbre_jax.errors import InputError

# No playlist is among these formats, and none may open another file or an address.
_ONLY_THIS_FILE = {
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,loas,matroska,"
    "mov,mp3,mpc,mpc8,mpeg,mpegts,ogg,rm,tak,tta,w64,wav,wv",
    "protocol_whitelist": "none",
}
_STATING_LENGTH = ("flac", "mov")  # For others, FFmpeg may guess from the bit rate.
_PADDING_SECONDS = 0.25  # What a lossy encoder adds may be part of a stated length.
_LEAST_BYTES_A_SECOND = 500  # Less than any codec needs for sound without gaps.
# The formats that store timestamps, and the longest jump that is a gap and not a clock being set.
# Broadcast streams set theirs wherever they are spliced.
_LONGEST_GAP_SECONDS = {"mpeg": 10, "mpegts": 10} | dict.fromkeys(
    ("asf", "avi", "flv", "matroska", "mov", "ogg", "rm"), 300
)
_VORBIS_PACKET_SAMPLES = 1024  # The usual long block.
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}


class _Header(NamedTuple):
    codec: str | None
    sample_rate: int
    speakers: list[str]
    start: float
    stated: float  # The length, or 0. Some writers count it from 0, and not from the start.
    longest_gap: float


def probe(file: BinaryIO, part: Part) -> str | None:
    """FFmpeg's name for the format, if it can open it."""

    def name(source: CallbackFile) -> Generator[str, None, None]:
        with contextlib.suppress(InputError), _container(source, part) as container:
            yield container.format.name

    return [*decoded(file, part, name), None][0]


def read_speakers(file: BinaryIO, part: Part) -> list[str]:
    """Which speaker each decoded channel is for."""
    (header,) = decoded(file, part, functools.partial(_header, part, []))
    return header.speakers


def is_continuous(file: BinaryIO, part: Part) -> bool:
    """Whether each packet starts where the one before it ends."""
    (header,) = decoded(file, part, functools.partial(_header, part, []))
    packets = ((None, own) for own in decoded(file, part, functools.partial(_timings, part)))
    if header.codec == "opus":  # Its stamps are exact, and libsndfile refuses any that are not.
        return all(abs(lag) < 1e-6 for _, lag, _ in timestamps.with_lags(packets))
    return not any(gap for _, gap in timestamps.with_gaps(packets))


def open_stream(file: BinaryIO, part: Part, notes: list[str]) -> Stream:
    (header,) = decoded(file, part, functools.partial(_header, part, notes))
    # A stated length may take in a late start or a jump.
    is_likely = header.stated * _LEAST_BYTES_A_SECOND < sum(map(len, part.pieces))
    is_length = part.demuxer == "flac" or (is_likely and header.start < _PADDING_SECONDS)
    seconds = part.seconds or header.stated * is_length or _counted_seconds(file, part, header)
    blocks = functools.partial(decoded, file, part, functools.partial(_blocks, part, header, notes))
    return Stream(header.sample_rate, len(header.speakers), seconds, blocks)


def _counted_seconds(file: BinaryIO, part: Part, header: _Header) -> float:
    timings = decoded(file, part, functools.partial(_timings, part))
    packets = timestamps.with_gaps((own.seconds, own) for own in timings)
    return sum(seconds + gap * (gap <= header.longest_gap) for seconds, gap in packets)


@contextlib.contextmanager
def _container(source: CallbackFile, part: Part) -> Iterator[InputContainer]:
    try:
        with av.open(
            source, "r", part.demuxer, container_options=_ONLY_THIS_FILE, metadata_errors="replace"
        ) as container:
            yield container
    except av.FFmpegError as error:
        cause = "it is" if part.demuxer else "its format is not known, or it is"
        raise InputError(f"cannot be read as audio: {cause} damaged or unfinished") from error


def _track(container: InputContainer, notes: list[str]) -> av.AudioStream:
    tracks = [track for track in container.streams.audio if track.codec_context]
    if not tracks:
        has_any = bool(container.streams.audio)
        raise InputError("its sound's codec is not known" if has_any else "has no sound track")
    chosen = next((own for own in tracks if own.disposition & own.disposition.default), tracks[0])
    if len(tracks) > 1:
        notes.append(f"has {len(tracks)} sound tracks; number {tracks.index(chosen) + 1} was read")
    return chosen


def _header(part: Part, notes: list[str], source: CallbackFile) -> Generator[_Header, None, None]:
    with _container(source, part) as container:
        track, stated = _track(container, notes), 0.0
        if part.demuxer in _STATING_LENGTH:
            stated = _seconds(track, track.duration)
        elif part.demuxer == "matroska" and len(container.streams) == 1:
            stated = (container.duration or 0) / 1e6
        # A stream's header may hide half of its rate and channels, as in HE-AAC.
        if (first := next(_frames(container, track, []), None)) is None:
            raise InputError("holds no samples")
        form = track.name, first.sample_rate, _speakers(first)
        yield _Header(*form, _seconds(track, first.pts), stated, _longest_gap(container))


def _seconds(track: av.AudioStream, ticks: int | None) -> float:
    base = track.time_base
    return ticks * base.numerator / base.denominator if ticks and base else 0.0


def _longest_gap(container: InputContainer) -> float:
    """0 for a format whose timestamps FFmpeg makes up."""
    return _LONGEST_GAP_SECONDS.get(container.format.name.partition(",")[0], 0)


def _timings(part: Part, source: CallbackFile) -> Generator[Timing, None, None]:
    """Of the packets, without decoding them."""
    with _container(source, part) as container:
        track, longest = _track(container, []), _longest_gap(container)
        for packet in _packets(container, track, []):
            start = _seconds(track, packet.pts) if longest and packet.pts is not None else None
            length = _seconds(track, packet.duration)
            yield Timing(start, 0 if 0 < longest < length else length)  # MP4 stores a jump so.


def _packets(
    container: InputContainer, track: av.AudioStream, notes: list[str]
) -> Iterator[av.Packet]:
    def demuxed() -> Iterator[av.Packet]:
        try:
            yield from container.demux(track)
        except av.FFmpegError:
            notes.append(DAMAGED)

    return _restamped_ogg(demuxed(), track) if container.format.name == "ogg" else demuxed()


def _restamped_ogg(packets: Iterator[av.Packet], track: av.AudioStream) -> Iterator[av.Packet]:
    """Ogg stamps only the ends of pages, and FFmpeg guesses where the first and last start."""
    pages = (list(page) for _, page in itertools.groupby(packets, lambda packet: packet.pos))
    for number, (page, following) in enumerate(itertools.pairwise(itertools.chain(pages, [[]]))):
        stamped = [packet for packet in page if packet.pts is not None]
        if not number and track.name not in ("opus", "vorbis"):  # A late start would seem a gap.
            for packet in stamped:
                packet.pts = packet.dts = None
        elif stamped and not any(packet.size for packet in following):
            _end_at_last_stamp(stamped, track)
        yield from page


def _end_at_last_stamp(page: list[av.Packet], track: av.AudioStream) -> None:
    end, length = track.duration or 0, page[-1].duration or 0
    if track.name == "vorbis":  # FFmpeg counts it from its start, and stretches its last packet.
        end, length = end + (track.start_time or 0), min(length, _VORBIS_PACKET_SAMPLES)
    missing = end - (page[-1].pts or 0) - length
    if _seconds(track, missing) > _PADDING_SECONDS:
        page[-1].duration = length
        for packet in page:
            packet.pts = packet.dts = (packet.pts or 0) + missing


def _frames(
    container: InputContainer, track: av.AudioStream, notes: list[str]
) -> Iterator[av.AudioFrame]:
    track.codec_context.thread_count = 1  # Threads would report an error at a later packet.
    for packet in _packets(container, track, notes):
        try:
            yield from track.decode(packet)
        except av.FFmpegError:
            notes.append(DAMAGED)


def _blocks(
    part: Part, header: _Header, notes: list[str], source: CallbackFile
) -> Generator[Block, None, None]:
    heard = filled = skipped = 0.0
    with _container(source, part) as container:
        track, longest = _track(container, notes), header.longest_gap
        timed = (
            (frame, Timing(frame.time if longest else None, frame.samples / frame.sample_rate))
            for frame in _frames(container, track, notes)
        )
        for frame, gap in timestamps.with_gaps(timed):
            if gap > longest:
                skipped += gap
            elif gap:
                filled += gap
                yield from _silence(round(gap * frame.sample_rate), frame)
            heard += frame.samples / frame.sample_rate
            yield _samples(frame), frame.sample_rate
        if filled and container.format.name == "ogg":  # Its demuxer drops bad pages in silence.
            notes.append("is damaged, or was paused")
    if filled:
        notes.append(f"gaps of {filled:.2f} seconds in its timestamps were read as silence")
    if skipped:
        notes.append(f"jumps of {skipped:,.0f} seconds in its timestamps were closed up")
    seconds = heard + filled
    stated = header.stated - skipped - max(header.start, 0) * (part.demuxer == "matroska")
    if seconds < stated - (1e-3 if part.demuxer == "flac" else _PADDING_SECONDS):
        notes.append(f"holds {seconds:.2f} of the {stated:.2f} seconds that it states")


def _silence(length: int, like: av.AudioFrame) -> Iterator[Block]:
    zeros = np.zeros((min(length, BLOCK_SAMPLES), like.layout.nb_channels), np.float32)
    return ((zeros[: length - first], like.sample_rate) for first in range(0, length, len(zeros)))


def _speakers(frame: av.AudioFrame) -> list[str]:
    return [channel.name for channel in frame.layout.channels]


def _samples(frame: av.AudioFrame) -> Float[np.ndarray, "samples channels"]:
    """PyAV's `to_ndarray` has no 64-bit integers."""
    kind, channels = _SAMPLE_TYPES[frame.format.packed.name], frame.layout.nb_channels
    count = frame.samples * (1 if frame.format.is_planar else channels)
    planes = [np.frombuffer(cast(bytes, plane), kind, count) for plane in frame.planes]
    samples = arrays.scaled(np.stack(planes, 1).reshape(frame.samples, channels))
    return samples[:, speakers.wav_order(_speakers(frame))] if channels > 2 else samples
