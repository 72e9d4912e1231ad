"""The preset encoder and decoder of SPINVAE-2 as published (section III-C).

`preset_vae.py` joins them to the mel decoder as in Fig. 4, and `objective.py` has Eq. 2.
"""

import functools

import flax.linen as nn
import jax.numpy as jnp
from jax.typing import DTypeLike

from timbre_jax.layers.transformer import Transformer, sinusoidal_positions
from timbre_jax.layers.vae import Posterior

from .preset_vae import Latent, Tokens
from .tokenizer import Distribution, TokenDense


class PresetEncoder(TokenDense):
    """Learned tokens go through a transformer beside the preset's, and become the posterior."""

    transformer: Transformer
    width: int = 256
    latent_size: int = 512
    log_variance_offset: float = 0.0
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: Tokens) -> Posterior:
        batch, width, size = len(inputs), self.width, self.latent_size
        count = -(-2 * size // width)
        embedded = self.dense_by_type("embedding", inputs, width, 0.25, self.dtype)
        learned = self.param("latent_tokens", nn.initializers.normal(1.0), (count, width))
        tokens = jnp.concatenate([jnp.tile(learned.astype(self.dtype), (batch, 1, 1)), embedded], 1)
        tokens += sinusoidal_positions(tokens.shape[1], width).astype(self.dtype)
        kept = nn.LayerNorm(name="norm")(self.transformer(tokens, outputs=count))
        outputs = nn.Dense(width, name="readout")(kept).reshape(batch, -1).astype(jnp.float32)
        return Posterior(outputs[:, :size], outputs[:, size : 2 * size] + self.log_variance_offset)


class PresetDecoder(TokenDense):
    """A learned query for each token attends to the latent vector, cut into memory tokens.

    With `memory_mlp`, a residual perceptron of the vector gives as many tokens again.
    """

    transformer: Transformer
    width: int = 256
    dtype: DTypeLike = jnp.float32
    memory_mlp: bool = True

    @nn.compact
    def __call__(self, latent: Latent) -> Distribution:
        batch, width, count = len(latent), self.width, len(self.tokenizer.token_types)
        padded = jnp.pad(latent.astype(self.dtype), ((0, 0), (0, -latent.shape[1] % width)))
        if self.memory_mlp:
            dense = functools.partial(nn.Dense, dtype=self.dtype)
            hidden = nn.relu(dense(self.transformer.hidden_width, name="memory_hidden")(padded))
            more = padded + dense(padded.shape[1], name="memory_output")(hidden)
            padded = jnp.concatenate([padded, more], 1)
        memory = padded.reshape(batch, -1, width)
        memory += sinusoidal_positions(memory.shape[1], width).astype(self.dtype)
        queries = self.param("queries", nn.initializers.normal(1.0), (count, width))
        tokens = self.transformer(queries.astype(self.dtype)[None], memory)
        tokens, size = nn.LayerNorm(name="norm")(tokens), self.tokenizer.output_width
        outputs = self.dense_by_type("heads", tokens, size, 0.1 / width**0.5, self.dtype)
        return self.tokenizer.distribution(outputs)  # Eq. 3
