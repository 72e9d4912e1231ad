"""Running a function on all cores, with a progress bar."""

import os
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Collection, Iterator, Sequence, Sized
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

import joblib
import tqdm

from timbre_jax.errors import RunError

T = TypeVar("T")
Batch = TypeVar("Batch", bound=Sized)

_SECONDS_BETWEEN_LOGGED_BARS = 20
_bars: "weakref.WeakSet[tqdm.tqdm]" = weakref.WeakSet()


def progress_bar(label: str, total: int, unit: str, done: int = 0, show: bool = True) -> tqdm.tqdm:
    """A bar with the time left. It redraws seldom when its output is a log file."""
    interval = 0.2 if sys.stderr.isatty() else _SECONDS_BETWEEN_LOGGED_BARS
    bar = tqdm.tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=f" {unit}",
        mininterval=interval,
        maxinterval=interval,
        dynamic_ncols=True,
        smoothing=0.05,
        disable=not show or done >= total,
    )
    _bars.add(bar)
    return bar


def progress(items: Collection[T], label: str, unit: str, show: bool = True) -> Iterator[T]:
    """Yields the items under a progress bar. Each counts once the next is asked for."""
    with progress_bar(label, len(items), unit, show=show) as bar:
        for item in items:
            yield item
            bar.update()


def current_progress() -> dict[str, int]:
    """How far some bar that is being shown has come, for a display other than the terminal."""
    shown = [bar for bar in list(_bars) if not bar.disable]
    return {"done": shown[0].n, "total": shown[0].total} if shown else {}


def _start_worker(parent: int, cache_folder: str | None) -> None:
    import jax

    # The accelerator belongs to the parent, and each worker has just one core's work to do.
    os.environ["NPROC"] = "1"  # XLA sizes its thread pools by this.
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if cache_folder:
        jax.config.update("jax_compilation_cache_dir", cache_folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def map_on_cores(
    function: Callable[[Batch], T], batches: Sequence[Batch], label: str, unit: str
) -> Iterator[T]:
    """Yields `function(batch)` in order, from worker processes. Progress counts the items."""
    import jax

    with progress_bar(label, sum(map(len, batches)), unit) as bar:
        if len(batches) > 1:
            # joblib replaces a worker that has idled or grown, and no work is lost by that.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            start = (os.getpid(), jax.config.values["jax_compilation_cache_dir"])
            pool = joblib.Parallel(
                -1, return_as="generator", batch_size=1, initializer=_start_worker, initargs=start
            )
            results = pool(joblib.delayed(function)(batch) for batch in batches)
        else:
            results = map(function, batches)
        try:
            for result, batch in zip(results, batches, strict=True):
                bar.update(len(batch))
                yield result
        except BrokenProcessPool as error:
            raise RunError(
                "a worker process died, most likely for lack of memory; "
                "set LOKY_MAX_CPU_COUNT to use fewer at once"
            ) from error
