"""The VAE of single frames (section 4.2), and the default size's words over time."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from timbre_jax.pipelines.perceptual_vae import context, gestures
from timbre_jax.pipelines.perceptual_vae.context import Levels
from timbre_jax.pipelines.perceptual_vae.spectrograms import BINS, DB_PER_UNIT
from timbre_jax.training.plan import Params

Latents = Float[Array, "*batch frames latent"]
Words = Float[Array, "*batch words"]
_MOST_GAIN = 36 / DB_PER_UNIT


class FrameVAE(nn.Module):
    hidden_width: int
    latent_size: int
    dtype: Any

    def setup(self) -> None:
        self.encoder = nn.Dense(self.hidden_width, dtype=self.dtype)
        self.posterior = nn.Dense(2 * self.latent_size, dtype=self.dtype)
        self.decoder = nn.Dense(self.hidden_width, dtype=self.dtype)
        self.output = nn.Dense(BINS, dtype=self.dtype)

    def encode(self, levels: Levels) -> list[Latents]:
        """The posterior's mean and log-variance."""
        return jnp.split(self.posterior(nn.tanh(self.encoder(levels))).astype(jnp.float32), 2, -1)

    def decode(self, latents: Latents) -> Levels:
        return self.output(nn.tanh(self.decoder(latents))).astype(jnp.float32)

    def __call__(self, levels: Levels) -> Levels:
        return self.decode(self.encode(levels)[0])


class WordDecoder(nn.Module):
    """From offsets along words, and what the sound is like, to an amount of each gesture."""

    width: int
    dtype: Any

    @nn.compact
    def __call__(
        self, character: Array, offsets: Words, denser: Words
    ) -> Float[Array, "*batch gestures"]:
        zeros, shape = nn.initializers.zeros, (2 * offsets.shape[-1], gestures.COUNT)
        hidden = nn.gelu(nn.Dense(self.width, dtype=self.dtype)(character))
        own = nn.Dense(shape[0] * shape[1], False, self.dtype, kernel_init=zeros)(hidden)
        amounts = 2 * self.param("usual", zeros, shape) + 0.1 * own.reshape(*own.shape[:-1], *shape)
        # Less of a word is often not the opposite of more.
        signed = jnp.concatenate([nn.relu(offsets), nn.relu(-offsets)], -1)
        # A flutter roughens whatever its sign, so it goes only with a thickening of the spectrum.
        amounts = amounts.at[..., -1].multiply(jnp.concatenate([denser > 0, denser < 0]))
        return (signed[..., None] * amounts).sum(-2)


class Network:
    """Pure functions of the weights, for both sizes.

    Without context, the words are the first latent dimensions, and `plain` keeps the VAE as
    pre-training left it. With context, they are further dimensions that `reader` fills.
    """

    def __init__(self, config: ConfigDict, words: int, dtype: str = "float32"):
        settings, computes_in = config.model, jnp.dtype(dtype)
        self.has_context, self.words = settings.context, words
        self._vae = FrameVAE(settings.hidden_width, settings.latent_size, computes_in)
        self._editor = WordDecoder(settings.edit_width, computes_in)

    def initialize(self, key: jax.Array) -> Params:
        levels = jnp.zeros((1, BINS))
        params = {"vae": self._vae.init(key, levels)["params"]}
        if not self.has_context:
            return params | {"plain": params["vae"]}
        params["reader"] = {
            "mean": jnp.zeros(context.SUMMARY),
            "deviation": jnp.ones(context.SUMMARY),
            "weights": jnp.zeros((context.SUMMARY, self.words)),
            "offset": jnp.zeros(self.words),
            "denser": jnp.zeros(self.words),
        }
        character = self._character(params, self.word_sums(params, levels, jnp.ones(1)))
        return params | {
            "editor": self._editor.init(key, character, *jnp.zeros((2, self.words)))["params"]
        }

    def encode(self, params: Params, levels: Levels, part: str = "vae") -> Any:
        return self._vae.apply({"params": params[part]}, levels, method="encode")

    def decode(self, params: Params, latents: Latents, part: str = "vae") -> Any:
        return self._vae.apply({"params": params[part]}, latents, method="decode")

    def word_sums(self, params: Params, levels: Levels, audible: Array) -> Array:
        """What `scores` needs from a stretch of frames. Those of several stretches add up."""
        if self.has_context:
            latents = jax.lax.stop_gradient(self.encode(params, levels)[0])
            return context.weighted_sums(context.hear(levels, audible), latents)
        words = self.encode(params, levels)[0][..., : self.words]
        return (jnp.concatenate([words, 0 * words[..., :1] + 1], -1) * audible[..., None]).sum(-2)

    def scores(self, params: Params, sums: Array) -> Words:
        if not self.has_context:
            return sums[..., :-1] / jnp.maximum(sums[..., -1:], 1)
        reader = jax.lax.stop_gradient(params["reader"])
        return self._standard(params, sums) @ reader["weights"] + reader["offset"]

    def amounts(self, params: Params, sums: Array, offsets: Words) -> Any:
        """With context: how much of each gesture the offsets call for in this sound."""
        inputs = self._character(params, sums), offsets, params["reader"]["denser"]
        return self._editor.apply({"params": params["editor"]}, *inputs)

    def change(self, params: Params, levels: Levels, sums: Array, offsets: Words) -> Levels:
        """The decoding with the words shifted, less the one without."""
        if self.has_context:
            heard = context.hear(levels, context.is_audible(levels))
            gain = gestures.combine(self.amounts(params, sums, offsets), levels, heard)
            return _MOST_GAIN * jnp.tanh(gain / _MOST_GAIN)
        latents = self.encode(params, levels)[0]
        shifted = latents.at[..., : self.words].add(offsets[..., None, :])
        return self.decode(params, shifted) - self.decode(params, latents)

    def _standard(self, params: Params, sums: Array) -> Array:
        reader = jax.lax.stop_gradient(params["reader"])
        return (context.summary(sums)[..., : context.SUMMARY] - reader["mean"]) / reader[
            "deviation"
        ]

    def _character(self, params: Params, sums: Array) -> Array:
        """The sound's summary, and its frames' mean latent."""
        parts = [self._standard(params, sums), context.summary(sums)[..., context.SUMMARY :]]
        return jnp.tanh(jnp.concatenate(parts, -1) / 3)
