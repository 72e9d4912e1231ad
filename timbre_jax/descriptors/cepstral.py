"""MFCCs, spectral contrast and zero-crossing rate, in frames of 46 ms."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.descriptors.catalog import CONTRAST_BANDS, CONTRAST_EDGES_HZ, MFCC_COUNT
from timbre_jax.dsp import spectra, units

MEL_BANDS = 40
_CONTRAST_SHARE = 0.02
_FLOOR_DB = -100.0


def frame_sizes(sample_rate: int) -> tuple[int, int]:
    size = spectra.next_power_of_two(0.046 * sample_rate)
    return size, size // 4


def mfcc(power: Float[Array, "*batch bins"], sample_rate: int) -> Float[Array, "*batch 13"]:
    mel = power @ spectra.mel_filters(sample_rate, 2 * (power.shape[-1] - 1), MEL_BANDS)
    return units.power_to_db(mel, _FLOOR_DB) @ spectra.cosine_basis(MEL_BANDS, MFCC_COUNT)


def spectral_contrast(power: Float[Array, "*batch bins"], sample_rate: int) -> Array:
    """The decibels between the strongest and weakest 2% of each octave band's magnitudes."""
    hertz = np.linspace(0, sample_rate / 2, power.shape[-1])
    edges = [*np.searchsorted(hertz, CONTRAST_EDGES_HZ), len(hertz)]
    contrasts = []
    for low, high in zip(edges[:-1], edges[1:], strict=True):
        band = jnp.sqrt(power[..., low:high] + 1e-20)
        count = max(1, round(_CONTRAST_SHARE * (high - low)))
        peak, valley = jax.lax.top_k(band, count)[0], -jax.lax.top_k(-band, count)[0]
        contrasts.append(20 * jnp.log10(peak.mean(-1) / valley.mean(-1)))
    return jnp.stack(contrasts, -1)


def zero_crossing_rate(frames: Float[Array, "*batch size"], sample_rate: int) -> Array:
    """Crossings of the frame's mean, a second."""
    above = frames >= frames.mean(-1, keepdims=True)
    return (above[..., 1:] != above[..., :-1]).mean(-1) * sample_rate


@functools.partial(jax.jit, static_argnames="sample_rate")
def frame_descriptors(frames: Float[Array, "frames size"], sample_rate: int) -> dict[str, Array]:
    """Computes MFCCs, spectral contrast, energy and the zero-crossing rate.

    Args:
        frames: Consecutive frames of samples, one in each row.
        sample_rate: Their rate, in hertz.

    Returns:
        Each descriptor's value for each frame.
    """
    power = spectra.power_spectrum(frames, spectra.hann(frames.shape[-1]))
    cepstrum, contrast = mfcc(power, sample_rate), spectral_contrast(power, sample_rate)
    return {
        "energy": frames.var(-1),
        "zero_crossing_rate": zero_crossing_rate(frames, sample_rate),
        **{f"mfcc_{index}": cepstrum[:, index] for index in range(MFCC_COUNT)},
        **{f"spectral_contrast_{index}": contrast[:, index] for index in range(CONTRAST_BANDS)},
    }
