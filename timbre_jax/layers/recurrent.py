"""A gated recurrent unit that keeps as little as it can inside its loop."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

Sequence = Float[Array, "batch time features"]
State = Float[Array, "batch width"]


def _gates(projected: Array, recalled: Array) -> tuple[Array, Array, Array]:
    width = projected.shape[-1] // 3
    reset, keep = jnp.split(
        nn.sigmoid(projected[..., : 2 * width] + recalled[..., : 2 * width]), 2, -1
    )
    return reset, keep, jnp.tanh(projected[..., 2 * width :] + reset * recalled[..., 2 * width :])


def _advance(state: Array, projected: Array, recalled: Array) -> Array:
    _, keep, proposal = _gates(projected, recalled)
    return proposal + keep * (state - proposal)


def _forward(state: Array, projected: Array, kernel: Array) -> tuple[Array, tuple[Array, ...]]:
    def step(state: Array, row: Array) -> tuple[Array, tuple[Array, Array]]:
        recalled = state @ kernel
        state = _advance(state, row, recalled)
        return state, (state, recalled)

    states, recalled = jax.lax.scan(step, state, projected)[1]
    return states, (jnp.concatenate([state[None], states[:-1]]), projected, recalled, kernel)


def _backward(saved: tuple[Array, ...], wanted: Array) -> tuple[Array, Array, Array]:
    """Leaves the kernel's gradient to one product after the loop, rather than one in each step."""
    before, projected, recalled, kernel = saved
    transposed = kernel.T

    def step(carried: Array, rows: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        to_state, to_projected, to_recalled = jax.vjp(_advance, *rows[1:])[1](carried + rows[0])
        return to_state + to_recalled @ transposed, (to_projected, to_recalled)

    rows = (wanted, before, projected, recalled)
    to_state, gradients = jax.lax.scan(step, jnp.zeros_like(before[0]), rows, reverse=True)
    return to_state, gradients[0], jnp.einsum("tbi,tbo->io", before, gradients[1])


@jax.custom_vjp
def _run(state: Array, projected: Array, kernel: Array) -> Array:
    return _forward(state, projected, kernel)[0]


_run.defvjp(_forward, _backward)


class GRU(nn.Module):
    """The GRU of Cho et al. (2014), with the reset gate after the recurrent product."""

    width: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: Sequence, state: State) -> tuple[Sequence, State]:
        projected = nn.Dense(3 * self.width, dtype=self.dtype)(inputs.swapaxes(0, 1))
        start = nn.initializers.lecun_normal()
        kernel = self.param("recurrent_kernel", start, (self.width, 3 * self.width))
        states = _run(state.astype(self.dtype), projected, kernel.astype(self.dtype))
        return states.swapaxes(0, 1), states[-1]
