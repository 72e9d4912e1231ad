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

    Args:
        latents: The regularized dimensions.
        attributes: The attribute of each. A pair with a NaN counts as 0.
        delta: Scales the latents' differences, and so sets their spread.
        axis_name: Under `pmap` or `shard_map`, the axis over which the batch is split.

    Returns:
        Each example's mean error against the whole batch. Their mean is the paper's loss.

    Examples:
        >>> latents = jnp.array([[0.0], [1.0]])
        >>> [float(attribute_loss(latents, order, 50).mean()) for order in (latents, -latents)]
        [0.0, 1.0]
    """
    all_latents, all_attributes = latents, attributes
    if axis_name is not None:
        all_latents = jax.lax.all_gather(latents, axis_name, tiled=True)
        all_attributes = jax.lax.all_gather(attributes, axis_name, tiled=True)
    order = jnp.sign(attributes - all_attributes[:, None])
    errors = jnp.abs(jnp.tanh(delta * (latents - all_latents[:, None])) - jnp.nan_to_num(order))
    return jnp.where(jnp.isnan(order), 0, errors).mean(0)


def attribute_cross_entropy(
    latents: Float[Array, "*shape"], attributes: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """The cross-entropy between the sigmoids of attributes and latents (SPINVAE-2, III-D).

    Args:
        latents: The regularized dimensions.
        attributes: The standardized attribute of each.

    Returns:
        A value for each. It is least where the two are equal, and 0 where an attribute is NaN.
    """
    targets = jax.nn.sigmoid(jnp.nan_to_num(attributes))
    return jnp.where(jnp.isnan(attributes), 0, optax.sigmoid_binary_cross_entropy(latents, targets))


def contrastive_loss(
    first: Float[Array, "batch dims"], second: Float[Array, "batch dims"], temperature: float
) -> Float[Array, " batch"]:
    """The cross-entropy of finding each row's partner by cosine similarity, both ways.

    Args:
        first: The codes of one modality.
        second: Their partners, in the same order.
        temperature: Divides the similarities.

    Returns:
        A value for each pair.
    """
    similarity = optax.cosine_similarity(first[:, None], second[None], epsilon=1e-12) / temperature
    chances = jax.nn.log_softmax(similarity, 0) + jax.nn.log_softmax(similarity, 1)
    return -0.5 * jnp.diagonal(chances)


def perceptual_loss(
    latents: Float[Array, "*batch size"], scores: Float[Array, "*#batch words"]
) -> Float[Array, "*batch"]:
    """The squared distance of the first latents from listeners' scores (Roche et al., Eq. 7).

    Args:
        latents: Whole latent vectors.
        scores: A score for each word. NaN is skipped.

    Returns:
        The sum over words, for each vector.
    """
    gaps = latents[..., : scores.shape[-1]] - jnp.nan_to_num(scores)
    return jnp.where(jnp.isnan(scores), 0, gaps**2).sum(-1)
