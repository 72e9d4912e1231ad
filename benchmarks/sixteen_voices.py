"""Whether `spinvae:paper`'s network and optimizer learn 16 voices by heart, at full size.

It runs the main stage, with the schedule spread over `--steps`, and every batch is those 16 voices.
The same command resumes a stopped run. It fails unless 99% of their parameters come back exact.

Usage: python benchmarks/sixteen_voices.py VOICES WORKDIR [--steps N]
"""

import argparse
import dataclasses
import logging
import sys
from pathlib import Path

import timbre_jax
from timbre_jax.engine.trainer import logs
from timbre_jax.pipelines.spinvae import pipeline
from timbre_jax.report import plots
from timbre_jax.synths import dx7

VOICES, TARGET = 16, 0.99


@timbre_jax.register_pipeline("sixteen_voices")
class SixteenVoices(timbre_jax.Pipeline):
    def plan(self, config):
        plan = pipeline.plan(config)
        (stage,) = plan.stages
        few = timbre_jax.Examples(VOICES, stage.examples.gather)
        scored = timbre_jax.Validation(few, stage.validation.score)
        stage = dataclasses.replace(stage, examples=few, validation=scored)
        return dataclasses.replace(plan, stages=[stage])

    def restore(self, saved):
        return pipeline.restore(saved)


def main():
    flags = argparse.ArgumentParser()
    flags.add_argument("voices")
    flags.add_argument("workdir", type=Path)
    flags.add_argument("--steps", type=int, default=1500)
    arguments = flags.parse_args()
    logging.basicConfig(level=logging.WARNING)
    voices, bank = dx7.read_voices(arguments.voices), arguments.workdir / "voices.bin"
    arguments.workdir.mkdir(parents=True, exist_ok=True)
    dx7.write_bank(voices[:: len(voices) // 32][:32], bank)  # Spread out, so that they differ.
    changes = {
        "data.path": str(bank),
        "data.augmentation": 1,
        "pretrain.audio_steps": 0,
        "pretrain.bimodal_steps": 0,
        "train.steps": arguments.steps,
        "train.batch_size": VOICES,
        "train.validate_every": 25,
        "train.checkpoint_every": 50,
    }
    config = timbre_jax.load_config("spinvae:paper", changes)
    config.pipeline = "sixteen_voices"
    timbre_jax.train(config, run := arguments.workdir / "run", evaluate=False)
    curve = logs.read_curves(run)["validation_accuracy"]["main"]
    picture = plots.curves({"Share of parameters that are exact": {"spinvae:paper": curve}}, "step")
    (arguments.workdir / "sixteen_voices.png").write_bytes(picture)
    print(f"{curve[1][-1]:.2%} of the parameters are exact after {curve[0][-1]:,} steps.")
    sys.exit(int(curve[1][-1] < TARGET))


if __name__ == "__main__":
    main()
