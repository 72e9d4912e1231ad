"""What the searches share: rendering on all cores, and keeping the best."""

import contextlib
import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import threadpoolctl
from jaxtyping import Float

from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.synths.interface import Synthesizer

Measured = tuple[float, np.ndarray | None]

_MOST_THREADS = 8


def is_alone() -> bool:
    """False in an evaluation's workers, which have a search on each core."""
    return multiprocessing.parent_process() is None


@contextlib.contextmanager
def threads() -> Iterator[Executor]:
    count = min(os.cpu_count() or 1, _MOST_THREADS) if is_alone() else 1
    # Small products run slower on many threads, and their sums would depend on the count.
    with threadpoolctl.threadpool_limits(1), ThreadPoolExecutor(count) as pool:
        yield pool


class SeenPresets:
    """Knows which presets were rendered, and takes those that differ inaudibly for the same."""

    def __init__(self, synth: Synthesizer):
        self._synth, self._known = synth, set[bytes]()

    def is_new(self, preset: Preset) -> bool:
        """True once for each preset."""
        count = len(self._known)
        self._known.add(self._synth.audible_part(preset).astype(np.int32).tobytes())
        return len(self._known) > count


class Trials:
    """The presets that a search has rendered, with what it measured of each.

    Args:
        measure: Renders one preset, and returns its cost and then any features.
    """

    def __init__(self, synth: Synthesizer, measure: Callable[[Preset], Measured], pool: Executor):
        self._measure, self._pool, self._seen = measure, pool, SeenPresets(synth)
        self._presets: list[Preset] = []
        self._measured: list[Measured] = []

    def __len__(self) -> int:
        return len(self._presets)

    def evaluate(self, presets: Params, skips_repeats: bool = True) -> Float[np.ndarray, " n"]:
        """Returns their costs, which are infinite for those that it skipped."""
        is_fresh = np.array([self._seen.is_new(preset) or not skips_repeats for preset in presets])
        measured = list(self._pool.map(self._measure, presets[is_fresh]))
        self._measured += measured
        self._presets += list(presets[is_fresh])
        costs = np.full(len(presets), np.inf)
        costs[is_fresh] = [cost for cost, _ in measured]
        return costs

    @property
    def presets(self) -> Params:
        return np.array(self._presets)

    @property
    def costs(self) -> Float[np.ndarray, " n"]:
        return np.array([cost for cost, _ in self._measured])

    @property
    def features(self) -> Float[np.ndarray, "n features"]:
        return np.array([features for _, features in self._measured])

    def best(self) -> Preset:
        return self._presets[self.costs.argmin()]
