"""The objective (Eq. 10), and the restarting of unused codes."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from ml_collections import ConfigDict

from timbre_jax import losses
from timbre_jax.dsp import spectra, stft
from timbre_jax.pipelines.vq_timbre import analysis, synthesis
from timbre_jax.pipelines.vq_timbre.analysis import BANDS
from timbre_jax.pipelines.vq_timbre.model import VQTimbre
from timbre_jax.training.plan import Batch, Metrics, Params

_COLOURING_COSINES = 12
_USAGE_KEPT = 0.99
_STEPS_BETWEEN_COUNTS = 4  # Each takes another pass through the encoder.
_SETTLED_SHARE = 0.8  # Codes restarted later than this would have no time to learn.


@dataclasses.dataclass(frozen=True)
class Objective:
    network: VQTimbre
    config: ConfigDict
    distance: Any

    def loss(self, params: Params, batch: Batch, key: jax.Array, _: Array) -> tuple[Array, Metrics]:
        terms, numbers = self._terms(params, batch, key, self.config.loss.colouring_db)
        metrics = {name: term.mean() for name, term in terms.items()}
        if self.config.model.codes:
            shares = jnp.bincount(numbers.ravel(), length=self.config.model.codes) / numbers.size
            metrics["perplexity"] = jnp.exp(jax.scipy.special.entr(shares).sum())
        return metrics.pop("loss"), metrics

    def score(self, params: Params, batch: Batch) -> Metrics:
        return self._terms(params, batch, jax.random.key(0), 0.0)[0]

    def tend_codes(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Params:
        """Counts each code's use at each pitch, and moves unused ones to latents of the batch."""

        def tend(params: Params) -> Params:
            latents = self._encode(params, batch, key, 0.0)[0]
            latents, codebook = (
                latents.reshape(-1, latents.shape[-1]),
                params["network"]["codebook"],
            )
            chosen = jax.nn.one_hot(losses.nearest_code(latents, codebook), len(codebook))
            is_used = chosen.any(0) & (step > 0)
            idle = jnp.where(is_used, 0, params["idle_steps"] + _STEPS_BETWEEN_COUNTS)
            is_dead = idle > self.config.model.restart_after
            is_dead &= step < _SETTLED_SHARE * self.config.train.steps
            drawn = jax.random.choice(key, latents, (len(codebook),), len(latents) < len(codebook))
            network = params["network"] | {"codebook": jnp.where(is_dead[:, None], drawn, codebook)}
            tended = {"network": network, "idle_steps": jnp.where(is_dead, 0, idle)}
            if "usage" in params:
                registers = self.network.registers(batch["f0_hz"].ravel(), batch["voicing"].ravel())
                tended["usage"] = (_USAGE_KEPT * params["usage"] + registers.T @ chosen) * ~is_dead
            return tended

        return jax.lax.cond(step % _STEPS_BETWEEN_COUNTS == 0, tend, lambda same: same, params)

    def _apply(self, params: Params, method: str, *inputs: Any) -> Any:
        return self.network.apply({"params": params["network"]}, *inputs, method=method)

    def _encode(self, params: Params, batch: Batch, key: jax.Array, colouring_db: float) -> Any:
        framing = self.network.framing
        if not self.network.hears_spectra:
            frames = stft.centred_frames(batch["audio"], framing.window, framing.hop)
            return self._apply(params, "encode", frames)
        # Other sounds then find fitting codes, though the encoder hears only this instrument.
        shapes = spectra.cosine_basis(BANDS, _COLOURING_COSINES).T * np.float32(np.sqrt(BANDS))
        amounts = jax.random.normal(key, (len(batch["bands"]), 1, _COLOURING_COSINES))
        amounts *= colouring_db / np.maximum(np.arange(_COLOURING_COSINES), 1)
        return self._apply(params, "encode", batch["bands"] + amounts @ shapes)

    def _terms(
        self, params: Params, batch: Batch, key: jax.Array, colouring_db: float
    ) -> tuple[Metrics, Array]:
        weights = self.config.loss
        latents, gain = self._encode(params, batch, key, colouring_db)
        codes, numbers = self._apply(params, "quantize", latents)
        pitch = batch.get("f0_hz"), batch.get("voicing")
        state = self.network.initial_state(len(latents))
        passed = losses.straight_through(latents, codes)
        controls, _ = self._apply(params, "decode", passed, *pitch, state)

        terms = {}
        if self.config.model.codes:
            commitment = weights.beta * losses.commitment_loss(latents, codes)
            terms["latent"] = (losses.codebook_loss(latents, codes) + commitment).mean(1)
            terms["latent"] /= 1 if self.network.hears_spectra else latents.shape[-1]
        if weights.levels:
            terms["levels"] = self._level_error(controls, batch)
        if weights.spectrogram or weights.deep_feature:
            output = self._play(controls, gain * batch.get("rms", 1), batch, key)
        if weights.spectrogram:
            terms["spectrogram"] = losses.multiscale_spectrogram_loss(batch["audio"], output)
        if weights.deep_feature:
            terms["deep_feature"] = losses.deep_feature_distance(
                self.distance, batch["audio"], output
            )
        total = sum(weights[name] * term for name, term in terms.items())
        return {"loss": jnp.asarray(total), **terms}, numbers

    def _level_error(self, levels: Array, batch: Batch) -> Array:
        """The error in tens of dB, with more weight on the levels that are heard most."""
        wanted = batch["levels"]
        if not self.network.is_harmonic:
            weight = jnp.exp(wanted / 30) + 0.2
        else:
            is_played = analysis.harmonic_hz(batch["f0_hz"]) < self.network.framing.sample_rate / 2
            rank = 4 / np.sqrt(np.arange(1, analysis.HARMONICS + 1, dtype=np.float32))
            harmonic = is_played * batch["voicing"][..., None] * rank
            weight = jnp.pad(harmonic, ((0, 0), (0, 0), (BANDS, 0)), constant_values=0.7)
        return (weight * abs(levels - wanted)).sum((1, 2)) / weight.sum((1, 2)) / 10

    def _play(self, controls: Array, gain: Array, batch: Batch, key: jax.Array) -> Array:
        framing, samples = self.network.framing, batch["audio"].shape[-1]
        source = jax.random.uniform(
            key, (len(gain), samples + framing.window - framing.hop), minval=-1
        )
        pitched = None
        if self.network.is_harmonic:
            pitched = batch["f0_hz"], batch["voicing"], synthesis.tone(batch["f0_hz"], framing)
        played = synthesis.synthesize(controls, gain, source, framing, pitched)
        return played[:, stft.margin(framing.window, framing.hop) :][:, :samples]
