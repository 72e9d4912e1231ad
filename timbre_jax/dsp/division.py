"""Division whose gradient survives silence."""

import functools
from collections.abc import Callable

import numpy as np

from timbre_jax.dsp.units import Values, namespace


def ratio(numerator: Values, denominator: Values) -> Values:
    """The quotient. The usual gradient squares the denominator, which is 0 under 1e-19."""
    if namespace(numerator) is np and namespace(denominator) is np:
        return numerator / denominator
    return _with_safe_gradient()(numerator, denominator)


@functools.cache
def _with_safe_gradient() -> Callable[[Values, Values], Values]:
    import jax

    divide = jax.custom_jvp(lambda numerator, denominator: numerator / denominator)

    @divide.defjvp
    def _(primals: tuple[Values, Values], tangents: tuple[Values, Values]) -> tuple[Values, Values]:
        quotient = divide(*primals)
        return quotient, (tangents[0] - quotient * tangents[1]) / primals[1]

    return divide
