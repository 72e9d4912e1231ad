"""The one reader and writer of audio files."""

import contextlib
import io
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soundfile
from jaxtyping import Float

from timbre_jax.data import files
from timbre_jax.dsp import arrays
from timbre_jax.errors import InputError, InputWarning

SUFFIXES = frozenset(
    {".wav", ".wave", ".w64", ".rf64", ".aif", ".aiff", ".aifc", ".caf"}
    | {".flac", ".ogg", ".oga", ".opus", ".mp3"}
)
MAX_SAMPLES = 2**30  # A channel: 93 minutes at 192 kHz, 6.7 hours at 44.1 kHz.
HEADROOM_PEAK = 0.89  # -1 dBFS
_FULL_PEAK = 0.99
_CHUNK_SAMPLES = 2**20
_UNKNOWN_LENGTH = 2**62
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
        inside = files.find_files(path, SUFFIXES) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path}: holds no WAV, AIFF, FLAC, Ogg or MP3 file")
        found += inside
    return list(dict.fromkeys(found))


@contextlib.contextmanager
def _opened(path: files.PathLike) -> Iterator[soundfile.SoundFile]:
    source = files.existing(path)
    try:
        with source.open("rb") as stream, soundfile.SoundFile(stream) as sound:
            if MAX_SAMPLES < sound.frames < _UNKNOWN_LENGTH:
                raise InputError(f"{source}: longer than the limit of {MAX_SAMPLES:,} samples")
            yield sound
    except soundfile.LibsndfileError as error:
        cause = "the file is empty" if source.stat().st_size == 0 else error.error_string
        raise InputError(f"{source}: cannot be read as audio: {cause}") from error
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}") from error


def seconds(path: files.PathLike) -> float:
    with _opened(path) as sound:
        return sound.frames / sound.samplerate if sound.frames < _UNKNOWN_LENGTH else 0.0


def read_mono(path: files.PathLike) -> tuple[Float[np.ndarray, " samples"], int]:
    """Returns the mean of a file's channels, without DC offset, and its sample rate.

    A channel that is out of phase with the loudest is inverted first, so that it does not
    cancel. NaN and infinite samples become zeros, with a warning.
    """
    with _opened(path) as sound:
        mono, damaged = _mix_down(sound)
        sample_rate = sound.samplerate
    _check(path, len(mono), damaged)
    mono -= arrays.steady_offset(mono, sample_rate)
    return mono, sample_rate


def read_channels(path: files.PathLike) -> tuple[Float[np.ndarray, "samples channels"], int]:
    """Returns a file's samples as they are, but for NaN and infinite ones, and its sample rate."""
    with _opened(path) as sound:
        chunks, sample_rate = list(_chunks(sound)), sound.samplerate
    _check(path, len(chunks), sum(damaged for _, damaged in chunks))
    return np.concatenate([chunk for chunk, _ in chunks]), sample_rate


def _check(path: files.PathLike, length: int, damaged: int) -> None:
    if not length:
        raise InputError(f"{path}: holds no samples")
    if damaged:
        message = f"{path}: {damaged} NaN or infinite samples were read as silence"
        warnings.warn(message, InputWarning, stacklevel=3)


def _chunks(sound: soundfile.SoundFile) -> Iterator[tuple[np.ndarray, int]]:
    while len(chunk := sound.read(_CHUNK_SAMPLES, dtype="float32", always_2d=True)):
        damaged = ~np.isfinite(chunk)
        chunk[damaged] = 0
        yield chunk, int(damaged.sum())


def _mix_down(sound: soundfile.SoundFile) -> tuple[np.ndarray, int]:
    weights = np.ones(1, np.float32)
    if sound.channels > 1:
        products = np.zeros((sound.channels, sound.channels))
        for chunk, _ in _chunks(sound):
            products += np.cov(chunk.T, bias=True) * len(chunk)
        weights = arrays.mixing_weights(products)
        sound.seek(0)
    mixed, damaged = [np.zeros(0, np.float32)], 0
    for chunk, count in _chunks(sound):
        mixed.append(chunk @ weights)
        damaged += count
    return np.concatenate(mixed), damaged


def with_headroom(sounds: Float[np.ndarray, "*batch samples"]) -> np.ndarray:
    """Scales sounds by one shared gain, so that none clips and their balance is kept."""
    peak = np.abs(sounds).max()
    return sounds * (HEADROOM_PEAK / peak) if peak > 0 else sounds


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Refuses, before the work is done, a name that `write` could not use."""
    if path.suffix.lower() not in _WRITTEN:
        raise InputError(f"{path}: a sound's name must end in one of {', '.join(_WRITTEN)}")
    files.refuse_overwriting([path], inputs)


def write(path: Path, audio: Float[np.ndarray, "samples ..."], sample_rate: int) -> None:
    """Writes the format that the name says. A sound that would clip is turned down."""
    container, subtype = _WRITTEN[path.suffix.lower()]
    peak = max(audio.max(), -audio.min(), 1.0)
    if peak > 1:
        message = f"{path}: turned down by {20 * np.log10(peak / _FULL_PEAK):.1f} dB, not to clip"
        warnings.warn(message, InputWarning, stacklevel=2)
    gain, channels = _FULL_PEAK / peak if peak > 1 else 1.0, audio[0].size
    if container == "MP3" and (sample_rate not in _MP3_RATES or channels > 2):
        raise InputError(
            f"{path}: MP3 cannot hold {channels} channels at {sample_rate} Hz; use WAV"
        )
    if container == "WAV" and 3 * audio.size > 4e9:
        container = "RF64"
    try:
        with (
            files.replacing(path) as temporary,
            temporary.open("wb") as stream,
            soundfile.SoundFile(
                stream, "w", sample_rate, channels, subtype, None, container
            ) as out,
        ):
            for first in range(0, len(audio), 2**16):  # The Vorbis encoder crashes on more.
                out.write(audio[first : first + 2**16] * gain)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: cannot be written: {error.error_string}") from error


def encode(audio: Float[np.ndarray, " samples"], sample_rate: int, container: str = "WAV") -> bytes:
    """Returns the bytes of a 16-bit WAV or FLAC file, or of an MP3."""
    stream = io.BytesIO()
    soundfile.write(stream, audio, sample_rate, format=container)
    return stream.getvalue()
