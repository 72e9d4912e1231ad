"""Presets between two others, made from their parameters alone."""

import numpy as np
from jaxtyping import Float, Int

from timbre_jax.synths.interface import Synthesizer

Preset = Int[np.ndarray, " parameters"]
Params = Int[np.ndarray, "n parameters"]
# Levels are mixed as this power of their value: about half-way between decibels and amplitudes.
_FADE_POWER = 4.0


def linear(
    synth: Synthesizer, start: Preset, end: Preset, positions: Float[np.ndarray, " steps"]
) -> np.ndarray:
    """The paper's baseline: every modelled parameter moves in a straight line, and is rounded."""
    straight = np.rint(start + positions[:, None] * (end - start)).clip(0, synth.sizes - 1)
    return carry(synth, straight.astype(np.int32), start, end, positions)


def carry(
    synth: Synthesizer, path: np.ndarray, start: Preset, end: Preset, positions: np.ndarray
) -> np.ndarray:
    """Takes the parameters that are not modelled from the nearer end."""
    return np.where(synth.modelled, path, np.where(positions[:, None] <= 0.5, start, end))


def rule_based_interpolation(
    synth: Synthesizer, start: Preset, end: Preset, shares: Float[np.ndarray, "*n parameters"]
) -> Int[np.ndarray, "*n parameters"]:
    """Moves each parameter its share of the way, with no detuned values and no dips in level."""
    start, end, shares = np.broadcast_arrays(start, end, shares)
    mixed = start + shares * (end - start)
    low, high = (side[..., synth.fades] ** _FADE_POWER for side in (start, end))
    faded = np.maximum(low + shares[..., synth.fades] * (high - low), 0)
    mixed[..., synth.fades] = faded ** (1 / _FADE_POWER)
    snapped = np.where(shares <= 0.5, start, end)
    return np.where(synth.glides, np.rint(mixed).clip(0, synth.sizes - 1), snapped).astype(np.int32)


def interpolate_groups(
    synth: Synthesizer,
    start: Preset,
    end: Preset,
    shares: Float[np.ndarray, " groups"] | float,
    dips: np.ndarray | bool,
) -> Preset:
    """Moves each group its share of the way, as `rule_based_interpolation` does.

    A group whose tuning differs would jump half-way. Where `dips` marks it, it fades out as
    `start` has it, and then in as `end` has it.
    """
    own = np.broadcast_to(shares, synth.groups.max() + 1)[synth.groups]
    jumps = np.bincount(synth.groups, (start != end) & synth.tunes) > 0
    is_dipped = (dips & jumps & (np.bincount(synth.groups, synth.levels) > 0))[synth.groups]
    nearer = np.where(own <= 0.5, start, end)
    muted = np.where(synth.levels, 0, nearer)
    faded = rule_based_interpolation(synth, nearer, muted, 1 - abs(1 - 2 * own))
    return np.where(is_dipped, faded, rule_based_interpolation(synth, start, end, own))
