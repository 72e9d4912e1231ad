"""The VAE into which each design puts its encoder and decoder."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax.engine.plan import Params
from timbre_jax.layers import variables
from timbre_jax.layers.vae import VAE

from ..signal.representation import WIDTH, Notes

Latents = Float[Array, "batch latent"]


def dense_layers(name: str, hidden: Array, widths: tuple[int, ...], dtype: DTypeLike) -> Array:
    for index, width in enumerate(widths):
        hidden = nn.gelu(nn.Dense(width, dtype=dtype, name=f"{name}_{index}")(hidden))
    return hidden


class NoteVAE(VAE):
    """`output` reads the paper's softmax: over a frame's twelve values, or as a "sigmoid"."""

    frames: int = 372
    output: str = "sigmoid"

    def logits(self, latents: Latents) -> Notes:
        """Each value's log-odds, from which the cross-entropy is exact for both outputs."""
        logits = self.decoder_network(latents)
        if self.output == "sigmoid":
            return logits
        log_shares = jnp.minimum(nn.log_softmax(logits), -1e-6)
        return log_shares - jnp.log(-jnp.expm1(log_shares))

    def decode(self, latents: Latents) -> Notes:
        return nn.sigmoid(self.logits(latents))

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        return variables.joined(self.init(key, jnp.zeros((1, self.frames, WIDTH))))
