"""What an analysis returns, and what the analyses share."""

import dataclasses
from typing import Any

import numpy as np
import scipy.cluster.hierarchy
import scipy.spatial.distance

from timbre_jax.report import page


@dataclasses.dataclass(frozen=True)
class Findings:
    """`tables` are written as files, under their names."""

    results: dict[str, Any]
    summary: list[str]
    blocks: list[page.Block]
    tables: dict[str, page.Table] = dataclasses.field(default_factory=dict)


def ward(distances: np.ndarray) -> np.ndarray:
    return scipy.cluster.hierarchy.ward(scipy.spatial.distance.squareform(distances, checks=False))


def cut(merges: np.ndarray, clusters: int | None, most: int) -> np.ndarray:
    """Labels from 0, largest cluster first. By default it cuts where homogeneity falls most."""
    if clusters is None:
        jumps = np.diff(merges[:, 2] ** 2)[::-1][: most - 1]
        clusters = 2 + int(jumps.argmax()) if len(jumps) else 1
    labels = scipy.cluster.hierarchy.cut_tree(merges, min(clusters, len(merges) + 1))[:, 0]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def shown(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
