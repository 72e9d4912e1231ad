"""A transposed convolution of kernel 3 and stride 2, which doubles an image's sides."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array

from timbre_jax.layers.resizing import LAYOUT, Image, pixel_shuffle


class DoublingConv(nn.Module):
    """Has the weights and results of `nn.ConvTranspose`, which is several times slower on CPUs."""

    features: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, image: Image) -> Image:
        shape = 3, 3, image.shape[-1], self.features
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape)
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        image, kernel, bias = (x.astype(self.dtype) for x in (image, kernel, bias))
        return bias + jax.lax.platform_dependent(image, kernel, cpu=by_cells, default=by_pixels)


def by_pixels(image: Image, kernel: Array) -> Image:
    return jax.lax.conv_transpose(image, kernel, (2, 2), "SAME", dimension_numbers=LAYOUT)


def by_cells(image: Image, kernel: Array) -> Image:
    """A 2 × 2 convolution gives each pixel's four new ones, with no zeros put between pixels."""
    channels = image.shape[-1]
    taps = jnp.pad(kernel, ((1, 0), (1, 0), (0, 0), (0, 0))).reshape(2, 2, 2, 2, channels, -1)
    taps = taps[:, ::-1, :, ::-1].transpose(0, 2, 4, 1, 3, 5).reshape(2, 2, channels, -1)
    cells = jax.lax.conv_general_dilated(
        image, taps, (1, 1), [(1, 0)] * 2, dimension_numbers=LAYOUT
    )
    return pixel_shuffle(cells)
