"""New presets for a search to try."""

from typing import NamedTuple

import numpy as np

from timbre_jax.search import interpolation
from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.synths.interface import Synthesizer

_MOVE_CHANCE = 0.25
_REWIRING_CHANCE, _WHOLE_OPERATOR_CHANCE = 0.12, 0.45  # Otherwise, a frequency is transplanted.


def turn_knobs(
    synth: Synthesizer, params: Params, rng: np.random.Generator, most_spread: float = 0.2
) -> Params:
    """Moves some parameters alone, and some in every carrier or in every modulator at once.

    `most_spread` is the largest standard deviation of a move, as a share of a parameter's range.
    """

    def moves(shape: tuple[int, ...]) -> np.ndarray:
        return rng.normal(size=shape) * (rng.random(shape) < _MOVE_CHANCE)

    names = np.unique([parameter.name for parameter in synth.parameters], return_inverse=True)[1]
    of_carriers, of_modulators = moves((2, len(params), names.max() + 1))[..., names]
    together = np.where(_is_carrier(synth, params), of_carriers, of_modulators)
    reach = most_spread * rng.uniform(0.2, 1, (len(params), 1)) * synth.sizes * synth.shapes_tone
    moved = params + np.rint(reach * (together + moves(params.shape)))
    return moved.clip(0, synth.sizes - 1).astype(np.int32)


def _is_carrier(synth: Synthesizer, params: Params) -> np.ndarray:
    if synth.operators is None:
        return np.ones(params.shape, bool)
    groups = [parameter.group for parameter in synth.parameters]
    order = list(dict.fromkeys(groups))
    carriers = synth.operators.carriers[params[:, synth.operators.algorithm]]
    carriers = np.pad(carriers, ((0, 0), (0, len(order) - carriers.shape[1])))
    return carriers[:, [*map(order.index, groups)]]


def move_toward(
    synth: Synthesizer, params: Params, goals: Params, rng: np.random.Generator
) -> Params:
    """Moves one section, one group, or one section of every group, part of the way."""
    labels = np.stack([synth.sections, synth.groups, synth.roles])
    labels = labels[rng.choice(3, len(params), p=[0.6, 0.2, 0.2])]
    # Every section that differs has the same chance, however many parameters it has.
    waits = rng.exponential(size=params.shape) * synth.section_sizes
    chosen = np.where(params != goals, waits, np.inf).argmin(1)
    moves = labels == np.take_along_axis(labels, chosen[:, None], 1)
    shares = moves * rng.uniform(0.2, 1, (len(params), 1))
    return interpolation.rule_based_interpolation(synth, params, goals, shares)


def mutate(synth: Synthesizer, params: Params, donors: Params, rng: np.random.Generator) -> Params:
    """Changes each a little: turns knobs, steps a tuning, or takes a part of one of `donors`."""
    count, rows = len(params), np.arange(len(params))
    reach = np.exp(rng.uniform(np.log(0.02), np.log(0.2), (count, 1))) * synth.sizes
    chances = np.where(synth.section_sizes == 1, 0.2, 0.04) * synth.shapes_tone
    nudged = params + reach * rng.normal(size=params.shape) * (rng.random(params.shape) < chances)
    stepped = params.copy()
    is_tuning = synth.tunes & (synth.sizes > 2)
    is_lone_control = synth.glides & (synth.section_sizes == 1) & ~synth.shapes_tone
    if (steps := np.flatnonzero(is_tuning | is_lone_control)).size:
        stepped[rows, rng.choice(steps, count)] += rng.choice([-2, -1, -1, 1, 1, 2], count)
    crossed = move_toward(synth, params, donors[rng.integers(len(donors), size=count)], rng)
    options = np.stack([nudged, turn_knobs(synth, params, rng, 0.07), stepped, crossed])
    chosen = options[rng.choice(4, count, p=[0.55, 0.1, 0.15, 0.2]), rows]
    return np.rint(chosen).clip(0, synth.sizes - 1).astype(np.int32)


def transplant(
    synth: Synthesizer, params: Params, donors: Params, rng: np.random.Generator
) -> Params:
    """Bold changes to FM presets: a donor's operator or its frequency, or another algorithm."""
    assert synth.operators
    algorithms, count = synth.operators.carriers.shape
    size = np.sum(synth.groups == synth.groups[0])
    rows, kinds = np.arange(len(params))[:, None], rng.random((len(params), 1))
    own, other = size * rng.integers(count, size=(2, len(params), 1)) + np.arange(size)
    given = donors[rng.integers(len(donors), size=(len(params), 1)), other]
    is_rewired, is_whole = kinds < _REWIRING_CHANCE, kinds > 1 - _WHOLE_OPERATOR_CHANCE
    is_taken = ~is_rewired & (is_whole | synth.tunes[own])
    changed, rewired = params.copy(), np.flatnonzero(is_rewired)
    changed[rows, own] = np.where(is_taken, given, params[rows, own])
    changed[rewired, synth.operators.algorithm] = rng.integers(algorithms, size=len(rewired))
    return changed


class Neighbourhood(NamedTuple):
    """A preset to change, with others in the same wiring.

    Attributes:
        neighbour: The one across the step that is too long.
        goal: The end that lies that way; `origin` is the other.
        earlier: The one that `preset` was made from, or else its neighbour on the other side.
    """

    preset: Preset
    neighbour: Preset
    goal: Preset
    origin: Preset
    earlier: Preset


def propose(synth: Synthesizer, near: Neighbourhood, rng: np.random.Generator) -> Preset:
    """One random change, of a kind that tends to shorten the step."""
    change = list(_CHANGES)[rng.choice(len(_CHANGES), p=list(_CHANGES.values()))]
    return np.clip(np.rint(change(synth, near, rng)), 0, synth.sizes - 1).astype(np.int32)


def _blend(synth: Synthesizer, near: Neighbourhood, rng: np.random.Generator) -> Preset:
    share, dips = rng.uniform(0.1, 0.6), rng.random() < 0.5
    return interpolation.interpolate_groups(synth, near.preset, near.neighbour, share, dips)


def _blend_some_groups(synth: Synthesizer, near: Neighbourhood, rng: np.random.Generator) -> Preset:
    shares, moves, dips = rng.random((3, synth.groups.max() + 1))
    shares *= moves < 0.5
    return interpolation.interpolate_groups(synth, near.preset, near.neighbour, shares, dips < 0.5)


def _advance_one_group(synth: Synthesizer, near: Neighbourhood, rng: np.random.Generator) -> Preset:
    shares = rng.permutation(np.eye(1, synth.groups.max() + 1)[0]) * rng.random()
    dips = rng.random() < 0.7
    return interpolation.interpolate_groups(synth, near.preset, near.goal, shares, dips)


def _move_a_section(synth: Synthesizer, near: Neighbourhood, rng: np.random.Generator) -> Preset:
    target = rng.choice([near.neighbour, near.goal, near.origin], p=[0.4, 0.48, 0.12])
    return move_toward(synth, near.preset[None], target[None], rng)[0]


def _nudge_levels(synth: Synthesizer, near: Neighbourhood, rng: np.random.Generator) -> Preset:
    moves = synth.levels & (near.preset > 0) & (rng.random(len(synth.sizes)) < 0.4)
    return near.preset + moves * rng.normal(0, 0.04 * synth.sizes)


def _fade_one_level(synth: Synthesizer, near: Neighbourhood, rng: np.random.Generator) -> Preset:
    """By a step that is heard, even from silence."""
    chosen = (rng.random(len(synth.sizes)) + synth.levels).argmax()
    is_chosen = np.arange(len(synth.sizes)) == chosen
    stop = np.where(is_chosen, rng.integers(2) * (synth.sizes - 1), near.preset)
    shares = is_chosen * min(abs(rng.normal(0, 0.45)), 1)
    return interpolation.rule_based_interpolation(synth, near.preset, stop, shares)


def _nudge_anything(synth: Synthesizer, near: Neighbourhood, rng: np.random.Generator) -> Preset:
    moves = synth.glides & (rng.random(len(synth.sizes)) < 0.08)
    return near.preset + moves * rng.normal(0, 0.06 * synth.sizes)


def _carry_on(synth: Synthesizer, near: Neighbourhood, rng: np.random.Generator) -> Preset:
    return near.preset + synth.glides * (near.preset - near.earlier) * rng.uniform(0.3, 1.2)


# The chances roughly follow how much each shortened the steps of validation pairs.
_CHANGES = {
    _move_a_section: 0.22,
    _nudge_levels: 0.22,
    _blend: 0.13,
    _carry_on: 0.13,
    _blend_some_groups: 0.09,
    _advance_one_group: 0.08,
    _fade_one_level: 0.08,
    _nudge_anything: 0.05,
}
