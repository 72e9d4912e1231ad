"""Counts a program's arithmetic. XLA's own count takes every loop to run once."""

import math

from jax.extend import core


def count(program: core.Jaxpr) -> float:
    """The multiplications and additions in its matrix products and convolutions."""
    return sum(map(_of_equation, program.eqns))


def _of_equation(equation: core.JaxprEqn) -> float:
    name, options = equation.primitive.name, equation.params
    if name in ("dot_general", "conv_general_dilated"):
        left, right, result = (
            getattr(value.aval, "shape", ()) for value in (*equation.invars, *equation.outvars)
        )
        numbers = options["dimension_numbers"]
        if name == "dot_general":
            return 2.0 * math.prod(result) * math.prod(left[axis] for axis in numbers[0][0])
        # A transposed convolution skips the zeros between its inputs.
        taps = math.prod(right) / right[numbers.rhs_spec[0]] / math.prod(options["lhs_dilation"])
        return 2.0 * math.prod(result) * taps
    if options.get("branches_platforms"):  # The last is for every platform without its own.
        return count(options["branches"][-1].jaxpr)
    inner = [count(program) for program in core.jaxprs_in_params(options)]
    return max(inner) if name == "cond" else options.get("length", 1) * sum(inner)
