"""Generated sounds, so that every tab works before anything is dropped in."""

import numpy as np
import scipy.signal

from timbre_jax.data import audio, instruments
from timbre_jax.dsp.resampling import resample

_RATE = instruments.SAMPLE_RATE


def files() -> dict[str, list[tuple[str, bytes]]]:
    """Names and contents, for each input of the page."""
    corpus = [
        (f"{name} {seed}.wav", instruments.play(name, seed)[0])
        for name in instruments.INSTRUMENTS
        for seed in range(4)
    ]
    sounds = {
        "words": [("generated brass.wav", instruments.play("brass", 3)[0])],
        "notes": [("generated reed.wav", instruments.play("reed", 2)[0])],
        "match": [("generated note.wav", instruments.play("reed", 5)[0])],
        "transfer": [("generated tune.wav", _tune())],
        "control": [("generated beat.wav", _beat())],
        "corpus": corpus,
    }
    return {
        place: [
            (name, audio.encode(0.5 * audio.with_headroom(sound), _RATE)) for name, sound in listed
        ]
        for place, listed in sounds.items()
    }


def _tune() -> np.ndarray:
    note, length = instruments.play("brass", 3)[0], round(0.4 * _RATE)
    fade = np.minimum(np.arange(length)[::-1] / 800, 1)
    steps = (0, 2, 3, 7, 5, 3, 2, 0)
    return np.concatenate(
        [resample(note, round(_RATE * 2 ** (s / 12)), _RATE)[:length] * fade for s in steps]
    )


def _beat() -> np.ndarray:
    rng, time = np.random.default_rng(0), np.arange(_RATE // 4) / _RATE

    def noise(low: float, high: float, seconds: float) -> np.ndarray:
        band = scipy.signal.butter(2, (low, high), "band", fs=_RATE, output="sos")
        return scipy.signal.sosfilt(band, rng.normal(size=len(time))) * np.exp(-time / seconds)

    hits = {
        "b": lambda: (
            np.sin(2 * np.pi * (55 * time - 3 * np.exp(-time / 0.03) + 3)) * np.exp(-time / 0.05)
        ),
        "k": lambda: 0.8 * noise(700, 3500, 0.04),
        "t": lambda: 0.25 * noise(6000, 10_000, 0.015),
    }
    return np.concatenate([hits[letter]() * rng.uniform(0.7, 1) for letter in "btktbbktbtktbtkk"])
