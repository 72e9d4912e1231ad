"""Convolutions that double or halve an image, by 2 × 2 convolutions and pixel shuffles.

Sides go between `n` and `2n - 1`. XLA's own transposed convolution is several times slower on CPUs.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax.layers.weights import DenseWeights

Image = Float[Array, "batch height width channels"]
_LARGE_SIDE = 32  # Above it, copying out the patches costs more than a matrix product saves.


class PairConv(nn.Module):
    """A 2 × 2 convolution, with `padding` zeros after each side."""

    features: int
    dtype: DTypeLike = jnp.float32
    padding: int = 0

    @nn.compact
    def __call__(self, image: Image) -> Image:
        image, channels, margins = image.astype(self.dtype), image.shape[-1], (0, self.padding)
        kernel, bias = DenseWeights(self.features, self.dtype, name="Dense_0")(4 * channels)
        if min(image.shape[1:3]) > _LARGE_SIDE:
            kernel, layout = kernel.reshape(2, 2, channels, -1), ("NHWC", "HWIO", "NHWC")
            return bias + jax.lax.conv_general_dilated(
                image, kernel, (1, 1), [margins] * 2, dimension_numbers=layout
            )
        image = jnp.pad(image, ((0, 0), margins, margins, (0, 0)))
        corners = [image[:, :-1, :-1], image[:, :-1, 1:], image[:, 1:, :-1], image[:, 1:, 1:]]
        patches = jnp.concatenate(corners, -1)
        rows = patches.reshape(-1, 4 * channels) @ kernel + bias
        return rows.reshape(*patches.shape[:-1], self.features)


def shuffle_pixels(cells: Float[Array, "batch height width 4*channels"]) -> Image:
    """Lays each cell's four pixels side by side."""
    batch, height, width, _ = cells.shape
    pairs = cells.reshape(batch, height, width, 2, -1).swapaxes(2, 3)
    return pairs.reshape(batch, 2 * height, 2 * width, -1)[:, :-1, :-1]


class Upsample(nn.Module):
    """A transposed convolution with kernel 4 and stride 2. Without `shuffles`, it gives cells."""

    features: int
    dtype: DTypeLike = jnp.float32
    shuffles: bool = True

    @nn.compact
    def __call__(self, image: Image) -> Image:
        cells = PairConv(4 * self.features, self.dtype, padding=1)(image)
        return shuffle_pixels(cells) if self.shuffles else cells


class Downsample(nn.Module):
    """A convolution with kernel 4 and stride 2, for odd sides."""

    features: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, image: Image) -> Image:
        padded = jnp.pad(image, ((0, 0), (1, 2), (1, 2), (0, 0)))
        batch, height, width, channels = padded.shape
        cells = padded.reshape(batch, height // 2, 2, width // 2, 2, channels).swapaxes(2, 3)
        cells = cells.reshape(batch, height // 2, width // 2, 4 * channels)
        return PairConv(self.features, self.dtype)(cells)
