"""Division whose gradient survives silence."""

import jax
from jaxtyping import Array


@jax.custom_jvp
def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient. The usual gradient squares the denominator, which is 0 under 1e-19."""
    return numerator / denominator


@ratio.defjvp
def _ratio_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    quotient = ratio(*primals)
    return quotient, (tangents[0] - quotient * tangents[1]) / primals[1]
