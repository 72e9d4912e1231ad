"""The loss of each stage of training (Eq. 2 and section III-E)."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array
from ml_collections import ConfigDict

from timbre_jax import losses
from timbre_jax.pipelines.spinvae import mels
from timbre_jax.pipelines.spinvae.model import Posterior, SpinVAE
from timbre_jax.training import checks
from timbre_jax.training.plan import Batch, Metrics, Params

Result = tuple[Array, Metrics]


class Objectives:
    """Reconstruction terms are means over dimensions, and the KL term is a sum."""

    def __init__(self, network: SpinVAE, config: ConfigDict):
        self._network, self._settings, self._model = network, config.loss, config.model
        self._beta_steps = max(1.0, config.loss.beta_warmup_share * config.train.steps)
        timbre_losses = {
            "ordering": functools.partial(losses.attribute_loss, delta=config.loss.delta),
            "cross_entropy": losses.attribute_cross_entropy,
        }
        self._timbre_loss = checks.choice(config, "loss.timbre", timbre_losses)

    def audio_only(self, params: Params, batch: Batch, key: Array, step: Array) -> Result:
        """The first stage of pre-training: a plain VAE of spectrograms."""
        mel = mels.scaled(batch["mel"])
        posterior = self._run(params, "encode_audio", mel)
        terms = {
            "audio": self._audio(params, _sample(posterior, key), mel),
            "kl": self._kl(posterior),
        }
        return terms["audio"] + self._settings.beta * terms["kl"], terms

    def bimodal(self, params: Params, batch: Batch, key: Array, step: Array) -> Result:
        """The second stage: both encoders added, both decoders, and no timbre term."""
        mel = mels.scaled(batch["mel"])
        posterior = self._run(params, "encode", batch["preset"], mel)
        latent = _sample(posterior, key)
        terms = {
            "preset": self._preset(params, latent, batch["preset"]),
            "audio": self._audio(params, latent, mel),
            "kl": self._kl(posterior),
        }
        return terms["preset"] + terms["audio"] + self._settings.beta * terms["kl"], terms

    def main(self, params: Params, batch: Batch, key: Array, step: Array) -> Result:
        settings, presets = self._settings, batch["preset"]
        mel = mels.scaled(batch["mel"]) if "mel" in batch else None
        posterior = self._posterior(params, batch)
        latent = _sample(posterior, key)
        terms = {"preset": self._preset(params, latent, presets), "kl": self._kl(posterior)}
        weights = {"preset": 1.0, "kl": settings.beta * jnp.minimum(step / self._beta_steps, 1)}
        if settings.gamma:
            targets = jnp.repeat(batch["timbre"], settings.dims_per_attribute, 1)
            terms["timbre"] = self._timbre_loss(
                posterior.mean[:, : targets.shape[1]], targets
            ).mean()
            weights["timbre"] = settings.gamma
        if self._model.audio_decoder:
            terms["audio"], weights["audio"] = self._audio(params, latent, mel), 1.0
        if self._model.audio_encoder == "contrastive":
            # A second VAE, of audio, whose codes are drawn toward those of the presets.
            terms["audio_vae"], _ = self.audio_only(params, batch, jax.random.fold_in(key, 1), step)
            heard = self._run(params, "encode_audio", mel).mean
            temperature = settings.contrastive_temperature
            terms["contrastive"] = losses.contrastive_loss(
                posterior.mean, heard, temperature
            ).mean()
            weights |= {"audio_vae": 1.0, "contrastive": settings.contrastive_weight}
        return jnp.asarray(sum(weights[name] * terms[name] for name in terms)), terms

    def score(self, params: Params, batch: Batch) -> Metrics:
        """How well each preset comes back from the mean of its posterior."""
        layout, presets = self._network.layout, batch["preset"]
        distribution = self._run(params, "decode", self._posterior(params, batch).mean)
        return {
            "preset": layout.nll(distribution, presets).mean(1),
            "accuracy": (layout.likeliest(distribution) == presets).mean(1),
        }

    def _run(self, params: Params, method: str, *inputs: Any) -> Any:
        return self._network.apply({"params": params}, *inputs, method=method)

    def _posterior(self, params: Params, batch: Batch) -> Posterior:
        mel = mels.scaled(batch["mel"]) if self._model.audio_encoder == "additive" else None
        return self._run(params, "encode", batch["preset"], mel)

    def _preset(self, params: Params, latent: Array, presets: Array) -> Array:
        return self._network.layout.nll(self._run(params, "decode", latent), presets).mean()

    def _audio(self, params: Params, latent: Array, mel: Any) -> Array:
        return losses.gaussian_nll(
            self._run(params, "decode_audio", latent, mel.shape[1:]), mel
        ).mean()

    def _kl(self, posterior: Posterior) -> Array:
        return losses.kl_loss(*posterior, free_bits=self._settings.free_bits).sum(1).mean()


def _sample(posterior: Posterior, key: Array) -> Array:
    noise = jax.random.normal(key, posterior.mean.shape)
    return posterior.mean + jnp.exp(posterior.log_variance / 2) * noise
