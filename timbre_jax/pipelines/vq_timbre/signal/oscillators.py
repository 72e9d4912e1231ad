"""A synthesizer whose grains last two hops: a wavetable for the harmonics, and filtered noise.

Short grains keep the edges of notes, and let a stream play a frame as soon as it is decoded.
It plays at any sample rate, so that a stream needs no resampling.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import fourier, spectra, stft
from timbre_jax.dsp.frames import frame

from . import analysis
from .analysis import BANDS, HARMONICS, Framing
from .synthesis import Tone, amplitude

_TABLE_SIZE = 16 * HARMONICS
_HIGHEST_SHARE = 0.47  # Of the sample rate, which leaves a harmonic room to glide.
_RUMBLE_IN_BAND = 0.33  # Scales the rumble's peak to the level of the lowest band.
# Schroeder's phases, without which each period would be one sharp click.
_PHASES = np.exp(1j * np.pi * np.arange(HARMONICS) ** 2 / 40).astype(np.complex64)


def is_played(f0_hz: Float[Array, "*batch"], sample_rate: int) -> Array:
    return analysis.harmonic_hz(f0_hz) < _HIGHEST_SHARE * sample_rate


def play(
    levels_db: Float[Array, "*batch frames controls"],
    gain: Float[Array, "*batch frames"],
    source: Array,
    f0_hz: Array,
    voicing: Array,
    tone: Tone,
    analysed: Framing,
    grains: Framing,
    plays_rumble: bool = True,
) -> Array:
    """Plays levels that were measured as `analysed`, from half a hop before the first frame's."""
    highest = min(analysed.sample_rate, grains.sample_rate)
    amplitudes = amplitude(levels_db[..., BANDS:]) * is_played(f0_hz, highest)
    played = jnp.sqrt(voicing)[..., None] * _harmonics(amplitudes, tone, grains)
    noise = _hiss_and_rumble if plays_rumble else _hiss
    played += noise(
        levels_db[..., :BANDS], frame(source, grains.window, grains.hop), analysed, grains
    )
    return stft.overlap_add(gain[..., None] * played, grains.hop)


def _harmonics(amplitudes: Array, tone: Tone, grains: Framing) -> Array:
    spectrum = jnp.pad(amplitudes * _PHASES, [(0, 0)] * (amplitudes.ndim - 1) + [(1, 0)])
    tables = fourier.irfft(spectrum, _TABLE_SIZE) * np.float32(_TABLE_SIZE / np.sqrt(2))
    share = jnp.arange(grains.hop) / grains.hop
    phase, start, end = (part[..., None] for part in tone)
    cycles = phase + (start + (end - start) * share / 2) * share * (grains.hop / grains.sample_rate)
    places = _TABLE_SIZE * jnp.concatenate([cycles[..., :-1, :], cycles[..., 1:, :]], -1)
    lower = jnp.floor(places).astype(int)
    before, after = (jnp.take_along_axis(tables, (lower + i) % _TABLE_SIZE, -1) for i in (0, 1))
    return (before + (places - lower) * (after - before)) * spectra.hann(grains.window)


def _hiss(levels_db: Array, white: Array, analysed: Framing, grains: Framing) -> Array:
    hertz = np.arange(grains.bins) * grains.bin_hz
    spreading = spectra.triangles(hertz, analysed.band_hz)
    # Uniform noise has a power of a third, spread over all of the output's bandwidth.
    scale = np.sqrt(3 * grains.sample_rate / analysed.sample_rate)
    scale *= hertz <= analysed.sample_rate / 2
    response = amplitude(levels_db @ spreading.astype(np.float32)) * scale.astype(np.float32)
    window = np.sin(np.pi / 2 * spectra.hann(grains.window))  # Its squares add up to 1.
    return fourier.irfft(response * fourier.rfft(white * window), grains.window) * window


def _hiss_and_rumble(levels_db: Array, white: Array, analysed: Framing, grains: Framing) -> Array:
    """The lowest band can be 30 dB over the next, which so short a filter would smear upward."""
    lowest, levels_db = levels_db[..., :1], jnp.asarray(levels_db).at[..., 0].set(levels_db[..., 1])
    slow = white[..., :1] + white[..., grains.hop : grains.hop + 1]  # Shared with each neighbour.
    rumble = amplitude(lowest) * slow * np.float32(np.sqrt(1.5 / _RUMBLE_IN_BAND / analysed.hop))
    return _hiss(levels_db, white, analysed, grains) + rumble * spectra.hann(grains.window)
