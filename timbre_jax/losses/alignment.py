"""Losses that tie latent codes to attributes, or to each other."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float


def attribute_loss(
    latents: Float[Array, "batch dims"],
    attributes: Float[Array, "batch dims"],
    delta: float,
    axis_name: str | None = None,
) -> Float[Array, "batch dims"]:
    """How badly each latent dimension orders examples as its attribute does (SPINVAE-2, Eq. 6).

    Each example is compared with the whole batch, and the mean of the result is the paper's loss.

    Args:
        axis_name: Under `pmap` or `shard_map`, the axis over which the batch is split.
    """
    all_latents, all_attributes = latents, attributes
    if axis_name is not None:
        all_latents = jax.lax.all_gather(latents, axis_name, tiled=True)
        all_attributes = jax.lax.all_gather(attributes, axis_name, tiled=True)
    order = jnp.sign(attributes - all_attributes[:, None])
    return jnp.abs(jnp.tanh(delta * (latents - all_latents[:, None])) - order).mean(0)


def attribute_cross_entropy(
    latents: Float[Array, "*shape"], attributes: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """The cross-entropy between the sigmoids of attributes and latents (SPINVAE-2, III-D)."""
    return optax.sigmoid_binary_cross_entropy(latents, jax.nn.sigmoid(attributes))


def contrastive_loss(
    first: Float[Array, "batch dims"], second: Float[Array, "batch dims"], temperature: float
) -> Float[Array, " batch"]:
    """The cross-entropy of finding each row's partner by cosine similarity, both ways."""
    similarity = optax.cosine_similarity(first[:, None], second[None], epsilon=1e-12) / temperature
    chances = jax.nn.log_softmax(similarity, 0) + jax.nn.log_softmax(similarity, 1)
    return -0.5 * jnp.diagonal(chances)


def perceptual_loss(
    latents: Float[Array, "*batch size"], scores: Float[Array, "*#batch words"]
) -> Float[Array, "*batch"]:
    """The squared distance of the first latents from scores that are not NaN (Roche, Eq. 7)."""
    gaps = latents[..., : scores.shape[-1]] - jnp.nan_to_num(scores)
    return jnp.where(jnp.isnan(scores), 0, gaps**2).sum(-1)
