"""Each one-file command's time on a two-second file, beside that of starting JAX alone.

Usage: python benchmarks/start_up.py [COMMAND...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import commands

JAX_ALONE = ["-c", "import jax; jax.numpy.ones(2)"]
LINES = (
    "score a.wav",
    "shift a.wav --by=warm=0.5 --out=out.wav",
    "transfer a.wav --out=out.wav",
    "describe a.wav",
)


def seconds(words, folder):
    environment, began = os.environ | {"TIMBRE_JAX_CACHE": f"{folder}/cache"}, time.perf_counter()
    command = [sys.executable, *words]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


with tempfile.TemporaryDirectory() as scratch:
    commands.write_tune(Path(scratch, "a.wav"), 2)
    for line in LINES:
        if (name := line.split()[0]) in (sys.argv[1:] or [name]):
            words = ["-m", "timbre_jax", *line.split()]
            seconds(words, scratch)  # It only compiles.
            runs = [(seconds(words, scratch), seconds(JAX_ALONE, scratch)) for _ in range(2)]
            ours, alone = map(min, zip(*runs, strict=True))
            print(f"{name}: {ours:.2f} s, {ours / alone:.2f} times JAX's {alone:.2f} s", flush=True)
