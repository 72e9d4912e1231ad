"""The terms of a variational bound, in nats."""

import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

_LOG_LIMIT = 30.0  # Keeps `exp` finite in float32, with room to multiply.


def kl_loss(
    mean: Float[Array, "*shape"],
    log_variance: Float[Array, "*shape"],
    beta: ArrayLike = 1.0,
    free_bits: float = 0.0,
) -> Float[Array, "*shape"]:
    """The KL divergence of Gaussians from N(0, 1).

    Args:
        mean: Their means.
        log_variance: The logarithms of their variances.
        beta: Multiplies the result.
        free_bits: A dimension that holds fewer nats is charged this many, and so is not pushed
            further toward the prior (Kingma et al. 2016).

    Returns:
        A value for each dimension.
    """
    variance = jnp.exp(jnp.minimum(log_variance, _LOG_LIMIT))
    return jnp.maximum(0.5 * (mean**2 + variance - log_variance - 1), free_bits) * beta


def gaussian_nll(mean: Float[Array, "*shape"], target: Float[Array, "*shape"]) -> Array:
    """The negative log-density under Gaussians of unit variance.

    Args:
        mean: Their means.
        target: The observed values.

    Returns:
        A value for each target.
    """
    return 0.5 * ((target - mean) ** 2 + math.log(2 * math.pi))


def discretized_logistic_mixture_nll(
    logits: Float[Array, "*shape components"],
    means: Float[Array, "*shape components"],
    log_scales: Float[Array, "*shape components"],
    values: Int[ArrayLike, "*shape"],
    sizes: Int[ArrayLike, "*#shape"],
) -> Float[Array, "*shape"]:
    """The negative log-probability of integers under logistic mixtures (SPINVAE-2, Eq. 3).

    Args:
        logits: Of the components' weights.
        means: The components' means, counted in those integers.
        log_scales: The logarithms of their scales.
        values: The observed integers, from 0 to `sizes - 1`.
        sizes: How many values each may take. The two end bins reach to infinity.

    Returns:
        A value for each of `values`.
    """
    values, sizes = jnp.asarray(values)[..., None], jnp.asarray(sizes)[..., None]
    sharpness = jnp.exp(-jnp.clip(log_scales, -_LOG_LIMIT, _LOG_LIMIT))
    is_lowest, is_highest = values == 0, values == sizes - 1
    # S(a) - S(b) = S(a) S(-b) (1 - exp(b - a)), whose logarithm holds far out in either tail.
    log_masses = (
        jnp.where(is_highest, 0, jax.nn.log_sigmoid((values + 0.5 - means) * sharpness))
        + jnp.where(is_lowest, 0, jax.nn.log_sigmoid((means - values + 0.5) * sharpness))
        + jnp.where(is_lowest | is_highest, 0, jnp.log(-jnp.expm1(-sharpness)))
    )
    return -jax.nn.logsumexp(jax.nn.log_softmax(logits) + log_masses, -1)
