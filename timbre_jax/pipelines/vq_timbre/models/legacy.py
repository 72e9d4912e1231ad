"""Designs whose encoder takes mel levels, and whose decoder gives levels in dB.

They are `model.source=noise` and `model.features=mel`; the default design builds on the second.
They train on those levels, which needs no synthesis. The input's own envelope sets the gain.
"""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import spectra, units
from timbre_jax.engine.plan import Batch, Metrics, Outputs, Params
from timbre_jax.pipelines.vq_timbre.models import paper
from timbre_jax.pipelines.vq_timbre.models.paper import (
    Controls,
    Encoding,
    Latents,
    PerFrame,
    Windows,
)
from timbre_jax.pipelines.vq_timbre.signal import analysis, synthesis
from timbre_jax.pipelines.vq_timbre.signal.analysis import BANDS, HARMONICS

PITCH_CENTRES = np.arange(24.0, 110.0, 1.5)  # MIDI notes
_UNIT_DB = 20.0
_TYPICAL_DB = -35.0
_COLOURING_COSINES = 12


class Encoder(nn.Module):
    """From levels in dB to a latent vector of length 1, among which codes are easily kept alive."""

    latent_size: int = 12
    width: int = 128
    layers: int = 2
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, bands: Float[Array, "batch frames bands"]) -> Latents:
        hidden = (bands - _TYPICAL_DB / 2) / _UNIT_DB
        hidden = paper.dense_layers(hidden, self.layers, self.width, self.dtype)
        latents = nn.Dense(self.latent_size, dtype=self.dtype)(hidden).astype(jnp.float32)
        return latents * jax.lax.rsqrt((latents**2).sum(-1, keepdims=True) + 1e-8)


class Decoder(paper.Decoder):
    """The paper's, with a way around the GRU, which speeds up learning."""

    def recur(self, hidden: Array, state: Array) -> tuple[Array, Array]:
        recalled, state = super().recur(hidden, state)
        return recalled + hidden, state


class NoiseTimbre(paper.VQTimbre):
    """The decoder gives the noise's level in each bin, so the pitch is tied to the codes."""

    @nn.nowrap
    def inputs(self, windows: Windows) -> Array:
        return analysis.band_levels(windows, self.framing)

    def encode(self, inputs: Array) -> Encoding:
        return Encoding(self.encoder(inputs), jnp.ones(inputs.shape[:2]))

    def decode_from(self, state: Array, codes: Latents, *pitch: PerFrame) -> tuple[Controls, Array]:
        outputs, state = self.decoder(codes * float(np.sqrt(self.code_size)), state)
        return _TYPICAL_DB + _UNIT_DB * outputs, state

    @nn.nowrap
    def synthesize(self, controls: Controls, gain: PerFrame, noise: Array, *pitch: Any) -> Array:
        filtered = synthesis.shape_noise(controls, noise, self.framing)
        return synthesis.overlap_add(gain[..., None] * filtered, self.framing)


class HarmonicTimbre(NoiseTimbre):
    """The decoder is told f0 and voicing, and gives levels of noise bands and of harmonics."""

    pitch_range_hz: tuple[float, float] = (55.0, 1760.0)

    def setup(self) -> None:
        super().setup()
        self.body = self.param("body", nn.initializers.zeros, (self.framing.bins,))

    def decode_from(self, state: Array, codes: Latents, *pitch: PerFrame) -> tuple[Controls, Array]:
        f0_hz, voicing = pitch
        height = (self._note(f0_hz) - 60) / 12 * voicing[..., None]
        inputs = [codes * float(np.sqrt(self.code_size)), 2 * self.registers(*pitch), height]
        outputs, state = self.decoder(jnp.concatenate(inputs, -1), state)
        # Resonances stay at their frequencies, whatever the harmonic.
        bins = (analysis.harmonic_hz(f0_hz) / self.framing.bin_hz).round().astype(int)
        outputs += jnp.pad(jnp.take(self.body, bins, mode="clip"), ((0, 0), (0, 0), (BANDS, 0)))
        return _TYPICAL_DB + _UNIT_DB * outputs, state

    @nn.nowrap
    def synthesize(self, controls: Controls, gain: PerFrame, noise: Array, *pitch: Any) -> Array:
        """`pitch` is f0 and voicing, then the tone's phases if it goes on from earlier frames."""
        f0_hz, voicing, *given = pitch
        tone = given[0] if given else synthesis.tone(f0_hz, self.framing)
        return synthesis.harmonic_plus_noise(
            controls, gain, noise, f0_hz, voicing, tone, self.framing
        )

    @nn.nowrap
    def registers(self, f0_hz: PerFrame, voicing: PerFrame) -> Array:
        """How far each frame belongs to each stretch of the range, and lastly to no pitch."""
        nearness = jnp.exp(-(((self._note(f0_hz) - PITCH_CENTRES) / 1.5) ** 2))
        return jnp.concatenate([nearness * voicing[..., None], 1 - voicing[..., None]], -1)

    @nn.nowrap
    def relative_usage(self, usage: Array, f0_hz: PerFrame, voicing: PerFrame) -> Array:
        """How often the instrument uses each code at each frame's pitch; an even use would be 1."""
        counts = self.registers(f0_hz, voicing) @ usage + 1e-6
        return counts / counts.mean(-1, keepdims=True)

    @nn.nowrap
    def _note(self, f0_hz: PerFrame) -> Array:
        """Past the instrument's range, the timbre of its last note is kept."""
        return units.hz_to_midi(jnp.clip(f0_hz, *self.pitch_range_hz)[..., None])


@dataclasses.dataclass(frozen=True)
class Objective(paper.Objective):
    """The paper's terms, and the error of the decoded levels."""

    levels_weight: float
    colouring_db: float

    def terms(
        self, params: Params, batch: Batch, inputs: Array, key: jax.Array
    ) -> tuple[Metrics, Outputs]:
        terms, outputs = super().terms(params, batch, inputs, key)
        if self.levels_weight:
            weights, errors = self._audibility(batch), self.errors_db(outputs["decoded"], batch)
            terms["levels"] = (weights * errors).sum((1, 2)) / weights.sum((1, 2)) / 10
            terms["loss"] += self.levels_weight * terms["levels"]
        return terms, outputs

    def errors_db(self, decoded: Controls, batch: Batch) -> Array:
        return abs(decoded - batch["levels"])

    def inputs(self, batch: Batch) -> Array:
        return batch["bands"]

    def training_inputs(self, batch: Batch, key: jax.Array) -> Array:
        """Through a random equalizer, so that other instruments' sounds find fitting codes too."""
        shapes = spectra.cosine_basis(BANDS, _COLOURING_COSINES).T * np.float32(np.sqrt(BANDS))
        amounts = jax.random.normal(key, (len(batch["bands"]), 1, _COLOURING_COSINES))
        amounts *= self.colouring_db / np.maximum(np.arange(_COLOURING_COSINES), 1)
        return batch["bands"] + amounts @ shapes

    def pitch(self, batch: Batch) -> tuple[PerFrame, ...]:
        return batch["f0_hz"], batch["voicing"]

    def per_example(self, squared_distances: PerFrame) -> Array:
        """Latent vectors have length 1, whatever their size."""
        return squared_distances.mean(1)

    def _audibility(self, batch: Batch) -> Array:
        """More weight for the levels that are heard most."""
        if not isinstance(self.network, HarmonicTimbre):
            return jnp.exp(batch["levels"] / 30) + 0.2
        is_played = analysis.harmonic_hz(batch["f0_hz"]) < self.network.framing.sample_rate / 2
        rank = 4 / np.sqrt(np.arange(1, HARMONICS + 1, dtype=np.float32))
        harmonic = is_played * batch["voicing"][..., None] * rank
        return jnp.pad(harmonic, ((0, 0), (0, 0), (BANDS, 0)), constant_values=0.7)
