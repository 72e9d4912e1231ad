"""The real Fourier transform of frames, in a form that suits the devices.

A TPU has no FFT unit, and XLA gathers a sharded batch onto every device before an FFT. So a
training step on either takes a matrix product in its place.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

Transform = Callable[[Array], Array]

_LARGEST_PRODUCT = 4096  # Its matrix takes 67 MB.


def rfft(frames: Float[Array, "*batch size"]) -> Complex[Array, "*batch bins"]:
    return _by_device(jnp.fft.rfft, rfft_by_product, frames, frames.shape[-1])


def irfft(spectra: Complex[Array, "*batch bins"], size: int) -> Float[Array, "*batch size"]:
    fast, by_product = (functools.partial(f, n=size) for f in (jnp.fft.irfft, irfft_by_product))
    return _by_device(fast, by_product, spectra, size)


def _by_device(fast: Transform, by_product: Transform, values: Array, size: int) -> Array:
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.empty or size > _LARGEST_PRODUCT:  # Only training has a mesh.
        return fast(values)
    if mesh.size > 1:
        return by_product(values)
    return jax.lax.platform_dependent(values, tpu=by_product, default=fast)


def rfft_by_product(frames: Array) -> Array:
    parts = jnp.matmul(frames, _basis(frames.shape[-1]), precision="highest")
    return jax.lax.complex(*jnp.split(parts, 2, -1))


def irfft_by_product(spectra: Array, n: int) -> Array:
    bins = np.arange(spectra.shape[-1])  # Any above these are zero.
    weighted = spectra * np.where(2 * bins % n, 2 / n, 1 / n).astype(np.float32)
    parts = jnp.concatenate([weighted.real, weighted.imag], -1)
    basis = _basis(n)[:, np.append(bins, bins + n // 2 + 1)]
    return jnp.matmul(parts, basis.T, precision="highest")


@functools.cache
def _basis(size: int) -> Float[np.ndarray, "size 2*bins"]:
    """The cosines, then the negated sines."""
    transform = np.fft.rfft(np.eye(size))
    return np.hstack([transform.real, transform.imag]).astype(np.float32)
