"""The distance's weights, and the chance that a listener hears a distance."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from timbre_jax import losses
from timbre_jax.training.plan import Params

_TYPICAL_DISTANCE = 1e-3


def initialize(channels: Sequence[int], key: jax.Array) -> Params:
    layers = {}
    for index, (before, after) in enumerate(zip((1, *channels), channels, strict=False)):
        kernel = jax.nn.initializers.he_normal()(jax.random.fold_in(key, index), (3, before, after))
        layers[f"layer_{index:02d}"] = {
            "kernel": kernel,
            "bias": jnp.zeros(after),
            "importance": jnp.ones(after),
        }
    return {"distance": layers, "listener": {"log_slope": jnp.zeros(1), "offset": jnp.zeros(1)}}


def distance(params: Params, pairs: Float[Array, "batch 2 samples"]) -> Float[Array, " batch"]:
    return losses.deep_feature_distance(params["distance"], pairs[:, 0], pairs[:, 1])


def log_odds(params: Params, distances: Float[Array, " batch"]) -> Float[Array, " batch"]:
    listener = params["listener"]
    level = jnp.log(distances / _TYPICAL_DISTANCE + 1e-3)
    return jnp.exp(listener["log_slope"]) * level + listener["offset"]
