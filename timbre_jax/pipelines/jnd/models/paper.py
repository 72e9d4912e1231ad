"""The deep feature distance of Manocha et al., and the chance that a listener hears a distance."""

import dataclasses
import itertools

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Losses, Metrics, Params, weighted_losses
from timbre_jax.layers.variables import bind

_TYPICAL_DISTANCE = 1e-3


class DeepFeatureDistance(nn.Module):
    """Returns each pair's distance, and the log-odds that it is heard."""

    channels: tuple[int, ...]

    @nn.compact
    def __call__(self, pairs: Float[Array, "batch 2 samples"]) -> tuple[Array, Array]:
        layers, listener = self.param("distance", self._layers), self.param("listener", _listener)
        distances = losses.deep_feature_distance(layers, pairs[:, 0], pairs[:, 1])
        level = jnp.log(distances / _TYPICAL_DISTANCE + 1e-3)
        return distances, jnp.exp(listener["log_slope"]) * level + listener["offset"]

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        return {"distance": self._layers(key), "listener": _listener(key)}

    @nn.nowrap
    def _layers(self, key: jax.Array) -> Params:
        start = nn.initializers.he_normal()
        return {
            f"layer_{index:02d}": {
                "kernel": start(jax.random.fold_in(key, index), (3, before, after)),
                "bias": jnp.zeros(after),
                "importance": jnp.ones(after),
            }
            for index, (before, after) in enumerate(itertools.pairwise((1, *self.channels)))
        }


def _listener(key: jax.Array) -> Params:
    return {"log_slope": jnp.zeros(1), "offset": jnp.zeros(1)}


@dataclasses.dataclass(frozen=True)
class Objective:
    network: DeepFeatureDistance
    gain_db: float

    def loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Losses:
        # Both sounds get the same gain, so that the distance does not depend on the level (4.2).
        decibels = self.gain_db * jax.random.uniform(key, (len(batch["pairs"]), 1, 1))
        errors, distances = self._errors(params, batch["pairs"] * 10 ** (-decibels / 20), batch)
        return weighted_losses(
            {"cross_entropy": errors}, {"cross_entropy": 1.0}, {"distance": distances}
        )

    def score(self, params: Params, batch: Batch) -> Metrics:
        return {"loss": self._errors(params, batch["pairs"], batch)[0]}

    def _errors(self, params: Params, pairs: Array, batch: Batch) -> tuple[Array, Array]:
        distances, log_odds = bind(self.network, params)(pairs)
        return optax.sigmoid_binary_cross_entropy(log_odds, batch["different"]), distances
