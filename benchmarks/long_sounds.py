"""The peak memory of the commands that stream, on an hour of stereo.

Usage: python benchmarks/long_sounds.py [COMMAND...]
"""

import sys
import tempfile
from pathlib import Path

import commands

LINES = (
    "score {}",
    "shift {} --by=warm=0.5 --out=out.wav",
    "transfer {} --out=out.wav",
    "describe {}",
)

with tempfile.TemporaryDirectory() as scratch:
    commands.write_tune(Path(scratch, "hour.wav"), 3600)
    for line in LINES:
        if (name := line.split()[0]) in (sys.argv[1:] or [name]):
            outcome = commands.run(line.format("hour.wav"), Path(scratch), 8, 1200)
            assert outcome.code == 0, outcome
            print(f"{name}: {outcome.megabytes:.0f} MB, {outcome.seconds:.0f} s", flush=True)
