"""Notes of made-up instruments, so that every pipeline trains without a download."""

from typing import NamedTuple

import numpy as np
import scipy  # It loads `signal` on first use, which spares other commands a second.
from jaxtyping import Float

from timbre_jax.dsp import units

SAMPLE_RATE = 22_050
VERSION = 1


class Instrument(NamedTuple):
    pitches: tuple[int, int]
    slope_db: float  # For each octave of harmonics.
    even_db: float
    formant_hz: float
    attack_seconds: float
    decay_seconds: float
    vibrato_cents: float
    noise_db: float


INSTRUMENTS = {
    "bowed": Instrument((40, 76), -7, 0, 1800, 0.16, 9.0, 14, -36),
    "reed": Instrument((50, 82), -7, -22, 1300, 0.05, 20.0, 0, -46),
    "pipe": Instrument((58, 88), -18, -2, 800, 0.09, 20.0, 7, -28),
    "brass": Instrument((42, 72), -10, 0, 650, 0.04, 6.0, 2, -54),
    "plucked": Instrument((42, 76), -11, -3, 300, 0.006, 0.35, 0, -60),
}


def play(name: str, seed: int) -> tuple[Float[np.ndarray, " samples"], int]:
    """One note, with a pitch, length, strength and attack drawn from the seed."""
    instrument, rng = INSTRUMENTS[name], np.random.default_rng(seed)
    f0_hz = units.midi_to_hz(rng.integers(*instrument.pitches))
    seconds, strength = rng.uniform(0.8, 1.4), rng.uniform(0, 1)
    time = np.arange(round(seconds * SAMPLE_RATE)) / SAMPLE_RATE
    cents = instrument.vibrato_cents * np.sin(2 * np.pi * rng.uniform(4.5, 6.5) * time)
    cycles = np.cumsum(f0_hz * 2 ** (cents / 1200)) / SAMPLE_RATE % 1

    numbers = np.arange(1, min(60, int(0.47 * SAMPLE_RATE / f0_hz)) + 1)
    levels_db = (instrument.slope_db + 5 * (strength - 0.5)) * np.log2(numbers)
    levels_db += instrument.even_db * (numbers % 2 == 0) + rng.normal(0, 1.0, len(numbers))
    levels_db += 12 * np.exp(-4 * np.log2(numbers * f0_hz / instrument.formant_hz) ** 2)
    table_phase = 2 * np.pi * np.arange(2049) / 2048
    table = 10 ** (levels_db / 20) @ np.sin(np.outer(numbers, table_phase) + numbers[:, None] ** 2)
    tone = np.interp(2048 * cycles, np.arange(2049), table / table.std())

    breath = scipy.signal.lfilter([0.6], [1, -0.8], rng.normal(size=len(time)))
    attack = instrument.attack_seconds * 2 ** rng.uniform(-1, 1)
    shape = np.minimum(time / attack, 1) * np.exp(-time / instrument.decay_seconds)
    shape *= np.minimum((seconds - time) / 0.12, 1) * (0.03 + 0.1 * strength)
    note = shape * (tone + 10 ** (instrument.noise_db / 20) * breath)
    return note.astype(np.float32), SAMPLE_RATE
