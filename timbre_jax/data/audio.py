"""The one reader and writer of audio files."""

import contextlib
import io
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple, overload

import numpy as np
import soundfile
from jaxtyping import Float

from timbre_jax.data import files
from timbre_jax.data.callbacks import CallbackFile
from timbre_jax.data.decoding import speakers, splitting
from timbre_jax.data.decoding.recording import Recording
from timbre_jax.dsp import arrays, disk_arrays
from timbre_jax.errors import InputError, naming, warn, warn_of

SUFFIXES = frozenset(
    {".wav", ".wave", ".w64", ".rf64", ".aif", ".aiff", ".aifc", ".caf"}
    | {".bwf", ".au", ".snd", ".flac", ".ogg", ".oga", ".opus", ".spx", ".mp3", ".mp2", ".mpga"}
    | {".m4a", ".m4b", ".m4p", ".m4r", ".aac", ".adts", ".alac", ".amr", ".awb", ".3ga", ".qta"}
    | {".weba", ".mka", ".wma", ".wv", ".ape", ".tta", ".mpc", ".ac3", ".eac3", ".dts", ".dsf"}
    | {".mp4", ".m4v", ".mov", ".3gp", ".3gpp", ".3g2", ".webm", ".mkv", ".ogv", ".avi", ".wmv"}
    | {".asf", ".flv", ".mpg", ".mpeg", ".mts", ".m2ts"}
)
MAX_SAMPLES = 2**30  # A channel: 93 minutes at 192 kHz, 6.7 hours at 44.1 kHz.
MAX_KEPT_SAMPLES = 2**31  # Of all channels together, where they are not mixed.
HEADROOM_PEAK = 0.89  # -1 dBFS
_FULL_PEAK = 0.99
HELD_SAMPLES = 2**22  # Of a sound in memory, where a `DiskArray` would do.
_CHUNK_SAMPLES = 2**20
_MP3_RATES = (8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_WRITTEN = {
    ".wav": ("WAV", "PCM_24"),
    ".flac": ("FLAC", "PCM_24"),
    ".aif": ("AIFF", "PCM_24"),
    ".aiff": ("AIFF", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", "MPEG_LAYER_III"),
}


def find_audio(paths: Iterable[files.PathLike]) -> list[Path]:
    """Expands folders into the audio files under them."""
    found: list[Path] = []
    for path in map(files.existing, paths):
        inside = files.find_files(path, SUFFIXES, _holds_sound) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path}: holds no audio file")
        found += inside
    return list(dict.fromkeys(found))


def is_sound(path: Path) -> bool:
    """By the file's name, or else by its first bytes."""
    return path.suffix.lower() in SUFFIXES or _holds_sound(path)


def _holds_sound(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():  # Opening a pipe would wait.
            with path.open("rb") as file:
                return splitting.looks_like_sound(file)
    return False


class Header(NamedTuple):
    seconds: float
    sample_rate: int
    channels: int


def read_header(path: files.PathLike) -> Header:
    with _opened(path) as sound:
        return Header(sound.seconds, sound.sample_rate, sound.channels)


def stated_seconds(path: files.PathLike) -> float:
    """0 for a file that cannot be read, whose cause is named when that is tried."""
    try:
        return read_header(path).seconds
    except InputError:
        return 0.0


@overload
def read_mono(path: files.PathLike, streams: Literal[False] = False) -> tuple[np.ndarray, int]: ...
@overload
def read_mono(path: files.PathLike, streams: bool) -> tuple[disk_arrays.Samples, int]: ...
def read_mono(path: files.PathLike, streams: bool = False) -> tuple[disk_arrays.Samples, int]:
    """Returns the mean of a file's channels, without DC offset, and its sample rate.

    A channel that is out of phase with the loudest is inverted first, so that it does not
    cancel. NaN and infinite samples become zeros, with a warning.

    Args:
        streams: Whether a long sound comes as a `DiskArray`, rather than as an array.
    """
    with _opened(path) as sound:
        weights = np.ones(1, np.float32)
        if sound.channels > 1:
            weights = arrays.mixing_weights(arrays.covariance(_chunks(sound)))
        mixes = (chunk @ weights for chunk in _chunks(sound))
        mono = disk_arrays.join(mixes, streams and _length(sound) > HELD_SAMPLES)
    warn_of(path, dict.fromkeys(sound.notes))
    return arrays.without_offset(mono, sound.sample_rate), sound.sample_rate


@overload
def read_channels(
    path: files.PathLike, streams: Literal[False] = False
) -> tuple[np.ndarray, int]: ...
@overload
def read_channels(path: files.PathLike, streams: bool) -> tuple[disk_arrays.Samples, int]: ...
def read_channels(path: files.PathLike, streams: bool = False) -> tuple[disk_arrays.Samples, int]:
    """Returns `(samples, channels)` as they are, but for NaN and infinite ones, and the rate."""
    with _opened(path) as sound:
        most = MAX_KEPT_SAMPLES // sound.channels
        _require_at_most(_length(sound), most)
        is_long = _length(sound) * sound.channels > HELD_SAMPLES
        samples = disk_arrays.join(_chunks(sound, most), streams and is_long)
    warn_of(path, dict.fromkeys(sound.notes))
    return samples, sound.sample_rate


@contextlib.contextmanager
def _opened(path: files.PathLike) -> Iterator[Recording]:
    """Every error in the block gets the file's name."""
    source = files.existing(path)
    with naming(source, OSError), source.open("rb") as file:
        sound = Recording(file)
        _require_at_most(_length(sound), MAX_SAMPLES)
        yield sound


def _length(sound: Recording) -> int:
    return round(sound.seconds * sound.sample_rate)


def _require_at_most(length: int, most: int) -> None:
    if length > most:
        raise InputError(f"is longer than the limit of {most:,} samples")


def _chunks(sound: Recording, most: int = MAX_SAMPLES) -> Iterator[np.ndarray]:
    length = damaged = 0
    for chunk in sound.chunks(_CHUNK_SAMPLES // sound.channels):
        _require_at_most(length := length + len(chunk), min(most, MAX_SAMPLES))
        is_damaged = ~np.isfinite(chunk)
        chunk[is_damaged] = 0
        damaged += int(is_damaged.sum())
        yield chunk
    if not length:
        raise InputError("holds no samples")
    if damaged:
        sound.notes.append(f"{damaged} NaN or infinite samples were read as silence")


def with_headroom(sounds: Float[np.ndarray, "*batch samples"]) -> np.ndarray:
    """Scales sounds by one shared gain, so that none clips and their balance is kept."""
    peak = np.abs(sounds).max()
    return sounds * (HEADROOM_PEAK / peak) if peak > 0 else sounds


def check_output(path: Path, sample_rate: int = 44_100, channels: int = 1) -> None:
    """Refuses, before the work is done, what `write` could not write."""
    if path.suffix.lower() not in _WRITTEN:
        raise InputError(f"{path}: a sound's name must end in one of {', '.join(_WRITTEN)}")
    container = _WRITTEN[path.suffix.lower()][0]
    is_odd_rate = container == "MP3" and sample_rate not in _MP3_RATES
    if is_odd_rate or channels > {"MP3": 2, "FLAC": 8}.get(container, channels):
        raise InputError(
            f"{path}: {container} cannot hold {channels} channels at {sample_rate} Hz; use WAV"
        )


def write(path: Path, audio: disk_arrays.Samples, sample_rate: int) -> None:
    """Writes the format that the name says. A sound that would clip is turned down."""
    check_output(path, sample_rate, audio[:1].size)
    container, subtype = _WRITTEN[path.suffix.lower()]
    peak = disk_arrays.peak(audio)
    if peak > 1:
        warn(f"{path}: turned down by {20 * np.log10(peak / _FULL_PEAK):.1f} dB, not to clip")
    gain = _FULL_PEAK / peak if peak > 1 else 1.0
    if container == "WAV" and 3 * audio.size > 4e9:
        container = "RF64"
    try:
        with files.replacing(path) as temporary, temporary.open("wb") as stream:
            _encode(stream, audio, sample_rate, container, subtype, gain)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: cannot be written: {error.error_string}") from error


def encode(audio: Float[np.ndarray, " samples"], sample_rate: int, container: str = "WAV") -> bytes:
    """Returns the bytes of a 16-bit WAV or FLAC file, or of an MP3."""
    stream = io.BytesIO()
    _encode(stream, np.asarray(audio), sample_rate, container)
    return stream.getvalue()


def _encode(
    stream: BinaryIO,
    audio: disk_arrays.Samples,
    sample_rate: int,
    container: str,
    subtype: str | None = None,
    gain: float = 1.0,
) -> None:
    channels, target = math.prod(audio.shape[1:]), CallbackFile(stream)
    order = speakers.vorbis_order(channels) if container == "OGG" else slice(None)
    opened: list[soundfile.SoundFile] = []
    try:
        with target.library_call():
            opened.append(
                soundfile.SoundFile(target, "w", sample_rate, channels, subtype, None, container)
            )
        for first in range(0, len(audio), 2**16):  # The Vorbis encoder crashes on more.
            block = audio[first : first + 2**16].reshape(-1, channels)[:, order] * gain
            with target.library_call():
                opened[0].write(block)
    finally:
        with target.library_call():  # Closing writes too. Ctrl-C is also lost in a `__del__`.
            if opened:
                opened.pop().close()
