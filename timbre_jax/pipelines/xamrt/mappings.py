"""Every way to map one set of points to another, and the efficiency of Eq. 6."""

import os
import warnings

import numpy as np
import scipy  # It loads `spatial` and `stats` on first use.
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from timbre_jax.errors import InputError, require_one_of

from .growing import fit
from .tree import as_points

METHODS = ("xamrt", "transport", "normalized", "nearest", "random")
_EXACT_PAIRS = 9_000_000  # Past this, transport is solved within the cells of a shallow tree.


def efficiency(choices: Int[np.ndarray, " n"], alphabet: int) -> float:
    """Tells how evenly some things are chosen (Eq. 6).

    Args:
        choices: The index of each choice.
        alphabet: How many things there are.

    Returns:
        The entropy of the choices over that of an even use, from 0 to 1.
    """
    if alphabet < 2:
        return 1.0
    return float(scipy.stats.entropy(np.bincount(choices)) / np.log(alphabet))


def standardized(points: Float[np.ndarray, "n width"]) -> np.ndarray:
    """Zero mean and unit variance. A constant feature becomes zeros."""
    deviation = points.std(0)
    is_constant = deviation <= 1e-9 * abs(points).max(0)
    return (points - points.mean(0)) / np.where(is_constant, np.inf, deviation)


def match(
    x: ArrayLike, y: ArrayLike, method: str = "xamrt", *, prune: float = 0.0, seed: int = 0
) -> Int[np.ndarray, " n"]:
    """Maps one set of points onto another.

    Args:
        x: Points, `(n, features)`.
        y: Other points, with as many features.
        method: `xamrt`; `transport`, the optimal transport between the standardized sets; nearest
            neighbours, `normalized` or plain (`nearest`); or `random`.
        prune: As for `fit`.
        seed: Seeds the method `random`.

    Returns:
        For each row of `x`, an index into `y`.
    """
    require_one_of("method", method, METHODS)
    x, y = as_points(x, "x"), as_points(y, "y")
    if x.shape[1] != y.shape[1]:
        raise InputError(f"x has {x.shape[1]} features and y has {y.shape[1]}; they must match")
    if method == "xamrt":
        return fit(x, y, prune).query(x)
    if method == "random":
        return np.random.default_rng(seed).integers(len(y), size=len(x))
    if method != "nearest":
        x, y = standardized(x), standardized(y)
    return _transport(x, y) if method == "transport" else scipy.spatial.KDTree(y).query(x)[1]


def _transport(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    if len(x) * len(y) > _EXACT_PAIRS and len((tree := fit(x, y, max_depth=1)).normal) > 1:
        choices = np.zeros(len(x), int)
        for (a, b), (c, d) in tree.spans[:, 1:].swapaxes(0, 1):
            rows, members = tree.x_order[a:b], tree.y_order[c:d]
            choices[rows] = members[_transport(x[rows], y[members])]
        return choices
    if len(x) * len(y) > _EXACT_PAIRS:  # One side's points are all the same.
        return scipy.spatial.KDTree(y).query(x)[1]
    for library in ("TENSORFLOW", "PYTORCH", "CUPY"):  # POT would import each that is installed.
        os.environ.setdefault(f"POT_BACKEND_DISABLE_{library}", "1")
    import ot  # A second to import.

    costs = ot.dist(x, y)
    with warnings.catch_warnings(action="ignore"):
        plan = ot.emd(ot.unif(len(x)), ot.unif(len(y)), costs, numItermax=10_000_000)
    # Of the points that get a full share of a row's mass, the nearest.
    return np.where(plan >= 0.99 * plan.max(1, keepdims=True), costs, np.inf).argmin(1)
