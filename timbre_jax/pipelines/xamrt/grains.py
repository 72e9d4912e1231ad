"""Cutting sound into grains, and the features of each (section 4.3.2)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.ndimage
import scipy.signal
from jaxtyping import Array, Float, Int
from ml_collections import ConfigDict

from timbre_jax import descriptors
from timbre_jax.descriptors import catalog, spectral
from timbre_jax.dsp import spectra
from timbre_jax.dsp.frames import map_frames
from timbre_jax.errors import InputError

SAMPLE_RATE = 44_100
FRAME, HOP = 1024, 512
# From a grain's samples and their rate to a vector.
Embed = Callable[[np.ndarray, int], np.ndarray]
_EDGES_HZ = np.array([50, 400, 800, 1600, 3200, 6400])
_HERTZ = np.fft.rfftfreq(FRAME, 1 / SAMPLE_RATE).astype(np.float32)
_BANDS = (_HERTZ[:, None] >= _EDGES_HZ[:-1]) & (_HERTZ[:, None] < _EDGES_HZ[1:])
_ONSET_RISE = 0.12
_SHORTEST_SECONDS = 0.06
_ONSET_LEAD = 128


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


def cut(audio: Float[np.ndarray, " samples"], settings: ConfigDict, embed: Embed | None) -> Grains:
    """Cuts at 44.1 kHz. Grains `silence_db` under the loudest are left out."""
    count = -(-len(audio) // HOP)
    frames, loudness = map_frames(_frame_features, audio, FRAME, HOP, lead=HOP // 2, count=count)
    size = round(settings.seconds * SAMPLE_RATE)
    starts = np.arange(0, max(len(audio) - size // 2, 1), size)
    if settings.cut == "onsets":
        starts = _starts_at_onsets(
            audio, frames[:, 0], loudness, round(settings.longest_seconds * SAMPLE_RATE)
        )
    lengths = np.diff(starts, append=len(audio))
    firsts = np.minimum((starts + HOP // 2) // HOP, count - 1)
    if settings.cut == "onsets":  # A hit's timbre is that of its loud part, not of its tail.
        weights = np.sqrt(frames[:, :1]) + 1e-12
        weights[np.subtract.outer(firsts[1:], [1, 2]).ravel()] *= 1e-6  # These reach the next hit.
    else:  # The paper frames each grain by itself.
        edges = HOP * np.arange(count) + np.array([[-HOP // 2], [FRAME - HOP // 2 - 1]])
        first, last = np.searchsorted(starts, edges, "right")
        weights = np.where(first == last, 1, 1e-6)[:, None]
    weighted = np.add.reduceat(frames * weights, firsts) / np.add.reduceat(weights, firsts)
    means = np.column_stack([np.add.reduceat(audio**2, starts) / lengths, weighted[:, 1:]])
    gate = max(means[:, 0].max() * 10 ** (settings.silence_db / 10), 1e-12)
    is_audible = means[:, 0] > gate
    starts, lengths, means = starts[is_audible], lengths[is_audible], means[is_audible]
    features = means
    if len(starts) and (embed or settings.features != "paper"):
        features = _other_features(audio, starts, lengths, settings.features, embed)
    return Grains(starts, lengths, np.sqrt(means[:, 0]), _pitches(audio, starts, lengths), features)


def _starts_at_onsets(
    audio: np.ndarray, power: np.ndarray, loudness: np.ndarray, longest: int
) -> np.ndarray:
    """Peaks of the spectrum's rise, each moved to where the waveform jumps most."""
    before = np.pad(loudness, ((2, 0), (0, 0)))[:-2]
    level = loudness.sum(1)
    nearby = scipy.ndimage.maximum_filter1d(level, 41) + 0.1 * level.max() + 1e-20
    rise = np.maximum(loudness - before, 0).sum(1) / nearby
    # A sound that is cut off spreads over the spectrum too, but its power falls.
    rise *= np.append(power[1:], 0) >= 0.7 * np.pad(power, (1, 0))[:-1]
    gap = round(_SHORTEST_SECONDS * SAMPLE_RATE / HOP)
    peaks = scipy.signal.find_peaks(np.pad(rise, 1), distance=gap, prominence=_ONSET_RISE)[0] - 1
    places = (peaks[:, None] - 2) * HOP + np.arange(4 * HOP)
    around = audio[places.clip(0, len(audio) - 1)] * (places >= 0)
    blocks = np.maximum.accumulate(abs(around).reshape(len(peaks), 32, HOP // 8).max(-1), 1)
    jumps = (blocks > (3 * blocks[:, :1] + blocks[:, -1:]) / 4).argmax(1)
    onsets = (places[:, 0] + jumps * (HOP // 8) - _ONSET_LEAD).clip(0)
    edges = np.unique([0, *onsets[(onsets > HOP) & (onsets < len(audio) - HOP)], len(audio)])
    parts = [
        np.linspace(a, b, -(-(b - a) // longest), endpoint=False, dtype=int)
        for a, b in zip(edges[:-1], edges[1:], strict=True)
    ]
    return np.concatenate(parts)


@jax.jit
def _frame_pitch(frames: Array) -> Array:
    pitch = descriptors.track_pitch(frames, SAMPLE_RATE // 4)
    return jnp.where(pitch.confidence > 0.8, pitch.f0_hz, 0)[:, 0]


def _pitches(audio: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """From the 100 ms around each grain's middle, at a quarter of the rate."""
    size, pitches = round(0.1 * (SAMPLE_RATE // 4)), [np.zeros(0)]
    for first in range(0, len(starts), 32):
        middles = (starts + lengths // 2)[np.minimum(np.arange(first, first + 32), len(starts) - 1)]
        places = (middles[:, None] + np.arange(-2 * size, 2 * size)).clip(0, len(audio) - 1)
        pitches.append(_frame_pitch(audio[places].reshape(32, size, 4) @ np.ones(4, np.float32)))
    return np.concatenate(pitches)[: len(starts)]


def _other_features(
    audio: np.ndarray, starts: np.ndarray, lengths: np.ndarray, names: str, embed: Embed | None
) -> np.ndarray:
    pieces = [audio[start : start + length] for start, length in zip(starts, lengths, strict=True)]
    if embed or names == "embed":
        vectors = [np.ravel((embed or descriptors.embed)(piece, SAMPLE_RATE)) for piece in pieces]
        if len({len(vector) for vector in vectors}) > 1 or not np.isfinite(vectors).all():
            raise InputError("the features must be finite, and as many for every grain")
        return np.array(vectors, float)
    return np.column_stack(
        list(descriptors.describe(pieces, SAMPLE_RATE, names.split(",")).values())
    )


def check_settings(settings: ConfigDict) -> None:
    if settings.cut not in ("fixed", "onsets"):
        raise InputError(f"grains are cut as fixed or onsets, not {settings.cut!r}")
    if settings.features not in ("paper", "embed"):
        catalog.select(settings.features.split(","), catalog.UNITS)
