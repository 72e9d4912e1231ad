"""The synthesizer: the decoder's filters on noise (Eq. 9), and the phases of a tone.

A stretch of frames depends on its place in the sound, not on how the sound was cut up, so the
stretches' outputs add up to that of the whole.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import fourier, spectra, stft, units
from timbre_jax.dsp.frames import frame

from .analysis import Framing

_LOUDEST_DB = 40.0
_MEAN_OF_FRAMES = 4000


class Tone(NamedTuple):
    """For each hop: the phase at its start, in cycles, and the pitch at its start and end."""

    phase: Array
    start_hz: Array
    end_hz: Array


def tone(f0_hz: Array | np.ndarray, framing: Framing) -> Tone:
    """The tone under the windows of these frames. Long sounds need NumPy's float64."""
    xp, overlap = units.namespace(f0_hz), framing.window // framing.hop
    padded = xp.pad(f0_hz, [(0, 0)] * (f0_hz.ndim - 1) + [(overlap // 2,) * 2], mode="edge")
    # With an even overlap, frames' centres lie on the edges of their windows' hops.
    start, end = padded[..., :-1], padded[..., 1:]
    cycles = (start + end) * (0.5 * framing.hop / framing.sample_rate) % 1
    return Tone((xp.cumsum(cycles, -1) - cycles) % 1, start, end)


def noise(key: jax.Array, first_hop: Array | int, frames: int, framing: Framing) -> Array:
    """Uniform noise under the windows of `frames` frames."""
    hops = first_hop + jnp.arange(frames + framing.window // framing.hop - 1)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, hops)
    return jax.vmap(lambda k: jax.random.uniform(k, (framing.hop,), minval=-1))(keys).ravel()


def amplitude(levels_db: Array) -> Array:
    return jnp.exp(jnp.minimum(levels_db, _LOUDEST_DB) * (np.log(10) / 20))


def frame_spectra(source: Array, framing: Framing) -> Array:
    return fourier.rfft(frame(source, framing.window, framing.hop) * spectra.hann(framing.window))


def filter_noise(
    coefficients: Float[Array, "*batch frames n"], source: Array, framing: Framing
) -> Array:
    """The paper's filter, with one coefficient for each real and each imaginary part."""
    real, imaginary = jnp.split(coefficients, 2, -1)
    spectrum = frame_spectra(source, framing)
    return jax.lax.complex(real * spectrum.real, imaginary * spectrum.imag)


def noise_magnitude(framing: Framing) -> float:
    """The RMS of a bin of uniform noise."""
    return float(np.sqrt(np.sum(spectra.hann(framing.window) ** 2) / 3))


def mean_filter(audio: np.ndarray, framing: Framing) -> Float[np.ndarray, " bins"]:
    """Gives the noise the mean magnitudes of this sound."""
    hop, padding = max(framing.hop, len(audio) // _MEAN_OF_FRAMES), (framing.window // 2,) * 2
    frames = spectra.magnitudes(audio, spectra.hann(framing.window), hop, padding)
    return (frames.mean(0) / noise_magnitude(framing)).astype(np.float32)


def overlap_add(filtered: Array, framing: Framing) -> Array:
    """The samples under the frames' windows, which start `stft.margin` before the first hop."""
    window = spectra.hann(framing.window)
    scaled = window * np.float32(framing.hop / np.sum(window**2))
    return stft.overlap_add(fourier.irfft(filtered, framing.window) * scaled, framing.hop)
