"""Optimizers from a config's `optimizer` section."""

from collections.abc import Callable, Collection
from typing import Any

import jax
import optax
from ml_collections import ConfigDict

from timbre_jax.engine.plan import Examples, Loss, Stage

_ADAM_B2 = 0.999


def learning_rate(config: ConfigDict, steps: int) -> optax.Schedule:
    """Rises in a straight line, holds, and falls in one over the last `decay_share`."""
    settings = config.optimizer
    peak, warmup = settings.learning_rate, max(1, round(settings.warmup_share * steps))
    if config.train.init_from:  # A new optimizer's first steps are large, whatever the gradient.
        peak = min(peak, config.train.fine_tune_learning_rate or peak)
        warmup = max(warmup, config.train.fine_tune_warmup_steps)
    decay = max(1, round(settings.decay_share * steps))
    rise = optax.linear_schedule(1 / warmup, 1.0, warmup)
    fall = optax.linear_schedule(1.0, settings.final_share, decay, max(0, steps - decay))
    return lambda step: peak * rise(step) * fall(step)


def _is_kernel(path: jax.tree_util.KeyPath, leaf: jax.Array) -> bool:
    return jax.tree_util.keystr(path, simple=True).endswith("kernel") and leaf.ndim > 1


def _muon(rate: optax.Schedule, b2: float = _ADAM_B2) -> optax.GradientTransformation:
    def matrices(params: optax.Params) -> optax.Params:
        return jax.tree.map_with_path(
            lambda path, leaf: (
                optax.contrib.MuonDimensionNumbers(leaf.ndim - 2, leaf.ndim - 1)
                if _is_kernel(path, leaf)
                else None
            ),
            params,
        )

    # Scaled like Adam's updates, so that one learning rate serves both kinds of weight.
    return optax.contrib.muon(
        rate, adam_b2=b2, consistent_rms=0.2, muon_weight_dimension_numbers=matrices
    )


BUILDERS: dict[str, Callable[..., optax.GradientTransformation]] = {
    "adam": optax.adam,
    "muon": _muon,
}


def make_optimizer(config: ConfigDict, steps: int) -> optax.GradientTransformation:
    """Builds the optimizer that a config's `optimizer` section describes.

    Args:
        config: The whole config.
        steps: The length of the stage, over which the schedule is spread.

    Returns:
        An Optax transformation, with the clipping of gradients.
    """
    build = BUILDERS[config.optimizer.name]
    clip = config.optimizer.clip_norm
    optimizer = optax.chain(
        optax.clip_by_global_norm(clip) if clip else optax.identity(),
        build(learning_rate(config, steps), b2=config.optimizer.get("adam_b2", _ADAM_B2)),
    )
    return _with_faster_vectors(optimizer, config.optimizer.get("vector_rate_factor", 1.0))


def _with_faster_vectors(
    optimizer: optax.GradientTransformation, factor: float
) -> optax.GradientTransformation:
    """Scales the updates of all but kernels. The state keeps its shape, for stored checkpoints."""

    def scaled(path: jax.tree_util.KeyPath, change: jax.Array) -> jax.Array:
        return change if _is_kernel(path, change) else factor * change

    def update(
        grads: optax.Updates, state: optax.OptState, params: optax.Params | None = None
    ) -> tuple[optax.Updates, optax.OptState]:
        updates, state = optimizer.update(grads, state, params)
        return jax.tree.map_with_path(scaled, updates), state

    return optax.GradientTransformation(optimizer.init, update)


def skipping(
    optimizer: optax.GradientTransformation, names: Collection[str]
) -> optax.GradientTransformation:
    """Spends no work on the modules with these names, which must have no gradient.

    Unlike `optax.masked`, it keeps the shape of the state, so stored checkpoints still fit.
    """

    def keep(path: jax.tree_util.KeyPath, new: jax.Array, old: jax.Array) -> jax.Array:
        return old if any(getattr(part, "key", None) in names for part in path) else new

    def update(
        grads: optax.Updates, state: optax.OptState, params: optax.Params | None = None
    ) -> tuple[optax.Updates, optax.OptState]:
        new, old = optimizer.update(grads, state, params), (optax.tree.zeros_like(grads), state)
        return jax.tree.map_with_path(keep, new, old)

    return optax.GradientTransformation(optimizer.init, update)


def make_stage(
    config: ConfigDict,
    examples: Examples,
    loss: Loss,
    name: str = "main",
    steps: int = 0,
    unused: Collection[str] = (),
    **more: Any,
) -> Stage:
    """A stage with the config's optimizer, of `train.steps` unless `steps` are given.

    `unused` names modules that its loss does not reach.
    """
    steps = steps or config.train.steps
    return Stage(
        name, steps, examples, loss, skipping(make_optimizer(config, steps), unused), **more
    )
