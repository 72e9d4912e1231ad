"""Runs a sweep's trials on this machine, each on its own GPUs."""

import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import submitit

from timbre_jax.engine.devices import heap
from timbre_jax.errors import InputError, RunError


def find_devices() -> tuple[str, int]:
    """The platform that a trial will get, and its devices. A child asks, so this one owns none."""
    if os.environ.get("JAX_PLATFORMS") == "cpu":
        return "cpu", 1
    script = "import jax; print(jax.default_backend(), jax.local_device_count())"
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    if child.returncode:
        cause = child.stderr.strip().rpartition("\n")[2]
        raise RunError(f"JAX cannot start on this machine: {cause}")
    platform, count = child.stdout.split()[-2:]
    return platform, int(count)


def _places(at_once: int, devices_each: int) -> list[list[str]]:
    """For each trial that may run at one time, the arguments of `env` that it starts with."""
    platform, count = find_devices()
    if platform == "tpu" and at_once > 1:
        raise InputError("--at-once must be 1 here, since a TPU serves one process at a time")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if platform != "gpu" or at_once == 1:
        # submitit hides every GPU from a local job unless told otherwise.
        kept = "-uCUDA_VISIBLE_DEVICES" if visible is None else f"CUDA_VISIBLE_DEVICES={visible}"
        place = [kept, heap.huge_pages_variable()] if platform == "cpu" else [kept]
        return [place] * (at_once or 1)
    names = visible.split(",") if visible else [str(number) for number in range(count)]
    shares = [
        ",".join(names[share * devices_each :][:devices_each])
        for share in range(max(1, count // devices_each))
    ]
    # JAX would take three quarters of a GPU's memory at once, which leaves no room for a second.
    crowded = ["XLA_PYTHON_CLIENT_PREALLOCATE=false"] * (at_once > len(shares))
    return [
        [f"CUDA_VISIBLE_DEVICES={shares[place % len(shares)]}", *crowded]
        for place in range(at_once or len(shares))
    ]


class Machine:
    """Starts jobs, and tells when they have ended."""

    seconds_between_looks = 0.5

    def __init__(self, logs: Path, at_once: int, devices_each: int):
        self._logs, self._free = logs, _places(at_once, devices_each)
        self._taken: dict[submitit.Job, list[str]] = {}
        self.at_once = len(self._free)

    def submit(self, function: Callable[[], None]) -> submitit.Job:
        place = self._free.pop(0)
        python = shlex.join(["env", *place, sys.executable])
        executor = submitit.LocalExecutor(self._logs, python=python)
        executor.update_parameters(timeout_min=10**6)
        self._taken[job := executor.submit(function)] = place
        return job

    def ended(self, jobs: Sequence[submitit.Job]) -> dict[submitit.Job, str]:
        done = [job for job in jobs if job.done()]
        self._free += [self._taken.pop(job) for job in done]
        return dict.fromkeys(done, "")
