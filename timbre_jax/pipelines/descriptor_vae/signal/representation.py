"""A note as twelve values a frame (section 3.2), and its two descriptors (3.3). All is JAX.

The values are f0, on a log scale from 80 to 2,100 Hz, then seven harmonics and four bands, from
80 dB under the note's loudest frame up to it. All run from 0 to 1.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import units
from timbre_jax.dsp.units import Values

SAMPLE_RATE = 16_000
WINDOW, HOP = 690, 172
HARMONICS, BANDS = 7, 4
WIDTH = 1 + HARMONICS + BANDS
RANGE_DB = 80.0
NYQUIST = SAMPLE_RATE / 2
_F0_HZ = (80.0, 2100.0)
_ERB_KNEE_HZ = 1 / 0.00437  # ERB numbers are logarithms of the frequency plus this.
_TYPICAL = np.array([1000.0, 0.1], np.float32)  # A centroid in Hz, and an attack in seconds.
_SHORTEST_ATTACK = 0.01

Notes = Float[Array, "*batch frames 12"]
Partials = Float[Array, "*batch frames 11"]


def f0_hz(notes: Notes) -> Float[Array, "*batch frames"]:
    return _F0_HZ[0] * (_F0_HZ[1] / _F0_HZ[0]) ** notes[..., 0]


def amplitudes(notes: Notes) -> Partials:
    """Relative to the loudest frame; the floor stands for silence."""
    return jnp.exp((notes[..., 1:] - 1) * (RANGE_DB / 20 * np.log(10))) - 10 ** (-RANGE_DB / 20)


def scaled(f0_hz: Values, amplitudes: Values) -> Values:
    """The inverse of `f0_hz` and `amplitudes`, after scaling the loudest frame to 1."""
    xp = units.namespace(amplitudes)
    loudest = xp.sqrt((amplitudes**2).sum(-1, keepdims=True).max(-2, keepdims=True) + 1e-30)
    levels = 1 + xp.log10(amplitudes / loudest + 10 ** (-RANGE_DB / 20)) * (20 / RANGE_DB)
    pitch = xp.log(f0_hz / _F0_HZ[0]) / float(np.log(_F0_HZ[1] / _F0_HZ[0]))
    return xp.concatenate([pitch[..., None], levels], -1).clip(0, 1)


def edges_hz(f0_hz: Values) -> Values:
    """The twelve edges of the harmonics and the bands. Those past Nyquist stop there."""
    xp = units.namespace(f0_hz)
    harmonics = xp.minimum(f0_hz[..., None] * np.arange(0.5, HARMONICS + 1, dtype="f4"), NYQUIST)
    start = harmonics[..., -1:] + _ERB_KNEE_HZ
    shares = np.arange(1, BANDS + 1, dtype="f4") / BANDS
    bands = start * ((NYQUIST + _ERB_KNEE_HZ) / start) ** shares
    return xp.concatenate([harmonics, bands - _ERB_KNEE_HZ], -1)


def centres_hz(f0_hz: Values) -> Values:
    edges = edges_hz(f0_hz)
    return (edges[..., 1:] + edges[..., :-1]) / 2


def rise(notes: Notes) -> Float[Array, "*batch frames"]:
    """The highest that the envelope has been so far, over its peak."""
    envelope = jnp.sqrt((amplitudes(notes) ** 2).sum(-1) + 1e-12)
    # A maximum's gradient finds its frame by testing for equality, which can fail if a compiler
    # computes the envelope twice and rounds it differently. So the frames are chosen by index.
    axis, frames = envelope.ndim - 1, jnp.arange(envelope.shape[-1])
    before = jax.lax.cummax(jax.lax.stop_gradient(envelope), axis)[..., jnp.maximum(frames - 1, 0)]
    loudest_frames = jax.lax.cummax((envelope > before) * frames, axis)
    highest = jnp.take_along_axis(envelope, loudest_frames, axis)
    return highest / highest[..., -1:]


def descriptors(notes: Notes) -> Float[Array, "*batch 2"]:
    """The centroid in Hz (Eq. 3), and the seconds from 10% to 90% of the envelope's peak."""
    weights = amplitudes(notes) + 1e-8
    centroid = (weights * centres_hz(f0_hz(notes))).sum((-2, -1)) / weights.sum((-2, -1))
    risen = rise(notes)
    # Each threshold is a short ramp, so that the count of frames has a gradient.
    passed = [jnp.clip((risen - threshold) / 0.1 + 0.5, 0, 1) for threshold in (0.1, 0.9)]
    return jnp.stack([centroid, (passed[0] - passed[1]).sum(-1) * (HOP / SAMPLE_RATE)], -1)


def coordinates(notes: Notes) -> Float[Array, "*batch 2"]:
    return scaled_descriptors(descriptors(notes))


def scaled_descriptors(values: jax.typing.ArrayLike) -> Float[Array, "*batch 2"]:
    """On log scales, where both have about unit spread."""
    return jnp.log((values + np.array([0, _SHORTEST_ATTACK], "f4")) / _TYPICAL)


def tilted(notes: Notes, db_per_octave: Float[Array, "*batch"]) -> Notes:
    pitch = f0_hz(notes)
    octaves = jnp.log2(centres_hz(pitch) / pitch[..., None])
    return scaled(pitch, amplitudes(notes) * 10 ** (db_per_octave[..., None, None] * octaves / 20))


def with_attack(notes: Notes, seconds: Float[Array, "*batch"]) -> Notes:
    """Replaces the envelope's rise by a straight one with a slight accent, and keeps the rest."""
    risen = rise(notes)
    since = np.arange(notes.shape[-2]) + 1 - (risen < 0.05).sum(-1, keepdims=True)
    share = since * (0.8 * HOP / SAMPLE_RATE) / seconds[..., None]
    accent = 0.75 + 0.25 * jnp.exp(-jnp.maximum(share - 1, 0) * seconds[..., None] / 0.25)
    gain = jnp.clip(share, 0.05, 1) * accent / jnp.maximum(risen, 0.05)
    return scaled(f0_hz(notes), amplitudes(notes) * gain[..., None])
