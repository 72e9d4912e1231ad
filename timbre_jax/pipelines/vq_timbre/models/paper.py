"""The network of Bitton et al. (section 3): its encoder, and its filters on noise.

`vqvae.py` has the codebook and the decoder, and `objective.py` has Eq. 10.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array

from timbre_jax.dsp import spectra
from timbre_jax.dsp.convolution import strided_convolution
from timbre_jax.engine.plan import Params
from timbre_jax.layers import variables

from ..signal import synthesis
from .vqvae import SLOPE, VQVAE, Controls, Encoding, Latents, PerFrame, Pitch, Windows, unit_length

_TAPS = 13
# A partial's bin needs a filter some hundred times higher than flat noise of the same level does.
_HEADROOM = 256.0
_FIRST_LEVEL = 0.5  # About where a fixed filter's loss is lowest.


class Encoder(nn.Module):
    """Section 3.2: strided convolutions over each window, to a latent vector and a gain."""

    latent_size: int = 128
    channels: tuple[int, ...] = (32, 64, 64, 128, 128, 256, 256)
    predicts_gain: bool = True  # The baseline of section 4.5 does not.
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, windows: Windows) -> Encoding:
        hidden = (windows * spectra.hann(windows.shape[-1])).reshape(-1, windows.shape[-1], 1)
        hidden = hidden.astype(self.dtype)
        for index, channels in enumerate(self.channels):
            shape = (_TAPS, hidden.shape[-1], channels)
            kernel = self.param(f"conv_{index}_kernel", nn.initializers.he_normal(), shape)
            bias = self.param(f"conv_{index}_bias", nn.initializers.zeros, (channels,))
            hidden = strided_convolution(hidden, kernel.astype(self.dtype), 2)
            hidden = nn.leaky_relu(hidden + bias.astype(self.dtype), SLOPE)
        hidden = hidden.reshape(*windows.shape[:2], -1)
        latents = nn.Dense(self.latent_size, dtype=self.dtype)(hidden).astype(jnp.float32)
        if not self.predicts_gain:
            return Encoding(latents, jnp.ones(windows.shape[:2]))
        hidden = nn.leaky_relu(nn.Dense(self.latent_size, dtype=self.dtype)(hidden), SLOPE)
        gain = nn.Dense(1, dtype=self.dtype)(hidden)[..., 0].astype(jnp.float32)
        return Encoding(latents, nn.softplus(gain))


class WaveformVQVAE(VQVAE):
    """Windows of the waveform become codes, and the codes become filters on noise."""

    def encode(self, inputs: Array) -> Encoding:
        return Encoding(*variables.call_encoder(self.encoder, inputs))

    def decode_from(self, state: Array, codes: Latents, pitch: Pitch) -> tuple[Controls, Array]:
        """A coefficient for each bin's real and imaginary part."""
        outputs, state = self.decoder(codes, state)
        return jnp.log1p(nn.sigmoid(outputs)), state

    @nn.nowrap
    def synthesize(self, controls: Controls, gain: PerFrame, noise: Array, pitch: Pitch) -> Array:
        """Eq. 9."""
        filtered = synthesis.filter_noise(controls, noise, self.framing)
        return synthesis.overlap_add(gain[..., None] * filtered, self.framing)


class NormalizedVQVAE(WaveformVQVAE):
    """The same layers, scaled so that they learn.

    Sound goes in and comes out in units of the training data's RMS, which is stored with the
    weights. Quantized latents have length 1, which leaves loudness to the gain.
    """

    def setup(self) -> None:
        super().setup()
        self.rms = jax.lax.stop_gradient(self.param("rms", nn.initializers.ones, (1,)))
        self.filter_bias = self.param("filter_bias", nn.initializers.zeros, (self.framing.bins,))

    def encode(self, inputs: Array) -> Encoding:
        latents, gain = super().encode(inputs / self.rms)
        return Encoding(unit_length(latents) if self.codebook_size else latents, gain * self.rms)

    def decode_from(self, state: Array, codes: Latents, pitch: Pitch) -> tuple[Controls, Array]:
        scale = float(np.sqrt(self.code_size)) if self.codebook_size else 1.0
        outputs, state = self.decoder(scale * codes, state)
        return _HEADROOM * jnp.log1p(nn.sigmoid(outputs + jnp.tile(self.filter_bias, 2))), state

    @nn.nowrap
    def weights_from(self, audio: np.ndarray) -> Params:
        """Starts every filter at the data's mean spectrum. From a louder start, it falls silent."""
        rms = np.sqrt(np.mean(audio**2, keepdims=True))
        start = _FIRST_LEVEL * synthesis.mean_filter(audio, self.framing) / rms
        return {"rms": rms, "filter_bias": np.log(np.maximum(start / _HEADROOM, 1e-9))}
