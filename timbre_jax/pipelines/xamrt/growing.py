"""GROW and PRUNE of Figure 2, for all the nodes of one level at a time."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from timbre_jax.errors import InputError, require_within

from . import jackknife
from .tree import Tree, as_points

MAX_FEATURES = 512
_VALUES_AT_ONCE = 2**21


@dataclasses.dataclass
class _Level:
    """The nodes of one depth. The children of those that split follow in the next, in pairs."""

    spans: np.ndarray
    centres: np.ndarray
    normal: np.ndarray
    splits: np.ndarray
    impurity: np.ndarray


def fit(
    x: ArrayLike, y: ArrayLike | None = None, prune: float = 0.0, *, max_depth: int | None = None
) -> Tree:
    """Partitions two sets of points together, so that their regions pair up.

    Args:
        x: Points, `(n, features)`.
        y: Other points. Without them, the tree is the auto-associative one of section 3.1.
        prune: Splits whose jackknife stability (Eq. 3) is under this are merged, from the leaves
            up. The paper uses 0.99; 0 keeps all.
        max_depth: The most levels that the tree may have.

    Returns:
        The tree.

    Examples:
        >>> x, y = [[0.0], [1.0]], [[10.0], [30.0]]
        >>> fit(x, y).centroid([[0.9]]).tolist()
        [[30.0]]
    """
    return fit_with_impurities(x, y, prune, max_depth)[0]


def fit_with_impurities(
    x: ArrayLike, y: ArrayLike | None, prune: float, max_depth: int | None
) -> tuple[Tree, list[float]]:
    """Also returns X's mean squared distance from its nodes' centroids, at each depth (Eq. 1)."""
    sets = [as_points(x, "x")] + ([] if y is None else [as_points(y, "y")])
    widths = [points.shape[1] for points in sets]
    if widths[0] != widths[-1]:
        raise InputError(f"x has {widths[0]} features and y has {widths[-1]}; they must match")
    if widths[0] > MAX_FEATURES:
        raise InputError(f"{widths[0]} features are over the limit of {MAX_FEATURES}")
    require_within("prune", prune, 0, 1)
    origins = np.array([points.mean(0) for points in sets])
    sets = [points - origin for points, origin in zip(sets, origins, strict=True)]
    orders = [np.arange(len(points)) for points in sets]
    spans = np.array([[[0, len(points)]] for points in sets])
    levels: list[_Level] = []
    while spans.size:
        level, spans = _split(sets, orders, spans, may_split=len(levels) != max_depth)
        levels.append(level)
    if prune:
        _prune(levels, sets, prune)
    return _flatten(levels, sets, orders, origins)


def _members(spans: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of the nodes' points, the node of each, and where each node's begin."""
    counts = spans[:, 1] - spans[:, 0]
    starts, nodes = np.cumsum(counts) - counts, np.repeat(np.arange(len(spans)), counts)
    return np.arange(len(nodes)) + (spans[:, 0] - starts)[nodes], nodes, starts


def _centred(points: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's points less their centroid, and the centroids. Equal points give exact zeros."""
    places, nodes, starts = _members(spans)
    rows = points[places]
    firsts = rows[starts]
    rows -= firsts[nodes]
    means = np.add.reduceat(rows, starts) / (spans[:, 1:] - spans[:, :1])
    rows -= means[nodes]
    return rows, firsts + means


def _padded(rows: np.ndarray, starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    offsets = np.arange(counts.max())
    padded = rows[np.minimum(starts[:, None] + offsets, len(rows) - 1)]
    padded[offsets >= counts[:, None]] = 0
    return padded


def _node_arrays(
    centred: list[np.ndarray], counts: np.ndarray
) -> Iterator[tuple[np.ndarray, list[jackknife.Side]]]:
    """Yields groups of nodes of about one size, with each side's points as one padded array."""
    starts, width = np.cumsum(counts, 1) - counts, centred[0].shape[1]
    sizes = np.ceil(2 * np.log2(counts.sum(0))).astype(int)
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        step = max(1, int(_VALUES_AT_ONCE / (2 ** (size / 2 + 1) * width)))
        for nodes in np.split(alike, range(step, len(alike), step)):
            yield nodes, list(map(_padded, centred, starts[:, nodes], counts[:, nodes]))


def _split(
    sets: list[np.ndarray], orders: list[np.ndarray], spans: np.ndarray, may_split: bool
) -> tuple[_Level, np.ndarray]:
    """Splits the nodes of a level, by sorting `sets` and `orders`. Returns the children's spans."""
    counts = spans[..., 1] - spans[..., 0]
    centred, centres = zip(*map(_centred, sets, spans), strict=True)
    places, owners, starts = zip(*map(_members, spans), strict=True)
    splits = (counts > 1).all(0) & may_split
    normal = np.zeros_like(centres[0])
    candidates = np.flatnonzero(splits)
    if len(candidates):
        rows = [c[splits[nodes]] for c, nodes in zip(centred, owners, strict=True)]
        for nodes, sides in _node_arrays(rows, counts[:, splits]):
            weighted = jackknife.weighted(sides, counts[:, candidates[nodes]])
            normal[candidates[nodes]] = _principal_components(weighted)
    is_below = [
        np.einsum("ij,ij->i", rows, normal[nodes]) <= 0
        for rows, nodes in zip(centred, owners, strict=True)
    ]
    above = np.array(
        [np.add.reduceat(~b, s, dtype=int) for b, s in zip(is_below, starts, strict=True)]
    )
    splits &= ((above > 0) & (above < counts)).all(0)  # Equal points cannot be parted.
    for side, own in enumerate(places):
        moved = own[np.argsort(2 * owners[side] + is_below[side], kind="stable")]
        sets[side][own], orders[side][own] = sets[side][moved], orders[side][moved]
    first, last = spans[:, splits, 0], spans[:, splits, 1]
    middle = first + above[:, splits]
    children = np.stack([first, middle, middle, last], -1).reshape(len(sets), -1, 2)
    impurity = np.add.reduceat(np.einsum("ij,ij->i", centred[0], centred[0]), starts[0])
    return _Level(spans, np.array(centres), normal, splits, impurity), children


def _principal_components(rows: Float[np.ndarray, "nodes points width"]) -> np.ndarray:
    """Unit vectors, whose largest entry is positive so that ties fall the same way everywhere."""
    if rows.shape[1] < rows.shape[2]:  # The smaller product has the same leading direction.
        leading = np.linalg.eigh(rows @ rows.mT)[1][..., -1]
        vectors = np.einsum("np,npw->nw", leading, rows)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300
    else:
        vectors = np.linalg.eigh(rows.mT @ rows)[1][..., -1]
    return vectors * np.sign(np.take_along_axis(vectors, abs(vectors).argmax(1)[:, None], 1))


def _prune(levels: list[_Level], sets: list[np.ndarray], threshold: float) -> None:
    """Marks merged nodes with a zero normal. As in Figure 2, the root is never merged."""
    is_leaf = np.zeros(0, bool)
    for level in levels[:0:-1]:
        candidates = np.flatnonzero(level.splits)[is_leaf.reshape(-1, 2).all(1)]
        is_leaf = ~level.splits
        if len(candidates):
            spans = level.spans[:, candidates]
            counts = spans[..., 1] - spans[..., 0]
            centred = [rows for rows, _ in map(_centred, sets, spans)]
            for nodes, sides in _node_arrays(centred, counts):
                stability = jackknife.stability(sides, counts[:, nodes])
                is_leaf[candidates[nodes]] = stability < threshold - 1e-12
        level.normal[is_leaf] = 0


def _flatten(
    levels: list[_Level], sets: list[np.ndarray], orders: list[np.ndarray], origins: np.ndarray
) -> tuple[Tree, list[float]]:
    parts, impurities, is_kept, count, settled = [], [], np.ones(1, bool), 0, 0.0
    for level in levels:
        if not is_kept.any():
            break
        is_inner = level.splits & level.normal.any(1) & is_kept
        inner, kept = is_inner[is_kept], int(is_kept.sum())
        children = np.repeat(count + np.arange(kept)[:, None], 2, 1)
        children[inner] = count + kept + np.arange(2 * inner.sum()).reshape(-1, 2)
        normal = level.normal[is_kept] * inner[:, None]
        parts.append((normal, level.centres[:, is_kept], children, level.spans[:, is_kept]))
        impurities.append(float(settled + level.impurity[is_kept].sum()) / len(sets[0]))
        settled += level.impurity[is_kept & ~is_inner].sum()
        is_kept, count = is_inner[level.splits].repeat(2), count + kept
    normals, centres, links, spans = zip(*parts, strict=True)
    both = [0, -1]
    tree = Tree(
        np.concatenate(normals).astype(np.float32),
        np.concatenate(centres, 1)[both].astype(np.float32),
        np.concatenate(links).astype(np.int32),
        np.concatenate(spans, 1)[both].astype(np.int32),
        origins[both],
        orders[0].astype(np.int32),
        orders[-1].astype(np.int32),
        sets[0].astype(np.float32),
        sets[-1].astype(np.float32),
    )
    return tree, impurities
