"""The decoder and the encoder of mel spectrograms (sections III-B and III-E), for both designs."""

import math

import flax.linen as nn
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax.layers.resizing import Downsample, PairWeights, Upsample, convolve_pairs
from timbre_jax.layers.vae import Posterior
from timbre_jax.layers.variables import is_training
from timbre_jax.layers.weights import DenseWeights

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
        image = Upsample(_channels(self.channels, doublings), self.dtype)(maps)
        upsample = nn.remat(Upsample) if self.remat else Upsample
        for left in reversed(range(doublings)):
            channels = _channels(self.channels, left)
            activated = Activation(self.batch_norm, self.dtype)(image)
            image = upsample(channels, self.dtype, name=f"up_{left}")(
                activated, image[..., :channels]
            )
        image = image[:, : self.mel_shape[0], : self.mel_shape[1]]
        pixels = Activation(self.batch_norm, self.dtype)(image)
        readout = DenseWeights(1, self.dtype, nn.initializers.normal(0.01), name="Dense_0")
        kernel, bias = readout(pixels.shape[-1])
        # A product with one column would leave nearly all of a TPU's matrix unit idle.
        return (pixels * kernel[:, 0]).sum(-1, jnp.float32) + bias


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
        readout = PairWeights(self.latent_size // 2, self.dtype, name="PairConv_0")
        kernel, bias = readout(image.shape[-1])
        maps = (convolve_pairs(image, kernel) + bias).astype(jnp.float32)
        return Posterior.from_halves(maps.transpose(0, 3, 1, 2).reshape(len(mel), -1))
