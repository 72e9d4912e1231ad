"""Improves a search's candidates by their predicted sound, before it pays for their renders."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from timbre_jax.search import interpolation, mutations
from timbre_jax.search.interpolation import Params
from timbre_jax.search.kriging import Kriging
from timbre_jax.search.mutations import Neighbourhood
from timbre_jax.synths.interface import Synthesizer

Cost = Callable[[Float[np.ndarray, "tries slots known"]], Float[np.ndarray, "tries slots"]]

_FIRST_TRIES = 4  # From `mutations.propose`, whose changes are bolder and slower to make.
_LEAST_ERROR = 5e-4  # A preset that is known better than this is not worth a render.
_REACH = 0.15  # How far a turn of one knob may move the sound, where the ends are 1 apart.
_KNOBS_TURNED = 4
_ONWARD_CHANCE, _TURN_CHANCE = 0.1, 0.45  # Otherwise, some sections move toward another preset.


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `morph.screening`, which explains them."""

    generations: int
    tries: int
    candidates_per_step: int
    presets_per_round: int
    caution: float
    optimism: float
    dip_weight: float
    model_weight: float


def screen(
    synth: Synthesizer,
    kriging: Kriging,
    slots: Sequence[Neighbourhood],
    cost: Cost,
    settings: Settings,
    rng: np.random.Generator,
) -> Params:
    """Evolves a change to each slot's preset. `cost` takes squared distances to known sounds."""

    def fittest(tried: Int[np.ndarray, "tries slots parameters"]) -> Params:
        squares, errors = kriging.predict(tried.reshape(-1, tried.shape[-1]))
        # An error adds to a distance on average, but may also point the right way.
        squares += settings.caution * errors - settings.optimism * np.sqrt(squares * errors)
        costs = cost(np.maximum(squares, 0).reshape(*tried.shape[:2], -1))
        costs[errors.reshape(costs.shape) < _LEAST_ERROR] = np.inf
        return tried[costs.argmin(0), np.arange(len(slots))]

    first = [[mutations.propose(synth, near, rng) for near in slots] for _ in range(_FIRST_TRIES)]
    best, reach = fittest(np.array(first)), kriging.reach(_REACH)
    parents = Neighbourhood(*np.swapaxes(slots, 0, 1))
    for _ in range(settings.generations):
        near = parents._replace(preset=best, earlier=parents.preset)
        best = fittest(np.concatenate([[best], _scatter(synth, near, reach, settings.tries, rng)]))
    return best


def _scatter(
    synth: Synthesizer, near: Neighbourhood, reach: np.ndarray, count: int, rng: np.random.Generator
) -> Int[np.ndarray, "count slots parameters"]:
    """Changes all slots at once: `near` has a row for each. `reach` is in each knob's steps."""
    shape = count, *near.preset.shape
    kind, size, aim, breadth = rng.random((4, *shape[:2], 1))
    goals = np.where(aim < 0.6, near.neighbour, near.goal)
    waits = rng.random((*shape[:2], synth.sections.max() + 1))[..., synth.sections]
    waits = np.where(near.preset != goals, waits, 1)
    moves = waits <= np.maximum(waits.min(-1, keepdims=True), 0.3 * breadth)
    toward = interpolation.rule_based_interpolation(synth, near.preset, goals, moves * size)
    is_turned = rng.random(shape) * synth.glides.sum() < _KNOBS_TURNED
    turns = is_turned * rng.normal(size=shape) * size * reach
    onward = (near.preset - near.earlier) * (2 * size - 0.6)
    turned = np.rint(near.preset + synth.glides * np.where(kind < _ONWARD_CHANCE, onward, turns))
    turned = turned.clip(0, synth.sizes - 1).astype(np.int32)
    return np.where(kind < _ONWARD_CHANCE + _TURN_CHANCE, turned, toward)
