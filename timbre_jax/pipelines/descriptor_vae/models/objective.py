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
        descriptor_units: On the decoded note, the error is of their "log", or "linear": in hertz
            and seconds, as Eq. 3 gives the centroid.
    """

    network: NoteVAE
    beta: float
    descriptors: str
    descriptor_units: str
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
        if self.descriptors == "latent":
            errors = posterior.mean[:, :2] - representation.coordinates(notes)
            terms["descriptors"] = abs(errors).mean(-1)
        elif self.descriptors == "decoded":
            is_log = self.descriptor_units == "log"
            measure = representation.coordinates if is_log else representation.descriptors
            terms["descriptors"] = abs(measure(decoded) - measure(notes)).mean(-1)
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
