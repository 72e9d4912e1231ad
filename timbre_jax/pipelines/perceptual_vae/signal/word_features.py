"""The default design's features of each frame and the 0.7 s before it. All is differentiable.

A few hundred ratings cannot teach a network what to listen for, so these features are fixed, and
only their weights for each word are learned.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import spectra

from .spectrograms import DB_PER_UNIT, HERTZ, SAMPLE_RATE, SIZE, Levels

FRAMES = 64  # How far back a frame's features reach.
BANDS = 24
STATIC, DYNAMIC = 23, 28
PARTIALS = 5  # The static feature that grows with the number of partials.
LEAST_DEVIATION = 0.02
SUMMARY = 2 * STATIC + DYNAMIC
_MEMORIES = (2, 8, 32)  # Time constants, in frames.
_FILTERS = spectra.mel_filters(SAMPLE_RATE, SIZE, BANDS)
_SUMS, _MEANS = _FILTERS / _FILTERS.max(0), _FILTERS / _FILTERS.sum(0)
_EIGHTHS, _QUARTERS = (np.eye(n, dtype=np.float32).repeat(BANDS // n, 0) for n in (8, 4))


class FrameFeatures(NamedTuple):
    """`weights` say how much each frame counts: by its loudness, and by its being an onset.

    `freshness` falls from 1 at an onset to 0 in a steady sound, quickly and slowly.
    """

    features: Float[Array, "*batch frames 51"]
    weights: Float[Array, "*batch frames 2"]
    freshness: Float[Array, "*batch frames 2"]


def _fading_mean(values: Float[Array, "*batch frames bands"], constant: float) -> Array:
    """Of the frames before each one."""
    fading = np.exp(-np.arange(FRAMES) / constant) * (1 - np.exp(-1 / constant))
    kernel = np.append(0, fading).astype(np.float32)
    convolve = jnp.vectorize(lambda row: jnp.convolve(row, kernel), signature="(n)->(m)")
    return convolve(values.swapaxes(-1, -2)).swapaxes(-1, -2)[..., :-FRAMES, :]


def frame_features(levels: Levels, audible: Array) -> FrameFeatures:
    root = jnp.exp((levels - 1) * (DB_PER_UNIT / 40 * np.log(10)))
    magnitude = root**2
    power = magnitude**2
    moments = np.stack([0 * HERTZ + 1, HERTZ / 1000, (HERTZ / 1000) ** 2], 1)
    by_root, by_magnitude, by_power = (jnp.log(x @ moments) for x in (root, magnitude, power))
    loudness = (power @ _SUMS) ** 0.25
    band_levels = 1 + jnp.log10(power @ _MEANS) * (10 / DB_PER_UNIT)
    static = [
        by_root[..., 1:2] - by_root[..., :1],  # Three centroids and two spreads,
        by_magnitude[..., 1:] - by_magnitude[..., :1],
        by_power[..., 1:] - by_power[..., :1],
        2 * by_magnitude[..., :1] - by_power[..., :1],  # how many partials there are,
        2 * by_power[..., :1] - jnp.log((power**2).sum(-1, keepdims=True)),
        jnp.sqrt(magnitude @ (_SUMS @ _EIGHTHS) * jnp.exp(-by_power[..., :1] / 2)),
        (band_levels - levels @ _MEANS) @ _EIGHTHS,  # and how far they stand out.
    ]

    frames, wide = levels.shape[-2], loudness @ _QUARTERS
    pasts = [_fading_mean(wide, constant) for constant in _MEMORIES]
    newness = jnp.concatenate([wide / (wide + past) for past in pasts], -1)
    before = jnp.roll(root, 1, -2) * (np.arange(frames) > 0)[:, None]
    flutter = abs(root - before) @ (_MEANS @ _QUARTERS) / ((root + before) @ (_MEANS @ _QUARTERS))
    dynamic = [newness, jnp.maximum(newness - 0.5, 0) ** 2, jnp.sqrt(flutter + 1e-4)]

    total = wide.sum(-1)
    weight = total**2 * audible
    rising = jnp.stack([total / (total + past.sum(-1)) for past in pasts[1:]], -1)
    weights = jnp.stack([weight, weight * rising[..., 0] ** 6], -1)
    freshness = jnp.maximum(2 * rising - 1, -0.3)
    return FrameFeatures(jnp.concatenate(static + dynamic, -1), weights, freshness)


def weighted_sums(frames: FrameFeatures, *others: Array) -> Float[Array, "*batch 2 columns"]:
    """Sums of the features, of any others, and of 1. Those of several stretches add up."""
    columns = [frames.features, *others, jnp.ones_like(frames.features[..., :1])]
    return frames.weights.swapaxes(-1, -2) @ jnp.concatenate(columns, -1)


def summary(sums: Float[Array, "*batch 2 columns"]) -> Float[Array, "*batch summary"]:
    """The static features' means over the onsets, then all the means over the whole sound."""
    means = sums[..., :-1] / (sums[..., -1:] + 1e-20)
    return jnp.concatenate([means[..., 1, :STATIC], means[..., 0, :]], -1)
