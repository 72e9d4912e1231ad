"""Running a light function over a sound's frames, a few at a time so that they stay in cache."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from timbre_jax.dsp import disk_arrays
from timbre_jax.dsp.frames import excerpt, frame_count

# Waking XLA's threads for so little work costs more than they save. Callers spread sounds instead.
ON_ONE_THREAD: Any = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def map_kernel(
    kernel: Callable[..., Any],
    audio: disk_arrays.Samples,
    size: int,
    hop: int,
    *,
    rows: int,
    turns: int,
    lead: int = 0,
    count: int | None = None,
    context: int = 0,
    **settings: Hashable,
) -> Any:
    """`frames.map_frames` for a function without weights, called as `kernel(frames, **settings)`.

    Frames are cut inside the compiled loop, and no turn is run past the last frame. The outputs
    may be read-only.

    Args:
        rows: The frames that the kernel sees at once. The FFT is fastest on multiples of 8.
        turns: How many times at most it runs in one call of compiled code.
        context: Frames that a turn repeats from the one before, for kernels that look back.
    """
    count = frame_count(len(audio) + lead, size, hop) if count is None else count
    run, fresh = _compiled(kernel, size, hop, rows, turns, context, **settings), rows - context
    outputs = []
    for first in range(0, max(count - context, 1), turns * fresh):
        span = excerpt(audio, first * hop - lead, (turns * fresh + context - 1) * hop + size)
        needed = min(-(-max(count - context - first, 1) // fresh), turns)
        outputs.append(jax.tree.map(np.asarray, run(span, needed)))

    def join(*parts: np.ndarray) -> np.ndarray:
        blocks = np.concatenate(parts) if len(parts) > 1 else parts[0]
        joined = blocks[:, context:].reshape(-1, *blocks.shape[2:])
        return (np.concatenate([blocks[0, :context], joined]) if context else joined)[:count]

    return jax.tree.map(join, *outputs)


@functools.cache
def _compiled(
    kernel: Callable[..., Any],
    size: int,
    hop: int,
    rows: int,
    turns: int,
    context: int,
    **settings: Hashable,
) -> Callable[[np.ndarray, int], Any]:
    """Returns a function whose outputs have the leading axes `(turns, rows)`."""

    @jax.jit
    def of_turn(span: Array, turn: Array) -> Any:
        starts = hop * (turn * (rows - context) + np.arange(rows))
        cut = functools.partial(jax.lax.dynamic_slice_in_dim, span, slice_size=size)
        return kernel(jax.vmap(cut)(starts), **settings)

    def run(span: Array, needed: Array) -> Any:
        def write(turn: Array, outputs: Any) -> Any:
            return jax.tree.map(
                lambda whole, part: jax.lax.dynamic_update_index_in_dim(whole, part, turn, 0),
                outputs,
                of_turn(span, turn),
            )

        shapes = jax.eval_shape(of_turn, span, needed)
        empty = jax.tree.map(lambda part: jnp.zeros((turns, *part.shape), part.dtype), shapes)
        return jax.lax.fori_loop(0, needed, write, empty)

    run.__name__ = kernel.__name__  # For profiles and logs.
    return jax.jit(run, compiler_options=ON_ONE_THREAD)
