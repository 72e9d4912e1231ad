"""Early stopping. Its record lies in the optimizer's state, so that checkpoints hold it."""

import dataclasses
import logging
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from timbre_jax.engine.plan import Params, Stage, State
from timbre_jax.engine.trainer.steps import copied_onto

_logger = logging.getLogger(__name__)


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
        best = copied_onto(Best(state.params, np.float32(loss), np.int32(step)), best)  # type: ignore[arg-type]
    if np.isinf(float(best.loss)):  # The record still holds zeros.
        _logger.warning("No validation loss has been finite, so the latest weights are kept.")
        return state, is_last
    is_over = is_last or step - int(best.step) >= patience
    params = copied_onto(best.params, state.params) if is_over else state.params
    return State(params, (inner, best)), is_over
