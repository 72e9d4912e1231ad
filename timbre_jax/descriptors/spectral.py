"""Descriptors of one short frame's spectrum (Peeters et al. 2011, section II C).

All take the magnitude spectrum, and are safe under `jit`, `vmap` and `grad`.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import spectra

WINDOW_SECONDS = 0.0232
HOP_SECONDS = 0.0058
ROLLOFF_SHARE = 0.95
_TINY = 1e-20

Spectrum = Float[Array, "*batch bins"]
Hertz = Float[np.ndarray, " bins"]
PerFrame = Float[Array, "*batch"]


def frame_sizes(sample_rate: int) -> tuple[int, int]:
    return round(WINDOW_SECONDS * sample_rate), round(HOP_SECONDS * sample_rate)


def _shares(magnitude: Spectrum) -> Spectrum:
    return magnitude / (magnitude.sum(-1, keepdims=True) + 1e-12)


def spectral_centroid(magnitude: Spectrum, hertz: Hertz) -> PerFrame:
    return _shares(magnitude) @ hertz


def spectral_moments(magnitude: Spectrum, hertz: Hertz) -> tuple[PerFrame, PerFrame, PerFrame]:
    """Returns the spread in Hz, the skewness and the kurtosis (3 for a Gaussian shape)."""
    shares = _shares(magnitude)
    kilohertz = (hertz - spectral_centroid(magnitude, hertz)[..., None]) / 1000
    second, third, fourth = ((shares * kilohertz**order).sum(-1) for order in (2, 3, 4))
    variance = second + 1e-9
    return 1000 * jnp.sqrt(variance), third / variance**1.5, fourth / variance**2


def spectral_slope(magnitude: Spectrum, hertz: Hertz) -> PerFrame:
    """The slope of a straight line through the spectrum, over the spectrum's sum."""
    centred = hertz - hertz.mean()
    return _shares(magnitude) @ (centred / np.sum(centred**2))


def spectral_decrease(magnitude: Spectrum) -> PerFrame:
    """The mean slope from the first bin to each of the others."""
    rest = magnitude[..., 1:]
    steps = np.arange(1, magnitude.shape[-1], dtype=np.float32)
    return (rest - magnitude[..., :1]) @ (1 / steps) / (rest.sum(-1) + 1e-12)


def spectral_rolloff(magnitude: Spectrum, hertz: Hertz) -> PerFrame:
    """The frequency below which 95% of the energy lies. Its gradient is zero."""
    return jnp.asarray(hertz)[first_bin_reaching(magnitude**2, ROLLOFF_SHARE)]


def first_bin_reaching(weights: Spectrum, share: float) -> Array:
    """Where the running sum of `weights` first reaches `share` of their total.

    It finds the group of 16 bins first, since a whole running sum is slow on CPUs.
    """
    padding = [(0, 0)] * (weights.ndim - 1) + [(0, -weights.shape[-1] % 16)]
    groups = jnp.pad(weights, padding).reshape(*weights.shape[:-1], -1, 16)
    running = jnp.cumsum(groups.sum(-1), -1)
    goal = share * running[..., -1:]
    passed = running < goal
    group = passed.sum(-1)
    inside = jnp.take_along_axis(groups, group[..., None, None], -2)[..., 0, :]
    before = jnp.max(running * passed, -1, keepdims=True)
    found = 16 * group + (before + jnp.cumsum(inside, -1) < goal).sum(-1)
    return jnp.minimum(found, weights.shape[-1] - 1)


def spectral_variation(magnitude: Spectrum, previous: Spectrum) -> PerFrame:
    """One minus the normalized correlation of two spectra."""

    def unit(spectrum: Spectrum) -> Spectrum:
        return spectrum * jax.lax.rsqrt((spectrum**2).sum(-1, keepdims=True) + _TINY)

    # Equal to 1 - cosine, without the cancellation that would swamp steady sounds.
    return 0.5 * ((unit(magnitude) - unit(previous)) ** 2).sum(-1)


def spectral_flatness(magnitude: Spectrum) -> PerFrame:
    """The geometric mean over the arithmetic mean."""
    return jnp.exp(jnp.log(_shares(magnitude) * magnitude.shape[-1] + 1e-10).mean(-1))


def spectral_crest(magnitude: Spectrum) -> PerFrame:
    """The maximum over the arithmetic mean."""
    return magnitude.max(-1) / (magnitude.mean(-1) + 1e-12)


def magnitude_spectrum(frames: Float[Array, "*batch size"]) -> Spectrum:
    """A Hann-windowed spectrum without DC offset, whose squares sum to the mean square."""
    power = spectra.mean_square_spectrum(frames, spectra.next_power_of_two(frames.shape[-1]))
    return jnp.sqrt(power + 1e-30)


def shape_descriptors(spectrum: Spectrum, hertz: Hertz) -> dict[str, PerFrame]:
    """Those that read magnitudes and powers alike, of consecutive frames.

    The first frame has no earlier one, and gets a variation of 0.
    """
    previous = jnp.concatenate([spectrum[..., :1, :], spectrum[..., :-1, :]], -2)
    spread, skewness, kurtosis = spectral_moments(spectrum, hertz)
    return {
        "spectral_centroid": spectral_centroid(spectrum, hertz),
        "spectral_spread": spread,
        "spectral_skewness": skewness,
        "spectral_kurtosis": kurtosis,
        "spectral_slope": spectral_slope(spectrum, hertz),
        "spectral_decrease": spectral_decrease(spectrum),
        "spectral_variation": spectral_variation(spectrum, previous),
        "spectral_crest": spectral_crest(spectrum),
    }


@functools.partial(jax.jit, static_argnames="sample_rate")
def frame_descriptors(
    frames: Float[Array, "*batch frames size"], sample_rate: int
) -> dict[str, Float[Array, "*batch frames"]]:
    """Describes the spectrum's shape. The first frame gets a variation of 0.

    Args:
        frames: Consecutive frames of samples, one in each row.
        sample_rate: Their rate, in hertz.

    Returns:
        Each descriptor's value for each frame.
    """
    magnitude = magnitude_spectrum(frames)
    hertz = np.linspace(0, sample_rate / 2, magnitude.shape[-1], dtype=np.float32)
    return shape_descriptors(magnitude, hertz) | {
        "rms_envelope": jnp.sqrt(frames.var(-1) + 1e-30),
        "frame_energy": (magnitude**2).sum(-1),
        "spectral_rolloff": spectral_rolloff(magnitude, hertz),
        "spectral_flatness": spectral_flatness(magnitude[..., 1:]),  # The DC bin is emptied.
    }
