"""Pre-norm transformer layers without masks."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax.layers.weights import DenseWeights

_FEW = 16  # Queries for each key, from which `attend_to_few` is used.


def sinusoidal_positions(count: int, width: int) -> Float[np.ndarray, "count width"]:
    angles = np.arange(count)[:, None] / 10_000 ** (np.arange(0, width, 2) / width)
    return np.stack([np.sin(angles), np.cos(angles)], -1).reshape(count, -1).astype(np.float32)


def attend(
    queries: Float[Array, "batch q heads depth"],
    keys: Float[Array, "batch k heads depth"],
    values: Float[Array, "batch k heads depth"],
) -> Float[Array, "batch q heads depth"]:
    scores = jnp.einsum("bqhd,bkhd->bhqk", queries * queries.shape[-1] ** -0.5, keys)
    highest = jax.lax.stop_gradient(scores.max(-1, keepdims=True))
    weights = jnp.exp((scores - highest).astype(jnp.float32)).astype(values.dtype)
    # A column of ones sums the weights, so the softmax divides the few outputs, not the scores.
    with_ones = jnp.pad(values, [(0, 0)] * 3 + [(0, 1)], constant_values=1)
    sums = jnp.einsum("bhqk,bkhd->bqhd", weights, with_ones)
    return sums[..., :-1] / sums[..., -1:]


def attend_to_few(
    tokens: Float[Array, "batch q width"],
    keys: Float[Array, "batch k heads depth"],
    values: Float[Array, "batch k heads depth"],
    query: tuple[Array, Array],
    output: tuple[Array, Array],
) -> Float[Array, "batch q width"]:
    """`attend` between two dense layers, whose kernels go to the few keys, not the many tokens."""
    heads = keys.shape[2:]
    keys = keys * heads[1] ** -0.5
    probes = jnp.einsum("whd,bkhd->bhkw", query[0].reshape(-1, *heads), keys)
    offsets = (query[1].reshape(heads) * keys).sum(-1).swapaxes(1, 2)[..., None]
    scores = jnp.einsum("bhkw,bqw->bhkq", probes, tokens) + offsets
    weights = jax.nn.softmax(scores.astype(jnp.float32), 2).astype(values.dtype)
    answers = jnp.einsum("bkhd,hdw->bhkw", values, output[0].reshape(*heads, -1))
    return jnp.einsum("bhkq,bhkw->bqw", weights, answers) + output[1]


class TransformerLayer(nn.Module):
    """Self-attention, attention to `memory` if there is one, and a feed-forward network.

    Attributes:
        outputs: If set, only this many of the first tokens are computed.
    """

    heads: int
    hidden_width: int
    dtype: DTypeLike = jnp.float32
    outputs: int | None = None

    @nn.compact
    def __call__(
        self, tokens: Float[Array, "batch tokens width"], memory: Array | None = None
    ) -> Float[Array, "batch outputs width"]:
        width = tokens.shape[-1]

        def dense(name: str, features: int, inputs: Array) -> Array:
            return nn.Dense(features, dtype=self.dtype, name=name)(inputs)

        def norm(name: str, inputs: Array) -> Array:
            return nn.LayerNorm(dtype=self.dtype, name=f"{name}_norm")(inputs)

        def attention(name: str, batch: int, inputs: Array, sources: Array) -> Array:
            split = (batch, -1, self.heads, width // self.heads)
            keys = dense(f"{name}_key", width, sources).reshape(split)
            values = dense(f"{name}_value", width, sources).reshape(split)
            if _FEW * len(sources) <= len(inputs):
                query, output = (
                    DenseWeights(width, self.dtype, name=f"{name}_{part}")(width)
                    for part in ("query", "output")
                )
                inputs = inputs.reshape(batch, -1, width)
                return attend_to_few(inputs, keys, values, query, output).reshape(-1, width)
            mixed = attend(dense(f"{name}_query", width, inputs).reshape(split), keys, values)
            return dense(f"{name}_output", width, mixed.reshape(-1, width))

        def wanted(rows: Array) -> Array:
            return rows.reshape(tokens.shape)[:, : self.outputs].reshape(-1, width)

        # Plain matrices: XLA's CPU backend transposes three-dimensional inputs for gradients.
        batch, normed = len(tokens), norm("self", tokens.reshape(-1, width))
        rows = wanted(tokens) + attention("self", batch, wanted(normed), normed)
        if memory is not None:
            if batch == 1:  # Tokens that all examples share have been computed once up to here.
                batch, rows = len(memory), jnp.tile(rows, (len(memory), 1))
            rows += attention("cross", batch, norm("cross", rows), memory.reshape(-1, width))
        hidden = nn.relu(dense("hidden", self.hidden_width, norm("hidden", rows)))
        return (rows + dense("output", width, hidden)).reshape(batch, -1, width)


class Transformer(nn.Module):
    layers: int
    heads: int
    hidden_width: int
    dtype: DTypeLike = jnp.float32
    remat: bool = False

    @nn.compact
    def __call__(
        self, tokens: Array, memory: Array | None = None, outputs: int | None = None
    ) -> Array:
        """Returns the first `outputs` tokens, or all. With `memory`, one row may serve a batch."""
        layer = nn.remat(TransformerLayer) if self.remat else TransformerLayer
        for index in range(self.layers):
            kept, name = outputs if index == self.layers - 1 else None, f"layer_{index}"
            tokens = layer(self.heads, self.hidden_width, self.dtype, kept, name=name)(
                tokens, memory
            )
        return tokens
