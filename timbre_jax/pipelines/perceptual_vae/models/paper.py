"""The VAE of single frames of Roche et al. (section 4.2), and its two objectives (Eq. 5 to 7)."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Losses, Metrics, Outputs, Params
from timbre_jax.layers.vae import VAE, Posterior
from timbre_jax.pipelines.perceptual_vae.signal.spectrograms import BINS, Levels

Latents = Float[Array, "*batch frames latent"]
Words = Float[Array, "*batch words"]


class Encoder(nn.Module):
    latent_size: int = 64
    hidden_width: int = 128
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, levels: Levels) -> Posterior:
        hidden = nn.tanh(nn.Dense(self.hidden_width, dtype=self.dtype, name="encoder")(levels))
        outputs = nn.Dense(2 * self.latent_size, dtype=self.dtype, name="posterior")(hidden)
        return Posterior(*jnp.split(outputs.astype(jnp.float32), 2, -1))


class Decoder(nn.Module):
    hidden_width: int = 128
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, latents: Latents) -> Levels:
        hidden = nn.tanh(nn.Dense(self.hidden_width, dtype=self.dtype, name="decoder")(latents))
        return nn.Dense(BINS, dtype=self.dtype, name="output")(hidden).astype(jnp.float32)


class WordVAE(nn.Module):
    """A VAE whose first latent dimensions are the words."""

    vae: VAE
    words: int

    def encode(self, levels: Levels) -> Posterior:
        return self.vae.encode(levels)

    def decode(self, latents: Latents) -> Levels:
        return self.vae.decode(latents)

    def __call__(self, levels: Levels) -> Levels:
        return self.vae(levels)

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
        return keep_plain_copy({"vae": self.vae.init(key, jnp.zeros((1, 1, BINS)))["params"]})


def keep_plain_copy(params: Params, *_: Any) -> Params:
    """`plain` is the VAE as pre-training leaves it: the baseline of sections 4.3 and 4.4."""
    return params | {"plain": params["vae"]}


@dataclasses.dataclass(frozen=True)
class Objective:
    network: WordVAE
    beta: float
    alpha: float

    def pretraining_loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Losses:
        return batch_means(*self.negative_elbo(params, batch["levels"], key))

    def loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Losses:
        """Eq. 6, whose perceptual term is a penalty, though printed with a plus."""
        terms, outputs = self.negative_elbo(params, batch["levels"], key)
        latents = outputs["latent"]
        if "reference" in batch:  # The rating compares two sounds.
            others, theirs = self.negative_elbo(
                params, batch["reference"], jax.random.fold_in(key, 1)
            )
            terms = jax.tree.map(lambda a, b: (a + b) / 2, terms, others)
            latents -= theirs["latent"]
        errors = losses.perceptual_loss(latents, batch["ratings"][:, None]).mean(1)  # Eq. 7
        terms |= {"loss": terms["loss"] + self.alpha * errors, "perceptual": errors}
        return batch_means(terms, outputs)

    def score(self, params: Params, batch: Batch) -> Metrics:
        return self.negative_elbo(params, batch["levels"], jax.random.key(0))[0]

    def negative_elbo(
        self, params: Params, levels: Levels, key: jax.Array
    ) -> tuple[Metrics, Outputs]:
        """Eq. 5 for each example, as a loss."""
        posterior = self.apply(params, "encode", levels)
        decoded = self.apply(params, "decode", latent := posterior.sample(key))
        terms = {
            "reconstruction": ((decoded - levels) ** 2).sum(-1).mean(1),
            "kl": losses.kl_loss(*posterior).mean(-1).mean(1),
        }
        outputs = {**posterior._asdict(), "latent": latent, "decoded": decoded}
        return {"loss": terms["reconstruction"] + self.beta * terms["kl"], **terms}, outputs

    def apply(self, params: Params, method: str, *inputs: Any) -> Any:
        return self.network.apply({"params": params}, *inputs, method=method)


def batch_means(terms: Metrics, outputs: Outputs) -> Losses:
    means = {name: term.mean() for name, term in terms.items()}
    return means.pop("loss"), means, outputs
