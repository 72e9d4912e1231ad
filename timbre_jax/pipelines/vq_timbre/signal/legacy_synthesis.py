"""The synthesizer of `models/legacy.py`: long filters on noise, and on a comb of harmonics."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .analysis import BANDS, HARMONICS, Framing
from .synthesis import Tone, amplitude, frame_spectra, overlap_add


def _comb(tone: Tone, framing: Framing) -> Array:
    """Every harmonic under Nyquist at amplitude 1, in closed form."""
    share = jnp.arange(framing.hop) / framing.hop
    phase, start, end = (part[..., None] for part in tone)
    glide = (end - start) * share
    cycles = phase + (start + glide / 2) * share * (framing.hop / framing.sample_rate)
    angle = 2 * jnp.pi * (cycles - cycles.round())
    room = framing.sample_rate / 2 / (start + glide) - 1
    whole = jnp.floor(room)
    angle = jnp.where(abs(angle) < 1e-6, 1e-6, angle)
    summed = jnp.sin((whole + 0.5) * angle) / (2 * jnp.sin(angle / 2)) - 0.5
    return (summed + (room - whole) * jnp.cos((whole + 1) * angle)).reshape(*phase.shape[:-2], -1)


def _dispersion(framing: Framing) -> np.ndarray:
    """An all-pass of a few milliseconds, without which each period would be one sharp click."""
    bins = np.arange(framing.bins)
    delay_seconds = 0.003 * np.sin(2 * np.pi * 9 * np.sqrt(bins / framing.bins))
    return np.exp(-2j * np.pi * framing.bin_hz * np.cumsum(delay_seconds)).astype(np.complex64)


def shape_noise(
    levels_db: Float[Array, "*batch frames n"], source: Array, framing: Framing
) -> Array:
    """Noise with a level for each bin."""
    return amplitude(levels_db) * np.float32(np.sqrt(3)) * frame_spectra(source, framing)


def shape_harmonics(levels_db: Array, f0_hz: Array, tone: Tone, framing: Framing) -> Array:
    """Harmonics with the levels that follow the noise's in `levels_db`."""
    amplitudes = np.float32(np.sqrt(2)) * amplitude(levels_db[..., BANDS:])
    amplitudes = jnp.pad(amplitudes, [(0, 0)] * (amplitudes.ndim - 1) + [(1, 1)])
    numbers = (jnp.arange(framing.bins) * framing.bin_hz / f0_hz[..., None]).round().astype(int)
    response = jnp.take_along_axis(amplitudes, numbers.clip(0, HARMONICS + 1), -1)
    return response * _dispersion(framing) * frame_spectra(_comb(tone, framing), framing)


def harmonic_plus_noise(
    levels_db: Float[Array, "*batch frames controls"],
    gain: Float[Array, "*batch frames"],
    source: Array,
    f0_hz: Array,
    voicing: Array,
    tone: Tone,
    framing: Framing,
) -> Array:
    """Plays the levels of the noise's mel bands, and those of the harmonics that follow them."""
    filtered = shape_noise(levels_db[..., :BANDS] @ framing.spreading, source, framing)
    filtered += jnp.sqrt(voicing)[..., None] * shape_harmonics(levels_db, f0_hz, tone, framing)
    return overlap_add(gain[..., None] * filtered, framing)
