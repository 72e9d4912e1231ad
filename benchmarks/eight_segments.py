"""Whether `vq_timbre:paper`'s network, loss and optimizer learn eight segments, at full size.

Every batch is the same eight segments of cello notes. The same command resumes a stopped run. It
fails unless the network closes 75% of the gap from a fixed filter to the true magnitudes.

Usage: python benchmarks/eight_segments.py ORCHESTRA DISTANCE_WEIGHTS WORKDIR [--steps N]
"""

import argparse
import dataclasses
import logging
import sys
from pathlib import Path

import numpy as np

import timbre_jax
from timbre_jax.engine.trainer import logs
from timbre_jax.pipelines.vq_timbre import pipeline
from timbre_jax.pipelines.vq_timbre.data import datasets
from timbre_jax.pipelines.vq_timbre.evaluation import baselines
from timbre_jax.report import plots

SEGMENTS, TARGET = 8, 0.75


def eight_segments(config):
    settings = pipeline.data_settings(config)
    return datasets.segments(datasets.load_corpus(settings).parts["train"], settings, SEGMENTS)


@timbre_jax.register_pipeline("eight_segments")
class EightSegments(timbre_jax.Pipeline):
    def plan(self, config):
        plan, few = pipeline.plan(config), eight_segments(config)
        (stage,) = plan.stages
        scored = timbre_jax.Validation(few, stage.validation.score)
        stage = dataclasses.replace(stage, examples=few, validation=scored)
        return dataclasses.replace(plan, stages=[stage])

    def restore(self, saved):
        return pipeline.restore(saved)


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
    config.pipeline = "eight_segments"
    timbre_jax.train(config, run := arguments.workdir / "run", evaluate=False)
    model = timbre_jax.load(run)
    sounds = list(eight_segments(config).gather(np.arange(SEGMENTS))["audio"])
    rebuilt = [model.transfer(sound, model.sample_rate) for sound in sounds]
    framing = pipeline.data_settings(config).framing
    scores = baselines.spectrogram_losses(np.concatenate(sounds), sounds, rebuilt, framing)
    curve = logs.read_curves(run)["validation_spectrogram"]["main"]
    picture = plots.curves({"Spectrogram loss": {"vq_timbre:paper": curve}}, "step")
    (arguments.workdir / "eight_segments.png").write_bytes(picture)
    print(", ".join(f"{name.replace('_', ' ')} {value:.3f}" for name, value in scores.items()))
    sys.exit(int(scores["gap_closed"] < TARGET))


if __name__ == "__main__":
    main()
