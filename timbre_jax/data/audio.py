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
from timbre_jax.errors import InputError, InputWarning

SUFFIXES = frozenset(
    {".wav", ".wave", ".w64", ".rf64", ".aif", ".aiff", ".aifc", ".caf"}
    | {".flac", ".ogg", ".oga", ".opus", ".mp3"}
)
MAX_SAMPLES = 2**30  # A channel: 93 minutes at 192 kHz, 6.7 hours at 44.1 kHz.
HEADROOM_PEAK = 0.89  # -1 dBFS
_CHUNK_SAMPLES = 2**20
_UNKNOWN_LENGTH = 2**62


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


def read_mono(path: files.PathLike) -> tuple[Float[np.ndarray, " samples"], int]:
    """Returns the mean of a file's channels, without DC offset, and its sample rate.

    A channel that is out of phase with the loudest is inverted first, so that it does not
    cancel. NaN and infinite samples become zeros, with a warning.
    """
    with _opened(path) as sound:
        mono, damaged = _mix_down(sound)
        sample_rate = sound.samplerate
    if not len(mono):
        raise InputError(f"{path}: holds no samples")
    if damaged:
        message = f"{path}: {damaged} NaN or infinite samples were read as silence"
        warnings.warn(message, InputWarning, stacklevel=2)
    mono -= _steady_offset(mono, sample_rate)
    return mono, sample_rate


def _steady_offset(audio: np.ndarray, sample_rate: int) -> float:
    """The DC offset, if most of the sound agrees on one that matters."""
    window = np.hanning(sample_rate // 10).astype(np.float32)
    blocks = audio[: len(audio) // max(len(window), 1) * len(window)]
    if len(window) < 3 or not len(blocks):
        return 0.0
    offset = float(np.median(blocks.reshape(-1, len(window)) @ window / window.sum()))
    return offset if abs(offset) > 2e-3 * max(audio.max(), -audio.min()) else 0.0


def _chunks(sound: soundfile.SoundFile) -> Iterator[tuple[np.ndarray, int]]:
    while len(chunk := sound.read(_CHUNK_SAMPLES, dtype="float32", always_2d=True)):
        damaged = ~np.isfinite(chunk)
        chunk[damaged] = 0
        yield chunk, int(damaged.sum())


def _mix_down(sound: soundfile.SoundFile) -> tuple[np.ndarray, int]:
    weights = np.full(sound.channels, 1 / sound.channels, np.float32)
    if sound.channels > 1:
        products = np.zeros((sound.channels, sound.channels))
        for chunk, _ in _chunks(sound):
            products += np.cov(chunk.T, bias=True) * len(chunk)
        energies = np.diag(products)
        loudest = energies.argmax()
        weights[products[loudest] < -0.5 * np.sqrt(energies * energies[loudest])] *= -1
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


def encode(audio: Float[np.ndarray, " samples"], sample_rate: int, container: str = "WAV") -> bytes:
    """Returns the bytes of a 16-bit WAV or FLAC file, or of an MP3."""
    stream = io.BytesIO()
    soundfile.write(stream, audio, sample_rate, format=container)
    return stream.getvalue()
