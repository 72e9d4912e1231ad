"""Counting each code's use while training, and restarting those that go unused."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Params
from timbre_jax.layers.variables import bind

from .level_networks import PITCH_CENTRES, PitchedVQVAE
from .objective import Objective
from .vqvae import VQVAE

_USAGE_KEPT = 0.99
_STEPS_BETWEEN_COUNTS = 4  # Each takes another pass through the encoder.
_SETTLED_SHARE = 0.8  # Codes restarted later than this would have no time to learn.


def initialize(network: VQVAE, restart_after: int, key: jax.Array) -> Params:
    """The network's weights, beside `idle_steps`, and `usage` for each register and code."""
    params, size = {"network": network.initialize(key)}, network.codebook_size
    if size and restart_after:
        # Every code starts as long unused, and so is first set from the data.
        params["idle_steps"] = jnp.full(size, float(restart_after))
        if isinstance(network, PitchedVQVAE):
            params["usage"] = jnp.zeros((len(PITCH_CENTRES) + 1, size))
    return params


@dataclasses.dataclass(frozen=True)
class Restarts:
    objective: Objective
    restart_after: int
    steps: int

    def restart_dead_codes(
        self, params: Params, batch: Batch, key: jax.Array, step: Array
    ) -> Params:
        """Moves the codes that have long been unused to latents of the batch."""
        network = self.objective.network

        def restart(params: Params) -> Params:
            seen = self.objective.augmented(batch, key)
            latents = bind(network, params["network"]).encode(self.objective.inputs(seen)).latents
            latents = latents.reshape(-1, latents.shape[-1])
            codebook = params["network"]["codebook"]
            chosen = jax.nn.one_hot(losses.nearest_code(latents, codebook), len(codebook))
            # A sum, which devices exchange together with the drawn latents.
            is_used = (chosen.sum(0) > 0) & (step > 0)
            idle = jnp.where(is_used, 0, params["idle_steps"] + _STEPS_BETWEEN_COUNTS)
            is_dead = (idle > self.restart_after) & (step < _SETTLED_SHARE * self.steps)
            drawn = jax.random.choice(key, latents, (len(codebook),), len(latents) < len(codebook))
            weights = params["network"] | {"codebook": jnp.where(is_dead[:, None], drawn, codebook)}
            revised = {"network": weights, "idle_steps": jnp.where(is_dead, 0, idle)}
            if isinstance(network, PitchedVQVAE):
                registers = network.registers(seen["f0_hz"].ravel(), seen["voicing"].ravel())
                revised["usage"] = (_USAGE_KEPT * params["usage"] + registers.T @ chosen) * ~is_dead
            return revised

        return jax.lax.cond(step % _STEPS_BETWEEN_COUNTS == 0, restart, lambda same: same, params)
