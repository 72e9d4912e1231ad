"""The convolutional VAE of Natsiou et al. (section 4.2). `objective.py` has its loss."""

import flax.linen as nn
import jax.numpy as jnp
from jax.typing import DTypeLike

from timbre_jax.layers.doubling import DoublingConv
from timbre_jax.layers.vae import Posterior

from ..signal.representation import WIDTH, Notes
from .note_vae import Latents, dense_layers


class Encoder(nn.Module):
    """Two convolutions of stride 2. The paper has no dense layers after them."""

    latent_size: int = 14
    filters: int = 32
    hidden_widths: tuple[int, ...] = ()
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, notes: Notes) -> Posterior:
        hidden = notes[..., None]
        for index in range(2):
            convolution = nn.Conv(self.filters, (3, 3), 2, dtype=self.dtype, name=f"down_{index}")
            hidden = nn.relu(convolution(hidden))
        hidden = hidden.reshape(len(notes), -1)
        hidden = dense_layers("encoder", hidden, self.hidden_widths, self.dtype)
        outputs = nn.Dense(2 * self.latent_size, dtype=self.dtype, name="posterior")(hidden)
        return Posterior.from_halves(outputs)


class Decoder(nn.Module):
    """The encoder's mirror. It returns the values before the output's activation."""

    frames: int = 372
    filters: int = 32
    hidden_widths: tuple[int, ...] = ()
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, latents: Latents) -> Notes:
        hidden = dense_layers("decoder", latents, self.hidden_widths[::-1], self.dtype)
        shape = self.frames // 4, WIDTH // 4, self.filters
        hidden = nn.Dense(shape[0] * shape[1] * shape[2], dtype=self.dtype, name="spread")(hidden)
        hidden = hidden.reshape(len(latents), *shape)
        for index, filters in enumerate((self.filters, 1)):
            hidden = DoublingConv(filters, self.dtype, name=f"up_{index}")(nn.relu(hidden))
        return hidden[..., 0].astype(jnp.float32)
