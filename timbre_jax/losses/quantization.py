"""Vector quantization (van den Oord et al. 2017; Bitton et al., Eq. 3 to 5)."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from timbre_jax.compat.arguments import renamed_arguments

Vectors = Float[Array, "*batch size"]


@renamed_arguments(handicaps="distance_bias")
def nearest_code(
    latents: Vectors, codebook: Float[Array, "codes size"], distance_bias: ArrayLike = 0
) -> Int[Array, "*batch"]:
    """Finds each vector's nearest code (Eq. 3).

    Args:
        latents: The encoder's vectors.
        codebook: A code in each row.
        distance_bias: Added to the squared distances, whose shape is `(*batch, codes)`.

    Returns:
        Indices into the codebook.
    """
    products = jnp.matmul(latents, codebook.T, precision="highest")
    return jnp.argmin((codebook**2).sum(-1) - 2 * products + distance_bias, -1)


def straight_through(latents: Vectors, codes: Vectors) -> Vectors:
    """The straight-through estimator.

    Args:
        latents: The encoder's vectors.
        codes: The nearest code of each.

    Returns:
        The value of `codes`, which passes its whole gradient to `latents`.
    """
    return latents + jax.lax.stop_gradient(codes - latents)


def codebook_loss(latents: Vectors, codes: Vectors) -> Float[Array, "*batch"]:
    """Moves the codes toward the latents (Eq. 4).

    Args:
        latents: The encoder's vectors.
        codes: The nearest code of each.

    Returns:
        The squared distances, with a gradient for the codes alone.
    """
    return ((jax.lax.stop_gradient(latents) - codes) ** 2).sum(-1)


def commitment_loss(latents: Vectors, codes: Vectors) -> Float[Array, "*batch"]:
    """Moves the latents toward their codes (Eq. 5).

    Args:
        latents: The encoder's vectors.
        codes: The nearest code of each.

    Returns:
        The squared distances, with a gradient for the latents alone.
    """
    return codebook_loss(codes, latents)
