"""Whether `vq_timbre:paper`'s network, loss and optimizer learn eight segments, at full size.

Every batch is the same eight segments of cello notes. The same command resumes a stopped run. It
fails unless the network closes 75% of the gap from a fixed filter to the true magnitudes.

Usage: python benchmarks/eight_segments.py ORCHESTRA DISTANCE_WEIGHTS WORKDIR [--steps N]
"""

import argparse
import logging
import sys
from pathlib import Path

import by_heart
import numpy as np

import timbre_jax
from timbre_jax.pipelines.vq_timbre import pipeline
from timbre_jax.pipelines.vq_timbre.data import datasets
from timbre_jax.pipelines.vq_timbre.evaluation import baselines

SEGMENTS, TARGET = 8, 0.75


def eight_segments(config):
    settings = pipeline.data_settings(config)
    return datasets.segments(datasets.load_corpus(settings).parts["train"], settings, SEGMENTS)


def main():
    flags = argparse.ArgumentParser()
    flags.add_argument("orchestra")
    flags.add_argument("distance_weights")
    flags.add_argument("workdir", type=Path)
    flags.add_argument("--steps", type=int, default=1500)
    arguments = flags.parse_args()
    logging.basicConfig(level=logging.WARNING)
    changes = {
        "data.path": arguments.orchestra,
        "data.instrument": "cello",
        "loss.distance_path": arguments.distance_weights,
        "train.steps": arguments.steps,
        "train.batch_size": SEGMENTS,
        "train.validate_every": 25,
        "train.checkpoint_every": 100,
    }
    config = timbre_jax.load_config("vq_timbre:paper", changes)
    by_heart.register("eight_segments", pipeline, lambda config, _: eight_segments(config))
    by_heart.train("eight_segments", config, arguments.workdir, "spectrogram", "Spectrogram loss")
    model = timbre_jax.load(arguments.workdir / "run")
    sounds = list(eight_segments(config).gather(np.arange(SEGMENTS))["audio"])
    rebuilt = [model.transfer(sound, model.sample_rate) for sound in sounds]
    framing = pipeline.data_settings(config).framing
    scores = baselines.spectrogram_losses(np.concatenate(sounds), sounds, rebuilt, framing)
    print(", ".join(f"{name.replace('_', ' ')} {value:.3f}" for name, value in scores.items()))
    sys.exit(int(scores["gap_closed"] < TARGET))


if __name__ == "__main__":
    main()
