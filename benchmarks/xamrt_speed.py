"""XAMRT beside the literal transcription of Figure 2; its scaling; and indexing an hour of sound.

Usage: python benchmarks/xamrt_speed.py
"""

import os
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import soundfile

from timbre_jax.data import instruments
from timbre_jax.dsp.resampling import resample
from timbre_jax.pipelines import xamrt

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.unit.pipelines.xamrt import literal


def points(count):
    rng = np.random.default_rng(0)
    return rng.normal(size=(count, 10)), rng.gamma(2, size=(count, 10))


def ours(x, y):
    xamrt.fit(x, y, 0.99).query(x)


def transcribed(x, y):
    """Without queries, which would flatter us: it keeps no planes, and finds them again."""
    literal.prune(x, y, literal.grow(x, y, np.arange(len(x)), np.arange(len(y))), 0.99)


def seconds(function, *arguments):
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def megabytes(count):
    tracemalloc.start()
    ours(*points(count))
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return peak


def index_an_hour(folder):
    os.environ["TIMBRE_JAX_CACHE"] = str(folder / "cache")
    notes = [
        instruments.play(name, seed)[0] for name in instruments.INSTRUMENTS for seed in range(8)
    ]
    piece = resample(np.concatenate(notes), instruments.SAMPLE_RATE, 44_100)[: 36 * 44_100]
    for number in range(100):
        soundfile.write(folder / f"{number}.flac", np.roll(piece, number), 44_100)
    return seconds(xamrt.index, folder)


if __name__ == "__main__":
    usual, peer = seconds(ours, *points(20_000)), seconds(transcribed, *points(20_000))
    print(
        f"20,000 a side: {usual:.1f} s, {peer / usual:.0f} times as fast as literal: {peer:.0f} s"
    )
    print(f"Ten times the points: {seconds(ours, *points(200_000)) / usual:.1f} times the time")
    print(f"Ten times the points: {megabytes(200_000) / megabytes(20_000):.1f} times the memory")
    with tempfile.TemporaryDirectory() as scratch:
        print(f"An hour in 100 files is indexed in {index_an_hour(Path(scratch)):.0f} s")
