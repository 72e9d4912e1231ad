"""The peak memory of preparing data and training, at one and ten times a data set's size.

Usage: python benchmarks/streaming_memory.py
"""

import concurrent.futures
import multiprocessing
import os
import resource
import tempfile
from pathlib import Path

from timbre_jax.engine import configs, runs


def measure(notes, folder):
    os.environ["TIMBRE_JAX_CACHE"] = str(folder / "cache")
    changes = {
        "data.generated": 5 * notes,
        "model.source": "noise",
        "model.codebook_size": 16,
        "model.width": 16,
    }
    changes |= {"train.steps": 200, "evaluation.sounds": 4, "evaluation.classifier_epochs": 0}
    runs.train(configs.load_config("vq_timbre", changes), folder / "run")
    stored = sum(path.stat().st_size for path in folder.glob("cache/features/*"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(f"{notes} notes, {stored / 2**20:.0f} MB of features: peak {peak:.0f} MB")


if __name__ == "__main__":
    for count in (150, 1500):
        with (
            tempfile.TemporaryDirectory() as scratch,
            concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        ):
            pool.submit(measure, count, Path(scratch)).result()
