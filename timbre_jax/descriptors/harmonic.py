"""Descriptors of a frame's harmonic partials (Peeters et al. 2011, section II C)."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import pitch
from timbre_jax.dsp.division import ratio

HARMONICS = 20
_LOBE = np.arange(-2, 3)  # The bins that hold a steady partial's energy.
_BIN_BITS = 15
RATIO_FLOOR = 1e-6  # Keeps the odd-to-even ratio of a pure tone finite.


class Partials(NamedTuple):
    """`energy` is each partial's mean square, and `total` the whole frame's."""

    f0_hz: Float[Array, " frames"]
    confidence: Float[Array, " frames"]
    hertz: Float[Array, "frames harmonics"]
    energy: Float[Array, "frames harmonics"]
    total: Float[Array, " frames"]


def partials(
    power: Float[Array, "frames bins"], f0_hz: Float[Array, " frames"], bin_hz: float
) -> tuple[Float[Array, "frames harmonics"], Float[Array, "frames harmonics"]]:
    """The frequency and mean square of the strongest peak within half an f0 of each harmonic."""
    bins = np.arange(power.shape[-1], dtype=np.int32)
    spacing = f0_hz[:, None] / bin_hz
    nearest = jnp.minimum(jnp.round(bins / spacing).astype(jnp.int32), HARMONICS + 1)
    # Positive floats order like their bits, so with the bin number in the low bits one maximum
    # finds both the strongest bin and its place.
    bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(power), jnp.int32)
    keys = (bits >> _BIN_BITS << _BIN_BITS) | bins
    strongest = jax.vmap(functools.partial(jax.ops.segment_max, num_segments=HARMONICS + 2))
    lobes = (strongest(keys, nearest)[:, 1:-1] & (2**_BIN_BITS - 1))[..., None] + _LOBE
    lobe_power = jax.vmap(lambda row, at: row[jnp.clip(at, 0, len(bins) - 1)])(power, lobes)
    exists = np.arange(1, HARMONICS + 1) * spacing < len(bins) - 1
    energy = lobe_power.sum(-1)
    hertz = ratio(bin_hz * (lobe_power * lobes).sum(-1), energy + 1e-30)
    return hertz * exists, energy * exists


def find_partials(
    frames: Float[Array, "frames size"], sample_rate: int, lowest_hz: float = pitch.LOWEST_HZ
) -> Partials:
    """In frames of `pitch.frame_sizes`. A frame with no period has none."""
    power = pitch.frame_power(frames, sample_rate)
    f0_hz, confidence = pitch.from_power(power, sample_rate, lowest_hz)
    bin_hz = sample_rate / pitch.frame_sizes(sample_rate)[2]
    hertz, energy = partials(power, jnp.maximum(f0_hz, lowest_hz), bin_hz)
    return Partials(f0_hz, confidence, hertz, energy * (f0_hz > 0)[:, None], power.sum(-1))


def inharmonicity(
    hertz: Array, energy: Array, f0_hz: Array, lowest_hz: float = pitch.LOWEST_HZ
) -> Array:
    """The energy-weighted distance of partials from multiples of f0, in half f0s."""
    f0_hz = jnp.maximum(f0_hz, lowest_hz)
    distance = jnp.abs(hertz / f0_hz[..., None] - np.arange(1, hertz.shape[-1] + 1))
    return ratio(2 * (distance * energy).sum(-1), energy.sum(-1) + 1e-30)


def harmonic_deviation(amplitude: Float[Array, "*batch harmonics"]) -> Array:
    """The mean distance of each partial's amplitude from the mean of it and its neighbours."""
    harmonics = np.arange(amplitude.shape[-1])
    neighbours = (np.abs(harmonics[:, None] - harmonics) <= 1).astype(np.float32)
    return jnp.abs(amplitude - amplitude @ (neighbours / neighbours.sum(0))).mean(-1)


def odd_to_even_ratio(
    energy: Float[Array, "*batch harmonics"], least: float = RATIO_FLOOR
) -> Array:
    floor = least * energy.sum(-1) + 1e-30
    return ratio(energy[..., 0::2].sum(-1) + floor, energy[..., 1::2].sum(-1) + floor)


@functools.partial(jax.jit, static_argnames="sample_rate")
def frame_descriptors(
    frames: Float[Array, "frames size"], sample_rate: int
) -> dict[str, Float[Array, " frames"]]:
    """Describes pitch and partials. In a frame with no period, all energy is noise.

    Args:
        frames: Consecutive frames of `pitch.frame_sizes`, one in each row.
        sample_rate: Their rate, in hertz.

    Returns:
        Each descriptor's value for each frame.
    """
    f0_hz, confidence, hertz, energy, total = find_partials(frames, sample_rate)
    harmonic_energy = jnp.minimum(energy.sum(-1), total)
    return {
        "f0": f0_hz,
        "pitch_confidence": confidence,
        "harmonic_energy": harmonic_energy,
        "noise_energy": total - harmonic_energy,
        "inharmonicity": inharmonicity(hertz, energy, f0_hz),
        "harmonic_deviation": harmonic_deviation(jnp.sqrt(2 * energy + 1e-30)),
        "odd_to_even_ratio": odd_to_even_ratio(energy),
    }
