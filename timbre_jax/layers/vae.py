"""A Gaussian posterior, and a variational auto-encoder made of any encoder and decoder."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from timbre_jax.layers import variables


class Posterior(NamedTuple):
    mean: Float[Array, "*batch latent"]
    log_variance: Float[Array, "*batch latent"]

    @classmethod
    def from_halves(cls, outputs: Float[Array, "*batch 2*latent"]) -> "Posterior":
        return cls(*jnp.split(outputs.astype(jnp.float32), 2, -1))

    def sample(self, key: jax.Array) -> Float[Array, "*batch latent"]:
        """A draw that passes gradients to both fields: the reparameterization trick."""
        return self.mean + jnp.exp(self.log_variance / 2) * jax.random.normal(key, self.mean.shape)


class VAE(nn.Module):
    """`encoder_network` returns a mean and a log-variance."""

    encoder_network: nn.Module
    decoder_network: nn.Module

    def setup(self) -> None:
        # Stored models have both networks' layers side by side.
        nn.share_scope(self, self.encoder_network)
        nn.share_scope(self, self.decoder_network)

    def encode(self, inputs: Array) -> Posterior:
        return Posterior(*variables.call_encoder(self.encoder_network, inputs))

    def decode(self, latents: Float[Array, "*batch latent"]) -> Array:
        return self.decoder_network(latents)

    def __call__(self, inputs: Array) -> Array:
        return self.decode(self.encode(inputs).mean)
