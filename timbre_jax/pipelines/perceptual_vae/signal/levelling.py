"""Keeps each frame of an edit as loud as it was, with little pumping.

One gain for the whole spectrum would let a kick drum turn the cymbals down. So that gain moves
slowly, and the octaves that hold most of a frame's power make up the rest.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.signal
from jaxtyping import Float

from .gain_shapes import BIN_SHARES, equalizer
from .spectrograms import BINS, DB_PER_UNIT, HOP, NEPERS, SAMPLE_RATE

Frames = Float[np.ndarray, "frames 513"]

_OCTAVE_BANDS = equalizer(*62.5 * 2 ** np.arange(9))
_SMOOTHED_FRAMES = 4  # A single frame would follow a low note's periods, and distort it.
# 0 dB up to 43 Hz, then 6 dB more for each bin. A step would add tones at the frame rate.
_MOST_GAINS = np.arange(-1, BINS - 1, dtype=np.float32).clip(0) * 6 / DB_PER_UNIT


def by_octave(blocks: Iterable[list[Frames]], seconds: float) -> Iterator[Frames]:
    """New gains, for consecutive blocks of a sound's levels and its gains in the same units.

    The mean gain over the spectrum becomes its running average, with a time constant of `seconds`.
    Rumble is not raised, since it would take the place of sound that is heard.
    """
    decay, sums = np.exp(-HOP / SAMPLE_RATE / seconds), np.zeros((2, 1))
    earlier = np.zeros((_SMOOTHED_FRAMES - 1, BINS), np.float32)
    for levels, gain in blocks:
        recent = np.concatenate([earlier, np.exp(NEPERS * (levels - 1), dtype=np.float32)])
        earlier = recent[len(levels) :]
        power = np.sum([recent[first:][: len(levels)] for first in range(_SMOOTHED_FRAMES)], 0)
        mean, weights = gain @ BIN_SHARES, np.sqrt(power.sum(1))
        slow, sums = scipy.signal.lfilter([1], [1, -decay], [weights * mean, weights], zi=sums)
        held = np.minimum(gain + (slow[0] / slow[1] - mean)[:, None], _MOST_GAINS, dtype=np.float32)
        yield np.minimum(_levelled(power, held), _MOST_GAINS)


def _levelled(power: Frames, gain: Frames) -> Frames:
    """One Newton step towards each frame's own power, by the smallest change to its octaves."""
    edited = power * np.exp(NEPERS * gain)
    shares = edited / edited.sum(1, keepdims=True)
    direction = shares @ _OCTAVE_BANDS.T @ _OCTAVE_BANDS
    missing = np.log(power.sum(1) / edited.sum(1)) / NEPERS
    return gain + (missing / (direction * shares).sum(1))[:, None] * direction
