"""Early stopping. Its record lies in the optimizer's state, so that checkpoints hold it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from timbre_jax.engine.plan import Params, Stage, State


class Best(NamedTuple):
    params: Params
    loss: jax.Array
    step: jax.Array


def keeping_the_best(stage: Stage) -> Stage:
    if not stage.patience:
        return stage
    record = optax.GradientTransformation(
        lambda params: Best(
            jax.tree.map(jnp.zeros_like, params), jnp.full((), np.inf), jnp.int32(0)
        ),
        lambda updates, best, params=None: (updates, best),
    )
    return dataclasses.replace(stage, optimizer=optax.chain(stage.optimizer, record))


def note(state: State, loss: float, step: int, patience: int, is_last: bool) -> tuple[State, bool]:
    """Records a validation loss. If the stage is over, it says so and restores the best weights."""
    inner, best = state.optimizer
    if loss < float(best.loss):
        best = _copied_onto(Best(state.params, np.float32(loss), np.int32(step)), best)  # type: ignore[arg-type]
    is_over = is_last or step - int(best.step) >= patience
    params = _copied_onto(best.params, state.params) if is_over else state.params
    return State(params, (inner, best)), is_over


def _copied_onto(values: Any, like: Any) -> Any:
    """Fresh buffers, since the next step donates its own."""
    shardings = jax.tree.map(lambda leaf: leaf.sharding, like)
    return jax.jit(_copy, out_shardings=shardings)(values)


def _copy(tree: Any) -> Any:
    return jax.tree.map(jnp.copy, tree)
