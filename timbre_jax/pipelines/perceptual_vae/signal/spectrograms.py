"""The processing of section 4.1: log magnitudes from -100 to 0 dB, scaled to -1 to 1."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import spectra
from timbre_jax.dsp.frames import excerpt
from timbre_jax.dsp.resampling import resample
from timbre_jax.dsp.units import Values

SAMPLE_RATE = 44_100
SIZE, HOP, BINS = 1024, 512, 513
# The paper's is Hamming's, whose leakage hides all that lies 43 dB under a strong partial.
WINDOWS = {"hann": spectra.hann(SIZE), "hamming": spectra.hamming(SIZE)}
HERTZ = np.fft.rfftfreq(SIZE, 1 / SAMPLE_RATE).astype(np.float32)
DB_PER_UNIT = 50.0
NEPERS = float(DB_PER_UNIT / 10 * np.log(10))  # The natural logarithm of power, in one unit.
AUDIBLE = -0.4  # A frame whose strongest bin is under this level, -70 dB, is silence.
_BLOCK = 1024

Levels = Float[Array, "*batch frames bins"]


def frame_count(samples: int) -> int:
    return -(-samples // HOP)


def magnitudes(
    audio: Float[np.ndarray, " samples"], window: str, first: int, last: int
) -> np.ndarray:
    """Frames `first` to `last`, placed as `dsp.stft` places them. Outside the sound is silence."""
    span = excerpt(audio, first * HOP - HOP // 2, (last - first + 1) * HOP)
    return spectra.magnitudes(span, WINDOWS[window], HOP)


def _blocks(audio: np.ndarray, window: str) -> Iterator[np.ndarray]:
    count = frame_count(len(audio))
    return (magnitudes(audio, window, i, min(i + _BLOCK, count)) for i in range(0, count, _BLOCK))


def peak(audio: Float[np.ndarray, " samples"], window: str) -> float:
    """The magnitude that counts as 0 dB."""
    return float(max(block.max() for block in _blocks(audio, window))) or 1.0


def scaled(magnitude: np.ndarray, peak: float) -> np.ndarray:
    return 1 + 20 / DB_PER_UNIT * np.log10(np.maximum(magnitude / np.float32(peak), 1e-5))


def unscaled(levels: np.ndarray, peak: float) -> np.ndarray:
    return peak * 10 ** ((levels - 1) * (DB_PER_UNIT / 20))


def of_sound(window: str, audio: np.ndarray, sample_rate: int) -> Float[np.ndarray, "frames bins"]:
    """A training sound's levels, without the silence at its ends."""
    audio = resample(audio, sample_rate, SAMPLE_RATE)
    top = peak(audio, window)
    blocks = [scaled(block, top).astype(np.float16) for block in _blocks(audio, window)]
    levels = np.concatenate(blocks)
    audible = np.flatnonzero(is_audible(levels))
    return levels[audible[0] : audible[-1] + 1] if len(audible) else levels[:0]


def is_audible(levels: Values) -> Values:
    return levels.max(-1) > AUDIBLE
