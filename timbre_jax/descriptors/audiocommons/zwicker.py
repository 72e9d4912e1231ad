"""Specific loudness of short blocks by Zwicker's method. The tables are those of ISO 532 B.

The models restart a decimating third-octave filter bank on every block. Its response, aliases
included, is applied here as weights on the block's spectrum.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal
from jaxtyping import Array, Float

from timbre_jax.dsp import spectra

RATE = 44_100
BLOCK = 4096
BARK = np.arange(1, 241) / 10
_FULL_SCALE_DB = 100.0
_CENTRES_HZ = 1000 * 2 ** (np.arange(-16, 12) / 3)
# Bands that share one spectrum, and the band whose build-up time stands for them.
_BAND_GROUPS = ((0, 7, 5), (7, 13, 9), (13, 28, 15))

# fmt: off
_LEVEL_RANGES_DB = np.array([45, 55, 65, 71, 80, 90, 100, 120])
_LOW_BAND_CORRECTIONS_DB = -np.array([
    [32, 24, 16, 10, 5, 0, 7, 3, 0, 2, 0], [29, 22, 15, 10, 4, 0, 7, 2, 0, 2, 0],
    [27, 19, 14, 9, 4, 0, 6, 2, 0, 2, 0], [25, 17, 12, 9, 3, 0, 5, 2, 0, 2, 0],
    [23, 16, 11, 7, 3, 0, 4, 1, 0, 1, 0], [20, 14, 10, 6, 3, 0, 4, 1, 0, 1, 0],
    [18, 12, 9, 6, 2, 0, 3, 1, 0, 1, 0], [15, 10, 8, 4, 2, 0, 3, 1, 0, 1, 0]])
_QUIET_THRESHOLD_DB = np.array([30, 18, 12, 8, 7, 6, 5, 4] + [3] * 12)
_EAR_ATTENUATION_DB = np.array([0] * 10 + [-0.5, -1.6, -3.2, -5.4, -5.6, -4, -1.5, 2, 5, 12])
_BANDWIDTH_CORRECTION_DB = np.array([
    -0.25, -0.6, -0.8, -0.8, -0.5, 0, 0.5, 1.1, 1.5, 1.7,
    1.8, 1.8, 1.7, 1.6, 1.4, 1.2, 0.8, 0.5, 0, -0.5])
_BAND_TOPS_BARK = np.array([
    0.9, 1.8, 2.8, 3.5, 4.4, 5.4, 6.6, 7.9, 9.2, 10.6, 12.3,
    13.8, 15.2, 16.7, 18.1, 19.3, 20.6, 21.8, 22.7, 23.6, 24])
_SLOPE_RANGES_SONE = np.array([
    21.5, 18, 15.1, 11.5, 9, 6.1, 4.4, 3.1, 2.13, 1.36, 0.82, 0.42, 0.3, 0.22, 0.15, 0.1, 0.035, 0])
_UPPER_SLOPES = np.array([
    [13, 8.2, 6.3, 5.5, 5.5, 5.5, 5.5, 5.5],
    [9, 7.5, 6, 5.1, 4.5, 4.5, 4.5, 4.5],
    [7.8, 6.7, 5.6, 4.9, 4.4, 3.9, 3.9, 3.9],
    [6.2, 5.4, 4.6, 4, 3.5, 3.2, 3.2, 3.2],
    [4.5, 3.8, 3.6, 3.2, 2.9, 2.7, 2.7, 2.7],
    [3.7, 3, 2.8, 2.35, 2.2, 2.2, 2.2, 2.2],
    [2.9, 2.3, 2.1, 1.9, 1.8, 1.7, 1.7, 1.7],
    [2.4, 1.7, 1.5, 1.35, 1.3, 1.3, 1.3, 1.3],
    [1.95, 1.45, 1.3, 1.15, 1.1, 1.1, 1.1, 1.1],
    [1.5, 1.2, 0.94, 0.86, 0.82, 0.82, 0.82, 0.82],
    [0.72, 0.67, 0.64, 0.63, 0.62, 0.62, 0.62, 0.62],
    [0.59, 0.53, 0.51, 0.5, 0.42, 0.42, 0.42, 0.42],
    [0.4, 0.33, 0.26, 0.24, 0.24, 0.22, 0.22, 0.22],
    [0.27, 0.21, 0.2, 0.18, 0.17, 0.17, 0.17, 0.17],
    [0.16, 0.15, 0.14, 0.12, 0.11, 0.11, 0.11, 0.11],
    [0.12, 0.11, 0.1, 0.08, 0.08, 0.08, 0.08, 0.08],
    [0.09, 0.08, 0.07, 0.06, 0.06, 0.06, 0.06, 0.05],
    [0.06, 0.05, 0.03, 0.02, 0.02, 0.02, 0.02, 0.02],
])
# fmt: on


def _band_pass(centre_hz: float) -> np.ndarray:
    edges = centre_hz * 2 ** np.array([-1 / 6, 1 / 6])
    return scipy.signal.butter(4, edges, "bandpass", fs=RATE, output="sos")


@functools.cache
def _filter_bank() -> tuple[np.ndarray, np.ndarray]:
    """Each band's power gain in each bin, and the share of its ringing done after each sample."""
    fine = 4  # The lowest bands are narrower than a bin.
    radians = 2 * np.pi * (np.arange(fine * (BLOCK // 2 + 1)) - (fine - 1) / 2) / (fine * BLOCK)
    anti_alias = scipy.signal.cheby1(2, 0.1, 0.4, output="sos")

    def gain(sections: np.ndarray, halvings: int) -> np.ndarray:
        return np.abs(scipy.signal.sosfreqz(sections, radians * 2**halvings)[1]) ** 2

    gains, rung = [], []
    for band, centre_hz in enumerate(_CENTRES_HZ):
        halvings = max(0, (26 - band) // 3)
        response = gain(_band_pass(centre_hz * 2**halvings), halvings)
        for stage in range(halvings):
            response = response * gain(anti_alias, stage)
        gains.append(response.reshape(-1, fine).mean(1))
        ringing = scipy.signal.sosfilt(_band_pass(centre_hz), np.eye(1, 16 * BLOCK)[0]) ** 2
        rung.append(np.cumsum(ringing)[:BLOCK] / ringing.sum())
    return np.array(gains).T, np.array(rung)


@jax.jit
def band_powers(blocks: Float[Array, "blocks size"]) -> Float[Array, "blocks 28"]:
    """Mean squares in third octaves from 25 Hz to 12.5 kHz."""
    gains, rung = _filter_bank()
    powers = []
    for low, high, typical in _BAND_GROUPS:
        # Sound late in a block has not come through the filter when the block ends.
        fade = np.sqrt(rung[typical][::-1])
        weights = gains[:, low:high] * rung[low:high].sum(1) / rung[typical].sum()
        power = spectra.power_spectrum(blocks, fade.astype(np.float32))
        powers.append(power @ (weights * 2 / BLOCK**2).astype(np.float32))
    return jnp.concatenate(powers, -1)


def _core_loudness(powers: Float[np.ndarray, "blocks 28"]) -> Float[np.ndarray, "blocks 21"]:
    levels = 10 * np.log10(powers + 1e-30) + _FULL_SCALE_DB
    limits = _LEVEL_RANGES_DB[:-1, None] - _LOW_BAND_CORRECTIONS_DB[:-1]
    ranges = (levels[:, None, :11] > limits).sum(1)
    low = 10 ** ((levels[:, :11] + _LOW_BAND_CORRECTIONS_DB[ranges, np.arange(11)]) / 10)
    levels = np.hstack([10 * np.log10(np.add.reduceat(low, [0, 6, 9], 1)), levels[:, 11:]])
    excess = levels - _EAR_ATTENUATION_DB - _BANDWIDTH_CORRECTION_DB - _QUIET_THRESHOLD_DB
    compressed = (0.75 + 0.25 * 10 ** (excess / 10)) ** 0.25 - 1
    core = 0.0635 * 10 ** (0.025 * _QUIET_THRESHOLD_DB) * compressed
    core = np.maximum(core, 0) * (levels > _QUIET_THRESHOLD_DB)
    core[:, 0] *= np.minimum(0.4 + 0.32 * core[:, 0] ** 0.2, 1)
    return np.pad(core, ((0, 0), (0, 1)))


# For each column of slopes, the Barks that it takes to fall from each loudness to nothing.
_KNOTS_SONE = np.append(_SLOPE_RANGES_SONE[::-1], 1000)
_FALLS_BARK = np.cumsum(
    np.vstack([np.zeros(8), np.diff(_KNOTS_SONE)[:, None] / _UPPER_SLOPES[::-1]]), 0
).T


def specific_loudness(powers: Float[np.ndarray, "blocks 28"]) -> Float[np.ndarray, "blocks 240"]:
    """Sones a Bark at each of `BARK`: each band's own loudness, or the slope of a lower one's."""
    core = _core_loudness(powers.astype(np.float64))
    # A point on the border of two bands belongs to the upper one.
    tops = np.append(np.rint(10 * _BAND_TOPS_BARK[:-1]).astype(int) - 1, len(BARK))
    widths = np.diff(tops, prepend=0)
    pattern, edge = [], np.zeros(len(core))
    for band, width in enumerate(widths):
        falls = _FALLS_BARK[min(max(band - 1, 0), 7)]
        remaining = np.interp(edge, _KNOTS_SONE, falls)[:, None] - np.arange(width + 1) / 10
        loudness = np.maximum(np.interp(remaining, falls, _KNOTS_SONE), core[:, band, None])
        pattern.append(loudness[:, :-1])
        edge = loudness[:, -1]
    return np.hstack(pattern)


@functools.cache
def bark_window(first: int, last: int) -> Float[np.ndarray, " 240"]:
    """The models' bell-shaped weight over tenths of a Bark, from 0 at its edges to 1."""
    bell = np.exp(-0.5 * (0.01 * (np.arange(first, last) - (first + last) / 2)) ** 2)
    return np.pad((bell - bell.min()) / np.ptp(bell), (first, len(BARK) - last))
