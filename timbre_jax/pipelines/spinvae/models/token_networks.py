"""A preset encoder and decoder that converge on a CPU.

Each token owns a part of the latent vector, so a linear path leads from a value to its code and
back.
"""

import flax.linen as nn
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax.layers.transformer import Transformer, sinusoidal_positions
from timbre_jax.layers.vae import Posterior

from .preset_vae import Latent, Tokens
from .tokenizer import Distribution, TokenDense


class TokenEncoder(TokenDense):
    transformer: Transformer
    width: int = 128
    token_latent_size: int = 48
    log_variance_offset: float = -8.0
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: Tokens) -> Posterior:
        tokens = self.dense_by_type("embedding", inputs, self.width, 0.25, self.dtype)
        tokens += sinusoidal_positions(tokens.shape[1], self.width).astype(self.dtype)
        outputs = self.read_out(self.transformer(tokens)).astype(jnp.float32)
        return Posterior(outputs[:, 0], outputs[:, 1] + self.log_variance_offset)

    def read_out(self, tokens: Tokens) -> Float[Array, "batch 2 latent"]:
        batch, size = len(tokens), self.token_latent_size
        own = self.dense_by_type("readout", tokens, 2 * size, 0.3 / self.width**0.5, self.dtype)
        return own.reshape(batch, -1, 2, size).swapaxes(1, 2).reshape(batch, 2, -1)


class TokenDecoder(TokenDense):
    transformer: Transformer
    width: int = 128
    token_latent_size: int = 48
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, latent: Latent) -> Distribution:
        tokens, size = self.transformer(self.embed(latent)), self.tokenizer.output_width
        outputs = self.dense_by_type("heads", tokens, size, 0.1 / self.width**0.5, self.dtype)
        return self.tokenizer.distribution(outputs)

    def embed(self, latent: Latent) -> Tokens:
        own = latent.reshape(len(latent), -1, size := self.token_latent_size)
        return self.dense_by_type("embedding", own, self.width, size**-0.5, self.dtype)
