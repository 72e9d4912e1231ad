"""The loss of SPINVAE-2 (Eq. 2), and those of its two stages of pre-training (section III-E)."""

import dataclasses

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Losses, Metrics, Outputs, Params, weighted_losses
from timbre_jax.layers.vae import Posterior
from timbre_jax.layers.variables import STATISTICS, bind, statistics

from ..data import mels
from .mel_networks import Mel
from .preset_vae import Latent, PresetVAE


@dataclasses.dataclass(frozen=True)
class Objective:
    """Reconstruction terms are means over dimensions, and the KL term is a sum.

    The config's `loss` explains the fields of its own names.

    Attributes:
        decodes_audio: Whether the main stage has the spectrogram's likelihood.
        audio_encoder: "none", "additive" or "contrastive" (Table II).
    """

    network: PresetVAE
    preset_weight: float
    beta: float
    beta_warmup_steps: float
    free_bits: float
    gamma: float
    timbre: str
    timbre_reduction: str
    delta: float
    dims_per_attribute: int
    decodes_audio: bool
    audio_encoder: str
    contrastive_weight: float
    contrastive_temperature: float

    def loss(self, params: Params, batch: Batch, key: Array, step: Array) -> Losses:
        network = bind(self.network, params, key)
        posterior = network.encode_presets(batch["preset"], self.added_mel(batch))
        terms, outputs = self.terms(network, posterior, batch, key)
        return weighted_losses(terms, self.weights(step), outputs)

    def weights(self, step: Array) -> dict[str, ArrayLike]:
        """Eq. 2, for those of its terms that a model has."""
        return {
            "preset": self.preset_weight,
            "kl": self.beta * jnp.minimum(step / self.beta_warmup_steps, 1),
            "timbre": self.gamma,
            "audio": 1.0,
            "audio_vae": 1.0,
            "contrastive": self.contrastive_weight,
        }

    def terms(
        self, network: PresetVAE, posterior: Posterior, batch: Batch, key: Array
    ) -> tuple[Metrics, Outputs]:
        distribution = network.decode(latent := posterior.sample(key))
        preset = network.tokenizer.nll(distribution, batch["preset"]).mean()
        terms = {"preset": preset, "kl": self.kl(posterior)}
        if self.gamma:
            terms["timbre"] = self.timbre_term(posterior.mean, batch["timbre"])
        if self.decodes_audio:
            terms["audio"] = _audio_nll(network, latent, batch)
        if self.audio_encoder == "contrastive":
            # A second VAE, of audio, whose codes are drawn toward those of the presets.
            of_audio = network.encode_audio(mels.scaled(batch["mel"]))
            audio = _audio_nll(network, of_audio.sample(jax.random.fold_in(key, 1)), batch)
            terms["audio_vae"] = audio + self.beta * self.kl(of_audio)
            terms["contrastive"] = losses.contrastive_loss(
                posterior.mean, of_audio.mean, self.contrastive_temperature
            ).mean()
        decoded = network.tokenizer.mean(distribution)
        outputs = {**posterior._asdict(), "latent": latent, "decoded": decoded}
        return terms, outputs | {STATISTICS: statistics(network)}

    def timbre_term(self, means: Latent, attributes: Array) -> Array:
        """Ties `dims_per_attribute` of the first dimensions to each attribute (section III-D)."""
        targets = jnp.repeat(attributes, self.dims_per_attribute, 1)
        tied = means[:, : targets.shape[1]]
        is_pairwise, measured_share = self.timbre == "ordering", jnp.isfinite(targets).mean(0)
        if is_pairwise:
            errors = losses.attribute_loss(tied, targets, self.delta)  # Eq. 6
        else:
            errors = losses.attribute_cross_entropy(tied, targets)
        if self.timbre_reduction == "mean":
            return errors.mean()
        # As with the KL term, each dimension is pulled as hard however many there are.
        counted_share = measured_share**2 if is_pairwise else measured_share
        return (errors.mean(0) / jnp.maximum(counted_share, 1e-9)).sum()

    def kl(self, posterior: Posterior) -> Array:
        return losses.kl_loss(*posterior, free_bits=self.free_bits).sum(1).mean()

    def audio_loss(self, params: Params, batch: Batch, key: Array, step: Array) -> Losses:
        """The first stage of pre-training: a plain VAE of spectrograms."""
        network = bind(self.network, params, key)
        posterior = network.encode_audio(mels.scaled(batch["mel"]))
        audio, kl = _audio_nll(network, posterior.sample(key), batch), self.kl(posterior)
        return self._pretraining_losses(network, {"audio": audio, "kl": kl})

    def bimodal_loss(self, params: Params, batch: Batch, key: Array, step: Array) -> Losses:
        """The second stage: both encoders added, both decoders, and no timbre term."""
        network = bind(self.network, params, key)
        posterior = network.encode_presets(batch["preset"], mels.scaled(batch["mel"]))
        latent = posterior.sample(key)
        preset = network.tokenizer.nll(network.decode(latent), batch["preset"]).mean()
        audio, kl = _audio_nll(network, latent, batch), self.kl(posterior)
        return self._pretraining_losses(network, {"preset": preset, "audio": audio, "kl": kl})

    def _pretraining_losses(self, network: PresetVAE, terms: Metrics) -> Losses:
        weights = {"preset": self.preset_weight, "audio": 1.0, "kl": self.beta}
        return weighted_losses(terms, weights, {STATISTICS: statistics(network)})

    def score(self, params: Params, batch: Batch) -> Metrics:
        """How well each preset comes back from the mean of its posterior."""
        network, presets = bind(self.network, params), batch["preset"]
        distribution = network.decode(network.encode_presets(presets, self.added_mel(batch)).mean)
        return {
            "preset": network.tokenizer.nll(distribution, presets).mean(1),
            "accuracy": (network.tokenizer.mode(distribution) == presets).mean(1),
        }

    def added_mel(self, batch: Batch) -> Mel | None:
        return mels.scaled(batch["mel"]) if self.audio_encoder == "additive" else None


def _audio_nll(network: PresetVAE, latent: Latent, batch: Batch) -> Array:
    return losses.gaussian_nll(network.decode_audio(latent), mels.scaled(batch["mel"])).mean()
