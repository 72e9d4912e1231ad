"""Moves chosen attributes of one preset, by rendering changes to it and measuring them."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from timbre_jax.descriptors import catalog
from timbre_jax.errors import InputError
from timbre_jax.pipelines.spinvae import attributes, guessing
from timbre_jax.pipelines.spinvae.blending import Preset
from timbre_jax.synths.interface import SILENT_PEAK, Note, Synthesizer

_ROUNDS = 10
_TRIES = 12
_GUESSES = 400
_NUDGE_SHARE = 0.1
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
    # Controls that are a section by themselves, such as a level, do the most. Each is tried alone
    # in both directions first; later rounds move several at once.
    alone = np.eye(len(preset))[synth.glides & (synth.section_sizes == 1)]
    chances = synth.glides * np.where(synth.section_sizes == 1, 0.6, 0.03)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for done in range(_ROUNDS):
            row, shape = best(), (_GUESSES, len(preset))
            reach = rng.uniform(0.2, 1.5, (_GUESSES, 1))
            nudges = reach * rng.normal(size=shape) * (rng.random(shape) < chances)
            if done == 0 and len(alone):
                nudges = np.vstack([-alone, alone])
            new = np.clip(
                tried[row] + np.rint(nudges * _NUDGE_SHARE * synth.sizes), 0, synth.sizes - 1
            )
            new = np.unique(new.astype(np.int32), axis=0)
            if done:
                expected = guessing.guess_features(synth, tried, measured[:, :-1], new)
                new = new[np.argsort(cost(new, expected))[: 8 * _TRIES : 8]]
            new = rng.permutation(new)[: 3 * _TRIES]
            tried = np.vstack([tried, new])
            measured = np.vstack([measured, *pool.map(measure, new)])
    return tried[best()]
