"""Makes plausible voices from a seed, the way a designer would start each kind of sound."""

import dataclasses

import dexed
import numpy as np

from timbre_jax.synths.dx7.parameters import (
    IN_OPERATOR,
    IN_VOICE,
    MAXIMA,
    Voices,
    initial_voice,
    operators,
)

Span = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class _Family:
    name: str
    algorithms: tuple[int, ...]  # As on the panel, from 1.
    attack_rate: Span
    decay_rate: Span
    sustain_level: Span
    release_rate: Span
    carrier_ratios: tuple[int, ...]  # Coarse values; 0 is half the note's frequency.
    modulator_ratios: tuple[int, ...]
    modulator_level: Span
    inharmonic_chance: float = 0.05
    vibrato_chance: float = 0.2


# fmt: off
_FAMILIES = (
    _Family("PIANO", (5, 6, 3, 7, 12, 28, 29), (88, 99), (20, 42), (0, 0), (45, 70),
            (1,), (1, 1, 1, 3, 7, 14), (62, 90)),
    _Family("BELL", (5, 6, 9, 13, 23, 27, 29, 30, 31), (92, 99), (22, 45), (0, 0), (22, 42),
            (1, 1, 2, 4), (2, 3, 3, 5, 7, 9), (68, 90), inharmonic_chance=0.75),
    _Family("BRASS", (2, 18, 19, 21, 22, 24), (52, 78), (25, 60), (92, 99), (58, 75),
            (1,), (1, 1, 1, 1, 2), (82, 92), vibrato_chance=0.5),
    _Family("BASS", (1, 4, 14, 15, 16, 17, 18), (90, 99), (30, 58), (0, 88), (60, 85),
            (0, 0, 1), (0, 0, 1, 1, 2, 5), (72, 94)),
    _Family("PAD", (2, 5, 10, 15, 20, 25, 26), (32, 56), (15, 38), (82, 99), (30, 50),
            (1, 1, 2), (1, 1, 2, 3, 4), (68, 88), vibrato_chance=0.7),
    _Family("PLUCK", (3, 4, 7, 8, 11, 14, 16), (94, 99), (38, 62), (0, 0), (40, 70),
            (1, 1, 2), (1, 2, 3, 3, 4, 5, 6), (72, 95), inharmonic_chance=0.1),
    _Family("ORGAN", (25, 29, 30, 31, 32), (80, 99), (40, 90), (94, 99), (68, 92),
            (0, 1, 1, 2, 3, 4, 6), (1, 2, 3), (55, 80), vibrato_chance=0.5),
)
# fmt: on


def generate_voices(count: int, seed: int) -> Voices:
    """Returns electric pianos, bells, brass, basses, pads, plucks and organs, in turn."""
    rng = np.random.default_rng(seed)
    families = [_FAMILIES[index % len(_FAMILIES)] for index in range(count)]
    names = [f"{family.name}{index + 1:5d}"[:10] for index, family in enumerate(families)]
    return Voices(np.array([_voice(family, rng) for family in families]), names)


def _voice(family: _Family, rng: np.random.Generator) -> np.ndarray:
    params = initial_voice()
    algorithm = int(rng.choice(family.algorithms)) - 1
    carriers = dexed.get_carriers(algorithm)
    for number, operator in enumerate(operators(params)):
        for name, value in _operator(family, number in carriers, number == 0, rng).items():
            operator[IN_OPERATOR[name]] = value
    has_vibrato = rng.random() < family.vibrato_chance
    settings = {
        "algorithm": algorithm,
        "feedback": rng.integers(8),
        "oscillator_sync": rng.integers(2),
        "lfo_speed": rng.integers(22, 42),
        "lfo_delay": has_vibrato * rng.integers(60),
        "lfo_pitch_depth": has_vibrato * rng.integers(2, 14),
        "lfo_amplitude_depth": has_vibrato * rng.integers(30),
        "lfo_sync": rng.integers(2),
        "lfo_wave": rng.choice((0, 4)),
        "pitch_modulation": rng.integers(1, 4),
    }
    for name, setting in settings.items():
        params[IN_VOICE[name]] = setting
    return np.clip(params, 0, MAXIMA)


def _operator(
    family: _Family, is_carrier: bool, is_first: bool, rng: np.random.Generator
) -> dict[str, int]:
    def draw(low: int, high: int) -> int:
        return int(rng.integers(low, high + 1))

    sustain = draw(*family.sustain_level)
    is_inharmonic = not is_first and rng.random() < family.inharmonic_chance
    ratios = family.carrier_ratios if is_carrier else family.modulator_ratios
    level = (99, 99) if is_first else (80, 99) if is_carrier else family.modulator_level
    return {
        "rate_1": draw(*family.attack_rate),
        "rate_2": draw(*family.decay_rate) + (0 if is_carrier else draw(0, 12)),
        "rate_3": draw(*family.decay_rate),
        "rate_4": draw(*family.release_rate),
        "level_2": draw(max(sustain, 72), 99),
        "level_3": sustain,
        "break_point": draw(27, 51),
        "right_depth": 0 if is_carrier else max(0, draw(-30, 30)),
        "right_curve": draw(0, 1),
        "rate_scaling": draw(0, 3),
        "amplitude_modulation": max(0, draw(-5, 1)),
        "velocity_sensitivity": draw(0, 2 if is_carrier else 3),
        "output_level": draw(*level),
        "coarse": int(rng.choice(ratios)),
        "fine": draw(1, 75) if is_inharmonic else 0,
        "detune": draw(4, 10),
    }
