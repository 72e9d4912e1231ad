"""What tests of several modules share."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import filelock
import numpy as np
import pytest

import timbre_jax

ROOT = Path(__file__).parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"
LINE_FIT = ROOT / "tests" / "line_fit.py"
STORED = ROOT / "tests" / "stored"

_SHORT_RUN = {
    "optimizer.name": "adam",
    "train.steps": 40,
    "train.batch_size": 16,
    "train.log_every": 2,
    "train.validate_every": 20,
    "train.checkpoint_every": 10,
    "evaluation.examples": 0,
}
# The smallest useful settings of each pipeline. The engine's tests run over all of them.
TINY = {
    "spinvae": _SHORT_RUN
    | {
        "data.generated": 42,
        "data.augmentation": 2,
        "data.note.held_seconds": 0.6,
        "data.note.total_seconds": 0.8,
        "model.width": 32,
        "model.heads": 2,
        "model.hidden_width": 16,
        "model.token_latent_size": 4,
        "model.latent_size": 68,
        "data.mutations": 1,
        "data.max_analysed": 16,
        "model.timbre_width": 8,
        "model.steering_steps": 2,
        "evaluation.steered_presets": 0,
        "evaluation.pairs": 2,
        "evaluation.steps": 3,
        "evaluation.refined_pairs": 0,
        "evaluation.baseline_pairs": 0,
    },
    "vq_timbre": _SHORT_RUN
    | {
        "data.generated": 50,
        "data.segment_seconds": 0.1,
        "model.codebook_size": 8,
        "model.code_size": 4,
        "model.width": 16,
        "model.layers": 1,
        "optimizer.learning_rate": 0.02,
        "evaluation.sounds": 2,
        "evaluation.classifier_epochs": 0,
    },
    "perceptual_vae": _SHORT_RUN
    | {
        "data.generated": 24,
        "data.generated_ratings": 10,
        "data.frames_per_example": 8,
        "data.excerpt_frames": 8,
        "model.hidden_width": 8,
        "model.latent_size": 8,
        "model.edit_width": 4,
        "pretrain.steps": 30,
        "train.steps": 10,
        "evaluation.reconstructed": 1,
        "evaluation.shifted": 0,
    },
    "descriptor_vae": _SHORT_RUN
    | {
        "data.generated": 30,
        "data.frames": 32,
        "model.hidden_widths": (16,),
        "optimizer.learning_rate": 0.01,
        "evaluation.reshaped": 0,
    },
    "jnd": _SHORT_RUN
    | {
        "data.generated": 16,
        "data.seconds": 0.1,
        "model.channels": (4, 4),
        "optimizer.learning_rate": 0.03,
    },
    "xamrt": {"data.generated": 7, "mosaic.max_depth": 4, "evaluation.examples": 1},
}
TRAINED = [pipeline for pipeline, settings in TINY.items() if "optimizer.name" in settings]


def last_step(pipeline):
    keys = "train.steps", "pretrain.steps", "mosaic.max_depth"
    return sum(TINY[pipeline].get(key, 0) for key in keys)


def one_in_ci(pipelines, chosen="spinvae"):
    """Runs a test on one pipeline, and on the others in `make test-release`."""
    marks = {name: [] if name == chosen else [pytest.mark.release] for name in pipelines}
    return pytest.mark.parametrize("pipeline", [pytest.param(n, marks=m) for n, m in marks.items()])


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


def finish(process, code=0, wait=900):
    try:
        output = process.communicate(timeout=wait)[0]
    finally:
        process.kill()
    assert process.returncode == code, output
    return output


def wait_for(condition, process, pause=0.002):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stdout and process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(pause)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def tiny_run(pipeline):
    """A finished work directory, trained once for all tests. Copy it before changing it."""
    folder = Path(os.environ["TIMBRE_JAX_CACHE"], f"tiny-{pipeline}")
    with filelock.FileLock(f"{folder}.lock"):
        if not (folder / "results.json").exists():
            timbre_jax.train(timbre_jax.load_config(pipeline, TINY[pipeline]), folder)
    return folder


def band_db(audio, low_hz, high_hz, sample_rate):
    power = np.abs(np.fft.rfft(audio * np.hanning(len(audio)))) ** 2
    hertz = np.fft.rfftfreq(len(audio), 1 / sample_rate)
    return 10 * np.log10(power[(hertz >= low_hz) & (hertz < high_hz)].sum())


def tone(f0_hz, amplitudes=(1.0,), seconds=1.0, sample_rate=16_000):
    """Harmonics with the given amplitudes, less those above Nyquist."""
    time = np.arange(round(seconds * sample_rate)) / sample_rate
    return sum(
        amplitude * np.sin(2 * np.pi * number * f0_hz * time + number**2)
        for number, amplitude in enumerate(amplitudes, 1)
        if number * f0_hz < 0.49 * sample_rate
    )


def logged(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


SOUND = (0.2 * tone(220, (1, 0.5, 0.3, 0.2), 0.4) * np.hanning(6400) ** 0.5).astype(np.float32)
# What the stored models' outputs were recorded from.
USES = {
    "vq_timbre": lambda model: model.transfer(SOUND, 16_000),
    "perceptual_vae": lambda model: np.append(
        model.shift(SOUND, 16_000, {"bright": 0.5}), list(model.score(SOUND, 16_000).values())
    ),
    "descriptor_vae": lambda model: model.synthesize(model.encode(SOUND, 16_000), pitch_hz=220),
    "jnd": lambda model: model.distance(SOUND, SOUND.clip(-0.1, 0.1), 16_000),
    "xamrt": lambda model: model.mosaic(SOUND, 16_000),
}
