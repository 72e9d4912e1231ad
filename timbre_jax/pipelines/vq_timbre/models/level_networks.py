"""Networks that take and give levels in dB. The input's own envelope sets their gain."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax.dsp import units

from ..signal import analysis
from ..signal.analysis import BANDS
from .vqvae import VQVAE, Controls, Decoder, Latents, PerFrame, Pitch, dense_layers, unit_length

PITCH_CENTRES = np.arange(24.0, 110.0, 1.5)  # MIDI notes
UNIT_DB = 20.0
TYPICAL_DB = -35.0


class LevelEncoder(nn.Module):
    """From levels in dB to a latent vector of length 1, among which codes are easily kept alive."""

    latent_size: int = 12
    width: int = 128
    layers: int = 2
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, bands: Float[Array, "batch frames bands"]) -> Latents:
        hidden = (bands - TYPICAL_DB / 2) / UNIT_DB
        hidden = dense_layers(hidden, self.layers, self.width, self.dtype)
        return unit_length(nn.Dense(self.latent_size, dtype=self.dtype)(hidden).astype(jnp.float32))


class ResidualDecoder(Decoder):
    """The paper's, with a way around the GRU, which speeds up learning."""

    def recur(self, hidden: Array, state: Array) -> tuple[Array, Array]:
        recalled, state = super().recur(hidden, state)
        return recalled + hidden, state


class PitchedVQVAE(VQVAE):
    """The decoder is told f0 and voicing, and gives levels of noise bands and of harmonics."""

    pitch_range_hz: tuple[float, float] = (55.0, 1760.0)

    def setup(self) -> None:
        super().setup()
        self.body = self.param("body", nn.initializers.zeros, (self.framing.bins,))

    def decode_from(self, state: Array, codes: Latents, pitch: Pitch) -> tuple[Controls, Array]:
        f0_hz, voicing, _ = pitch
        height = (self.midi_note(f0_hz) - 60) / 12 * voicing[..., None]
        inputs = [
            codes * float(np.sqrt(self.code_size)),
            2 * self.registers(f0_hz, voicing),
            height,
        ]
        outputs, state = self.decoder(jnp.concatenate(inputs, -1), state)
        # Resonances stay at their frequencies, whatever the harmonic.
        bins = (analysis.harmonic_hz(f0_hz) / self.framing.bin_hz).round().astype(int)
        outputs += jnp.pad(jnp.take(self.body, bins, mode="clip"), ((0, 0), (0, 0), (BANDS, 0)))
        return TYPICAL_DB + UNIT_DB * outputs, state

    @nn.nowrap
    def registers(self, f0_hz: PerFrame, voicing: PerFrame) -> Array:
        """How far each frame belongs to each stretch of the range, and lastly to no pitch."""
        nearness = jnp.exp(-(((self.midi_note(f0_hz) - PITCH_CENTRES) / 1.5) ** 2))
        return jnp.concatenate([nearness * voicing[..., None], 1 - voicing[..., None]], -1)

    @nn.nowrap
    def relative_usage(self, usage: Array, f0_hz: PerFrame, voicing: PerFrame) -> Array:
        """How often the instrument uses each code at each frame's pitch; an even use would be 1."""
        counts = self.registers(f0_hz, voicing) @ usage + 1e-6
        return counts / counts.mean(-1, keepdims=True)

    @nn.nowrap
    def midi_note(self, f0_hz: PerFrame) -> Array:
        """Past the instrument's range, the timbre of its last note is kept."""
        return units.hz_to_midi(jnp.clip(f0_hz, *self.pitch_range_hz)[..., None])
