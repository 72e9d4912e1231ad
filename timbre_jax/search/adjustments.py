"""Moves chosen attributes of one preset, by rendering changes to it and measuring them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from timbre_jax.descriptors import catalog, log_scales
from timbre_jax.errors import InputError, warn
from timbre_jax.search import rendering, surrogate
from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.synths.interface import SILENT_PEAK, Note, Synthesizer

_TRIES = 12
_SCREENED = 400
# A guide must cut the cost to this share in so many rounds, or the search goes on without it.
_TRIAL_SHARE, _TRIAL_ROUNDS = 0.9, 2
_NUDGE_SHARE = 0.1
_WARNED_SHARE, _LEAST_WARNED_MISS = 0.3, 0.1  # Of the amount asked; in standard deviations.
_HELD_ENVELOPE = ("rms_envelope_median", "log_attack_time", "temporal_centroid")


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `adjust`, which explains them."""

    rounds: int
    pitch_weight: float
    envelope_weight: float
    change_weight: float
    tolerance: float
    screened_renders: int


class Adjusted(NamedTuple):
    preset: Preset
    renders: int


def by_attribute(by: Mapping[str, float]) -> dict[str, float]:
    """A stem such as `spectral_centroid` means its first match, the median."""
    if not by or not np.isfinite(list(by.values())).all():
        raise InputError("name an attribute and a finite amount, such as brightness=1")
    return {catalog.select(name, catalog.NAMES)[0]: amount for name, amount in by.items()}


def warn_if_missed(
    sounds: Sequence[np.ndarray],
    asked: Mapping[str, float],
    deviation: np.ndarray,
    sample_rate: int,
    convention: str,
) -> None:
    """From the notes of a preset and its adjustment, names the attributes far from `asked`."""
    before, after = (log_scales.describe(s, sample_rate, list(asked), convention) for s in sounds)
    for (name, amount), moved in zip(asked.items(), (after - before) / deviation, strict=True):
        if abs(moved - amount) > max(_WARNED_SHARE * abs(amount), _LEAST_WARNED_MISS):
            warn(f"{name} moves by {moved:+.2f} standard deviations, not {amount:+g}")


def adjust(
    synth: Synthesizer,
    preset: Preset,
    asked: Mapping[str, float],
    deviation_of: Callable[[list[str]], np.ndarray],
    note: Note,
    convention: str,
    settings: Settings,
    seed: int,
    starts: Params | None = None,
    predict: Callable[[Params, list[str]], np.ndarray] | None = None,
) -> Adjusted:
    """From `starts`, which are a guide's proposals, the search ends once it is near enough.

    With `predict`, the guide's `predict_attributes`, a search on an FM synthesizer renders only the
    few presets that promise most.
    """
    envelope = dict.fromkeys(_HELD_ENVELOPE, settings.envelope_weight)
    importance = {"f0_median": settings.pitch_weight} | envelope | dict.fromkeys(asked, 1.0)
    names, weights = list(importance), np.array(list(importance.values()))
    deviation = deviation_of(names)

    def analyse(params: Preset) -> tuple[bool, np.ndarray]:
        audio, rate = synth.render(params, note), note.sample_rate
        values = log_scales.describe(audio, rate, names[1:], convention)
        # The authors' median counts silent frames as 0 Hz, so it would hold no pitch.
        f0_convention = convention if names[0] in asked else "default"
        f0 = log_scales.describe(audio, rate, names[:1], f0_convention)
        return np.abs(audio).max() >= SILENT_PEAK, np.append(f0, values) / deviation

    is_audible, first = analyse(preset)
    if not is_audible:
        raise InputError("the preset is silent, so it has no timbre to move")
    goal = first + [asked.get(name, 0.0) for name in names]

    def cost(params: np.ndarray, values: np.ndarray) -> np.ndarray:
        change = np.linalg.norm((params - preset) / synth.sizes / _NUDGE_SHARE, axis=-1)
        return np.abs(values - goal) @ weights + settings.change_weight * change

    def measure(params: Preset) -> tuple[float, np.ndarray]:
        is_audible, values = (True, first) if np.array_equal(params, preset) else analyse(params)
        return float(cost(params, values)) if is_audible else np.inf, values

    rng = np.random.default_rng(seed)
    # Controls that are a section by themselves, such as a level, do the most. Each is tried alone
    # in both directions first; later rounds move several at once.
    alone = np.eye(len(preset))[synth.glides & (synth.section_sizes == 1)]
    chances = synth.glides * np.where(synth.section_sizes == 1, 0.6, 0.03)
    near_enough = settings.tolerance * min(1, np.abs(goal - first).max())
    # A network predicts pitch worse than the guess that it stays.
    is_screened = settings.screened_renders and synth.operators and names[0] not in asked
    predict = predict if is_screened else None

    def expected(params: Params) -> np.ndarray | int:
        return np.pad(predict(params, names[1:]), ((0, 0), (1, 0))) if predict else 0

    def nudged(is_first: bool) -> Params:
        shape = _SCREENED, len(preset)
        reach = rng.uniform(0.2, 1.5, (_SCREENED, 1))
        nudges = reach * rng.normal(size=shape) * (rng.random(shape) < chances)
        if predict:  # Small changes are predicted best.
            nudges = np.vstack([-alone, alone, nudges])
            nudges *= rng.choice([0.3, 1], (len(nudges), 1))
        elif is_first and len(alone):
            nudges = np.vstack([-alone, alone])
        new = trials.best() + np.rint(nudges * _NUDGE_SHARE * synth.sizes)
        return np.unique(new.clip(0, synth.sizes - 1).astype(np.int32), axis=0)

    def ranked(new: Params) -> Params:
        """A surrogate learns the rendered presets' values, or else the guide's errors on them."""
        known = trials.features - expected(trials.presets)
        errors = surrogate.predict_features(synth, trials.presets, known, new)
        return new[np.argsort(cost(new, expected(new) + errors))]

    with rendering.threads() as pool:
        trials = rendering.Trials(synth, measure, pool)
        proposed, first_round = preset[None][:0] if starts is None else starts, 0
        trials.evaluate(preset[None] if predict else np.vstack([preset, proposed]))
        for done in range(settings.rounds):
            if starts is not None and trials.costs.min() < near_enough:
                break
            is_stalled = trials.costs.min() > _TRIAL_SHARE * trials.costs[0]
            if predict and done == _TRIAL_ROUNDS and is_stalled:
                predict, first_round = None, done  # The model is of no use for this preset.
            new = nudged(is_first=done == first_round)
            if predict:
                new = new if done else np.vstack([new, proposed])
                best = ranked(new)[: 2 * settings.screened_renders]
                trials.evaluate(best[::2])  # Neighbours in the ranking are often near twins.
            else:
                new = ranked(new)[: 8 * _TRIES : 8] if done > first_round else new
                # Repeats count in the surrogate, whose results stored models must keep.
                trials.evaluate(rng.permutation(new)[: 3 * _TRIES], skips_repeats=False)
    return Adjusted(trials.best(), len(trials))
