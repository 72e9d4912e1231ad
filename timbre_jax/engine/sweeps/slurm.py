"""Runs a sweep's trials on Slurm."""

import contextlib
import logging
import math
import os
import re
import shlex
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import submitit
from submitit.core.utils import FailedJobError

from timbre_jax.errors import InputError, naming

_logger = logging.getLogger(__name__)

MOST_RESTARTS = 20
_SIGNAL_DELAY_SECONDS = 90  # submitit's default.
_WHOLE_NUMBERS = ("nodes", "ntasks_per_node", "signal_delay_s", "array_parallelism")
_PASSING = re.compile("MaxSubmit|GrpSubmit|temporarily|Unable to contact|timed out")
_ENDS = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
)


def parse(options: Sequence[str]) -> dict[str, Any]:
    """Turns each `KEY=VALUE` into the type that submitit needs for that key."""
    pairs = [option.partition("=")[::2] for option in options]
    if "time" not in dict(pairs):
        raise InputError("--slurm needs a time limit for each trial, such as --slurm=time=04:00:00")
    parameters: dict[str, Any] = {}
    for key, value in pairs:
        if not value:
            raise InputError(f"--slurm={key}: write it as KEY=VALUE")
        if key in ("setup", "teardown", "srun_args"):
            parameters.setdefault(key, []).extend(_words(value) if key == "srun_args" else [value])
        elif key == "additional_parameters":
            name, equals, setting = value.partition("=")
            parameters.setdefault(key, {})[name] = setting if equals else True
        elif key == "time":
            parameters[key] = _minutes(value)
        elif value.isdecimal():
            parameters[key] = int(value)
        elif key in _WHOLE_NUMBERS:
            raise InputError(f"--slurm={key} must be a whole number, not {value!r}")
        else:  # submitit leaves out what is None, but would write `--exclusive=False`.
            parameters[key] = {"true": True, "false": None}.get(value.lower(), value)
    delay = parameters.get("signal_delay_s", _SIGNAL_DELAY_SECONDS)
    if 60 * parameters["time"] <= delay:
        raise InputError(f"--slurm=time must be over the {delay} seconds that a trial gets to save")
    return parameters


def _words(text: str) -> list[str]:
    with naming("--slurm=srun_args", ValueError):
        return shlex.split(text)


def _minutes(text: str) -> int:
    """Reads any of sbatch's forms of a time."""
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", text):
        raise InputError(f"--slurm=time must be minutes, HH:MM:SS or DAYS-HH:MM, not {text!r}")
    days, _, clock = text.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    seconds = sum(part * unit for part, unit in zip(parts, units, strict=False))
    return 24 * 60 * int(days or 0) + math.ceil(seconds / 60)


@contextlib.contextmanager
def _outside_this_job() -> Iterator[None]:
    """Hides the variables of a job that the sweep itself runs in, but not the user's settings."""
    if "SLURM_JOB_ID" not in os.environ:
        yield
        return
    kept = {k: v for k, v in os.environ.items() if k == "SLURM_CONF" or k.startswith("SBATCH_")}
    with submitit.helpers.clean_env():
        os.environ.update(kept)
        yield


class Cluster:
    """Submits jobs, and tells when they have ended."""

    seconds_between_looks = 5.0
    seconds_after_a_refusal = 60.0

    def __init__(self, logs: Path, parameters: dict[str, Any], at_once: int):
        self.at_once = at_once or 64
        self._has_accepted, self._not_before = False, 0.0
        try:
            self._executor = submitit.SlurmExecutor(logs, max_num_timeout=MOST_RESTARTS)
            self._executor.update_parameters(**parameters)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"--slurm: {str(error).splitlines()[0]}") from error

    def submit(self, function: Callable[[], None]) -> submitit.Job | None:
        """None if Slurm takes no more jobs for now."""
        if time.monotonic() < self._not_before:
            return None
        try:
            with _outside_this_job():
                job = self._executor.submit(function)
        except FailedJobError as error:
            cause = " ".join(str(error).split())
            # All jobs ask for the same, so once one is accepted, a refusal will pass.
            if not self._has_accepted and not _PASSING.search(cause):
                raise InputError(f"--slurm: the job was refused: {cause}") from error
            _logger.warning("Slurm refused a job, which will be submitted again: %s", cause)
            self._not_before = time.monotonic() + self.seconds_after_a_refusal
            return None
        self._has_accepted = True
        return job

    def ended(self, jobs: Sequence[submitit.Job]) -> dict[submitit.Job, str]:
        """The jobs that will not run again, each with its state if Slurm still knows it.

        submitit's own answer needs the accounting database, and takes a preempted job to be live.
        """
        command = ["squeue", "--me", "--all", "--states=all", "--noheader", "--format=%i %T"]
        unfiltered = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
        listed = subprocess.run(command, env=unfiltered, capture_output=True, text=True)
        if listed.returncode:
            _logger.warning("squeue failed, and will be asked again: %s", listed.stderr.strip())
            return {}
        known = dict(line.partition(" ")[::2] for line in listed.stdout.splitlines())
        states = {job: known.get(job.job_id, "") for job in jobs}
        return {job: state for job, state in states.items() if state in (*_ENDS, "")}
