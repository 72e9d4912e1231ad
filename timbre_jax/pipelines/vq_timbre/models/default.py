"""Our design: the levels of the input's harmonics choose a code, whatever its pitch.

The decoder is told the pitch, so the codes are left to say how a note is played. Part of the
training input is given other sounds' timbres, which teaches the encoder what to do with them.
"""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.engine.plan import Batch, Metrics, Outputs, Params
from timbre_jax.layers import variables

from ..data import augmentation
from ..signal import analysis, oscillators, synthesis
from ..signal import levels as level
from ..signal.analysis import BANDS, FLOOR_DB, HARMONICS, Framing
from .level_networks import PitchedVQVAE
from .objective import LevelsObjective
from .vqvae import VQVAE, Controls, Latents, PerFrame, Pitch

_SINGLE_HARMONICS, _HARMONIC_GROUPS, _NOISE_GROUPS = 24, 14, 40
_FEATURES = _SINGLE_HARMONICS + _HARMONIC_GROUPS + _NOISE_GROUPS + 2
_FEATURE_FLOOR_DB = -70.0


def _averaging(centres: np.ndarray, count: int) -> Float[np.ndarray, "count centres"]:
    """Triangles that peak at `centres`. Places past the last one are left out."""
    rows = [np.interp(np.arange(count), centres, row, right=0) for row in np.eye(len(centres))]
    return (rows / np.maximum(np.sum(rows, 1, keepdims=True), 1e-9)).T.astype(np.float32)


class HarmonicVQVAE(PitchedVQVAE):
    plays_rumble: bool = True

    @property
    def grains(self) -> Framing:
        return Framing(self.framing.sample_rate, 2 * self.framing.hop, self.framing.hop)

    @nn.nowrap
    def cleaned(self, levels: Controls, f0_hz: PerFrame, voicing: PerFrame) -> Controls:
        """The encoder's input, the decoder's output and its target all pass through here."""
        if self.plays_rumble:
            return levels
        return level.without_rumble(levels, f0_hz, voicing, self.framing, self.pitch_range_hz[0])

    @nn.nowrap
    def features(
        self, levels: Controls, f0_hz: PerFrame, voicing: PerFrame, played_hz: PerFrame
    ) -> Array:
        """The encoder's input: 38 levels of harmonics, 40 of noise, the note and the voicing."""
        levels = self.cleaned(levels, f0_hz, voicing)
        in_range = jnp.clip(played_hz, *self.pitch_range_hz)
        is_encoded = analysis.harmonic_hz(jnp.maximum(f0_hz, in_range)) < level.ENCODED_HZ
        peaks = level.power(level.peaks(levels, f0_hz, self.framing)) * is_encoded
        groups = np.geomspace(_SINGLE_HARMONICS, HARMONICS - 1, _HARMONIC_GROUPS)
        peaks @= _averaging(np.append(np.arange(_SINGLE_HARMONICS), groups), HARMONICS)
        last = np.sum(self.framing.band_hz < level.ENCODED_HZ) - 1
        noise = levels[..., :BANDS] @ _averaging(np.linspace(0, last, _NOISE_GROUPS), BANDS)
        harmonics = jnp.maximum(level.decibels(peaks), _FEATURE_FLOOR_DB) * voicing[..., None]
        note = (self.midi_note(played_hz) - 60) * 3 * voicing[..., None]
        parts = harmonics, jnp.maximum(noise, _FEATURE_FLOOR_DB), note, -40 * voicing[..., None]
        return jnp.concatenate(parts, -1)

    def decode_from(self, state: Array, codes: Latents, pitch: Pitch) -> tuple[Controls, Array]:
        """Levels whose power adds up to 1, so that the gain alone sets the loudness."""
        (levels, state), (f0_hz, voicing, _) = super().decode_from(state, codes, pitch), pitch
        # A note under the range has room for harmonics that training never saw.
        known_hz = jnp.maximum(f0_hz, self.pitch_range_hz[0])
        is_learned = oscillators.is_played(known_hz, self.framing.sample_rate)
        is_learned = jnp.pad(is_learned, ((0, 0), (0, 0), (BANDS, 0)), constant_values=True)
        levels = jnp.where(is_learned, jnp.maximum(levels, 2 * FLOOR_DB), 2 * FLOOR_DB)
        levels = level.normalized(levels, f0_hz, voicing, self.framing)
        return self.cleaned(levels, f0_hz, voicing), state

    @nn.nowrap
    def synthesize(self, controls: Controls, gain: PerFrame, noise: Array, pitch: Pitch) -> Array:
        tone = pitch.tone or synthesis.tone(pitch.f0_hz, self.grains)
        sources = noise, pitch.f0_hz, pitch.voicing, tone
        return oscillators.play(
            controls, gain, *sources, self.framing, self.grains, self.plays_rumble
        )

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        return variables.joined(self.init(key, jnp.zeros((1, 1, _FEATURES))))


@dataclasses.dataclass(frozen=True)
class Objective(LevelsObjective):
    """The error of the decoded levels, for the instrument's own frames and for augmented ones."""

    network: HarmonicVQVAE
    augmented_share: float
    colouring_db: float
    norms: augmentation.Norms
    centroid_weight: float = 0.0
    centroid_spread: float = 0.0

    @property
    def weights(self) -> dict[str, float]:
        return super().weights | {"centroid": self.centroid_weight}

    def terms(
        self, network: VQVAE, batch: Batch, inputs: Array, key: jax.Array
    ) -> tuple[Metrics, Outputs]:
        """Adds the error of the decoded centroid, in octaves."""
        batch = self._cleaned(batch)
        terms, outputs = super().terms(network, batch, inputs, key)
        if self.centroid_weight:
            decoded, real = (
                level.centroid(levels, batch["f0_hz"], network.framing)
                for levels in (outputs["decoded"], batch["levels"])
            )
            terms["centroid"] = (abs(decoded - real) * batch["voicing"]).mean(1)
        return terms, outputs

    def _cleaned(self, batch: Batch) -> Batch:
        levels = self.network.cleaned(batch["levels"], batch["f0_hz"], batch["voicing"])
        return batch | {"levels": levels}

    def augmented(self, batch: Batch, key: jax.Array) -> Batch:
        drawing = self.augmented_share, self.colouring_db, self.norms, self.network.framing
        return augmentation.augment_timbre(
            self._cleaned(batch), key, *drawing, self.centroid_spread
        )

    def inputs(self, batch: Batch, key: jax.Array | None = None) -> Array:
        levels = batch["input_levels" if "input_levels" in batch else "levels"]
        f0_hz = batch["f0_hz"]
        return self.network.features(levels, f0_hz, batch["voicing"], f0_hz)

    def errors_db(self, decoded: Controls, batch: Batch) -> Array:
        """A harmonic that the noise hides may have any level."""

        def audible(levels: Controls) -> Array:
            peaks = level.peaks(levels, batch["f0_hz"], self.network.framing)
            return jnp.concatenate([levels[..., :BANDS], peaks], -1)

        return abs(audible(decoded) - audible(batch["levels"]))
