"""Each operator's frequency, and its gain over a note, as functions with gradients.

The constants are the DX7's, as Raph Levien measured them for music-synthesizer-for-android.
Rounding, velocity, detuning, the pitch envelope and the LFO are left out.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from timbre_jax.dsp import units
from timbre_jax.dsp.units import Values
from timbre_jax.synths.dx7.parameters import IN_OPERATOR, OPERATOR
from timbre_jax.synths.interface import Note

if TYPE_CHECKING:
    from jaxtyping import Array

# Levels here count in doublings of amplitude, up from the envelope's floor.
_FULL, _STEPS_A_DOUBLING = 15.0, 8
_RISES_FROM, _RISES_TOWARD = 6.7, 16.5
_SLOWEST = 0.042  # Doublings a second, at rate 0.
_LEVEL_SEGMENT = 1.7  # A segment between equal levels lasts as long as a fall by this much.


def by_name(params: Values) -> dict[str, Values]:
    """The operators' settings, each `(batch, 6, 1)`."""
    settings = params[:, : 6 * len(OPERATOR)].reshape(len(params), 6, -1, 1)
    return {name: settings[:, :, index] for name, index in IN_OPERATOR.items()}


def frequencies(
    params: Float[Array, "batch parameters"], note: Note, semitones: Array | int = 0
) -> Float[Array, "batch 6"]:
    xp, own = units.namespace(params), by_name(params)
    ratio = xp.maximum(own["coarse"], 0.5) * (1 + own["fine"] / 100)
    played = units.midi_to_hz(note.pitch) * 2 ** (xp.reshape(semitones, (-1, 1, 1)) / 12)
    return xp.where(own["fixed_frequency"] > 0, fixed_hertz(own), played * ratio)[..., 0]


def fixed_hertz(own: dict[str, Values]) -> Values:
    return 10 ** (own["coarse"] % 4 + own["fine"] / 100)


def log_gains(
    params: Float[Array, "batch parameters"],
    note: Note,
    seconds: Float[np.ndarray, " times"],
    semitones: Array | int = 0,
) -> Float[Array, "batch 6 times"]:
    """Natural logarithms, with 0 at full level. Operator 6 comes first."""
    xp = units.namespace(params)
    own, pitch = by_name(params), note.pitch + xp.reshape(semitones, (-1, 1, 1))
    output = xp.minimum(own["output_level"] + key_scaling(own, pitch), 99)
    faster = own["rate_scaling"] * xp.clip(pitch // 3 - 7, 0, 31) / 8
    speeds = [_SLOWEST * 2 ** ((own[f"rate_{n}"] * 0.64 + faster) / 4) for n in "1234"]
    goals = [
        xp.maximum(_FULL + (own[f"level_{n}"] + output - 198) / _STEPS_A_DOUBLING, 0)
        for n in "1234"
    ]
    level, left = xp.zeros_like(output), xp.minimum(seconds, note.held_seconds)
    for goal, speed in zip(goals[:3], speeds, strict=False):
        level, left = _segment(level, goal, speed, left)
    level, _ = _segment(level, goals[3], speeds[3], xp.maximum(seconds - note.held_seconds, 0))
    return (level - _FULL) * np.log(2)


def _segment(level: Array, goal: Array, speed: Array, seconds: Array) -> tuple[Array, Array]:
    """The level after moving toward `goal` for so long, and the time that is left over."""
    xp = units.namespace(level)
    gap = _RISES_TOWARD - xp.maximum(level, xp.minimum(_RISES_FROM, goal))
    risen = xp.minimum(_RISES_TOWARD - gap * xp.exp(-speed * seconds), goal)
    moved = xp.where(goal > level, risen, xp.maximum(level - speed * seconds, goal))
    way = xp.where(goal > level, xp.log(gap / (_RISES_TOWARD - goal)), level - goal)
    needed = xp.where(abs(goal - level) < 0.5 / _STEPS_A_DOUBLING, _LEVEL_SEGMENT, way) / speed
    return xp.where(seconds > 0, moved, level), xp.maximum(seconds - needed, 0)


def key_scaling(own: dict[str, Values], pitch: Values | int) -> Values:
    """In steps of level. The curves are falling and rising lines and exponentials."""
    keys = pitch - 17 - own["break_point"]
    xp = units.namespace(keys)
    depth, curve = (
        xp.where(keys >= 0, own[f"right_{name}"], own[f"left_{name}"])
        for name in ("depth", "curve")
    )
    thirds = abs(keys) / 3
    shape = xp.where(curve % 3 == 0, thirds, xp.maximum(thirds, 2 ** (thirds / 4 + 1) - 2) / 8)
    return xp.where(curve < 2, -1, 1) * shape * depth * 0.08
