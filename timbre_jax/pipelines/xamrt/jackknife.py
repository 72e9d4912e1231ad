"""The weighting of Eq. 2, and the stability of Eq. 3 without a new decomposition for each point.

Leaving out a point `v` of a side with `n` points lowers that side's scatter by `n / (n - 1) v vᵀ`,
and changes the other side's weight alike for every such point. So one eigendecomposition a side
serves all its points, and each needs only the top root of a secular equation (Golub 1973).
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

Side = Float[np.ndarray, "nodes points width"]  # Centred, and padded with zeros.
Counts = Int[np.ndarray, "sides nodes"]
_BISECTIONS = 30


def weighted(sides: list[Side], counts: Counts) -> Side:
    """The rows of J: each side times the other's count."""
    scaled = [side * n[:, None, None] for side, n in zip(sides, counts[::-1], strict=True)]
    return np.concatenate(scaled, 1)


def stability(sides: list[Side], counts: Counts) -> Float[np.ndarray, " nodes"]:
    """The mean |cosine| between the principal component and those with one point left out."""
    if sum(side.shape[1] for side in sides) < sides[0].shape[2]:
        # A few points span a few dimensions, in which the decompositions are much cheaper.
        basis = np.linalg.qr(np.concatenate(sides, 1).mT)[0]
        sides = [side @ basis for side in sides]
    scatters = [side.mT @ side for side in sides]

    def combined(counts: Counts) -> Any:
        return sum(s * n[:, None, None] ** 2.0 for s, n in zip(scatters, counts[::-1], strict=True))

    principal = np.linalg.eigh(combined(counts))[1][..., -1]
    total = np.zeros(len(principal))
    for index, (side, count) in enumerate(zip(sides, counts, strict=True)):
        fewer = counts - (np.arange(len(sides)) == index)[:, None]
        values, vectors = np.linalg.eigh(combined(fewer))
        scale = fewer[::-1][index] * np.sqrt(count / (count - 1))
        nodes, places = np.nonzero(np.arange(side.shape[1]) < count[:, None])
        removed = (side @ vectors * scale[:, None, None])[nodes, places]
        directions = _leading_after_downdate(values[nodes], removed)
        along = np.einsum("nw,nwv->nv", principal, vectors)[nodes]
        total += np.bincount(nodes, abs((directions * along).sum(1)), len(total))
    return total / counts.sum(0)


def _leading_after_downdate(values: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """The leading unit eigenvector of `diag(values) - removed removedᵀ`, for rising `values`."""
    if values.shape[1] == 1:
        return np.ones_like(values)
    scale = values[:, -1:] + 1e-300
    gaps, removed = np.maximum((values[:, -1:] - values) / scale, 0), removed / np.sqrt(scale)
    gaps[:, :-1] += 1e-14
    squares = removed**2
    # The top eigenvalue falls by some `drop` under the gap to the second.
    low, high = np.zeros(len(values)), gaps[:, -2].copy()
    for _ in range(_BISECTIONS):
        drop = (low + high) / 2
        is_too_far = (squares / (drop[:, None] - gaps)).sum(1) < 1
        low, high = np.where(is_too_far, low, drop), np.where(is_too_far, drop, high)
    drop = (low + high) / 2
    vector = removed / (gaps - drop[:, None])
    # Where the root lies at an end of its bracket, the eigenvector is that end's own.
    vector[low == 0] = np.eye(values.shape[1])[-1]
    vector[high == gaps[:, -2]] = np.eye(values.shape[1])[-2]
    return vector / np.linalg.norm(vector, axis=1, keepdims=True)
