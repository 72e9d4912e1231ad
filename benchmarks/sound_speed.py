"""The shipped sound models against real time, and their memory at ten times the length.

Usage: python benchmarks/sound_speed.py
"""

import time
import tracemalloc

import numpy as np

import timbre_jax
from timbre_jax.data import instruments
from timbre_jax.dsp.resampling import resample

RATE = 44_100


def main():
    notes = np.concatenate([instruments.play("brass", seed)[0] for seed in range(20)])
    notes = resample(notes, instruments.SAMPLE_RATE, RATE)
    cello, words = timbre_jax.load("vq-cello"), timbre_jax.load("perceptual-synth")
    jobs = {
        "transfer": lambda sound: cello.transfer(sound, RATE),
        "shift": lambda sound: words.shift(sound, RATE, {"metallic": 0.5}),
    }
    for name, job in jobs.items():
        job(notes[:RATE])  # Compiles.
        for seconds in (30, 300):
            sound, began = np.resize(notes, seconds * RATE), time.perf_counter()
            job(sound)
            speed = seconds / (time.perf_counter() - began)
            tracemalloc.start()
            job(sound)
            memory = tracemalloc.get_traced_memory()[1] / sound.nbytes
            tracemalloc.stop()
            print(f"{name}, {seconds} s: {speed:.0f} x real time, {memory:.1f} x its memory")


if __name__ == "__main__":
    main()
