"""The loss of Natsiou et al. (section 4.2)."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, LossesAndOutputs, Metrics, Params
from timbre_jax.layers.variables import bind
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

    def loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> LossesAndOutputs:
        network, notes = bind(self.network, params), batch["notes"]
        posterior = network.encode(notes)
        latent = posterior.sample(jax.random.split(key, 3)[1])
        logits = network.logits(latent)
        decoded = nn.sigmoid(logits)
        terms = {"kl": losses.kl_loss(*posterior).sum(-1), **_errors(logits, notes)}
        total = terms["cross_entropy"] + self.beta * terms["kl"]
        if self.descriptors != "none":
            is_tied = self.descriptors == "latent"
            found = posterior.mean[:, :2] if is_tied else representation.coordinates(decoded)
            terms["descriptors"] = abs(found - representation.coordinates(notes)).mean(-1)
            total += self.descriptor_weight * terms["descriptors"]
        outputs = {**posterior._asdict(), "latent": latent, "decoded": decoded, "target": notes}
        return total.mean(), jax.tree.map(jnp.mean, terms), outputs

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
