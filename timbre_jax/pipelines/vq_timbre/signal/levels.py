"""Arithmetic on a frame's levels: the noise's mel bands, then the harmonics, all in dB."""

import functools

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from timbre_jax.dsp import gains, units

from . import analysis, oscillators
from .analysis import BANDS, FLOOR_DB, HARMONICS, Framing

Levels = Float[Array, "*batch levels"]

# The encoder ignores what lies above, so a recording at 16 kHz gets the codes of one at 48.
ENCODED_HZ = 7500.0
_PEAK_BINS = 3
_UNDER_LOWEST = 0.7  # Half an octave, since a few notes lie under the range that was measured.


def power(levels_db: Array) -> Array:
    return jnp.exp(levels_db * np.float32(np.log(10) / 10))


decibels = functools.partial(units.power_to_db, floor_db=FLOOR_DB, soft_floor=True)


def peaks(levels: Levels, f0_hz: Array, framing: Framing) -> Float[Array, "*batch harmonics"]:
    """Each harmonic's level together with the noise under it."""
    nearest = abs(np.arange(framing.bins)[:, None] * framing.bin_hz - framing.band_hz).argmin(1)
    bins = (analysis.harmonic_hz(f0_hz) / framing.bin_hz).astype(int)
    bands = jnp.take(nearest, bins, mode="clip")
    noise = jnp.take_along_axis(power(levels[..., :BANDS]), bands, -1)
    return decibels(power(levels[..., BANDS:]) + noise * (_PEAK_BINS / framing.bins))


def normalized(
    levels: Levels, f0_hz: Array, voicing: Array, framing: Framing, weights: ArrayLike = 1.0
) -> Levels:
    """Shifted so that they play with a power of 1, in which the harmonics count by `weights`."""
    harmonics = power(levels[..., BANDS:]) * oscillators.is_played(f0_hz, framing.sample_rate)
    harmonics *= weights
    total = voicing * harmonics.sum(-1) + power(levels[..., :BANDS]) @ framing.spreading.mean(1)
    return levels - decibels(total)[..., None]


def without_rumble(
    levels: Levels, f0_hz: Array, voicing: Array, framing: Framing, lowest_hz: float
) -> Levels:
    """With nothing under an instrument's lowest note, and a power of 1 as `gains.heard` has it.

    A tune may go lower, so its harmonics are cut only where they would not be heard.
    """
    edge_hz, hertz = _UNDER_LOWEST * lowest_hz, analysis.harmonic_hz(f0_hz)
    harmonics = levels[..., BANDS:] + decibels(_passed(hertz, min(edge_hz, gains.HEARD_FROM_HZ)))
    is_rumble = framing.band_hz < max(edge_hz, gains.HEARD_FROM_HZ)
    cut = jnp.concatenate([jnp.where(is_rumble, 2 * FLOOR_DB, levels[..., :BANDS]), harmonics], -1)
    scaled = normalized(cut, f0_hz, voicing, framing, _passed(hertz, gains.HEARD_FROM_HZ))
    return jnp.where(np.pad(is_rumble, (0, HARMONICS)), FLOOR_DB, scaled)


def _passed(hertz: Array, edge_hz: float) -> Array:
    """The share of power that a Butterworth high-pass lets through."""
    return 1 / (1 + (edge_hz / hertz) ** (2 * gains.HIGH_PASS_ORDER))


def brightness(harmonics_db: Array, f0_hz: Array) -> Array:
    """The centroid of the harmonics' amplitudes, in octaves above the fundamental."""
    hertz = analysis.harmonic_hz(f0_hz)
    amplitudes = power(harmonics_db / 2) * (hertz < jnp.maximum(ENCODED_HZ, 1.5 * hertz[..., :1]))
    return jnp.log2((amplitudes * hertz).sum(-1) / amplitudes.sum(-1) / f0_hz)


def centroid(levels: Levels, f0_hz: Array, framing: Framing, top_hz: float = np.inf) -> Array:
    """The same for the magnitude spectrum that they play, in which breath counts too."""
    hertz = analysis.harmonic_hz(f0_hz)
    # A peak's magnitudes add up to those of this many bins of noise, under a Hann window.
    tone = power(levels[..., BANDS:] / 2) * (hertz < min(framing.sample_rate / 2, top_hz))
    tone *= np.float32(2 * np.sqrt(framing.bins / 1.5))
    noise = power(levels[..., :BANDS] / 2) * framing.spreading.sum(1)
    noise *= framing.band_hz < top_hz
    moment = (tone * hertz).sum(-1) + noise @ framing.band_hz
    return jnp.log2(moment / (tone.sum(-1) + noise.sum(-1)) / f0_hz)


def noisiness(levels: Levels, framing: Framing) -> Array:
    """The noise's mean level, above a room's rumble."""
    is_counted = (framing.band_hz > 300) & (framing.band_hz < ENCODED_HZ)
    return levels[..., :BANDS] @ (is_counted / is_counted.sum()).astype(np.float32)
