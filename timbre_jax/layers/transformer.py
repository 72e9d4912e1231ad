"""Pre-norm transformer layers without masks."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def sinusoidal_positions(count: int, width: int) -> Float[np.ndarray, "count width"]:
    angles = np.arange(count)[:, None] / 10_000 ** (np.arange(0, width, 2) / width)
    return np.stack([np.sin(angles), np.cos(angles)], -1).reshape(count, -1).astype(np.float32)


def attend(
    queries: Float[Array, "batch q heads depth"],
    keys: Float[Array, "batch k heads depth"],
    values: Float[Array, "batch k heads depth"],
) -> Float[Array, "batch q heads depth"]:
    scores = jnp.einsum("bqhd,bkhd->bhqk", queries * queries.shape[-1] ** -0.5, keys)
    weights = jax.nn.softmax(scores.astype(jnp.float32)).astype(values.dtype)
    return jnp.einsum("bhqk,bkhd->bqhd", weights, values)


class TransformerLayer(nn.Module):
    """Self-attention, attention to `memory` if there is one, and a feed-forward network."""

    heads: int
    hidden_width: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(
        self, tokens: Float[Array, "batch tokens width"], memory: Array | None = None
    ) -> Float[Array, "batch tokens width"]:
        batch, _, width = tokens.shape

        def dense(name: str, features: int, inputs: Array) -> Array:
            return nn.Dense(features, dtype=self.dtype, name=name)(inputs)

        def norm(name: str, inputs: Array) -> Array:
            return nn.LayerNorm(dtype=self.dtype, name=f"{name}_norm")(inputs)

        def attention(name: str, inputs: Array, sources: Array | None) -> Array:
            normed = norm(name, inputs)
            sources = normed if sources is None else sources
            split = (batch, -1, self.heads, width // self.heads)
            mixed = attend(
                dense(f"{name}_query", width, normed).reshape(split),
                dense(f"{name}_key", width, sources).reshape(split),
                dense(f"{name}_value", width, sources).reshape(split),
            )
            return dense(f"{name}_output", width, mixed.reshape(-1, width))

        # Plain matrices: XLA's CPU backend transposes three-dimensional inputs for gradients.
        rows = tokens.reshape(-1, width)
        rows += attention("self", rows, None)
        if memory is not None:
            rows += attention("cross", rows, memory.reshape(-1, width))
        hidden = nn.relu(dense("hidden", self.hidden_width, norm("hidden", rows)))
        return (rows + dense("output", width, hidden)).reshape(tokens.shape)


class Transformer(nn.Module):
    layers: int
    heads: int
    hidden_width: int
    dtype: Any = jnp.float32
    remat: bool = False

    @nn.compact
    def __call__(self, tokens: Array, memory: Array | None = None) -> Array:
        layer = nn.remat(TransformerLayer) if self.remat else TransformerLayer
        for index in range(self.layers):
            name = f"layer_{index}"
            tokens = layer(self.heads, self.hidden_width, self.dtype, name=name)(tokens, memory)
        return tokens
