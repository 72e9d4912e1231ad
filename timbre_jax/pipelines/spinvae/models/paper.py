"""SPINVAE-2 as published: its networks (section III-B, Fig. 4) and its objective (Eq. 2)."""

import dataclasses
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Losses, Metrics, Outputs, Params
from timbre_jax.layers.transformer import Transformer, sinusoidal_positions
from timbre_jax.layers.vae import Posterior
from timbre_jax.pipelines.spinvae.data import mels
from timbre_jax.pipelines.spinvae.models.mel_networks import Mel
from timbre_jax.pipelines.spinvae.models.tokenizer import Distribution, TokenDense, Tokenizer

Tokens = Float[Array, "batch tokens features"]
Latent = Float[Array, "batch latent"]


class PresetEncoder(TokenDense):
    """Learned tokens go through a transformer beside the preset's, and become the posterior."""

    transformer: Transformer
    width: int = 256
    latent_size: int = 512
    log_variance_offset: float = 0.0
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, inputs: Tokens) -> Posterior:
        batch, width, size = len(inputs), self.width, self.latent_size
        count = -(-2 * size // width)
        embedded = self.dense_by_type("embedding", inputs, width, 0.25, self.dtype)
        learned = self.param("latent_tokens", nn.initializers.normal(1.0), (count, width))
        tokens = jnp.concatenate([jnp.tile(learned.astype(self.dtype), (batch, 1, 1)), embedded], 1)
        tokens += sinusoidal_positions(tokens.shape[1], width).astype(self.dtype)
        kept = nn.LayerNorm(name="norm")(self.transformer(tokens, outputs=count))
        outputs = nn.Dense(width, name="readout")(kept).reshape(batch, -1).astype(jnp.float32)
        return Posterior(outputs[:, :size], outputs[:, size : 2 * size] + self.log_variance_offset)


class PresetDecoder(TokenDense):
    """A learned query for each token attends to the latent vector, cut into memory tokens."""

    transformer: Transformer
    width: int = 256
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, latent: Latent) -> Distribution:
        batch, width, count = len(latent), self.width, len(self.tokenizer.token_types)
        padded = jnp.pad(latent.astype(self.dtype), ((0, 0), (0, -latent.shape[1] % width)))
        memory = padded.reshape(batch, -1, width)
        memory += sinusoidal_positions(memory.shape[1], width).astype(self.dtype)
        queries = self.param("queries", nn.initializers.normal(1.0), (count, width))
        tokens = self.transformer(queries.astype(self.dtype)[None], memory)
        tokens, size = nn.LayerNorm(name="norm")(tokens), self.tokenizer.output_width
        outputs = self.dense_by_type("heads", tokens, size, 0.1 / width**0.5, self.dtype)
        return self.tokenizer.distribution(outputs)  # Eq. 3


class SpinVAE(nn.Module):
    """The whole of Fig. 4. A model may do without the audio decoder, and without its encoder."""

    tokenizer: Tokenizer
    preset_encoder: nn.Module
    preset_decoder: nn.Module
    audio_encoder: Any = None
    audio_decoder: Any = None

    def encode(self, tokens: Tokens, mel: Mel | None = None) -> Posterior:
        """With `mel`, the two encoders' outputs are added (section III-E)."""
        posterior = Posterior(*self.preset_encoder(tokens))
        if mel is None:
            return posterior
        return jax.tree.map(jnp.add, posterior, self.audio_encoder(mel))

    def decode(self, latent: Latent) -> Distribution:
        return self.preset_decoder(latent)

    def likeliest(self, latent: Latent) -> Int[Array, "batch parameters"]:
        return self.tokenizer.mode(self.decode(latent))

    def expected_values(self, latent: Latent) -> Array:
        return self.tokenizer.mean(self.decode(latent))

    def encode_audio(self, mel: Mel) -> Posterior:
        return self.audio_encoder(mel)

    def decode_audio(self, latent: Latent) -> Mel:
        return self.audio_decoder(latent)

    def __call__(self, tokens: Tokens) -> Distribution:
        return self.decode(self.encode(tokens).mean)

    def run_every_part(self) -> None:
        tokens = self.tokenizer.tokenize(jnp.zeros((1, len(self.tokenizer.sizes)), int))
        self.decode(latent := self.encode(tokens).mean)
        if self.audio_decoder:
            mel = self.decode_audio(latent)
            if self.audio_encoder:
                self.encode_audio(mel)

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        return self.init(key, method="run_every_part")["params"]


@dataclasses.dataclass(frozen=True)
class Objective:
    """The loss of each stage. Reconstruction terms are means over dimensions; the KL is a sum.

    Attributes:
        timbre_loss: Takes latent dimensions and their attributes, as Eq. 6 does.
        decodes_audio: Whether the main stage has the spectrogram's likelihood.
        audio_encoder: "none", "additive" or "contrastive" (Table II).
    """

    network: SpinVAE
    beta: float
    beta_warmup_steps: float
    free_bits: float
    gamma: float
    timbre_loss: Callable[[Array, Array], Array]
    dims_per_attribute: int
    decodes_audio: bool
    audio_encoder: str
    contrastive_weight: float
    contrastive_temperature: float

    def loss(self, params: Params, batch: Batch, key: Array, step: Array) -> Losses:
        posterior = self._posterior(params, batch, self.audio_encoder == "additive")
        return self.loss_of(posterior, params, batch, key, step)

    def loss_of(
        self, posterior: Posterior, params: Params, batch: Batch, key: Array, step: Array
    ) -> tuple[Array, Metrics, Outputs]:
        """Eq. 2."""
        latent = posterior.sample(key)
        distribution = self._apply(params, "decode", latent)
        terms = {"preset": self._preset_nll(distribution, batch).mean(), "kl": self._kl(posterior)}
        weights = {"kl": self.beta * jnp.minimum(step / self.beta_warmup_steps, 1)}
        if self.gamma:
            targets = jnp.repeat(batch["timbre"], self.dims_per_attribute, 1)
            terms["timbre"] = self.timbre_loss(
                posterior.mean[:, : targets.shape[1]], targets
            ).mean()
            weights["timbre"] = jnp.asarray(self.gamma)
        if self.decodes_audio:
            terms["audio"] = self._audio_nll(params, latent, batch)
        if self.audio_encoder == "contrastive":
            # A second VAE, of audio, whose codes are drawn toward those of the presets.
            terms["audio_vae"] = self.audio_loss(params, batch, jax.random.fold_in(key, 1), step)[0]
            means = (
                posterior.mean,
                self._apply(params, "encode_audio", mels.scaled(batch["mel"]))[0],
            )
            terms["contrastive"] = losses.contrastive_loss(
                *means, self.contrastive_temperature
            ).mean()
            weights["contrastive"] = jnp.asarray(self.contrastive_weight)
        total = jnp.asarray(sum(weights.get(name, 1.0) * term for name, term in terms.items()))
        decoded = self.network.tokenizer.mean(distribution)
        return total, terms, {**posterior._asdict(), "latent": latent, "decoded": decoded}

    def audio_loss(self, params: Params, batch: Batch, key: Array, step: Array) -> Losses:
        """The first stage of pre-training (III-E): a plain VAE of spectrograms."""
        posterior = self._apply(params, "encode_audio", mels.scaled(batch["mel"]))
        audio, kl = self._audio_nll(params, posterior.sample(key), batch), self._kl(posterior)
        return audio + self.beta * kl, {"audio": audio, "kl": kl}

    def bimodal_loss(self, params: Params, batch: Batch, key: Array, step: Array) -> Losses:
        """The second stage: both encoders added, both decoders, and no timbre term."""
        posterior = self._posterior(params, batch, adds_audio=True)
        latent = posterior.sample(key)
        terms = {
            "preset": self._preset_nll(self._apply(params, "decode", latent), batch).mean(),
            "audio": self._audio_nll(params, latent, batch),
            "kl": self._kl(posterior),
        }
        return terms["preset"] + terms["audio"] + self.beta * terms["kl"], terms

    def score(self, params: Params, batch: Batch) -> Metrics:
        """How well each preset comes back from the mean of its posterior."""
        posterior = self._posterior(params, batch, self.audio_encoder == "additive")
        distribution = self._apply(params, "decode", posterior.mean)
        return {
            "preset": self._preset_nll(distribution, batch).mean(1),
            "accuracy": (self.network.tokenizer.mode(distribution) == batch["preset"]).mean(1),
        }

    def _apply(self, params: Params, method: Any, *inputs: Any) -> Any:
        return self.network.apply({"params": params}, *inputs, method=method)

    def _posterior(self, params: Params, batch: Batch, adds_audio: bool) -> Posterior:
        return self._apply(params, "encode", *self._inputs(batch, adds_audio))

    def _inputs(self, batch: Batch, adds_audio: bool) -> tuple[Tokens, Mel | None]:
        mel = mels.scaled(batch["mel"]) if adds_audio else None
        return self.network.tokenizer.tokenize(batch["preset"]), mel

    def _preset_nll(self, distribution: Distribution, batch: Batch) -> Array:
        return self.network.tokenizer.nll(distribution, batch["preset"])

    def _audio_nll(self, params: Params, latent: Latent, batch: Batch) -> Array:
        decoded = self._apply(params, "decode_audio", latent)
        return losses.gaussian_nll(decoded, mels.scaled(batch["mel"])).mean()

    def _kl(self, posterior: Posterior) -> Array:
        return losses.kl_loss(*posterior, free_bits=self.free_bits).sum(1).mean()
