"""Keeps each frame of an edit as loud as it was, with little pumping.

One gain for the whole spectrum would let a kick drum turn the cymbals down. So a fixed equalizer
keeps the level as well as it can, and the octaves that hold most of a frame's power do the rest.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.optimize
from jaxtyping import Float

from timbre_jax.dsp import spectra

from .gain_shapes import BIN_SHARES, equalizer
from .spectrograms import BINS, DB_PER_UNIT, NEPERS

Frames = Float[np.ndarray, "frames 513"]
Blocks = Iterable[list[Frames]]  # Consecutive stretches of a sound's levels, each with its gains.

_SMOOTHED_FRAMES = 4  # A single frame would follow a low note's periods, and distort it.
_FITTED_RANGE_DB = 40  # Quieter frames are mostly a recording's noise.
_MOST_FITTED_FRAMES = 20_000
_BEND_COST = 2  # Beside 1 for the equalizer's size, so that it adds no resonance.
_UNDOING_COST = 30  # The easiest way to keep every frame's power is to undo the edit.
_OCTAVE_BANDS = equalizer(*62.5 * 2 ** np.arange(9))
_OCTAVE_MEANS = _OCTAVE_BANDS.T / _OCTAVE_BANDS.sum(1)
# The fit sums power in thirds of an octave, since a steep equalizer varies too much within one.
_THIRDS = equalizer(*62.5 * 2 ** (np.arange(25) / 3))
_TO_THIRDS = spectra.triangles(np.arange(25) / 3, np.arange(9))
# 0 dB up to 43 Hz, then 6 dB more for each bin. A step would add tones at the frame rate.
_MOST_GAINS = np.arange(-1, BINS - 1, dtype=np.float32).clip(0) * 6 / DB_PER_UNIT


def fit_equalizer(blocks: Blocks, weight: float) -> Float[np.ndarray, " 513"]:
    """The fixed gains that keep the frames' power best, by least squares.

    `weight` is that of the frames' errors, beside 1 for the size of the gains.
    """
    frames = []
    for power, gain in _powers(blocks):
        total = power.sum(1)
        edited = power * np.exp(NEPERS * (np.minimum(gain, _MOST_GAINS) - _mean(gain)))
        frames.append((total, edited @ _THIRDS.T / total[:, None], gain @ _OCTAVE_MEANS))
    total, shares, gains = map(np.concatenate, zip(*frames, strict=True))
    heard = np.flatnonzero(total >= total.max() / 10 ** (_FITTED_RANGE_DB / 10))
    shares = shares[heard[:: 1 + len(heard) // _MOST_FITTED_FRAMES]]
    shape = gains[heard].mean(0) - gains[heard].mean()
    shape /= np.linalg.norm(shape) + 1e-9

    def residuals(nepers: np.ndarray) -> np.ndarray:
        errors = np.log(shares @ np.exp(nepers @ _TO_THIRDS)) * np.sqrt(weight / len(shares))
        bends, undone = _BEND_COST**0.5 * np.diff(nepers, 2), _UNDOING_COST**0.5 * nepers @ shape
        costs = np.hstack([nepers - nepers.mean(), bends, undone])
        return np.append(errors, costs / np.sqrt(len(nepers)))

    nepers = scipy.optimize.least_squares(residuals, np.zeros(len(_OCTAVE_BANDS))).x
    return (nepers @ _OCTAVE_BANDS / NEPERS).astype(np.float32)


def by_octave(blocks: Blocks, fitted: Float[np.ndarray, " 513"]) -> Iterator[Frames]:
    """Each block's new gains, with the `fitted` ones in place of the gain that all its bins share.

    Rumble is not raised, since it would take the place of sound that is heard.
    """
    for power, gain in _powers(blocks):
        held = np.minimum(gain - _mean(gain) + fitted, _MOST_GAINS, dtype=np.float32)
        yield np.minimum(_levelled(power, held), _MOST_GAINS)


def _powers(blocks: Blocks) -> Iterator[tuple[Frames, Frames]]:
    """The blocks, with the power of the last few frames in place of each frame's levels."""
    earlier = np.zeros((_SMOOTHED_FRAMES - 1, BINS), np.float32)
    for levels, gain in blocks:
        recent = np.concatenate([earlier, np.exp(NEPERS * (levels - 1), dtype=np.float32)])
        earlier = recent[len(levels) :]
        yield np.sum([recent[first:][: len(levels)] for first in range(_SMOOTHED_FRAMES)], 0), gain


def _mean(gain: Frames) -> Float[np.ndarray, "frames 1"]:
    return gain @ BIN_SHARES[:, None].astype(np.float32)


def _levelled(power: Frames, gain: Frames) -> Frames:
    """One Newton step towards each frame's own power, by the smallest change to its octaves."""
    edited = power * np.exp(NEPERS * gain)
    shares = edited / edited.sum(1, keepdims=True)
    direction = shares @ _OCTAVE_BANDS.T @ _OCTAVE_BANDS
    missing = np.log(power.sum(1) / edited.sum(1)) / NEPERS
    return gain + (missing / (direction * shares).sum(1))[:, None] * direction
