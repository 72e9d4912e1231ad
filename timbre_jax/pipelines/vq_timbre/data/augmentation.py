"""Training inputs that sound like no instrument in particular, each with a real frame as target.

Each input keeps two things of its frame: how bright and how noisy it is, for this instrument at
this pitch. It spreads them over the whole range that sounds can have, and draws the rest at random.
So the encoder learns to answer a brighter or noisier input with brighter or noisier playing.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from timbre_jax.engine.plan import Batch

from ..signal import analysis
from ..signal import levels as level
from ..signal.analysis import BANDS, FLOOR_DB, HARMONICS, Framing

_OCTAVES = np.log2(np.arange(1, HARMONICS + 1, dtype=np.float32))
_COSINES = 10
_BRIGHTNESS_SPREAD = 1.2  # Two deviations then reach from a near sine to a near click.
_NOISE_SPREAD_DB = 20.0
_USUAL_CENTROID = 2.0  # In octaves above middle C,
_CENTROID_FALL = 0.5  # and so many fewer above a note that is an octave higher.
_FIRST_TILT_DB, _BISECTIONS = 8.0, 7
_HISS_SHARE = 0.15
_HISS_CUT_OFF_HZ = 500.0


class Norms(NamedTuple):
    """For brightness and noisiness: a parabola over the pitch, and the deviation from it."""

    parabolas: np.ndarray = np.zeros((3, 2), np.float32)
    deviations: np.ndarray = np.ones(2, np.float32)


@functools.partial(jax.jit, static_argnums=2)
def _brightness_and_noisiness(levels: Array, f0_hz: Array, framing: Framing) -> tuple[Array, Array]:
    """Powers of the pitch; and brightness and noisiness."""
    height = jnp.log2(f0_hz / 260)
    measured = level.centroid(levels, f0_hz, framing), level.noisiness(levels, framing)
    return jnp.stack([height**0, height, height**2], -1), jnp.stack(measured, -1)


def fit_norms(batch: Batch, framing: Framing) -> Norms:
    is_voiced = batch["voicing"] > 0.9
    if not is_voiced.any():
        return Norms()
    found = _brightness_and_noisiness(batch["levels"], batch["f0_hz"], framing)
    powers, measured = (np.asarray(part, float)[is_voiced] for part in found)
    parabolas = np.linalg.lstsq(powers, measured, rcond=1e-3)[0]
    deviations = np.maximum((measured - powers @ parabolas).std(0), (0.05, 1.0))
    return Norms(parabolas.astype(np.float32), deviations.astype(np.float32))


def augment_timbre(
    batch: Batch,
    key: jax.Array,
    share: float,
    colouring_db: float,
    norms: Norms,
    framing: Framing,
    centroid_spread: float = 0.0,
) -> Batch:
    """Adds `input_levels`: the batch's levels, with `share` of the segments replaced.

    Some of those become a hiss, such as an "s". Their target is the noise of the note, without
    its tone: the instrument's own frames without a pitch are mostly rumble.
    """
    levels, f0_hz, voicing = batch["levels"], batch["f0_hz"], batch["voicing"]
    choice_key, tone_key, noise_key, tilt_key = jax.random.split(key, 4)
    choice = jax.random.uniform(choice_key, (len(levels), 1))
    is_augmented = (choice < share) & (voicing > 0.5)
    is_hiss = is_augmented & (choice < share * _HISS_SHARE)
    powers, measured = _brightness_and_noisiness(levels, f0_hz, framing)
    bright, noisy = jnp.moveaxis((measured - powers @ norms.parabolas) / norms.deviations, -1, 0)
    others = jnp.roll(levels, 1, 0)

    harmonics = _random_harmonics(tone_key, others[..., BANDS:], f0_hz, colouring_db)
    harmonics = _tilted(harmonics, f0_hz, jax.nn.sigmoid(_BRIGHTNESS_SPREAD * bright))
    colouring = _colouring(noise_key, np.linspace(0, 1, BANDS), len(levels))
    noise = others[..., :BANDS] + colouring * (3 * colouring_db)
    # Synthesized sounds are cleaner than any recording.
    wanted = norms.parabolas[0, 1] + _NOISE_SPREAD_DB * (noisy - jnp.maximum(-noisy - 0.5, 0))
    noise += (wanted - level.noisiness(noise, framing))[..., None]
    if centroid_spread:
        wanted = _USUAL_CENTROID - _CENTROID_FALL * powers[..., 1] + centroid_spread * bright
        noise, harmonics = _with_centroid(noise, harmonics, f0_hz, wanted, framing)
    rise = jax.random.uniform(tilt_key, (len(levels), 1, 1), minval=3, maxval=16)
    octaves = np.log2(np.minimum(framing.band_hz, level.ENCODED_HZ) / 1000)
    noise += is_hiss[..., None] * rise * octaves

    voicing = jnp.where(is_hiss, 0, voicing)
    drawn = level.normalized(jnp.concatenate([noise, harmonics], -1), f0_hz, voicing, framing)
    high_pass = -10 * np.log10(1 + (_HISS_CUT_OFF_HZ / framing.band_hz) ** 6)
    breath = level.normalized(levels + np.pad(high_pass, (0, HARMONICS)), f0_hz, voicing, framing)
    return batch | {
        "input_levels": jnp.where(is_augmented[..., None], jnp.maximum(drawn, FLOOR_DB), levels),
        "levels": jnp.where(is_hiss[..., None], breath, levels),
        "voicing": voicing,
    }


def _colouring(key: jax.Array, places: np.ndarray, count: int) -> Array:
    """A smooth random curve of about 1 dB for each segment, over `places` from 0 to 1."""
    orders = np.arange(1, _COSINES + 1)[:, None]
    shapes = np.cos(np.pi * orders * places) / orders
    return jax.random.normal(key, (count, 1, _COSINES)) @ shapes.astype(np.float32)


def _random_harmonics(key: jax.Array, real: Array, f0_hz: Array, colouring_db: float) -> Array:
    """Another note's harmonics or filtered equal ones, with formants and uneven levels."""
    draw_key, formant_key, uneven_key = jax.random.split(key, 3)
    draws = jax.random.uniform(draw_key, (6, len(real), 1, 1))
    kind, cut_off, steepness, hollow, amount, unevenness = draws
    above = jnp.maximum(jnp.log2(analysis.harmonic_hz(f0_hz) / 400) - 4.5 * cut_off, 0)
    levels = jnp.where(kind < 0.5, real, -50 * steepness**2 * above)
    levels -= 200 * jnp.maximum(hollow - 0.8, 0) * (np.arange(HARMONICS) % 2)  # As a square wave.
    levels += 3 * colouring_db * amount * _colouring(formant_key, _OCTAVES / 7, len(real))
    return levels + 6 * unevenness * jax.random.normal(uneven_key, (len(real), 1, HARMONICS))


def _tilted(harmonics: Array, f0_hz: Array, share: Array) -> Array:
    """Tilted until its brightness is `share` of the way from a sine's to equal harmonics'."""
    wanted = share * level.brightness(jnp.zeros_like(harmonics), f0_hz)
    tilt = jnp.full(f0_hz.shape, -6.0)  # dB an octave
    for step in (12, 6, 3, 1.5, 0.75):
        is_dull = level.brightness(harmonics + tilt[..., None] * _OCTAVES, f0_hz) < wanted
        tilt += jnp.where(is_dull, step, -step)
    harmonics += tilt[..., None] * _OCTAVES
    harmonics = jnp.where(analysis.harmonic_hz(f0_hz) < 2 * level.ENCODED_HZ, harmonics, FLOOR_DB)
    return harmonics - level.decibels(level.power(harmonics).sum(-1, keepdims=True))


def _with_centroid(
    noise: Array, harmonics: Array, f0_hz: Array, octaves: Array, framing: Framing
) -> list[Array]:
    """Tilts both, until the centroid that the encoder can hear is so far above the fundamental."""
    bands = jnp.log2(np.minimum(framing.band_hz, 2 * level.ENCODED_HZ) / f0_hz[..., None])
    heights = jnp.concatenate([bands.clip(0), jnp.broadcast_to(_OCTAVES, harmonics.shape)], -1)
    levels, step = jnp.concatenate([noise, harmonics], -1), _FIRST_TILT_DB
    for _ in range(_BISECTIONS):
        is_dull = level.centroid(levels, f0_hz, framing, level.ENCODED_HZ) < octaves
        levels, step = levels + jnp.where(is_dull, step, -step)[..., None] * heights, step / 2
    return jnp.split(levels, [BANDS], -1)
