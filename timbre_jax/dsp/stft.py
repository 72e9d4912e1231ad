"""The short-time Fourier transform and its inverse, safe under `jit` and `grad`.

Frame `t` is centred on the `t`-th block of `hop` samples, and `hop` divides the window's size.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from timbre_jax.dsp import fourier
from timbre_jax.dsp.frames import frame


def margin(size: int, hop: int) -> int:
    """How far a frame reaches to each side of its block."""
    return (size - hop) // 2


def centred_frames(audio: Float[Array, "*batch samples"], size: int, hop: int) -> Array:
    before = margin(size, hop)
    after = size - hop - before + -audio.shape[-1] % hop
    return frame(jnp.pad(audio, [(0, 0)] * (audio.ndim - 1) + [(before, after)]), size, hop)


def overlap_add(frames: Float[Array, "*batch frames size"], hop: int) -> Array:
    """Returns `frames * hop + size - hop` samples."""
    parts = frames.shape[-1] // hop
    batch = [(0, 0)] * (frames.ndim - 2)
    blocks = [
        jnp.pad(frames[..., i * hop : (i + 1) * hop], [*batch, (i, parts - 1 - i), (0, 0)])
        for i in range(parts)
    ]
    return functools.reduce(jnp.add, blocks).reshape(*frames.shape[:-2], -1)


def stft(audio: Float[Array, "*batch samples"], window: np.ndarray, hop: int) -> Array:
    return fourier.rfft(centred_frames(audio, len(window), hop) * window)


def istft(spectra: Complex[Array, "*batch frames bins"], window: np.ndarray, hop: int) -> Array:
    """The `frames * hop` samples whose transform is nearest to `spectra`."""
    count, size = spectra.shape[-2], len(window)
    summed = overlap_add(fourier.irfft(spectra, size) * window, hop)
    weight = np.zeros(summed.shape[-1], np.float32)
    for start in range(0, count * hop, hop):
        weight[start : start + size] += window**2
    kept = slice(margin(size, hop), margin(size, hop) + count * hop)
    return summed[..., kept] / weight[kept]


def griffin_lim(
    magnitude: Float[Array, "*batch frames bins"],
    start: Complex[Array, "*batch frames bins"],
    window: np.ndarray,
    hop: int,
    iterations: int,
) -> Complex[Array, "*batch frames bins"]:
    """Spectra of this magnitude, with the phases of `start` made consistent (Griffin and Lim)."""

    def with_magnitude(spectra: Array) -> Array:
        size = jnp.abs(spectra)
        return magnitude * jnp.where(size > 1e-20, spectra / jnp.maximum(size, 1e-20), 1)

    def project(_: int, spectra: Array) -> Array:
        return with_magnitude(stft(istft(spectra, window, hop), window, hop))

    return jax.lax.fori_loop(0, iterations, project, with_magnitude(start))
