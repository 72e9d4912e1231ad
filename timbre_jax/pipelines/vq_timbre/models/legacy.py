"""The networks of `model.source=noise` and `model.features=mel`, which only old checkpoints use."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from timbre_jax.dsp import spectra
from timbre_jax.engine.plan import Batch

from ..signal import analysis, legacy_synthesis, synthesis
from ..signal.analysis import BANDS
from .level_networks import TYPICAL_DB, UNIT_DB, PitchedVQVAE
from .objective import LevelsObjective
from .vqvae import VQVAE, Controls, Latents, PerFrame, Pitch, Windows

_COLOURING_COSINES = 12


class MelNoiseVQVAE(VQVAE):
    """The decoder gives the noise's level in each bin, so the pitch is tied to the codes."""

    @nn.nowrap
    def inputs(self, windows: Windows) -> Array:
        return analysis.band_levels(windows, self.framing)

    def decode_from(self, state: Array, codes: Latents, pitch: Pitch) -> tuple[Controls, Array]:
        outputs, state = self.decoder(codes * float(np.sqrt(self.code_size)), state)
        return TYPICAL_DB + UNIT_DB * outputs, state

    @nn.nowrap
    def synthesize(self, controls: Controls, gain: PerFrame, noise: Array, pitch: Pitch) -> Array:
        filtered = legacy_synthesis.shape_noise(controls, noise, self.framing)
        return synthesis.overlap_add(gain[..., None] * filtered, self.framing)


class MelHarmonicVQVAE(PitchedVQVAE):
    @nn.nowrap
    def inputs(self, windows: Windows) -> Array:
        return analysis.band_levels(windows, self.framing)

    @nn.nowrap
    def synthesize(self, controls: Controls, gain: PerFrame, noise: Array, pitch: Pitch) -> Array:
        tone = pitch.tone or synthesis.tone(pitch.f0_hz, self.framing)
        return legacy_synthesis.harmonic_plus_noise(
            controls, gain, noise, pitch.f0_hz, pitch.voicing, tone, self.framing
        )


@dataclasses.dataclass(frozen=True)
class Objective(LevelsObjective):
    colouring_db: float

    def inputs(self, batch: Batch, key: jax.Array | None = None) -> Array:
        """A random equalizer lets other instruments' sounds find fitting codes too."""
        if key is None:
            return batch["bands"]
        shapes = spectra.cosine_basis(BANDS, _COLOURING_COSINES).T * np.float32(np.sqrt(BANDS))
        amounts = jax.random.normal(key, (len(batch["bands"]), 1, _COLOURING_COSINES))
        amounts *= self.colouring_db / np.maximum(np.arange(_COLOURING_COSINES), 1)
        return batch["bands"] + amounts @ shapes

    def audibility(self, batch: Batch) -> Array:
        if isinstance(self.network, MelNoiseVQVAE):
            return jnp.exp(batch["levels"] / 30) + 0.2
        return super().audibility(batch)
