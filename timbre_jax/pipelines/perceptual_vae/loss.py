"""The objectives of the two stages (Eq. 5 to 7), and the default size's for its edits."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from timbre_jax import losses
from timbre_jax.pipelines.perceptual_vae import context
from timbre_jax.pipelines.perceptual_vae.model import Network
from timbre_jax.pipelines.perceptual_vae.spectrograms import DB_PER_UNIT, HERTZ
from timbre_jax.training.plan import Batch, Metrics, Params

_LARGEST_OFFSET = 0.7
_UNHEARD_SHARE = 0.4  # Of the cost of a change, for bins too weak to be heard as yet.
# Each bin's share of the ear's bands.
_BIN_SHARES = 1 / (HERTZ + 700) / np.sum(1 / (HERTZ + 700))


@dataclasses.dataclass(frozen=True)
class Objectives:
    """`links[i, j]` is how far word `j` usually moves when word `i` moves by 1."""

    network: Network
    weights: ConfigDict
    links: Float[np.ndarray, "words words"]

    def unsupervised(
        self, params: Params, batch: Batch, key: jax.Array, _: Array
    ) -> tuple[Array, Metrics]:
        return _means(self._bound(params, batch["levels"], key)[0])

    def score(self, params: Params, batch: Batch) -> Metrics:
        return self._bound(params, batch["levels"], jax.random.key(0))[0]

    def supervised(
        self, params: Params, batch: Batch, key: jax.Array, _: Array
    ) -> tuple[Array, Metrics]:
        """Eq. 6, whose perceptual term is a penalty, though printed with a plus."""
        terms, latents = self._bound(params, batch["levels"], key)
        if "reference" in batch:
            others, theirs = self._bound(params, batch["reference"], jax.random.fold_in(key, 1))
            terms, latents = jax.tree.map(lambda a, b: (a + b) / 2, terms, others), latents - theirs
        errors = losses.perceptual_loss(latents, batch["ratings"][:, None]).mean(1)
        return _means(
            terms | {"loss": terms["loss"] + self.weights.alpha * errors, "perceptual": errors}
        )

    def editing(
        self, params: Params, batch: Batch, key: jax.Array, _: Array
    ) -> tuple[Array, Metrics]:
        """Asks that an offset along a word moves its score as far, by the smallest change."""
        network, levels = self.network, batch["levels"]
        word_key, size_key = jax.random.split(key)
        chosen = jax.nn.one_hot(
            jax.random.choice(word_key, network.words, (len(levels),)), network.words
        )
        sizes = jax.random.uniform(size_key, (len(levels), 1), minval=-1)
        sizes = jnp.sign(sizes) * jnp.sqrt(abs(sizes)) * _LARGEST_OFFSET
        audible = context.is_audible(levels)
        sums = network.word_sums(params, levels, audible)
        change = network.change(params, levels, sums, chosen * sizes)
        # What is at the floor may be silence, which no gain can lift.
        edited = levels + change * jnp.minimum(5 * (levels + 1), 1)
        rise = edited.max((1, 2), keepdims=True) - levels.max((1, 2), keepdims=True)
        edited = jnp.maximum(edited - rise * (levels > -1), -1)
        before, after = (
            network.scores(params, s) for s in (sums, network.word_sums(params, edited, audible))
        )
        wanted = sizes * jnp.where(chosen, 1, self.weights.coupling * chosen @ self.links)
        errors = (after - before - wanted) ** 2
        heard = (_UNHEARD_SHARE + jnp.clip(4 * levels + 1, 0, 1)) * _BIN_SHARES * audible[..., None]
        heard /= heard.sum((1, 2), keepdims=True) + 1e-9
        change -= (heard * change).sum((1, 2), keepdims=True)  # The overall level is restored.
        in_tens_of_db = (DB_PER_UNIT / 10) ** 2
        terms = {
            "missed": (errors * chosen).sum(-1),
            "other_words": (errors * (1 - chosen)).sum(-1) / max(network.words - 1, 1),
            "change": in_tens_of_db * (heard * change**2).sum((1, 2)),
            "gestures": in_tens_of_db
            * (network.amounts(params, sums, chosen * sizes) ** 2).mean(-1),
        }
        total = sum(self.weights.get(name, 1) * term for name, term in terms.items())
        return _means({"loss": jnp.asarray(total), **terms})

    def _bound(self, params: Params, levels: Array, key: jax.Array) -> tuple[Metrics, Array]:
        """Eq. 5 for each example, as a loss, and the latents that were drawn."""
        mean, log_variance = self.network.encode(params, levels)
        latents = mean + jnp.exp(log_variance / 2) * jax.random.normal(key, mean.shape)
        terms = {
            "reconstruction": ((self.network.decode(params, latents) - levels) ** 2)
            .sum(-1)
            .mean(1),
            "kl": losses.kl_loss(mean, log_variance).mean(-1).mean(1),
        }
        return {"loss": terms["reconstruction"] + self.weights.beta * terms["kl"], **terms}, latents


def _means(terms: Metrics) -> tuple[Array, Metrics]:
    means = {name: term.mean() for name, term in terms.items()}
    return means.pop("loss"), means
