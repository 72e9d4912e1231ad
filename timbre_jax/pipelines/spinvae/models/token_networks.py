"""Our preset encoder and decoder, which converge on a CPU.

Each token owns a part of the latent vector, so a linear path leads from a value to its code and
back. Any dimensions that all tokens share come first. `steered.py` puts its own there instead.
"""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp

from timbre_jax.layers.transformer import Transformer, sinusoidal_positions
from timbre_jax.layers.vae import Posterior
from timbre_jax.pipelines.spinvae.models.paper import Latent, Tokens
from timbre_jax.pipelines.spinvae.models.tokenizer import Distribution, TokenDense


class PresetEncoder(TokenDense):
    transformer: Transformer
    width: int = 128
    latent_size: int = 432
    token_latent_size: int = 56
    log_variance_offset: float = -8.0
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, inputs: Tokens) -> Posterior:
        batch, width, size = len(inputs), self.width, self.token_latent_size
        tokens = self.dense_by_type("embedding", inputs, width, 0.25, self.dtype)
        tokens += sinusoidal_positions(tokens.shape[1], width).astype(self.dtype)
        tokens = self.transformer(tokens)
        own = self.dense_by_type("readout", tokens, 2 * size, 0.3 / width**0.5, self.dtype)
        outputs = own.reshape(batch, -1, 2, size).swapaxes(1, 2).reshape(batch, 2, -1)
        if shared_size := self.latent_size - outputs.shape[-1]:
            hidden = nn.Dense(width, dtype=self.dtype, name="pool")(tokens.reshape(batch, -1))
            start = nn.initializers.normal(0.1 / width**0.5)
            readout = nn.Dense(2 * shared_size, kernel_init=start, name="shared_readout")
            outputs = jnp.concatenate([readout(nn.relu(hidden)).reshape(batch, 2, -1), outputs], -1)
        outputs = outputs.astype(jnp.float32)
        return Posterior(outputs[:, 0], outputs[:, 1] + self.log_variance_offset)


class PresetDecoder(TokenDense):
    transformer: Transformer
    width: int = 128
    token_latent_size: int = 56
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, latent: Latent) -> Distribution:
        width, size, count = self.width, self.token_latent_size, len(self.tokenizer.token_types)
        shared, own = jnp.split(latent.astype(self.dtype), [latent.shape[1] - count * size], 1)
        own = own.reshape(len(latent), count, size)
        tokens = self.dense_by_type("embedding", own, width, size**-0.5, self.dtype)
        if shared.size:
            start = nn.initializers.normal(0.01)
            embed = nn.Dense(width, dtype=self.dtype, kernel_init=start, name="shared")
            tokens += embed(shared)[:, None]
        outputs = self.dense_by_type(
            "heads",
            self.transformer(tokens),
            self.tokenizer.output_width,
            0.1 / width**0.5,
            self.dtype,
        )
        return self.tokenizer.distribution(outputs)
