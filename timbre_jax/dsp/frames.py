"""Cutting sound into frames, and running a compiled function over any number of them."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from timbre_jax.dsp import disk_arrays

if TYPE_CHECKING:
    from jaxtyping import Array

# Small enough to stay in a core's cache, large enough to hide the cost of a call.
_BLOCK_SAMPLES = 2**17


def frame_count(samples: int, size: int, hop: int) -> int:
    """How many whole frames fit. A sound shorter than a frame gets one, filled with zeros."""
    return 1 + max(0, samples - size) // hop


def frame(audio: Float[Array, "*batch samples"], size: int, hop: int) -> Array:
    """Returns frames of shape `(*batch, frames, size)`. Safe under `jit` and `grad`."""
    import jax.numpy as jnp

    samples = audio.shape[-1]
    padded = jnp.pad(audio, [(0, 0)] * (audio.ndim - 1) + [(0, max(0, size - samples))])
    count = frame_count(samples, size, hop)
    if size % hop == 0 and size // hop <= 8:  # Slices, whose gradient is no slow scatter.
        parts = size // hop
        blocks = padded[..., : (count + parts - 1) * hop].reshape(*audio.shape[:-1], -1, hop)
        return jnp.concatenate([blocks[..., i : i + count, :] for i in range(parts)], -1)
    starts = hop * np.arange(count)
    return padded[..., starts[:, None] + np.arange(size)]


def _aligned_empty(size: int) -> np.ndarray:
    """XLA on CPUs takes an array as it is if it starts on a multiple of 64 bytes."""
    room = np.empty(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size]


def excerpt(audio: disk_arrays.Samples, start: int, length: int) -> Float[np.ndarray, " length"]:
    """A copy of `length` samples, with zeros for those before and after the sound."""
    span = _aligned_empty(length)
    piece = audio[max(start, 0) : max(start + length, 0)]
    before = max(-start, 0)
    span[:before], span[before + len(piece) :] = 0, 0
    span[before : before + len(piece)] = piece
    return span


def map_frames(
    function: Callable[[Any], Any],
    audio: disk_arrays.Samples,
    size: int,
    hop: int,
    *,
    lead: int = 0,
    count: int | None = None,
    block: int | None = None,
) -> Any:
    """Applies a jitted function of `(frames, size)` to a sound, and joins its outputs.

    The function always sees `block` frames, so it compiles once for sounds of every length, and
    its working memory does not grow with the sound.

    Args:
        lead: Zeros put before the sound; `size // 2` centres the frames.
        count: How many frames to take, with zeros past the end. By default, the whole ones.
    """
    import jax

    count = frame_count(len(audio) + lead, size, hop) if count is None else count
    block = block or max(1, _BLOCK_SAMPLES // size)
    outputs = []
    for first in range(0, max(count, 1), block):
        span = excerpt(audio, first * hop - lead, (block - 1) * hop + size)
        frames = _aligned_empty(block * size).reshape(block, size)
        frames[...] = np.ndarray((block, size), np.float32, span, strides=(4 * hop, 4))
        outputs.append(function(frames))
        # One block is kept running while the next is cut; more would only hold memory.
        if len(outputs) > 1:
            outputs[-2] = jax.tree.map(np.asarray, outputs[-2])
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *outputs)


def map_rows(function: Callable[..., Any], *inputs: Any, size: int) -> Any:
    """Applies a jitted function to `size` rows at a time, so that it compiles once.

    The inputs and outputs are arrays, or trees of them, with at least one row. The last row fills
    the last block.
    """
    import jax

    count, outputs = len(jax.tree.leaves(inputs)[0]), []
    for first in range(0, count, size):
        rows = np.minimum(np.arange(first, first + size), count - 1)
        outputs.append(jax.device_get(function(*jax.tree.map(operator.itemgetter(rows), inputs))))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *outputs)


def map_hops(
    function: Callable[[Any], Any],
    audio: disk_arrays.Samples,
    size: int,
    hop: int,
    block: int | None = None,
) -> Any:
    """Like `map_frames`, with one frame centred on each hop, the last of which may be partial."""
    count = -(-len(audio) // hop)
    return map_frames(function, audio, size, hop, lead=(size - hop) // 2, count=count, block=block)
