"""The structural similarity of two images (Wang et al. 2004). It is safe under `jit` and `grad`."""

import jax
import numpy as np
from jaxtyping import Array, Float

_WINDOW = 7
Images = Float[Array, "*batch height width"]


def _averaging(size: int) -> np.ndarray:
    offsets = np.arange(size) - np.arange(size - _WINDOW + 1)[:, None]
    return ((offsets >= 0) & (offsets < _WINDOW)).astype(np.float32) / _WINDOW


def ssim(first: Images, second: Images) -> Float[Array, "*batch"]:
    """For values from 0 to 1, over 7 × 7 windows with sample variances, as in scikit-image."""
    down, across = map(_averaging, first.shape[-2:])

    def mean(image: Array) -> Array:
        # Variances are differences of these means, which rounding would ruin.
        with jax.default_matmul_precision("highest"):
            return (image @ across.T).swapaxes(-1, -2) @ down.T

    a, b, unbiased = mean(first), mean(second), _WINDOW**2 / (_WINDOW**2 - 1)
    variances = unbiased * (mean(first**2 + second**2) - a**2 - b**2)
    covariance = unbiased * (mean(first * second) - a * b)
    level = (2 * a * b + 0.01**2) / (a**2 + b**2 + 0.01**2)
    return (level * (2 * covariance + 0.03**2) / (variances + 0.03**2)).mean((-2, -1))
