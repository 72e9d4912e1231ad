"""Plays the microphone as a cello. It needs `pip install sounddevice`, and headphones."""

import sounddevice

import timbre_jax

RATE = 48_000
cello = timbre_jax.load("vq-cello").stream(RATE)


def play(heard, played, frames, time, status):
    played[:] = cello.process(heard)


with sounddevice.Stream(samplerate=RATE, blocksize=256, channels=1, callback=play):
    input(f"The model adds {1000 * cello.latency_seconds:.0f} ms. Press Enter to stop.")
