"""Splits that keep related examples on one side."""

import collections
import dataclasses
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # It loads `sparse` on first use.
from jaxtyping import Int

_COMPARED_AT_ONCE = 2**24
LEAST_GROUPS = 10  # An instrument with fewer is split together with the other small ones.
LEAST_GROUPS_TO_HOLD_OUT = 3


@dataclasses.dataclass(frozen=True)
class DataSettings:
    """The keys of a config's `data` that all pipelines share. Each adds its own in a subclass."""

    path: str
    generated: int
    split_seed: int
    validation_share: float
    test_share: float

    @property
    def shares(self) -> tuple[float, float]:
        return self.validation_share, self.test_share


class Split(NamedTuple):
    """Shuffled row indices."""

    train: Int[np.ndarray, " n"]
    validation: Int[np.ndarray, " n"]
    test: Int[np.ndarray, " n"]

    def rows(self, part: str) -> Int[np.ndarray, " n"]:
        """Those of a part by its name. `other` stands for all."""
        return np.unique(np.concatenate(self)) if part == "other" else self._asdict()[part]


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


def split_by_group(groups: Int[np.ndarray, " n"], shares: tuple[float, float], seed: int) -> Split:
    """Gives validation and test about their `shares` of the rows, in whole groups."""
    rng = np.random.default_rng(seed)
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    room = [max(2, round(share * len(groups))) for share in shares]
    sides = np.zeros(len(sizes), int)
    for group in rng.permutation(len(sizes)):
        emptier = int(room[1] >= room[0])
        if sizes[group] <= room[emptier]:
            room[emptier] -= sizes[group]
            sides[group] = 1 + emptier
    return Split(*(rng.permutation(np.flatnonzero(sides[groups] == side)) for side in range(3)))


def split_sounds(
    groups: Sequence[str], instruments: Sequence[str], shares: tuple[float, float], seed: int
) -> Split:
    """Holds out whole groups, in `shares` for validation and test, from each instrument.

    An instrument's split is the same whatever other instruments come with it. With under three
    groups nothing can be held out, and all three parts are the whole.
    """
    members: dict[str, set[str]] = collections.defaultdict(set)
    for group, instrument in zip(groups, instruments, strict=True):
        members[instrument].add(group)
    large = [names for names in members.values() if len(names) >= LEAST_GROUPS]
    rest = set(groups).difference(*large)
    sides: dict[str, int] = {}
    for names in [*large, rest]:
        order = sorted(
            names, key=lambda name: hashlib.sha256(ascii((seed, name)).encode()).digest()
        )
        validation, test = (max(1, round(share * len(order))) for share in shares)
        held_out = [2] * test + [1] * validation if len(order) >= LEAST_GROUPS_TO_HOLD_OUT else []
        sides |= dict(zip(order[:-1], held_out, strict=False))
    side_of = np.array([sides.get(group, 0) for group in groups], int)
    rng = np.random.default_rng(seed)
    parts = [rng.permutation(np.flatnonzero(side_of == side)) for side in range(3)]
    return Split(*(part if len(part) else parts[0] for part in parts))
