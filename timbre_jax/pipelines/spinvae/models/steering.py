"""Turns a preset's knobs until a network expects it to sound as asked. Nothing is rendered."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .timbre_networks import Values


@dataclasses.dataclass(frozen=True)
class Settings:
    """The config's `model.steering_*`, which explains them."""

    steps: int
    step_size: float
    momentum: float
    spectrogram_weight: float
    hold_weight: float
    tolerance: float


def descend(
    cost: Callable[[Values], Float[Array, " batch"]],
    presets: Values,
    highest: Float[np.ndarray, " parameters"],
    is_free: np.ndarray,
    settings: Settings,
) -> tuple[Values, Float[Array, " batch"]]:
    """Takes a fixed number of gradient steps, and returns the best presets with their costs.

    Directions are AdaGrad's. Lengths are Polyak's, so a preset without cost stays as it is.
    """

    def step(state: tuple[Array, ...], longest: Array) -> tuple[tuple[Array, ...], None]:
        values, velocity, squares, best, least = state
        costs, pull_back = jax.vjp(cost, values)
        best = jnp.where((costs < least)[:, None], values, best)
        slopes = pull_back(jnp.ones_like(costs))[0] * highest * is_free
        slopes *= jnp.where(slopes < 0, values < highest, values > 0)
        squares += slopes**2
        # The floor keeps parameters that are inaudible from drifting.
        direction = slopes / jnp.sqrt(squares + 1e-3 * squares.max(1, keepdims=True) + 1e-12)
        length = jnp.minimum(
            costs / ((slopes * direction).sum(1) + 1e-9),
            longest / jnp.sqrt((direction**2).sum(1) + 1e-12),
        )
        velocity = settings.momentum * velocity + length[:, None] * direction
        values = jnp.clip(values - velocity * highest, 0, highest)
        return (values, velocity, squares, best, jnp.minimum(costs, least)), None

    zeros = jnp.zeros_like(presets)
    start: tuple[Array, ...] = presets, zeros, zeros, presets, jnp.full(len(presets), jnp.inf)
    *_, best, least = jax.lax.scan(
        step, start, jnp.linspace(settings.step_size, 0, settings.steps)
    )[0]
    return best, least
