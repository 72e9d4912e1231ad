"""Starts the processes that hold a plug-in, and turns their deaths into errors."""

import atexit
import collections
import contextlib
import dataclasses
import importlib.util
import os
import pickle
import subprocess
import sys
import time
from typing import Any

import numpy as np

from timbre_jax.dsp import disk_arrays
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import needing_extra
from timbre_jax.synths.interface import Note, RenderError
from timbre_jax.synths.plugin import worker

State = tuple[str, bytes]  # A preset file's suffix and content.

PATIENCE_SECONDS = 30.0
CAN_FORK = sys.platform == "linux"  # macOS's frameworks do not survive a fork.
# Filters and envelopes often depend on the rate, so lower ones are resampled from a usual one.
_LOWEST_RATE = 44_100


def _environment() -> dict[str, str]:
    tunables = filter(None, [os.environ.get("GLIBC_TUNABLES"), "glibc.malloc.tcache_count=0"])
    return os.environ | {
        "QT_QPA_PLATFORM": "offscreen",
        "OPENBLAS_NUM_THREADS": "1",
        # With these two, glibc hands out zeroed memory. JX10 reads some that it never set, so its
        # sound would depend on the worker's earlier requests.
        "MALLOC_PERTURB_": "255",
        "GLIBC_TUNABLES": ":".join(tunables),
    }


class HangError(RenderError):
    """The plug-in gave no answer in time."""


class _Worker:
    def __init__(self, location: str, rate: int, way: str):
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", worker.__file__, location, str(rate), way],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_environment(),
            start_new_session=True,  # Ctrl-C is for us. It ends when its input does.
        )

    def ask(self, method: str, arguments: Any, patience: float) -> tuple[str, Any]:
        began = time.monotonic()
        try:
            pickle.dump((method, arguments, patience), self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            code = self.process.wait()
            return worker.cause_of_death(code, time.monotonic() - began, patience), None

    def stop(self) -> None:
        self.process.kill()
        with contextlib.suppress(OSError), self.process:
            pass


# For the whole process, so that the copies of a synthesizer that a job unpickles share workers.
_idle: dict[tuple[str, int, str], list[_Worker]] = collections.defaultdict(list)


@atexit.register
def _stop_idle_workers() -> None:
    for workers in _idle.values():
        while workers:
            workers.pop().stop()


def require_extra() -> None:
    with needing_extra("plugins", "A plug-in"):
        for module in ("dawdreamer", "rdflib"):  # Only workers import the host.
            if not importlib.util.find_spec(module):
                raise ModuleNotFoundError(module)


@dataclasses.dataclass(frozen=True)
class Host:
    """Calls the methods of `worker.Instance`. Each thread that calls at once gets its own worker.

    Attributes:
        location: A path, or an LV2 URI.
        forks: Whether each request gets a fork of one instance, which is faster than loading one.
    """

    location: str
    forks: bool = False
    patience: float = dataclasses.field(default_factory=lambda: PATIENCE_SECONDS)

    def ask(self, method: str, *arguments: Any, rate: int = _LOWEST_RATE, longer: float = 0) -> Any:
        way = worker.FORK_LOADED if self.forks else worker.FORK_UNLOADED
        way = way if CAN_FORK else worker.NEW_PROCESS
        idle = _idle[self.location, rate, way]
        try:
            taken = idle.pop()
        except IndexError:
            taken = _Worker(self.location, rate, way)
        try:
            fault, result = taken.ask(method, arguments, self.patience + longer)
        except BaseException:  # Its reply would go to the next request.
            taken.stop()
            raise
        if taken.process.poll() is None and way != worker.NEW_PROCESS:
            idle.append(taken)
        else:
            taken.stop()
        if fault:
            error = HangError if fault.startswith(worker.HUNG) else RenderError
            raise error(f"{self.location} {fault}")
        return result

    def render(
        self, state: State | None, values: dict[int, float], note: Note, warms_up: bool = False
    ) -> np.ndarray:
        """A new instance always warms up. A fork, which has no threads to wait for, need not."""
        rate = max(note.sample_rate, _LOWEST_RATE)
        played = warms_up or not self.forks, *dataclasses.astuple(note)[:4]
        audio = self.ask("render", state, values, *played, rate=rate, longer=note.total_seconds)
        if not np.isfinite(audio).all():
            raise RenderError(f"{self.location} gave NaN or infinite samples")
        length = round(note.total_seconds * note.sample_rate)
        return disk_arrays.cut(resample(audio, rate, note.sample_rate), 0, length)
