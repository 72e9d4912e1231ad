"""Reverb: whether a blind estimate of the decay time (Löllmann et al. 2010) is long."""

import numpy as np
import scipy.signal

from timbre_jax.descriptors.audiocommons.sound import RATE, Sound

_BLOCK = 92  # Samples at half the rate, from one frame to the next.
_PART = 7  # Blocks in one part of a frame.
_PARTS = 7
_DECAY_SECONDS = np.linspace(0.2, 1.1, 10)
_INITIAL_SECONDS = 0.3
_HISTORY = 735
_SMOOTHING = 0.995


def reverb(sound: Sound) -> float:
    """1 where the published logistic model gives a probability of a half or more, else 0."""
    return float(2.97126461 * decay_seconds(sound) - 1.45082989 >= 0)


def decay_seconds(sound: Sound) -> float:
    """The running mode of the most likely RT60, averaged over the frames that decay."""
    halved = sound.audio[::2]
    blocks = halved[: len(halved) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    count = len(blocks) - _PART * _PARTS + 1
    if count < 1:
        return _DECAY_SECONDS[0]
    columns = np.ascontiguousarray(blocks.T)
    falling_parts = _falling_parts(columns, count)
    # Frames that fall all the way through are left out, as in the published model.
    frames = np.flatnonzero((falling_parts == 3) | (falling_parts == 4))
    if not len(frames):
        return _DECAY_SECONDS[0]
    votes = _likeliest_decay(np.abs(columns).sum(0), frames, falling_parts[frames] * _PART)
    tally = np.cumsum(np.eye(len(_DECAY_SECONDS))[votes], 0)
    tally[_HISTORY:] -= tally[:-_HISTORY].copy()
    modes = np.append(_INITIAL_SECONDS, _DECAY_SECONDS[tally.argmax(1)])
    latest = modes[np.searchsorted(frames, np.arange(count), "right")] - _INITIAL_SECONDS
    smoothed = scipy.signal.lfilter([1 - _SMOOTHING], [1, -_SMOOTHING], latest)
    return _INITIAL_SECONDS + smoothed[frames].mean()


def _falling_parts(columns: np.ndarray, count: int) -> np.ndarray:
    """For each frame, how many parts in a row shrink in variance, maximum and minimum."""

    def parts(values: np.ndarray) -> np.ndarray:
        return np.lib.stride_tricks.sliding_window_view(values, _PART).T

    variance = parts((columns**2).mean(0)).mean(0) - parts(columns.mean(0)).mean(0) ** 2
    sizes = np.stack([variance, parts(columns.max(0)).max(0), -parts(columns.min(0)).min(0)])
    falls = np.logical_and.reduce(sizes[:, _PART:] < sizes[:, :-_PART])
    return np.cumprod([falls[part * _PART :][:count] for part in range(_PARTS - 2)], 0).sum(0)


def _likeliest_decay(magnitudes: np.ndarray, frames: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The decay time that best explains each frame as Laplacian noise under an exponential."""
    blocks = np.arange(lengths.max())
    growth = np.outer((blocks + 0.5) * _BLOCK / (RATE / 2), 3 * np.log(10) / _DECAY_SECONDS)
    inside = blocks < lengths[:, None]
    scale = (magnitudes[frames[:, None] + blocks] * inside) @ np.exp(growth)
    return np.argmax(inside @ growth / lengths[:, None] - np.log(scale + 1e-30), 1)
