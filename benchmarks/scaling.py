"""Each command's time and peak memory at a usual size, and at ten times that.

Usage: python benchmarks/scaling.py [COMMAND...]
"""

import sys
import tempfile
from pathlib import Path

import commands
import numpy as np
import soundfile

from timbre_jax.synths import dx7

# In each line, N is 1 or 10.
CASES = {
    "morph bank{N}.syx:1 bank{N}.syx:2 --out=out": "30,000 voices",
    "map bank{N}.syx --out=map": "30,000 voices",
    "describe tune{N}.wav": "3 minutes",
    "score tune{N}.wav": "3 minutes",
    "shift tune{N}.wav --by=warm=0.5 --out=out.wav": "3 minutes",
    "transfer tune{N}.wav --out=out.wav": "3 minutes",
    "mosaic tune{N}.wav folder1 --out=out.wav": "3 minutes",
    "follow centroid --like=tune{N}.wav --out=out.wav": "3 minutes",
    "find note1.wav folder{N}": "100 files",
    "score-morph folder{N}": "100 files",
    "reshape note{N}.wav --centroid=1.3 --attack=0.2 --out=out.wav": "6 seconds",
    "blend short{N}.wav note1.wav --out=out.wav": "30 seconds",
    "sample --count={N}0 --out=out.wav": "10 notes",
    "analyse answers{N}.csv --out=analysis": "30 listeners",
}


def write_files(folder, times):
    rng, voices = np.random.default_rng(0), dx7.DX7().generate(3000, 0)
    dx7.write_bank(voices, folder / "part.syx")
    (folder / f"bank{times}.syx").write_bytes((folder / "part.syx").read_bytes() * 10 * times)
    commands.write_tune(folder / f"tune{times}.wav", 180 * times)
    commands.write_tune(folder / f"short{times}.wav", 30 * times)
    for number in range(100 * times):
        commands.write_tune(folder / f"folder{times}" / f"{number}.wav", 2, 1000 * times + number)
    phase = 2 * np.pi * 220 * np.arange(6 * times * commands.RATE) / commands.RATE
    note = sum(0.2 / n * np.sin(n * phase) for n in range(1, 9))
    soundfile.write(folder / f"note{times}.wav", note, commands.RATE)
    rows = [
        f"L{listener},{sound}.wav,{np.sin(sound) / 2 + rng.normal(0, 0.1):.2f}\n"
        for listener in range(30 * times)
        for sound in [*range(80), *range(5)]
    ]
    (folder / f"answers{times}.csv").write_text("".join(["listener,sound,warm\n", *rows]))


with tempfile.TemporaryDirectory() as scratch:
    for times in (1, 10):
        write_files(Path(scratch), times)
    for line, size in CASES.items():
        if line.split()[0] in (sys.argv[1:] or line.split()[:1]):
            # The first run only compiles.
            _, usual, large = (
                commands.run(line.format(N=n), Path(scratch), 8, 600) for n in (1, 1, 10)
            )
            assert usual.code == large.code == 0, (usual, large)
            print(
                f"{line.split()[0]}, {size}: {usual.seconds:.0f} s and {usual.megabytes:.0f} MB; "
                f"ten times that takes {large.seconds / usual.seconds:.1f} times the time and "
                f"{large.megabytes / usual.megabytes:.1f} times the memory",
                flush=True,
            )
