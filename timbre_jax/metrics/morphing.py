"""How evenly a morph moves: the errors of Le Vaillant and Dutoit (section IV-B), and its leap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # It loads `fft` on first use.
from jaxtyping import Float

from timbre_jax.dsp import spectra
from timbre_jax.dsp.resampling import resample

Paths = Float[np.ndarray, "*pairs steps features"]
Errors = Float[np.ndarray, "pairs features"]
Spectrograms = Float[np.ndarray, "steps frames bands"]

_LEAP_RATE = 16_000
_WINDOW = spectra.hann(1024)


def nonlinearity(paths: Paths) -> Float[np.ndarray, "*pairs features"]:
    """The RMS distance from the straight line between the ends: Eq. 8, without its minus sign."""
    straight = np.linspace(paths[..., 0, :], paths[..., -1, :], paths.shape[-2], axis=-2)
    return np.sqrt(np.mean((paths - straight) ** 2, -2))


def nonsmoothness(paths: Paths) -> Float[np.ndarray, "*pairs features"]:
    """The RMS second difference over (steps - 1)²: Eq. 7, without its minus sign."""
    return np.sqrt(np.mean(np.diff(paths, 2, -2) ** 2, -2)) / (paths.shape[-2] - 1) ** 2


def largest_step_share(paths: Paths) -> Float[np.ndarray, "*pairs"]:
    """The longest step's share of the distance travelled: 1 for a jump, 1/8 for 9 even steps."""
    lengths = np.linalg.norm(np.diff(paths, axis=-2), axis=-1)
    return lengths.max(-1) / np.maximum(lengths.sum(-1), 1e-12)


def mel_power(
    audio: Float[np.ndarray, " samples"], sample_rate: int
) -> Float[np.ndarray, "frames 64"]:
    """The spectrogram that leap compares: librosa's, at 16 kHz with 64 bands and FFTs of 1,024.

    A search calls it thousands of times, so it squares the FFT's parts in place.
    """
    padded = np.pad(resample(audio, sample_rate, _LEAP_RATE).astype(np.float32, copy=False), 512)
    frames = np.lib.stride_tricks.sliding_window_view(padded, len(_WINDOW))[::512]
    parts = scipy.fft.rfft(frames * _WINDOW).view(np.float32)
    parts *= parts
    return (parts[:, 0::2] + parts[:, 1::2]) @ spectra.mel_filters(_LEAP_RATE, len(_WINDOW), 64)


def mel_powers(sounds: Sequence[np.ndarray] | np.ndarray, sample_rate: int) -> Spectrograms:
    """Those of a morph's steps. Shorter ones end in silence."""
    longest = max(map(len, sounds))
    return np.stack([mel_power(np.pad(s, (0, longest - len(s))), sample_rate) for s in sounds])


def step_sizes(power: Spectrograms, in_decibels: bool = False) -> Float[np.ndarray, " gaps"]:
    """The distance between each two neighbouring steps, over the distance between the ends.

    It is Euclidean, between the fourth roots of `mel_power`, or between its decibels down to 60
    under the morph's loudest. If the ends sound the same, it is over the whole way instead.
    """
    levels = np.log(np.maximum(power, 1e-6 * power.max() + 1e-30)) if in_decibels else power**0.25
    rows = levels.reshape(len(levels), -1)
    sizes = np.linalg.norm(np.diff(rows, axis=0), axis=1)
    return sizes / (np.linalg.norm(rows[-1] - rows[0]) or sizes.sum() or 1)


def leap(power: Spectrograms, in_decibels: bool = False) -> float:
    """The largest step size: 1 for a switch, and 1/8 for nine steps on a straight line."""
    return float(step_sizes(power, in_decibels).max())


class Ratio(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


def error_ratio(errors: Errors, baseline: Errors, resamples: int = 1000, seed: int = 0) -> Ratio:
    """Mean error over the baseline's for each feature, averaged over features.

    The interval comes from resampling pairs. A feature on which the baseline never errs has no
    ratio, and is left out.
    """
    pairs = len(errors)
    draws = np.random.default_rng(seed).multinomial(pairs, np.full(pairs, 1 / pairs), resamples)
    weights = np.vstack([np.ones(pairs), draws])
    ours, theirs = weights @ errors, weights @ baseline
    counts = theirs > 1e-9
    ratios = (ours / np.where(counts, theirs, np.inf)).sum(1) / np.maximum(counts.sum(1), 1)
    ratios[~counts.any(1)] = 1.0
    low, high = np.percentile(ratios[1:], [2.5, 97.5])
    return Ratio(float(ratios[0]), float(low), float(high))


def ratio_by_pair(errors: Errors, baseline: Errors) -> Float[np.ndarray, " pairs"]:
    """Each pair's part in `error_ratio`, which is their mean. Two methods' can be subtracted."""
    counts = baseline.sum(0) > 1e-9
    if not counts.any():
        return np.ones(len(errors))
    return (errors[:, counts] / baseline[:, counts].mean(0)).mean(1)
