"""How many voiced frames a transfer keeps within 50 cents, by librosa.pyin.

Usage: python benchmarks/transfer_pitch.py ORCHESTRA_FOLDER [MODEL...]

It takes test notes and phrases of other instruments, and speech from espeak-ng.
"""

import subprocess
import sys
import tempfile

import librosa
import numpy as np

import timbre_jax
from timbre_jax.data import audio, sounds
from timbre_jax.dsp.resampling import resample
from timbre_jax.pipelines.vq_timbre import pipeline
from timbre_jax.pipelines.vq_timbre.data import datasets

RATE = 22_050
SENTENCE = "Nobody knew where the old musician had gone, or when he would play again."


def speech(voice):
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        subprocess.run(["espeak-ng", "-v", voice, "-w", file.name, SENTENCE], check=True)
        return audio.read_mono(file.name)


def pyin(sound):
    return librosa.pyin(sound, fmin=38, fmax=2400, sr=RATE, resolution=0.2)[0]


def main(folder, *names):
    models = {name: timbre_jax.load(name) for name in names or ["vq-cello"]}
    found = sounds.open_sounds(folder)
    settings = pipeline.data_settings(next(iter(models.values())).config)
    unseen = [found[row] for row in datasets.split_of(found, settings).test]
    unseen = [sound for sound in unseen if sound.instrument != settings.instrument]
    kinds = {
        "notes": [s.read() for s in [s for s in unseen if "phrase" not in s.name][:60]],
        "phrases": [s.read() for s in [s for s in unseen if "phrase" in s.name][:24]],
        "speech": [speech(voice) for voice in ("en-us", "en-us+f2", "en-gb+m3", "en-gb+f4")],
    }
    for kind, listed in kinds.items():
        inputs = [resample(sound, rate, RATE)[: 4 * RATE] for sound, rate in listed]
        before = np.concatenate(list(map(pyin, inputs)))
        for name, model in models.items():
            after = np.concatenate([pyin(model.transfer(sound, RATE)) for sound in inputs])
            kept = np.sum(abs(1200 * np.log2(after / before)) <= 50)
            print(
                f"{name}, {kind}: {kept / np.isfinite(before + after).sum():.1%} of the frames "
                f"voiced in both, {kept / np.isfinite(before).sum():.1%} of those in the input"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
