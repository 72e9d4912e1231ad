"""Moves chosen attributes of one preset, by rendering changes to it and measuring them."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from timbre_jax.descriptors import catalog
from timbre_jax.errors import InputError
from timbre_jax.pipelines.spinvae import attributes
from timbre_jax.pipelines.spinvae.blending import Preset
from timbre_jax.synths.interface import SILENT_PEAK, Kind, Note, Synthesizer

_ROUNDS = 8
_TRIES = 12
_GUESSES = 400
_NUDGE_SHARE = 0.07
# Attributes that should stay put, and how much that matters beside reaching the goal.
_HELD = {
    "f0_median": 4.0,
    "rms_envelope_median": 0.2,
    "log_attack_time": 0.2,
    "temporal_centroid": 0.2,
}
_CHANGE_COST = 0.01


def adjust(
    synth: Synthesizer,
    preset: Preset,
    by: Mapping[str, float],
    deviation_of: Callable[[list[str]], np.ndarray],
    note: Note,
    seed: int,
) -> Preset:
    if not by or not np.isfinite(list(by.values())).all():
        raise InputError("name an attribute and a finite amount, such as brightness=1")
    # A stem such as `spectral_centroid` means its first match, the median.
    asked = {catalog.select(name, catalog.NAMES)[0]: amount for name, amount in by.items()}
    importance = _HELD | dict.fromkeys(asked, 1.0)
    names, weights = list(importance), np.array(list(importance.values()))
    deviation = deviation_of(names)

    def measure(params: np.ndarray) -> np.ndarray:
        audio = synth.render(params, note)
        is_audible = np.abs(audio).max() >= SILENT_PEAK
        return np.append(
            attributes.of_sound(audio, note.sample_rate, names) / deviation, is_audible
        )

    tried, measured = preset[None], measure(preset)[None]
    if not measured[0, -1]:
        raise InputError("the preset is silent, so it has no timbre to move")
    goal = measured[0, :-1] + [asked.get(name, 0.0) for name in names]

    def moves(params: np.ndarray) -> np.ndarray:
        return (params - preset) / synth.sizes / _NUDGE_SHARE

    def cost(params: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.abs(values - goal) @ weights + _CHANGE_COST * np.linalg.norm(
            moves(params), axis=1
        )

    def best() -> int:
        return int(np.where(measured[:, -1], cost(tried, measured[:, :-1]), np.inf).argmin())

    rng = np.random.default_rng(seed)
    # Controls that are a section by themselves, such as a level, do the most.
    movable = synth.is_kind(Kind.NUMERICAL) & ~synth.tunes
    chances = (
        0.5 * movable / np.bincount(synth.sections)[synth.sections] ** np.where(synth.fades, 1, 1.5)
    )
    with ThreadPoolExecutor() as pool:
        for _ in range(_ROUNDS):
            row, shape = best(), (_GUESSES, len(preset))
            nudges = (
                rng.normal(size=shape) * (rng.random(shape) < chances) * _NUDGE_SHARE * synth.sizes
            )
            new = np.clip(tried[row] + np.rint(nudges), 0, synth.sizes - 1).astype(np.int32)
            if len(tried) > 1:  # A linear model of the tries so far picks the next ones.
                x, y = moves(tried) * np.sqrt(chances), measured[:, :-1] - measured[0, :-1]
                slopes = x.T @ np.linalg.solve(x @ x.T + 0.3 * np.eye(len(x)), y)
                expected = (moves(new) - moves(tried[row])) * np.sqrt(chances) @ slopes
                new = new[np.argsort(cost(new, measured[row, :-1] + expected))[::4]]
            tried = np.vstack([tried, new[:_TRIES]])
            measured = np.vstack([measured, *pool.map(measure, new[:_TRIES])])
    return tried[best()]
