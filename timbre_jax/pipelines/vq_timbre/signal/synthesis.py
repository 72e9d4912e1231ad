"""The synthesizer: the decoder's filters on noise (Eq. 9), and on a comb of harmonics.

A stretch of frames depends on its place in the sound, not on how the sound was cut up, so the
stretches' outputs add up to that of the whole.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import spectra, stft
from timbre_jax.dsp.frames import frame
from timbre_jax.pipelines.vq_timbre.signal.analysis import BANDS, HARMONICS, Framing

_LOUDEST_DB = 40.0


class Tone(NamedTuple):
    """For each hop: the phase at its start, in cycles, and the pitch at its start and end."""

    phase: Array
    start_hz: Array
    end_hz: Array


def tone(f0_hz: Any, framing: Framing, xp: Any = jnp) -> Tone:
    """The tone under the windows of these frames. Long sounds need `xp=np`, for float64."""
    overlap = framing.window // framing.hop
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


def amplitude(levels_db: Array) -> Array:
    return jnp.exp(jnp.minimum(levels_db, _LOUDEST_DB) * (np.log(10) / 20))


def _spectra(source: Array, framing: Framing) -> Array:
    return jnp.fft.rfft(frame(source, framing.window, framing.hop) * spectra.hann(framing.window))


def filter_noise(
    coefficients: Float[Array, "*batch frames n"], source: Array, framing: Framing
) -> Array:
    """The paper's filter, with one coefficient for each real and each imaginary part."""
    real, imaginary = jnp.split(coefficients, 2, -1)
    spectrum = _spectra(source, framing)
    return jax.lax.complex(real * spectrum.real, imaginary * spectrum.imag)


def shape_noise(
    levels_db: Float[Array, "*batch frames n"], source: Array, framing: Framing
) -> Array:
    """Noise with a level for each bin."""
    return amplitude(levels_db) * np.float32(np.sqrt(3)) * _spectra(source, framing)


def shape_harmonics(levels_db: Array, f0_hz: Array, tone: Tone, framing: Framing) -> Array:
    """Harmonics with the levels that follow the noise's in `levels_db`."""
    amplitudes = np.float32(np.sqrt(2)) * amplitude(levels_db[..., BANDS:])
    amplitudes = jnp.pad(amplitudes, [(0, 0)] * (amplitudes.ndim - 1) + [(1, 1)])
    numbers = (jnp.arange(framing.bins) * framing.bin_hz / f0_hz[..., None]).round().astype(int)
    response = jnp.take_along_axis(amplitudes, numbers.clip(0, HARMONICS + 1), -1)
    return response * _dispersion(framing) * _spectra(_comb(tone, framing), framing)


def overlap_add(filtered: Array, framing: Framing) -> Array:
    """The samples under the frames' windows, which start `stft.margin` before the first hop."""
    window = spectra.hann(framing.window)
    scaled = window * np.float32(framing.hop / np.sum(window**2))
    return stft.overlap_add(jnp.fft.irfft(filtered, framing.window) * scaled, framing.hop)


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
