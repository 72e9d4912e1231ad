"""Decodes one stream: by libsndfile where that reads it whole, and otherwise by FFmpeg."""

import contextlib
import functools
from collections.abc import Generator
from typing import BinaryIO, NamedTuple

import soundfile

from timbre_jax.data.callbacks import CallbackFile
from timbre_jax.data.decoding import speakers
from timbre_jax.data.decoding.parts import BLOCK_SAMPLES, DAMAGED, Block, Part, Stream, decoded
from timbre_jax.errors import InputError

_UNKNOWN_LENGTH = 2**62
_OWN_CHANNEL_ORDER = ("OGG", "CAF", "AIFF")


class _Header(NamedTuple):
    container: str
    subtype: str
    sample_rate: int
    channels: int
    length: int


def open_stream(file: BinaryIO, part: Part, notes: list[str]) -> Stream:
    """What had to be forgiven is added to `notes`, also while the blocks are read."""
    headers = [] if part.demuxer else list(decoded(file, part, _header))
    if not headers:
        from timbre_jax.data.decoding import ffmpeg  # A WAV does not wait for it.

        return ffmpeg.open_stream(file, part, notes)
    container, subtype, rate, channels, length = headers[0]
    order: list[int] | slice = slice(None)
    if container == "OGG" or (channels > 2 and container in _OWN_CHANNEL_ORDER):
        from timbre_jax.data.decoding import ffmpeg

        with contextlib.suppress(InputError):  # libsndfile heeds neither timestamps nor speakers.
            if container == "OGG" and not ffmpeg.is_continuous(file, part):
                # FFmpeg plays all Opus at 48 kHz, whatever rate it was made from.
                return ffmpeg.open_stream(file, part, notes)._replace(sample_rate=rate)
            if channels > 2 and len(named := ffmpeg.read_speakers(file, part)) == channels:
                order = speakers.wav_order(speakers.as_coded(subtype, named))
    blocks = functools.partial(decoded, file, part, functools.partial(_blocks, order, notes), 1)
    return Stream(rate, channels, length / rate, blocks)


class _Forwards(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Else soundfile seeks after each read, which resets a lossy decoder and leaves a gap."""
        return False


def _header(source: CallbackFile) -> Generator[_Header, None, None]:
    """Yields nothing unless libsndfile would read the stream whole."""
    with contextlib.suppress(soundfile.LibsndfileError), _Forwards(source, "r") as own:
        # It guesses the length of MP3 frames inside a WAV, and stops there.
        is_guessed = own.subtype.startswith("MPEG") and own.format != "MP3"
        if 0 < own.frames < _UNKNOWN_LENGTH and not is_guessed:
            yield _Header(own.format, own.subtype, own.samplerate, own.channels, own.frames)


def _blocks(
    order: list[int] | slice, notes: list[str], source: CallbackFile
) -> Generator[Block, None, None]:
    try:
        with _Forwards(source, "r") as sound:
            missing = sound.frames
            while len(block := sound.read(BLOCK_SAMPLES, "float32", always_2d=True)):
                missing -= len(block)
                yield block[:, order], sound.samplerate
            if missing > 0 and sound.format != "MP3":
                notes.append(DAMAGED)
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot be read as audio: {error.error_string}") from error
