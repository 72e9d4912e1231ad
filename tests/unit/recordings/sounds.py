"""Notes, and the backgrounds that rooms and cables add to them."""

import numpy as np
import scipy.signal

from tests.support import tone

RATE = 16_000
SAWTOOTH = 1 / np.arange(1, 41)
BACKGROUNDS = ("hum", "buzz", "hiss", "rumble")


def note(f0_hz, partials=SAWTOOTH, seconds=0.6):
    """At an RMS of about 0.1, with fades of 20 ms."""
    audio = tone(f0_hz, partials, seconds)
    from_ends = np.minimum(np.arange(len(audio)), np.arange(len(audio))[::-1])
    return (0.1 * audio / audio.std() * np.minimum(from_ends / 320, 1)).astype(np.float32)


def background(kind, samples, under_db):
    noise, seconds = np.random.default_rng(0).normal(size=samples), samples / RATE
    audio = {
        "hum": tone(50, [1], seconds),
        "buzz": tone(60, [1, 0.4, 0.7, 0.1, 0.3], seconds),
        "hiss": noise,
        "rumble": scipy.signal.sosfilt(scipy.signal.butter(4, 70, fs=RATE, output="sos"), noise),
    }[kind]
    return (0.1 * 10 ** (-under_db / 20) * audio / audio.std()).astype(np.float32)


def with_pauses(audio, kind=None, under_db=0):
    """A second of pause on each side. The sound stays clean, so its right values are known."""
    padded = np.pad(audio, RATE)
    if kind:
        padded += background(kind, len(padded), under_db) * np.pad(
            0 * audio, RATE, constant_values=1
        )
    return padded
