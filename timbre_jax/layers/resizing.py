"""Convolutions of kernel 4 and stride 2, which take an image's sides between `n` and `2n - 1`.

XLA's own are several times slower on CPUs, so there they run as 2 × 2 convolutions on *cells* of
four pixels. That form is ruinous on a TPU. Both use one kernel, which is stored for the cells.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax.layers.weights import DenseWeights

Image = Float[Array, "batch height width channels"]
_LARGE_SIDE = 32  # Above it, copying out the patches costs more than a matrix product saves.
LAYOUT = ("NHWC", "HWIO", "NHWC")


class PairWeights(nn.Module):
    """The kernel, as `(2, 2, channels, features)`, and the bias of a 2 × 2 convolution."""

    features: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, channels: int) -> tuple[Array, Array]:
        kernel, bias = DenseWeights(self.features, self.dtype, name="Dense_0")(4 * channels)
        return kernel.reshape(2, 2, channels, -1), bias


class Upsample(nn.Module):
    """A transposed convolution. It adds `skip`, if there is one, with each pixel doubled."""

    features: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, image: Image, skip: Image | None = None) -> Image:
        weights = PairWeights(4 * self.features, self.dtype, name="PairConv_0")(image.shape[-1])
        return jax.lax.platform_dependent(
            image.astype(self.dtype), skip, *weights, cpu=upsample_cells, default=upsample_pixels
        )


class Downsample(nn.Module):
    """A strided convolution, for odd sides."""

    features: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, image: Image) -> Image:
        kernel, bias = PairWeights(self.features, self.dtype, name="PairConv_0")(
            4 * image.shape[-1]
        )
        return bias + jax.lax.platform_dependent(
            image.astype(self.dtype), kernel, cpu=downsample_cells, default=downsample_pixels
        )


def upsample_pixels(image: Image, skip: Image | None, kernel: Array, bias: Array) -> Image:
    _, height, width, channels = image.shape
    taps = kernel.reshape(2, 2, channels, 2, 2, -1)[:, :, :, ::-1, ::-1]
    taps = taps.transpose(0, 3, 1, 4, 2, 5).reshape(4, 4, channels, -1)
    result = jax.lax.conv_transpose(image, taps, (2, 2), [(1, 2)] * 2, dimension_numbers=LAYOUT)
    result += jnp.tile(bias.reshape(2, 2, -1), (height, width, 1))[:-1, :-1]
    return result if skip is None else result + skip.repeat(2, 1).repeat(2, 2)[:, :-1, :-1]


def upsample_cells(image: Image, skip: Image | None, kernel: Array, bias: Array) -> Image:
    cells = convolve_pairs(image, kernel, 1) + bias
    return pixel_shuffle(cells if skip is None else cells + jnp.tile(skip, 4))[:, :-1, :-1]


def pixel_shuffle(cells: Image) -> Image:
    """Spreads each cell's channels over its four pixels."""
    batch, height, width, _ = cells.shape
    pairs = cells.reshape(batch, height, width, 2, -1).swapaxes(2, 3)
    return pairs.reshape(batch, 2 * height, 2 * width, -1)


def downsample_pixels(image: Image, kernel: Array) -> Image:
    channels = image.shape[-1]
    taps = kernel.reshape(2, 2, 2, 2, channels, -1).swapaxes(1, 2).reshape(4, 4, channels, -1)
    return jax.lax.conv_general_dilated(image, taps, (2, 2), [(1, 2)] * 2, dimension_numbers=LAYOUT)


def downsample_cells(image: Image, kernel: Array) -> Image:
    padded = jnp.pad(image, ((0, 0), (1, 2), (1, 2), (0, 0)))
    batch, height, width, channels = padded.shape
    cells = padded.reshape(batch, height // 2, 2, width // 2, 2, channels).swapaxes(2, 3)
    return convolve_pairs(cells.reshape(batch, height // 2, width // 2, -1), kernel)


def convolve_pairs(image: Image, kernel: Array, padding: int = 0) -> Image:
    """A 2 × 2 convolution, with `padding` zeros after each side."""
    margins, features = (0, padding), kernel.shape[-1]
    if min(image.shape[1:3]) > _LARGE_SIDE:
        return jax.lax.conv_general_dilated(
            image, kernel, (1, 1), [margins] * 2, dimension_numbers=LAYOUT
        )
    image = jnp.pad(image, ((0, 0), margins, margins, (0, 0)))
    corners = [image[:, :-1, :-1], image[:, :-1, 1:], image[:, 1:, :-1], image[:, 1:, 1:]]
    patches = jnp.concatenate(corners, -1)
    rows = patches.reshape(-1, patches.shape[-1]) @ kernel.reshape(-1, features)
    return rows.reshape(*patches.shape[:-1], features)
