"""Runs a command under caps on memory and time, and writes the files that it needs."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import numpy as np
import soundfile

from timbre_jax.data import instruments
from timbre_jax.dsp.resampling import resample

RATE = 44_100


class Outcome(NamedTuple):
    code: int
    seconds: float
    megabytes: float
    last_line: str


def run(line, folder, most_gigabytes, most_seconds):
    """The memory is the peak of the largest process, and the time cap is on CPU time."""

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (most_gigabytes * 2**30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (most_seconds,) * 2)

    command, began = [sys.executable, "-m", "timbre_jax", *line.split()], time.perf_counter()
    environment = os.environ | {"TIMBRE_JAX_CACHE": str(folder / "cache")}
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=log, stderr=log, preexec_fn=cap
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        log.seek(0)
        last_line = "".join(log.read().splitlines()[-1:])
    return Outcome(os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss / 1024, last_line)


def write_tune(path, seconds, seed=0):
    """Generated notes, one after the other, as 16-bit stereo."""
    rng, names = np.random.default_rng(seed), list(instruments.INSTRUMENTS)
    notes = [resample(*instruments.play(names[n % 5], 10 * seed + n), RATE) for n in range(10)]
    path.parent.mkdir(exist_ok=True)
    with soundfile.SoundFile(path, "w", RATE, 2) as out:
        while (left := round(seconds * RATE) - out.frames) > 0:
            out.write(np.outer(notes[rng.integers(10)][:left], [rng.uniform(0.5, 1), 0.7]))
