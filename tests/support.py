"""What tests of several modules share."""

import os
import subprocess
import sys
from pathlib import Path

import filelock
import numpy as np

ROOT = Path(__file__).parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"
STORED = ROOT / "tests" / "stored"

# The smallest useful settings of each pipeline. The engine's tests run over all of them.
TINY = {
    "spinvae": {
        "data.generated": 42,
        "data.augmentation": 2,
        "data.note.held_seconds": 0.6,
        "data.note.total_seconds": 0.8,
        "model.width": 32,
        "model.heads": 2,
        "model.hidden_width": 16,
        "model.token_latent_size": 4,
        "model.latent_size": 68,
        "optimizer.name": "adam",
        "train.steps": 40,
        "train.batch_size": 16,
        "train.log_every": 2,
        "train.validate_every": 20,
        "train.checkpoint_every": 10,
        "evaluation.pairs": 2,
        "evaluation.steps": 3,
        "evaluation.refined_pairs": 0,
        "evaluation.baseline_pairs": 0,
        "evaluation.examples": 0,
    },
}


def tiny_flags(pipeline, changes=None):
    settings = TINY[pipeline] | (changes or {})
    return [f"--config={pipeline}", *(f"--config.{key}={value}" for key, value in settings.items())]


def start(*words, **environment):
    """Starts a command in its own process."""
    return subprocess.Popen(
        [sys.executable, "-m", "timbre_jax", *map(str, words)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process, code=0):
    try:
        output = process.communicate(timeout=400)[0]
    finally:
        process.kill()
    assert process.returncode == code, output
    return output


def tiny_run(pipeline):
    """A finished work directory, trained once for all tests. Copy it before changing it."""
    folder = Path(os.environ["TIMBRE_JAX_CACHE"], f"tiny-{pipeline}")
    with filelock.FileLock(f"{folder}.lock"):
        if not (folder / "results.json").exists():
            finish(start("train", *tiny_flags(pipeline), f"--workdir={folder}"))
    return folder


def tone(f0_hz, amplitudes=(1.0,), seconds=1.0, sample_rate=16_000):
    """Harmonics with the given amplitudes, less those above Nyquist."""
    time = np.arange(round(seconds * sample_rate)) / sample_rate
    return sum(
        amplitude * np.sin(2 * np.pi * number * f0_hz * time + number**2)
        for number, amplitude in enumerate(amplitudes, 1)
        if number * f0_hz < 0.49 * sample_rate
    )
