"""Vector quantization (van den Oord et al. 2017; Bitton et al., Eq. 3 to 5)."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

Vectors = Float[Array, "*batch size"]


def nearest_code(
    latents: Vectors, codebook: Float[Array, "codes size"], distance_bias: ArrayLike = 0
) -> Int[Array, "*batch"]:
    """`distance_bias`, of shape `(*batch, codes)`, are added to the squared distances."""
    products = jnp.matmul(latents, codebook.T, precision="highest")
    return jnp.argmin((codebook**2).sum(-1) - 2 * products + distance_bias, -1)


def straight_through(latents: Vectors, codes: Vectors) -> Vectors:
    """Has the value of `codes`, and passes its whole gradient to `latents`."""
    return latents + jax.lax.stop_gradient(codes - latents)


def codebook_loss(latents: Vectors, codes: Vectors) -> Float[Array, "*batch"]:
    """Moves the codes alone."""
    return ((jax.lax.stop_gradient(latents) - codes) ** 2).sum(-1)


def commitment_loss(latents: Vectors, codes: Vectors) -> Float[Array, "*batch"]:
    """Moves the latents alone."""
    return codebook_loss(codes, latents)
