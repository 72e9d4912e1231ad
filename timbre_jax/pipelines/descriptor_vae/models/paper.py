"""The convolutional VAE of Natsiou et al., and its objective (section 4.2)."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Metrics, Outputs, Params
from timbre_jax.layers.vae import VAE, Posterior
from timbre_jax.metrics.images import ssim
from timbre_jax.pipelines.descriptor_vae.signal import representation
from timbre_jax.pipelines.descriptor_vae.signal.representation import WIDTH, Notes

Latents = Float[Array, "batch latent"]


class Encoder(nn.Module):
    """Two convolutions of stride 2. The paper has no dense layers after them."""

    latent_size: int = 14
    filters: int = 32
    hidden_widths: tuple[int, ...] = ()
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, notes: Notes) -> Posterior:
        hidden = notes[..., None]
        for index in range(2):
            convolution = nn.Conv(self.filters, (3, 3), 2, dtype=self.dtype, name=f"down_{index}")
            hidden = nn.relu(convolution(hidden))
        hidden = dense_layers(
            "encoder", hidden.reshape(len(notes), -1), self.hidden_widths, self.dtype
        )
        outputs = nn.Dense(2 * self.latent_size, dtype=self.dtype, name="posterior")(hidden)
        return Posterior(*jnp.split(outputs.astype(jnp.float32), 2, -1))


class Decoder(nn.Module):
    """The encoder's mirror. It returns the values before the output's activation."""

    frames: int = 372
    filters: int = 32
    hidden_widths: tuple[int, ...] = ()
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, latents: Latents) -> Notes:
        hidden = dense_layers("decoder", latents, self.hidden_widths[::-1], self.dtype)
        shape = self.frames // 4, WIDTH // 4, self.filters
        hidden = nn.Dense(shape[0] * shape[1] * shape[2], dtype=self.dtype, name="spread")(hidden)
        hidden = hidden.reshape(len(latents), *shape)
        for index, filters in enumerate((self.filters, 1)):
            layer = nn.ConvTranspose(filters, (3, 3), (2, 2), dtype=self.dtype, name=f"up_{index}")
            hidden = layer(nn.relu(hidden))
        return hidden[..., 0].astype(jnp.float32)


def dense_layers(name: str, hidden: Array, widths: tuple[int, ...], dtype: Any) -> Array:
    for index, width in enumerate(widths):
        hidden = nn.gelu(nn.Dense(width, dtype=dtype, name=f"{name}_{index}")(hidden))
    return hidden


class NoteVAE(VAE):
    """`output` reads the paper's softmax: over a frame's twelve values, or as a "sigmoid"."""

    frames: int = 372
    output: str = "sigmoid"

    def logits(self, latents: Latents) -> Notes:
        """Each value's log-odds, from which the cross-entropy is exact for both outputs."""
        logits = self.decoder_network(latents)
        if self.output == "sigmoid":
            return logits
        log_shares = jnp.minimum(nn.log_softmax(logits), -1e-6)
        return log_shares - jnp.log(-jnp.expm1(log_shares))

    def decode(self, latents: Latents) -> Notes:
        return nn.sigmoid(self.logits(latents))

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        return self.init(key, jnp.zeros((1, self.frames, WIDTH)))["params"]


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

    def loss(
        self, params: Params, batch: Batch, key: jax.Array, step: Array
    ) -> tuple[Array, Metrics, Outputs]:
        notes = batch["notes"]
        posterior = self.apply(params, "encode", notes)
        latent = posterior.sample(jax.random.split(key, 3)[1])
        logits = self.apply(params, "logits", latent)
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
        mean = self.apply(params, "encode", batch["notes"]).mean
        return _errors(self.apply(params, "logits", mean), batch["notes"])

    def apply(self, params: Params, method: str, inputs: Array) -> Any:
        return self.network.apply({"params": params}, inputs, method=method)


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
