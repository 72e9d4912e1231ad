"""Splits that keep related examples on one side."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Int

_COMPARED_AT_ONCE = 2**24


class Split(NamedTuple):
    """Shuffled row numbers."""

    train: Int[np.ndarray, " n"]
    validation: Int[np.ndarray, " n"]
    test: Int[np.ndarray, " n"]


def near_duplicate_groups(rows: Int[np.ndarray, "n columns"], within: int) -> Int[np.ndarray, " n"]:
    """Labels rows so that any two that differ in at most `within` columns share a label."""
    labels = np.arange(len(rows))
    # Such a pair is identical in one of `within + 1` sets of columns, so only rows that share a
    # set need comparing.
    for part in range(within + 1):
        _, buckets = np.unique(rows[:, part :: within + 1], axis=0, return_inverse=True)
        order = np.argsort(buckets, kind="stable")
        links = [np.zeros((2, 0), int)]
        for members in np.split(order, np.flatnonzero(np.diff(buckets[order])) + 1):
            if len(members) > 1:
                links += _close_pairs(rows, members, within)
        first, second = labels[np.hstack(links)]
        graph = scipy.sparse.coo_array(
            (np.ones(len(first), bool), (first, second)), (len(rows),) * 2
        )
        labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][labels]
    return labels


def _close_pairs(rows: np.ndarray, members: np.ndarray, within: int) -> list[np.ndarray]:
    bucket, pairs = rows[members], []
    step = max(1, _COMPARED_AT_ONCE // bucket.size)
    for start in range(0, len(members), step):
        first, second = np.nonzero((bucket[start : start + step, None] != bucket).sum(-1) <= within)
        pairs.append(np.stack([members[start + first], members[second]]))
    return pairs


def split_by_group(groups: Int[np.ndarray, " n"], held_out_share: float, seed: int) -> Split:
    """Gives validation and test about `held_out_share` of the rows each, in whole groups."""
    rng = np.random.default_rng(seed)
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    room = [max(2, round(held_out_share * len(groups)))] * 2
    sides = np.zeros(len(sizes), int)
    for group in rng.permutation(len(sizes)):
        emptier = int(room[1] >= room[0])
        if sizes[group] <= room[emptier]:
            room[emptier] -= sizes[group]
            sides[group] = 1 + emptier
    return Split(*(rng.permutation(np.flatnonzero(sides[groups] == side)) for side in range(3)))
