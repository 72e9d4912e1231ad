"""The changes that designed edits are mixed from, each a gain over time and frequency.

They are few and smooth on purpose. Given a free gain for every band and frame, training finds
changes that raise the model's own score and mean nothing to any other judge.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from timbre_jax.dsp import spectra

from .spectrograms import DB_PER_UNIT, HERTZ, NEPERS, Levels
from .word_features import FrameFeatures

_OCTAVES = np.log2(HERTZ + 20)
BIN_SHARES = 1 / (HERTZ + 700) / np.sum(1 / (HERTZ + 700))  # Of the ear's bands.
FLUTTER_FRAMES = 3  # A tremolo of 29 Hz, which is heard as roughness.
_RIPPLE_OCTAVES = 1.5


def equalizer(*anchors_hz: float) -> np.ndarray:
    return spectra.triangles(_OCTAVES, np.log2(anchors_hz)).astype(np.float32)


_STEADY, _MOVING = equalizer(120, 300, 700, 1500, 3200, 7000), equalizer(300, 4000)
COUNT = len(_STEADY) + 2 * len(_MOVING) + 3


def combine(
    amounts: Float[Array, "*batch count"],
    levels: Levels,
    frames: FrameFeatures,
    is_steady: ArrayLike = False,
) -> Levels:
    """An equalizer; two more that fade after each onset; two kinds of flattening; and a flutter.

    A steady edit ignores onsets. Its flutter travels along the spectrum, so that every partial
    beats and their sum does not.
    """
    edges = np.cumsum([len(_STEADY), len(_MOVING), len(_MOVING), 1, 1])
    steady, early, late, across, between, flutter = jnp.split(amounts[..., None, :], edges, -1)
    gain = steady @ _STEADY
    for amount, freshness in zip((early, late), jnp.split(frames.freshness, 2, -1), strict=True):
        gain += jnp.where(is_steady, 0, 2 * freshness * (amount @ _MOVING))

    partials = _highest_of(levels, 5)
    nearby = _highest_of(partials, 21)
    strongest = levels.max(-1, keepdims=True)
    is_sound = _depth(partials + 0.8, 25).clip(0)  # Flattening must not lift the noise floor.
    flattening = across * _depth(strongest - nearby, 40) + between * _depth(nearby - partials, 30)
    cycles = np.arange(levels.shape[-2])[:, None] / FLUTTER_FRAMES
    in_step, travelling = (
        np.cos(2 * np.pi * (cycles + x)) for x in (0, _OCTAVES / _RIPPLE_OCTAVES)
    )
    return gain + is_sound * flattening + flutter * jnp.where(is_steady, travelling, in_step)


def bends(amounts: Float[Array, "*batch count"]) -> Float[Array, "*batch bends"]:
    """The second differences of the steady equalizer."""
    return jnp.diff(amounts[..., : len(_STEADY)], 2)


def loudness(levels: Levels) -> Float[Array, "*batch frames 1"]:
    """The level of each frame's whole power."""
    return jax.nn.logsumexp(NEPERS * levels, -1, keepdims=True) / NEPERS


def _highest_of(levels: Levels, bins: int) -> Levels:
    """The running maximum over so many neighbouring bins."""
    window, strides = (1,) * (levels.ndim - 1) + (bins,), (1,) * levels.ndim
    return jax.lax.reduce_window(levels, -jnp.inf, jax.lax.max, window, strides, "SAME")


def _depth(gap: Levels, deepest_db: float) -> Levels:
    return jnp.minimum(gap * (DB_PER_UNIT / deepest_db), 1)
