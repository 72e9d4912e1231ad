"""Decodes one stream: by libsndfile where that reads it whole, and otherwise by FFmpeg."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile
from jaxtyping import Float

from timbre_jax.data.decoding.parts import DAMAGED, Part, View
from timbre_jax.errors import InputError

# Samples and their rate, which may change within a stream, as may the channels.
Block = tuple[Float[np.ndarray, "samples channels"], int]

_BLOCK_SAMPLES = 2**16
_UNKNOWN_LENGTH = 2**62
# No playlist is among these formats, and none may open another file or an address.
_ONLY_THIS_FILE = {
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,loas,matroska,"
    "mov,mp3,mpc,mpc8,mpeg,mpegts,ogg,rm,tak,tta,w64,wav,wv",
    "protocol_whitelist": "none",
}
_STATING_LENGTH = ("flac", "mov")  # For others, FFmpeg may guess from the bit rate.
_PADDING_SECONDS = 0.25  # What a lossy encoder adds may be part of a stated length.


class Stream(NamedTuple):
    sample_rate: int
    channels: int
    seconds: float
    blocks: Callable[[], Iterator[Block]]


def open_stream(file: BinaryIO, part: Part, notes: list[str]) -> Stream:
    """What had to be forgiven is added to `notes`, also while the blocks are read."""
    if not part.demuxer:
        with (
            contextlib.suppress(soundfile.LibsndfileError),
            _Forwards(View(file, part.pieces)) as own,
        ):
            # It guesses the length of MP3 frames inside a WAV, and stops there.
            is_guessed = own.subtype.startswith("MPEG") and own.format != "MP3"
            if 0 < own.frames < _UNKNOWN_LENGTH and not is_guessed:
                blocks = functools.partial(_libsndfile_blocks, file, part, notes)
                return Stream(own.samplerate, own.channels, own.frames / own.samplerate, blocks)
    return _ffmpeg_stream(file, part, notes)


def probe(file: BinaryIO, part: Part) -> str | None:
    """FFmpeg's name for the format, if it can open it."""
    with contextlib.suppress(InputError), _container(file, part) as container:
        return container.format.name
    return None


class _Forwards(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Else soundfile seeks after each read, which resets a lossy decoder and leaves a gap."""
        return False


def _libsndfile_blocks(file: BinaryIO, part: Part, notes: list[str]) -> Iterator[Block]:
    try:
        with _Forwards(View(file, part.pieces)) as sound:
            missing = sound.frames
            while len(block := sound.read(_BLOCK_SAMPLES, "float32", always_2d=True)):
                missing -= len(block)
                yield block, sound.samplerate
            if missing > 0 and sound.format != "MP3":
                notes.append(DAMAGED)
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot be read as audio: {error.error_string}") from error


@contextlib.contextmanager
def _container(file: BinaryIO, part: Part) -> Iterator[Any]:
    import av  # A WAV does not wait for it.

    try:
        with av.open(
            View(file, part.pieces),
            "r",
            part.demuxer,
            container_options=_ONLY_THIS_FILE,
            metadata_errors="replace",
        ) as container:
            yield container
    except av.FFmpegError as error:
        cause = "it is" if part.demuxer else "its format is not known, or it is"
        raise InputError(f"cannot be read as audio: {cause} damaged or unfinished") from error


def _track(container: Any, notes: list[str]) -> Any:
    tracks = [track for track in container.streams.audio if track.codec_context]
    if not tracks:
        has_any = bool(container.streams.audio)
        raise InputError("its sound's codec is not known" if has_any else "has no sound track")
    chosen = next((own for own in tracks if own.disposition & own.disposition.default), tracks[0])
    if len(tracks) > 1:
        notes.append(f"has {len(tracks)} sound tracks; number {tracks.index(chosen) + 1} was read")
    return chosen


def _ffmpeg_stream(file: BinaryIO, part: Part, notes: list[str]) -> Stream:
    with _container(file, part) as container:
        track, stated = _track(container, notes), 0.0
        if part.demuxer in _STATING_LENGTH and track.duration:
            stated = float(track.duration * track.time_base)
        elif part.demuxer == "matroska" and len(container.streams) == 1:
            stated = (container.duration or 0) / 1e6
        # A stream's header may hide half of its rate and channels, as in HE-AAC.
        if (first := next(_frames(container, track, []), None)) is None:
            raise InputError("holds no samples")
    seconds = part.seconds or stated or _counted_seconds(file, part)
    blocks = functools.partial(_ffmpeg_blocks, file, part, stated, notes)
    return Stream(first.sample_rate, first.layout.nb_channels, seconds, blocks)


def _counted_seconds(file: BinaryIO, part: Part) -> float:
    with _container(file, part) as container:
        track = _track(container, [])
        ticks = sum(packet.duration or 0 for packet in _packets(container, track, []))
        return float(ticks * track.time_base)


def _packets(container: Any, track: Any, notes: list[str]) -> Iterator[Any]:
    import av

    try:
        yield from container.demux(track)
    except av.FFmpegError:
        notes.append(DAMAGED)


def _frames(container: Any, track: Any, notes: list[str]) -> Iterator[Any]:
    import av

    track.codec_context.thread_count = 1  # Threads would report an error at a later packet.
    for packet in _packets(container, track, notes):
        try:
            yield from packet.decode()
        except av.FFmpegError:
            notes.append(DAMAGED)


def _ffmpeg_blocks(file: BinaryIO, part: Part, stated: float, notes: list[str]) -> Iterator[Block]:
    seconds = 0.0
    with _container(file, part) as container:
        for frame in _frames(container, _track(container, notes), notes):
            seconds += frame.samples / frame.sample_rate
            yield _samples(frame), frame.sample_rate
    if seconds < stated - (1e-3 if part.demuxer == "flac" else _PADDING_SECONDS):
        notes.append(f"holds {seconds:.2f} of the {stated:.2f} seconds that it states")


def _samples(frame: Any) -> Float[np.ndarray, "samples channels"]:
    samples = frame.to_ndarray()
    samples = samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1)
    if samples.dtype.kind != "f":
        samples = samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
    return samples.astype(np.float32, copy=False)
