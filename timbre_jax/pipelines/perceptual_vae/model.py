"""The VAE of single frames (section 4.2), and the default size's words over time."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from timbre_jax.pipelines.perceptual_vae import context
from timbre_jax.pipelines.perceptual_vae.context import Heard, Levels
from timbre_jax.pipelines.perceptual_vae.spectrograms import BINS, DB_PER_UNIT
from timbre_jax.training import networks
from timbre_jax.training.plan import Params

Latents = Float[Array, "*batch frames latent"]
Words = Float[Array, "*batch words"]
_MOST_GAIN = 36 / DB_PER_UNIT
_DEEPEST = 30 / DB_PER_UNIT  # Under its band's level, where a bin counts as wholly a valley.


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
    """What offsets along words add to a frame's decoding: a gain for each band's peaks and valleys."""

    width: int
    dtype: Any

    @nn.compact
    def __call__(self, levels: Levels, bands: Array, frame: Array, offsets: Words) -> Levels:
        hidden = nn.gelu(nn.Dense(self.width, dtype=self.dtype)(frame))
        hidden = 1 + nn.Dense(self.width, dtype=self.dtype)(hidden)
        # Less of a word is often not the opposite of more.
        signed = jnp.concatenate([nn.relu(offsets), nn.relu(-offsets)], -1)[..., None, :]
        start = nn.initializers.normal(0.5)
        hidden *= nn.Dense(self.width, False, self.dtype, kernel_init=start)(signed)
        output = nn.Dense(2 * context.BANDS, False, self.dtype, kernel_init=nn.initializers.zeros)
        peaks, valleys = jnp.split(0.3 * output(hidden).astype(jnp.float32), 2, -1)
        depth = jnp.clip((bands @ context.SPREADING - levels) / _DEEPEST, 0, 1)
        gain = peaks @ context.SPREADING + depth * (valleys @ context.SPREADING)
        return _MOST_GAIN * jnp.tanh(gain / _MOST_GAIN)


class Network:
    """Pure functions of the weights, for both sizes.

    Without context, the words are the first latent dimensions, and `plain` keeps the VAE as
    pre-training left it. With context, they are further dimensions that `reader` fills.
    """

    def __init__(self, config: ConfigDict, words: int, dtype: str = "float32"):
        settings, computes_in = config.model, networks.compute_type(dtype)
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
        }
        heard = context.hear(levels, jnp.ones(1))
        inputs = levels, heard.bands, self._frame(params, levels, heard), jnp.zeros(self.words)
        return params | {"editor": self._editor.init(key, *inputs)["params"]}

    def encode(self, params: Params, levels: Levels, part: str = "vae") -> Any:
        return self._vae.apply({"params": params[part]}, levels, method="encode")

    def decode(self, params: Params, latents: Latents, part: str = "vae") -> Any:
        return self._vae.apply({"params": params[part]}, latents, method="decode")

    def word_sums(self, params: Params, levels: Levels, audible: Array) -> Array:
        """What `scores` needs from a stretch of frames. Those of several stretches add up."""
        if self.has_context:
            return context.weighted_sums(context.hear(levels, audible))
        words = self.encode(params, levels)[0][..., : self.words]
        return (jnp.concatenate([words, 0 * words[..., :1] + 1], -1) * audible[..., None]).sum(-2)

    def scores(self, params: Params, sums: Array) -> Words:
        if not self.has_context:
            return sums[..., :-1] / jnp.maximum(sums[..., -1:], 1)
        reader = jax.lax.stop_gradient(params["reader"])
        standard = (context.summary(sums) - reader["mean"]) / reader["deviation"]
        return standard @ reader["weights"] + reader["offset"]

    def change(self, params: Params, levels: Levels, offsets: Words) -> Levels:
        """The decoding with the words shifted, less the one without."""
        if self.has_context:
            heard = context.hear(levels, context.is_audible(levels))
            inputs = levels, heard.bands, self._frame(params, levels, heard), offsets
            return jnp.asarray(self._editor.apply({"params": params["editor"]}, *inputs))
        latents = self.encode(params, levels)[0]
        shifted = latents.at[..., : self.words].add(offsets[..., None, :])
        return self.decode(params, shifted) - self.decode(params, latents)

    def _frame(self, params: Params, levels: Levels, heard: Heard) -> Array:
        known = context.STATIC + context.DYNAMIC
        mean, deviation = (params["reader"][name][:known] for name in ("mean", "deviation"))
        standard = jnp.arcsinh((heard.features - mean) / (2 * deviation))
        latents = self.encode(params, levels)[0] / np.float32(2)
        return jax.lax.stop_gradient(jnp.concatenate([standard, 2 * heard.bands, latents], -1))
