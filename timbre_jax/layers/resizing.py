"""Convolutions that double or halve an image, as matrix products.

Sides go between `n` and `2n - 1`. XLA's own transposed convolution is several times slower on CPUs.
"""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

Image = Float[Array, "batch height width channels"]


class PairConv(nn.Module):
    """A 2 × 2 convolution without padding."""

    features: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, image: Image) -> Image:
        corners = [image[:, :-1, :-1], image[:, :-1, 1:], image[:, 1:, :-1], image[:, 1:, 1:]]
        patches = jnp.concatenate(corners, -1)
        rows = nn.Dense(self.features, dtype=self.dtype)(patches.reshape(-1, patches.shape[-1]))
        return rows.reshape(*patches.shape[:-1], self.features)


class Upsample(nn.Module):
    """A transposed convolution with kernel 4 and stride 2, by pixel shuffle."""

    features: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, image: Image) -> Image:
        batch, height, width, _ = image.shape
        padded = jnp.pad(image, ((0, 0), (0, 1), (0, 1), (0, 0)))
        cells = PairConv(4 * self.features, self.dtype)(padded)
        cells = cells.reshape(batch, height, width, 2, 2, self.features).swapaxes(2, 3)
        return cells.reshape(batch, 2 * height, 2 * width, self.features)[:, :-1, :-1]


class Downsample(nn.Module):
    """A convolution with kernel 4 and stride 2, for odd sides."""

    features: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, image: Image) -> Image:
        padded = jnp.pad(image, ((0, 0), (1, 2), (1, 2), (0, 0)))
        batch, height, width, channels = padded.shape
        cells = padded.reshape(batch, height // 2, 2, width // 2, 2, channels).swapaxes(2, 3)
        cells = cells.reshape(batch, height // 2, width // 2, 4 * channels)
        return PairConv(self.features, self.dtype)(cells)
