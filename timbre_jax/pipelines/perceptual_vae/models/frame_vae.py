"""The VAE of single frames (section 4.2) and its bound (Eq. 5), which every design pre-trains."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Losses, Metrics, Outputs, Params, weighted_losses
from timbre_jax.layers.vae import VAE, Posterior
from timbre_jax.layers.variables import STATISTICS, bind, statistics

from ..signal.spectrograms import BINS, Levels

Latents = Float[Array, "*batch frames latent"]
Words = Float[Array, "*batch words"]


class Encoder(nn.Module):
    latent_size: int = 64
    hidden_width: int = 128
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, levels: Levels) -> Posterior:
        hidden = nn.tanh(nn.Dense(self.hidden_width, dtype=self.dtype, name="encoder")(levels))
        outputs = nn.Dense(2 * self.latent_size, dtype=self.dtype, name="posterior")(hidden)
        return Posterior.from_halves(outputs)


class Decoder(nn.Module):
    hidden_width: int = 128
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, latents: Latents) -> Levels:
        hidden = nn.tanh(nn.Dense(self.hidden_width, dtype=self.dtype, name="decoder")(latents))
        return nn.Dense(BINS, dtype=self.dtype, name="output")(hidden).astype(jnp.float32)


class FrameVAE(nn.Module):
    """Each design adds how its `words` are scored, and what moving one changes."""

    vae: VAE
    words: int

    def encode(self, levels: Levels) -> Posterior:
        return self.vae.encode(levels)

    def decode(self, latents: Latents) -> Levels:
        return self.vae.decode(latents)

    def __call__(self, levels: Levels) -> Levels:
        return self.vae(levels)


@dataclasses.dataclass(frozen=True)
class ELBO:
    """`reconstruction_reduction` takes the "sum" or the "mean" of a frame's squared errors."""

    network: FrameVAE
    beta: float
    reconstruction_reduction: str

    def pretraining_loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Losses:
        terms, outputs = self.negative_elbo(bind(self.network, params, key), batch["levels"], key)
        return weighted_losses(terms, {"reconstruction": 1.0, "kl": self.beta}, outputs)

    def score(self, params: Params, batch: Batch) -> Metrics:
        terms, _ = self.negative_elbo(
            bind(self.network, params), batch["levels"], jax.random.key(0)
        )
        return terms | {"loss": terms["reconstruction"] + self.beta * terms["kl"]}

    def negative_elbo(
        self, network: FrameVAE, levels: Levels, key: jax.Array
    ) -> tuple[Metrics, Outputs]:
        """The two terms of Eq. 5, for each example."""
        posterior = network.encode(levels)
        decoded = network.decode(latent := posterior.sample(key))
        reduce = jnp.sum if self.reconstruction_reduction == "sum" else jnp.mean
        terms = {
            "reconstruction": reduce((decoded - levels) ** 2, -1).mean(1),
            "kl": losses.kl_loss(*posterior).mean(-1).mean(1),
        }
        outputs = {**posterior._asdict(), "latent": latent, "decoded": decoded}
        return terms, outputs | {STATISTICS: statistics(network)}
