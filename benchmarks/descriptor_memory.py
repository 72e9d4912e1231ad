"""Peak memory and time of `timbre-jax describe` for 100 and 1,000 files of different lengths."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from timbre_jax.synths import dx7

sounds, rng = dx7.render(dx7.DX7().generate(50, seed=0)), np.random.default_rng(0)
for count in (100, 1000):
    with tempfile.TemporaryDirectory() as folder:
        for number in range(count):
            sound = sounds[number % len(sounds), : rng.integers(300, 64_000)]
            soundfile.write(Path(folder, f"{number}.wav"), sound, 16_000)
        command = [sys.executable, "-m", "timbre_jax", "describe", folder, f"--out={folder}/t.csv"]
        began = time.perf_counter()
        usage = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)[2]
        seconds, rows = (
            time.perf_counter() - began,
            Path(folder, "t.csv").read_text().count("\n") - 1,
        )
        print(f"{rows} files: {seconds:.1f} s, {usage.ru_maxrss / 1024:.0f} MB")
