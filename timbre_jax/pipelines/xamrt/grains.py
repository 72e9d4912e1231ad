"""Cutting sound into grains, and the features of each (section 4.3.2)."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from timbre_jax import descriptors
from timbre_jax.descriptors import spectral
from timbre_jax.dsp import pauses, spectra
from timbre_jax.dsp.frames import map_hops, map_rows
from timbre_jax.errors import InputError

SAMPLE_RATE = 44_100
FRAME, HOP = 1024, 512
# From a grain's samples and their rate to a vector.
Embed = Callable[[np.ndarray, int], np.ndarray]
Cuts = tuple[Int[np.ndarray, " grains"], Float[np.ndarray, " frames"]]
_EDGES_HZ = np.array([50, 400, 800, 1600, 3200, 6400])
_HERTZ = np.fft.rfftfreq(FRAME, 1 / SAMPLE_RATE).astype(np.float32)
_BANDS = (_HERTZ[:, None] >= _EDGES_HZ[:-1]) & (_HERTZ[:, None] < _EDGES_HZ[1:])


class Segmenter(Protocol):
    """A design's way to cut. `paper.FixedGrains` explains both methods."""

    def __call__(self, audio: np.ndarray, power: np.ndarray, loudness: np.ndarray) -> Cuts: ...

    def lasts(self, wanted: int, own: int) -> int: ...


@dataclasses.dataclass(frozen=True)
class Settings:
    """`features` is as in the config, or a function."""

    segment: Segmenter
    silence_db: float
    features: str | Embed


class Grains(NamedTuple):
    """Audible grains. `f0_hz` is 0 for one without a pitch, and `rms` is its level."""

    starts: Int[np.ndarray, " n"]
    lengths: Int[np.ndarray, " n"]
    rms: Float[np.ndarray, " n"]
    f0_hz: Float[np.ndarray, " n"]
    features: Float[np.ndarray, "n width"]


@jax.jit
def _frame_features(frames: Float[Array, "frames size"]) -> tuple[Array, Array]:
    """The paper's ten, and a coarse loudness spectrum in which to find onsets.

    The ten are power, five bands' shares, centroid, 95th and 25th percentile, and zero crossings.
    """
    power = spectra.power_spectrum(frames, spectra.hann(FRAME))
    total, magnitude = power.sum(-1, keepdims=True), jnp.sqrt(power)
    percentiles = [spectral.first_bin_reaching(magnitude, share) for share in (0.95, 0.25)]
    crossings = ((frames[:, 1:] > 0) & (frames[:, :-1] <= 0)).mean(-1) * SAMPLE_RATE
    columns = [
        total / (3 * FRAME**2 / 16),
        power @ _BANDS.astype(np.float32) / (total + 1e-20),
        spectral.spectral_centroid(magnitude, _HERTZ),
        *(bins * _HERTZ[1] for bins in percentiles),
        crossings,
    ]
    filters = spectra.mel_filters(SAMPLE_RATE, FRAME, 24)
    return jnp.column_stack(columns), (power @ (filters / filters.max(0))) ** 0.2


def first_frames(starts: np.ndarray, count: int) -> np.ndarray:
    return np.minimum((starts + HOP // 2) // HOP, count - 1)


def cut(audio: Float[np.ndarray, " samples"], settings: Settings) -> Grains:
    """Cuts at 44.1 kHz. Grains in pauses, or `silence_db` under the loudest, are left out."""
    audio = pauses.silenced(audio, SAMPLE_RATE)
    frames, loudness = map_hops(_frame_features, audio, FRAME, HOP)
    starts, weights = settings.segment(audio, frames[:, 0], loudness)
    lengths, firsts = np.diff(starts, append=len(audio)), first_frames(starts, len(frames))
    weights = weights[:, None]
    weighted = np.add.reduceat(frames * weights, firsts) / np.add.reduceat(weights, firsts)
    means = np.column_stack([np.add.reduceat(audio**2, starts) / lengths, weighted[:, 1:]])
    gate = max(means[:, 0].max() * 10 ** (settings.silence_db / 10), 1e-12)
    is_audible = means[:, 0] > gate
    starts, lengths, means = starts[is_audible], lengths[is_audible], means[is_audible]
    features = means
    if len(starts) and settings.features != "paper":
        features = _other_features(audio, starts, lengths, settings.features)
    return Grains(starts, lengths, np.sqrt(means[:, 0]), _pitches(audio, starts, lengths), features)


@jax.jit
def _frame_pitch(frames: Array) -> Array:
    pitch = descriptors.track_pitch(frames, SAMPLE_RATE // 4)
    return jnp.where(pitch.confidence > 0.8, pitch.f0_hz, 0)[:, 0]


def _pitches(audio: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """From the 100 ms around each grain's middle, at a quarter of the rate."""
    if not len(starts):
        return np.zeros(0)
    size = round(0.1 * (SAMPLE_RATE // 4))

    def around(middles: np.ndarray) -> Array:
        places = (middles[:, None] + np.arange(-2 * size, 2 * size)).clip(0, len(audio) - 1)
        return _frame_pitch(audio[places].reshape(-1, size, 4) @ np.ones(4, np.float32))

    return map_rows(around, starts + lengths // 2, size=32).astype(float)


def _other_features(
    audio: np.ndarray, starts: np.ndarray, lengths: np.ndarray, features: str | Embed
) -> np.ndarray:
    pieces = [audio[start : start + length] for start, length in zip(starts, lengths, strict=True)]
    embed = descriptors.embed if features == "embed" else features
    if callable(embed):
        vectors = [np.ravel(embed(piece, SAMPLE_RATE)) for piece in pieces]
        if len({len(vector) for vector in vectors}) > 1 or not np.isfinite(vectors).all():
            raise InputError("the features must be finite, and as many for every grain")
        return np.array(vectors, float)
    described = descriptors.describe(pieces, SAMPLE_RATE, embed.split(","))
    return np.column_stack(list(described.values()))
