"""How long a stream's blocks take on one core, and how far it is from the offline transfer.

Usage: python benchmarks/live_transfer.py ORCHESTRA_FOLDER
"""

import os
import sys
import time

import numpy as np

import timbre_jax
from timbre_jax.data import sounds
from timbre_jax.dsp.resampling import resample
from timbre_jax.pipelines.vq_timbre import pipeline
from timbre_jax.pipelines.vq_timbre.data import datasets
from timbre_jax.pipelines.vq_timbre.evaluation import probes

BLOCK = 256


def main(folder):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # Before JAX starts its threads.
    model, found = timbre_jax.load("vq-cello"), sounds.open_sounds(folder)
    unseen = [
        found[row] for row in datasets.split_of(found, pipeline.data_settings(model.config)).test
    ]
    phrases = [s.read() for s in unseen if "phrase" in s.name and s.instrument != "cello"][:12]
    for rate in (44_100, 48_000):
        stream, shares, errors = model.stream(rate), [], []
        for phrase in phrases:
            audio, played = resample(*phrase, rate)[: 4 * rate], []
            stream.reset()
            padded = np.pad(audio, (0, stream.latency_samples))
            for first in range(0, len(padded), BLOCK):
                began = time.perf_counter()
                played.append(stream.process(padded[first : first + BLOCK]))
                shares.append((time.perf_counter() - began) * rate / BLOCK)
            live = np.concatenate(played)[stream.latency_samples :]
            offline, reseeded = (model.transfer(audio, rate, seed=seed) for seed in (0, 1))
            errors.append([probes.mel_error_db(offline, x, rate) for x in (live, reseeded, audio)])
        print(
            f"{rate} Hz, latency {1000 * stream.latency_seconds:.1f} ms. Share of a block's "
            f"duration: mean {np.mean(shares):.2f}, 99th percentile {np.percentile(shares, 99):.2f}"
        )
        print(
            "Mel levels against the offline transfer: {:.2f} dB live, {:.2f} dB offline with "
            "other noise, {:.2f} dB for the input".format(*np.mean(errors, 0))
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
