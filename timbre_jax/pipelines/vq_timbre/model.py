"""The network: an encoder of single frames, a codebook, and a recurrent decoder of filters."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from ml_collections import ConfigDict, FrozenConfigDict

from timbre_jax import losses
from timbre_jax.dsp import spectra
from timbre_jax.dsp.convolution import strided_convolution
from timbre_jax.layers.recurrent import GRU
from timbre_jax.pipelines.vq_timbre import analysis
from timbre_jax.pipelines.vq_timbre.analysis import BANDS, HARMONICS, Framing

Latents = Float[Array, "batch frames size"]
PerFrame = Float[Array, "batch frames"]
_TAPS = 13
_SLOPE = 0.2
_UNIT_DB = 20.0
_TYPICAL_DB = -35.0
_PITCH_CENTRES = np.arange(24.0, 110.0, 1.5)  # MIDI notes


class WaveformEncoder(nn.Module):
    """Section 3.2: strided convolutions over each window, to a latent vector and a gain."""

    settings: Any
    dtype: Any

    @nn.compact
    def __call__(self, frames: Float[Array, "batch frames window"]) -> tuple[Latents, PerFrame]:
        hidden = (frames * spectra.hann(frames.shape[-1])).reshape(-1, frames.shape[-1], 1)
        hidden = hidden.astype(self.dtype)
        for index, channels in enumerate(self.settings.channels):
            shape = (_TAPS, hidden.shape[-1], channels)
            kernel = self.param(f"conv_{index}_kernel", nn.initializers.he_normal(), shape)
            bias = self.param(f"conv_{index}_bias", nn.initializers.zeros, (channels,))
            hidden = strided_convolution(hidden, kernel.astype(self.dtype), 2)
            hidden = nn.leaky_relu(hidden + bias.astype(self.dtype), _SLOPE)
        hidden = hidden.reshape(*frames.shape[:2], -1)
        latents = nn.Dense(self.settings.code_size, dtype=self.dtype)(hidden).astype(jnp.float32)
        if not self.settings.codes:  # The baseline has no gain (4.5).
            return latents, jnp.ones(frames.shape[:2])
        hidden = nn.leaky_relu(nn.Dense(self.settings.code_size, dtype=self.dtype)(hidden), _SLOPE)
        gain = nn.Dense(1, dtype=self.dtype)(hidden)[..., 0].astype(jnp.float32)
        return latents, nn.softplus(gain)


class SpectrumEncoder(nn.Module):
    """From mel levels to a latent vector of length 1, among which codes are easily kept alive."""

    settings: Any
    dtype: Any

    @nn.compact
    def __call__(self, bands: Float[Array, "batch frames bands"]) -> tuple[Latents, PerFrame]:
        hidden = (bands - _TYPICAL_DB / 2) / _UNIT_DB
        for _ in range(self.settings.layers):
            hidden = nn.leaky_relu(nn.Dense(self.settings.width, dtype=self.dtype)(hidden), _SLOPE)
        latents = nn.Dense(self.settings.code_size, dtype=self.dtype)(hidden).astype(jnp.float32)
        scale = jax.lax.rsqrt((latents**2).sum(-1, keepdims=True) + 1e-8)
        return latents * scale, jnp.ones(bands.shape[:2])


class Decoder(nn.Module):
    """Section 3.3: linear layers, a GRU, and linear layers."""

    settings: Any
    outputs: int
    dtype: Any

    @nn.compact
    def __call__(self, hidden: Array, state: Array) -> tuple[Array, Array]:
        def stack(hidden: Array) -> Array:
            for _ in range(self.settings.layers):
                dense = nn.Dense(self.settings.width, dtype=self.dtype)
                hidden = nn.leaky_relu(dense(hidden), _SLOPE)
            return hidden

        hidden = stack(hidden)
        recalled, state = GRU(self.settings.width, self.dtype)(hidden, state)
        if self.settings.network == "spectrum":  # A way around the GRU speeds up learning.
            recalled += hidden
        return nn.Dense(self.outputs, dtype=self.dtype)(stack(recalled)).astype(jnp.float32), state


class VQTimbre(nn.Module):
    settings: Any
    framing: Framing
    pitch_range_hz: tuple[float, float]
    dtype: Any = jnp.float32

    @property
    def hears_spectra(self) -> bool:
        return self.settings.network == "spectrum"

    @property
    def is_harmonic(self) -> bool:
        return self.settings.source == "harmonic"

    def setup(self) -> None:
        settings, bins = self.settings, self.framing.bins
        encoder = SpectrumEncoder if self.hears_spectra else WaveformEncoder
        self.encoder = encoder(settings, self.dtype)
        outputs = (
            BANDS + HARMONICS if self.is_harmonic else bins if self.hears_spectra else 2 * bins
        )
        self.decoder = Decoder(settings, outputs, self.dtype)
        if settings.codes:
            shape = (settings.codes, settings.code_size)
            start = nn.initializers.normal(1 / np.sqrt(settings.code_size * settings.codes))
            self.codebook = self.param("codebook", start, shape)
        if self.is_harmonic:
            self.body = self.param("body", nn.initializers.zeros, (bins,))

    def encode(self, heard: Array) -> tuple[Latents, PerFrame]:
        """From mel levels, or from windows of the waveform, to latents and gains."""
        return self.encoder(heard)

    def quantize(
        self, latents: Latents, handicaps: Any = 0
    ) -> tuple[Latents, Int[Array, "batch frames"]]:
        """The nearest codes and their numbers. The baseline gives its latents back."""
        if not self.settings.codes:
            return latents, jnp.zeros(latents.shape[:-1], int)
        numbers = losses.nearest_code(latents, self.codebook, handicaps)
        return self.codebook[numbers], numbers

    def decode(
        self, codes: Latents, f0_hz: PerFrame, voicing: PerFrame, state: Array
    ) -> tuple[Float[Array, "batch frames controls"], Array]:
        """The synthesizer's controls: levels in dB, or the paper's real and imaginary filter."""
        if not self.hears_spectra:
            outputs, state = self.decoder(codes, state)
            return jnp.log1p(nn.sigmoid(outputs)), state
        inputs = codes * float(np.sqrt(codes.shape[-1]))
        if self.is_harmonic:
            height = (self._note(f0_hz) - 60) / 12 * voicing[..., None]
            inputs = jnp.concatenate([inputs, 2 * self.registers(f0_hz, voicing), height], -1)
        outputs, state = self.decoder(inputs, state)
        if self.is_harmonic:  # Resonances stay at their frequencies, whatever the harmonic.
            bins = (analysis.harmonic_hz(f0_hz) / self.framing.bin_hz).round().astype(int)
            body = jnp.take(self.body, bins, mode="clip")
            outputs += jnp.pad(body, ((0, 0), (0, 0), (BANDS, 0)))
        return _TYPICAL_DB + _UNIT_DB * outputs, state

    @nn.nowrap
    def _note(self, f0_hz: PerFrame) -> Array:
        """Past the instrument's range, the timbre of its last note is kept."""
        return 69 + 12 * jnp.log2(jnp.clip(f0_hz, *self.pitch_range_hz)[..., None] / 440)

    @nn.nowrap
    def registers(self, f0_hz: PerFrame, voicing: PerFrame) -> Array:
        """How far each frame belongs to each stretch of the range, and lastly to no pitch."""
        nearness = jnp.exp(-(((self._note(f0_hz) - _PITCH_CENTRES) / 1.5) ** 2))
        return jnp.concatenate([nearness * voicing[..., None], 1 - voicing[..., None]], -1)

    @nn.nowrap
    def usualness(self, usage: Array, f0_hz: PerFrame, voicing: PerFrame) -> Array:
        """How often the instrument uses each code at each frame's pitch; an even use would be 1."""
        counts = self.registers(f0_hz, voicing) @ usage + 1e-6
        return counts / counts.mean(-1, keepdims=True)

    def initial_state(self, batch: int) -> Array:
        return jnp.zeros((batch, self.settings.width))

    def __call__(self) -> None:
        """Touches every weight, for `init`."""
        latents, gain = self.encode(
            jnp.zeros((1, 1, BANDS if self.hears_spectra else self.framing.window))
        )
        self.decode(self.quantize(latents)[0], 220 * gain, gain, self.initial_state(1))

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Any:
        params = {"network": self.init(key)["params"]}
        if self.settings.codes and self.settings.restart_after:
            # Every code starts as long unused, and so is first set from the data.
            params["idle_steps"] = jnp.full(self.settings.codes, float(self.settings.restart_after))
            if self.is_harmonic:
                params["usage"] = jnp.zeros((len(_PITCH_CENTRES) + 1, self.settings.codes))
        return params


def build_network(config: ConfigDict, pitch_range_hz: Any, dtype: str = "float32") -> VQTimbre:
    settings = FrozenConfigDict(config.model)
    return VQTimbre(settings, Framing.of(config), tuple(pitch_range_hz), jnp.dtype(dtype))
