"""Conversions between units. Each gives a JAX array for a JAX array, and NumPy's for the rest."""

from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Array

Values = TypeVar("Values", "Array", np.ndarray)


def namespace(values: object) -> ModuleType:
    """`jax.numpy` or NumPy. Code that asks here serves both, and need not import JAX."""
    return getattr(values, "__array_namespace__", lambda: np)()


def hz_to_midi(hertz: Values) -> Values:
    return 69 + 12 * namespace(hertz).log2(hertz / 440)


def midi_to_hz(note: float | np.integer) -> float:
    return 440 * 2 ** ((float(note) - 69) / 12)


def power_to_db(power: Values, floor_db: float, *, soft_floor: bool = False) -> Values:
    """A soft floor is added to the power, so that levels under it keep a gradient."""
    xp, floor = namespace(power), 10 ** (floor_db / 10)
    return 10 * xp.log10(power + floor if soft_floor else xp.maximum(power, floor))
