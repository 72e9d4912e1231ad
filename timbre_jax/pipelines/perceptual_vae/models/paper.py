"""The regularized VAE of Roche et al. (Eq. 6 and 7). `frame_vae.py` has its layers and Eq. 5."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Losses, Params, weighted_losses
from timbre_jax.layers import variables
from timbre_jax.layers.variables import bind

from ..signal.spectrograms import BINS, Levels
from .frame_vae import ELBO, FrameVAE, Words


class WordVAE(FrameVAE):
    """A VAE whose first latent dimensions are the words."""

    def word_sums(self, levels: Levels, audible: Array) -> Array:
        """What `scores` needs from a stretch of frames. Those of several stretches add up."""
        words = self.encode(levels).mean[..., : self.words]
        return (jnp.concatenate([words, 0 * words[..., :1] + 1], -1) * audible[..., None]).sum(-2)

    def scores(self, sums: Array) -> Words:
        """The mean of each word's dimension over the audible frames."""
        return sums[..., :-1] / jnp.maximum(sums[..., -1:], 1)

    def change(self, levels: Levels, sums: Array, offsets: Words) -> Levels:
        """The decoding with the words' dimensions shifted, less the one without."""
        latents = self.encode(levels).mean
        shifted = latents.at[..., : self.words].add(offsets[..., None, :])
        return self.decode(shifted) - self.decode(latents)

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        return keep_plain_copy(
            {"vae": variables.joined(self.vae.init(key, jnp.zeros((1, 1, BINS))))}
        )


def keep_plain_copy(params: Params, *_: object) -> Params:
    """`plain` is the VAE as pre-training leaves it: the baseline of sections 4.3 and 4.4."""
    return params | {"plain": params["vae"]}


@dataclasses.dataclass(frozen=True)
class Objective(ELBO):
    alpha: float

    def loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Losses:
        """Eq. 6, whose perceptual term is a penalty, though printed with a plus."""
        network = bind(self.network, params, key)
        terms, outputs = self.negative_elbo(network, batch["levels"], key)
        latents = outputs["latent"]
        if "reference" in batch:  # The rating compares two sounds.
            other_key = jax.random.fold_in(key, 1)
            others, theirs = self.negative_elbo(network, batch["reference"], other_key)
            terms = jax.tree.map(lambda a, b: (a + b) / 2, terms, others)
            latents -= theirs["latent"]
        errors = losses.perceptual_loss(latents, batch["ratings"][:, None]).mean(1)  # Eq. 7
        weights = {"reconstruction": 1.0, "kl": self.beta, "perceptual": self.alpha}
        return weighted_losses(terms | {"perceptual": errors}, weights, outputs)
