"""The loss of Natsiou et al. (section 4.2)."""

import dataclasses

import flax.linen as nn
import jax
import optax
from jaxtyping import Array

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Losses, Metrics, Outputs, Params, weighted_losses
from timbre_jax.layers.variables import STATISTICS, bind, statistics
from timbre_jax.metrics.images import ssim

from ..signal import representation
from ..signal.representation import Notes
from .note_vae import NoteVAE


@dataclasses.dataclass(frozen=True)
class Objective:
    """The cross-entropy, the KL term, and the mean absolute error of centroid and attack.

    Attributes:
        descriptors: Where that error is taken, which the paper leaves open: on the "decoded"
            note, on the first two "latent" dimensions, or "none".
    """

    network: NoteVAE
    beta: float
    descriptors: str
    descriptor_weight: float

    def loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Losses:
        terms, outputs = self.terms(params, batch, key)
        return weighted_losses(terms, self.weights, outputs)

    def terms(self, params: Params, batch: Batch, key: jax.Array) -> tuple[Metrics, Outputs]:
        network, notes = bind(self.network, params, key), batch["notes"]
        posterior = network.encode(notes)
        latent = posterior.sample(jax.random.split(key, 3)[1])
        logits = network.logits(latent)
        decoded = nn.sigmoid(logits)
        terms = {"kl": losses.kl_loss(*posterior).sum(-1), **_errors(logits, notes)}
        if self.descriptors != "none":
            is_tied = self.descriptors == "latent"
            found = posterior.mean[:, :2] if is_tied else representation.coordinates(decoded)
            terms["descriptors"] = abs(found - representation.coordinates(notes)).mean(-1)
        outputs = {**posterior._asdict(), "latent": latent, "decoded": decoded, "target": notes}
        return terms, outputs | {STATISTICS: statistics(network)}

    @property
    def weights(self) -> dict[str, float]:
        return {"cross_entropy": 1.0, "kl": self.beta, "descriptors": self.descriptor_weight}

    def score(self, params: Params, batch: Batch) -> Metrics:
        network, notes = bind(self.network, params), batch["notes"]
        return _errors(network.logits(network.encode(notes).mean), notes)


def cross_entropy(logits: Notes, notes: Notes) -> Array:
    """Less the targets' own entropy, a constant that would hide the progress."""
    floor = jax.scipy.special.entr(notes) + jax.scipy.special.entr(1 - notes)
    return (optax.sigmoid_binary_cross_entropy(logits, notes) - floor).sum((1, 2))


def _errors(logits: Notes, notes: Notes) -> Metrics:
    decoded = nn.sigmoid(logits)
    return {
        "cross_entropy": cross_entropy(logits, notes),
        "mse": ((decoded - notes) ** 2).mean((1, 2)),
        "ssim": ssim(decoded, notes),
    }
