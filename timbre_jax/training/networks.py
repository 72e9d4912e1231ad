"""What every pipeline does to its network before it trains or loads it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from timbre_jax.errors import InputError
from timbre_jax.training.plan import Loss, Params


def rematerialized(loss: Loss, remat: bool) -> Loss:
    """With `remat`, the backward pass keeps the matrix products and recomputes the rest."""
    policy = jax.checkpoint_policies.dots_saveable
    return jax.checkpoint(loss, policy=policy) if remat else loss


def checked_weights(initialize: Callable[[jax.Array], Params], params: Params) -> Params:
    """Puts stored weights on the device, if they have the shapes that the settings ask for."""
    wanted = jax.eval_shape(initialize, jax.random.key(0))
    if jax.tree.map(jnp.shape, wanted) != jax.tree.map(jnp.shape, params):
        raise InputError("the model is damaged: its weights do not fit its settings")
    return jax.device_put(params)
