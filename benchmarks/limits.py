"""How soon input past each limit is refused, under caps of 2 GB and 30 s.

Usage: python benchmarks/limits.py
"""

import struct
import tempfile
import zipfile
from pathlib import Path

import commands

CASES = [
    "describe 140000.wav",
    "shift 140000.wav --by=warm=1 --out=out.wav",
    "transfer 140000.wav --out=out.wav",
    "shift 36001.wav --by=warm=1 --method=phase --out=out.wav",
    "reshape 36001.wav --attack=0.1 --out=out.wav",
    "blend 36001.wav note.wav --out=out.wav",
    "mosaic note.wav 36001.wav --out=out.wav",
    "follow centroid --ramp=1,2 --seconds=1e9 --out=out.wav",
    "sample --count=1000000000 --out=out.wav",
    "map large.syx --out=out",
    "map large.zip --out=out",
    "analyse large.syx --out=out",
    "analyse cells.csv --out=out",
    "transfer note.wav --model=large.zip --out=out.wav",
    "sweep --config=jnd --over=seed=1 --over=loss.gain_db=1..9 --trials=1000000000 --workdir=out",
]


def write_files(folder):
    for seconds in (36_001, 140_000):  # Hollow 8-bit WAVs at 8 kHz.
        size = 8000 * seconds
        parts = b"RIFF", size + 36, b"WAVEfmt ", 16, 1, 1, 8000, 8000, 1, 8, b"data", size
        with (folder / f"{seconds}.wav").open("wb") as stream:
            stream.write(struct.pack("<4sI8sIHHIIHH4sI", *parts))
            stream.truncate(size + 44)
    with (folder / "large.syx").open("wb") as stream:
        stream.truncate(2**33)
    with (
        zipfile.ZipFile(
            folder / "large.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("zeros.syx", "w", force_zip64=True) as member,
    ):
        for _ in range(513):
            member.write(bytes(2**24))
    (folder / "cells.csv").write_text("a,b\n" + "1,2\n" * 15_000_000)
    commands.write_tune(folder / "note.wav", 1)


with tempfile.TemporaryDirectory() as scratch:
    write_files(Path(scratch))
    start = commands.run("score note.wav", Path(scratch), 2, 30)
    print(f"For comparison, scoring one note: {start.seconds:.1f} s, {start.megabytes:.0f} MB")
    for line in CASES:
        outcome = commands.run(line, Path(scratch), 2, 30)
        assert outcome.code == 2, (line, outcome)
        print(f"{outcome.seconds:.1f} s, {outcome.megabytes:.0f} MB: {outcome.last_line}")
