"""Whether `spinvae:paper`'s network and optimizer learn 16 voices by heart, at full size.

It runs the main stage, with the schedule spread over `--steps`, and every batch is those 16 voices.
The same command resumes a stopped run. It fails unless 99% of their parameters come back exact.

Usage: python benchmarks/sixteen_voices.py VOICES WORKDIR [--steps N]
"""

import argparse
import logging
import sys
from pathlib import Path

import by_heart

import timbre_jax
from timbre_jax.pipelines.spinvae import pipeline
from timbre_jax.synths import dx7

VOICES, TARGET = 16, 0.99


def sixteen_voices(config, examples):
    return timbre_jax.Examples(VOICES, examples.gather)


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
    by_heart.register("sixteen_voices", pipeline, sixteen_voices)
    title = "Share of parameters that are exact"
    curve = by_heart.train("sixteen_voices", config, arguments.workdir, "accuracy", title)
    print(f"{curve[1][-1]:.2%} of the parameters are exact after {curve[0][-1]:,} steps.")
    sys.exit(int(curve[1][-1] < TARGET))


if __name__ == "__main__":
    main()
