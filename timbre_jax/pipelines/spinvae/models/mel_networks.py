"""The decoder and the encoder of mel spectrograms (sections III-B and III-E), for both designs."""

import math

import flax.linen as nn
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax.layers.resizing import Downsample, PairConv, Upsample, shuffle_pixels
from timbre_jax.layers.vae import Posterior
from timbre_jax.layers.variables import is_training

Mel = Float[Array, "batch bands frames"]

_MOST_CHANNELS = 512


def _doublings(mel_shape: tuple[int, ...]) -> int:
    """From 3 × 3 to a square that holds the spectrogram."""
    return max(1, math.ceil(math.log2(max(mel_shape) - 1)) - 1)


def _channels(at_full_size: int, halvings: int) -> int:
    return min(at_full_size * 2**halvings, _MOST_CHANNELS)


class Activation(nn.Module):
    """Batch norm and Swish, as the authors have them; or else a leaky ReLU alone."""

    batch_norm: bool
    dtype: DTypeLike

    @nn.compact
    def __call__(self, hidden: Array) -> Array:
        if not self.batch_norm:
            return nn.leaky_relu(hidden, 0.1)
        return nn.swish(nn.BatchNorm(not is_training(self), momentum=0.9, dtype=self.dtype)(hidden))


class AudioDecoder(nn.Module):
    """From 2 × 2 maps to a mel spectrogram: nine layers for the paper's 257 bands."""

    mel_shape: tuple[int, int]
    channels: int = 8
    dtype: DTypeLike = jnp.float32
    remat: bool = False
    batch_norm: bool = True

    @nn.compact
    def __call__(self, latent: Float[Array, "batch latent"]) -> Mel:
        doublings = _doublings(self.mel_shape)
        maps = latent.astype(self.dtype).reshape(len(latent), -1, 2, 2).transpose(0, 2, 3, 1)
        cells = Upsample(_channels(self.channels, doublings), self.dtype, shuffles=False)(maps)
        upsample = nn.remat(Upsample) if self.remat else Upsample
        # What treats all pixels alike is done on cells of four, so that large images move less.
        for left in reversed(range(doublings)):
            image, channels = shuffle_pixels(cells), _channels(self.channels, left)
            layer = upsample(channels, self.dtype, shuffles=False, name=f"up_{left}")
            cells = jnp.tile(image[..., :channels], 4) + layer(
                Activation(self.batch_norm, self.dtype)(image)
            )
        pixels = Activation(self.batch_norm, self.dtype)(cells.reshape(-1, cells.shape[-1] // 4))
        levels = nn.Dense(1, dtype=self.dtype, kernel_init=nn.initializers.normal(0.01))(pixels)
        image = shuffle_pixels(levels.reshape(*cells.shape[:-1], 4))
        return image[:, : self.mel_shape[0], : self.mel_shape[1], 0].astype(jnp.float32)


class AudioEncoder(nn.Module):
    """The decoder's mirror, for pre-training and the two-modality variants."""

    latent_size: int
    channels: int = 8
    dtype: DTypeLike = jnp.float32
    batch_norm: bool = True

    @nn.compact
    def __call__(self, mel: Mel) -> Posterior:
        doublings = _doublings(mel.shape[1:])
        side = 2 ** (doublings + 1) + 1
        image = jnp.pad(mel, ((0, 0), (0, side - mel.shape[1]), (0, side - mel.shape[2])))
        image = image[..., None]
        for done in range(doublings):
            layer = Downsample(_channels(self.channels, done + 1), self.dtype)
            image = Activation(self.batch_norm, self.dtype)(layer(image))
        maps = PairConv(self.latent_size // 2, self.dtype)(image).astype(jnp.float32)
        return Posterior.from_halves(maps.transpose(0, 3, 1, 2).reshape(len(mel), -1))
