"""How evenly features move along a morph (Le Vaillant and Dutoit 2024, section IV-B)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Paths = Float[np.ndarray, "*pairs steps features"]
Errors = Float[np.ndarray, "pairs features"]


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
