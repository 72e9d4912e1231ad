"""One-dimensional convolution as a matrix product, which XLA runs faster on CPUs than its own."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def strided_convolution(
    signal: Float[Array, "batch time channels"],
    kernel: Float[Array, "taps channels filters"],
    stride: int,
) -> Float[Array, "batch shorter filters"]:
    """Cross-correlates, with `taps // 2` zeros on each side, as PyTorch's `Conv1d` does."""
    (batch, length, channels), taps = signal.shape, len(kernel)
    count, groups = -(-length // stride), -(-taps // stride)
    after = (count + groups - 1) * stride - length - taps // 2
    blocks = jnp.pad(signal, ((0, 0), (taps // 2, after), (0, 0))).reshape(
        batch, -1, stride * channels
    )
    patches = jnp.concatenate([blocks[:, i : i + count] for i in range(groups)], -1)
    rows = patches[..., : taps * channels].reshape(batch * count, -1)
    return (rows @ kernel.reshape(taps * channels, -1)).reshape(batch, count, -1)
