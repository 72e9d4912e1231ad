"""The networks of `model.steered=false`, which only old checkpoints use.

Their first latent dimensions are shared by all tokens.
"""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from .preset_vae import Latent, Tokens
from .token_networks import TokenDecoder, TokenEncoder


class UnsteeredEncoder(TokenEncoder):
    latent_size: int = 432

    def read_out(self, tokens: Tokens) -> Float[Array, "batch 2 latent"]:
        batch, own = len(tokens), super().read_out(tokens)
        hidden = nn.Dense(self.width, dtype=self.dtype, name="pool")(tokens.reshape(batch, -1))
        size, start = (
            self.latent_size - own.shape[-1],
            nn.initializers.normal(0.1 / self.width**0.5),
        )
        shared = nn.Dense(2 * size, kernel_init=start, name="shared_readout")(nn.relu(hidden))
        return jnp.concatenate([shared.reshape(batch, 2, -1), own], -1)


class UnsteeredDecoder(TokenDecoder):
    def embed(self, latent: Latent) -> Tokens:
        first = latent.shape[1] - len(self.tokenizer.token_types) * self.token_latent_size
        start = nn.initializers.normal(0.01)
        shared = nn.Dense(self.width, dtype=self.dtype, kernel_init=start, name="shared")
        return super().embed(latent[:, first:]) + shared(latent[:, :first])[:, None]
