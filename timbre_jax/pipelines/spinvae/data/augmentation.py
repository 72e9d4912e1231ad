"""Presets far from the designers' own, like those that a decoder may come up with."""

import numpy as np

from timbre_jax.search import interpolation, mutations
from timbre_jax.search.interpolation import Params
from timbre_jax.synths.interface import Synthesizer

_CHUNK = 1024  # Each has its own seed, so that asking for more keeps the cached ones.
_BLENDED_SHARE, _CROSSED_SHARE = 0.4, 0.2


def draw_mutations(synth: Synthesizer, originals: Params, count: int, seed: int) -> Params:
    """Blends or crosses some of `originals` with others, and then turns their knobs."""
    chunks = [originals[:0]]
    for number in range(-(-count // _CHUNK)):
        rng = np.random.default_rng([seed, number])
        first, second = originals[rng.integers(len(originals), size=(2, _CHUNK))]
        chunks.append(mutations.turn_knobs(synth, _mixed(synth, first, second, rng), rng))
    return np.concatenate(chunks)[:count].astype(np.int32)


def _mixed(synth: Synthesizer, first: Params, second: Params, rng: np.random.Generator) -> Params:
    kinds, shares = rng.random((2, len(first), 1))
    blended = interpolation.rule_based_interpolation(
        synth, first, second, np.broadcast_to(shares / 2, first.shape)
    )
    is_taken = rng.random((len(first), synth.sections.max() + 1))[:, synth.sections] < 0.35
    mixed = np.where(kinds < _BLENDED_SHARE, blended, first)
    return np.where((kinds > 1 - _CROSSED_SHARE) & is_taken, second, mixed)
