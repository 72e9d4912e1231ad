"""The CPU time of reading a `spinvae:paper` batch of 128 spectrograms from its 750 cached shards.

The shards are links to 16 files, so they lie in memory, as they do in training once read.

Usage: python benchmarks/input_speed.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from timbre_jax.data import cache

SHARDS, DISTINCT, ROWS, BATCH = 750, 16, 128, 128

if __name__ == "__main__":
    rng, seconds = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        shards = [Path(folder, f"{number}.npy") for number in range(SHARDS)]
        for number, shard in enumerate(shards):
            if number < DISTINCT:
                np.save(shard, rng.integers(256, size=(ROWS, 257, 251), dtype=np.uint8))
            else:
                shard.hardlink_to(shards[number % DISTINCT])
        mels = cache.CachedRows(shards, SHARDS * ROWS)
        for rows in rng.integers(len(mels), size=(50, BATCH)):
            began = time.process_time()
            mels[rows]
            seconds.append(time.process_time() - began)
    print(f"{1000 * np.median(seconds):.1f} ms of CPU a batch")
