"""A dense layer's weights, for code that has a faster way to apply them."""

import flax.linen as nn
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

_LECUN_NORMAL = nn.initializers.lecun_normal()


class DenseWeights(nn.Module):
    """Has the names, shapes and first values that `nn.Dense` would."""

    features: int
    dtype: DTypeLike = jnp.float32
    kernel_init: nn.initializers.Initializer = _LECUN_NORMAL

    @nn.compact
    def __call__(self, inputs: int) -> tuple[Float[Array, "in out"], Float[Array, " out"]]:
        kernel = self.param("kernel", self.kernel_init, (inputs, self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return kernel.astype(self.dtype), bias.astype(self.dtype)
