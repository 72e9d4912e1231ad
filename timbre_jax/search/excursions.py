"""Presets far from the designers' own, like those that a decoder may come up with."""

import numpy as np
from jaxtyping import Int

from timbre_jax.search import interpolation
from timbre_jax.synths.interface import Synthesizer

Params = Int[np.ndarray, "n parameters"]

_CHUNK = 1024  # Each has its own seed, so that asking for more keeps the cached ones.
_BLENDED_SHARE, _CROSSED_SHARE = 0.4, 0.2
_MOVE_CHANCE = 0.25


def draw(synth: Synthesizer, originals: Params, count: int, seed: int) -> Params:
    """Blends or crosses some of `originals` with others, and then turns their knobs."""
    chunks = [originals[:0]]
    for number in range(-(-count // _CHUNK)):
        rng = np.random.default_rng([seed, number])
        first, second = originals[rng.integers(len(originals), size=(2, _CHUNK))]
        chunks.append(turned(synth, _mixed(synth, first, second, rng), rng))
    return np.concatenate(chunks)[:count].astype(np.int32)


def _mixed(synth: Synthesizer, first: Params, second: Params, rng: np.random.Generator) -> Params:
    kinds, shares = rng.random((2, len(first), 1))
    blended = interpolation.rule_based_interpolation(
        synth, first, second, np.broadcast_to(shares / 2, first.shape)
    )
    is_taken = rng.random((len(first), synth.sections.max() + 1))[:, synth.sections] < 0.35
    mixed = np.where(kinds < _BLENDED_SHARE, blended, first)
    return np.where((kinds > 1 - _CROSSED_SHARE) & is_taken, second, mixed)


def turned(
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
