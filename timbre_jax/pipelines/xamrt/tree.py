"""A fitted tree as flat arrays, and its queries. Side 0 is the set X, and side 1 is Y."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from timbre_jax.errors import InputError

_BLOCK = 2048  # Queries in one compiled call.


class Tree(NamedTuple):
    """Node 0 is the root. It is a pytree, and `query`, `centroid` and `leaf` are safe under `jit`.

    Attributes:
        normal: The unit normal of each node's splitting planes; zeros at a leaf.
        centres: The centroid of each node's points, on each side.
        children: Where a point goes that lies above the plane, and where any other. A leaf's
            children are itself.
        spans: Each node's first and last-plus-one place in `x_order` and `y_order`.
        x_points: X in `x_order`. Like `centres`, it is less `origins`, for float32's sake.
    """

    normal: Float[np.ndarray, "nodes width"]
    centres: Float[np.ndarray, "2 nodes width"]
    children: Int[np.ndarray, "nodes 2"]
    spans: Int[np.ndarray, "2 nodes 2"]
    origins: Float[np.ndarray, "2 width"]
    x_order: Int[np.ndarray, " n"]
    y_order: Int[np.ndarray, " m"]
    x_points: Float[np.ndarray, "n width"]
    y_points: Float[np.ndarray, "m width"]

    def reversed(self) -> "Tree":
        """Swaps the two sides.

        Returns:
            The same tree, taking points like Y's and answering from X.
        """
        sides = (self.centres[::-1], self.children, self.spans[::-1], self.origins[::-1])
        return Tree(self.normal, *sides, self.y_order, self.x_order, self.y_points, self.x_points)

    def leaf(self, points: Any) -> Any:
        """Sorts points into the tree.

        Args:
            points: Points like those of X.

        Returns:
            The index of each one's leaf.
        """
        return self._ask(_leaves, points)

    def query(self, points: Any) -> Any:
        """Finds each point's analogue.

        Args:
            points: Points like those of X.

        Returns:
            For each, an index into Y: the member of its leaf that lies most as the point does from
            its centroid.
        """
        return self._ask(_indices, points)

    def centroid(self, points: Any) -> Any:
        """Maps points into the space of Y.

        Args:
            points: Points like those of X.

        Returns:
            For each, the mean of the points of Y in its leaf.
        """
        leaves = self.leaf(points)
        centres = jnp.asarray(self.centres) if isinstance(leaves, jax.Array) else self.centres
        return centres[1][leaves] + self.origins[1]

    def members(self, points: Any) -> list[Int[np.ndarray, " members"]]:
        """Finds all of each point's analogues.

        Args:
            points: Points like those of X.

        Returns:
            For each, the indices of the points of Y in its leaf.
        """
        spans = self.spans[1][np.atleast_1d(self.leaf(points))]
        return [np.sort(self.y_order[first:last]) for first, last in spans]

    def _ask(self, question: Callable[..., Any], points: Any) -> Any:
        width = self.normal.shape[1]
        if any(isinstance(part, jax.core.Tracer) for part in (points, self.normal)):
            answers = question(self, (points - self.origins[0]).reshape(-1, width))
            return answers.reshape(points.shape[:-1])
        is_single = np.ndim(points) == 1 and width > 1
        rows = as_points([points] if is_single else points, "the query", least=0)
        if rows.shape[1] != width:
            raise InputError(f"the query has {rows.shape[1]} features, and the tree {width}")
        padded = np.pad(rows - self.origins[0], ((0, -len(rows) % _BLOCK), (0, 0)))
        tree = jax.device_put(_bucketed(self))
        blocks = padded.astype(np.float32).reshape(-1, _BLOCK, width)
        answers = np.concatenate([np.zeros(0, int), *(question(tree, block) for block in blocks)])
        return answers[0] if is_single else answers[: len(rows)]


def as_points(points: ArrayLike, name: str, least: int = 1) -> Float[np.ndarray, "n width"]:
    try:
        rows = np.asarray(points, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers") from error
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or len(rows) < least or not rows.shape[1]:
        raise InputError(f"{name} must have shape (points, features), not {np.shape(points)}")
    if not np.isfinite(rows).all():
        row = np.flatnonzero(~np.isfinite(rows).all(1))[0]
        raise InputError(f"{name} has a NaN or infinite value in row {row}")
    return rows


def _bucketed(tree: Tree) -> Tree:
    """Pads to powers of two, so that trees of about one size share their compiled queries."""

    def padded(array: np.ndarray, axis: int = 0) -> np.ndarray:
        size = array.shape[axis]
        spare = max(1024, 1 << (size - 1).bit_length()) - size
        return np.pad(array, [(0, spare * (i == axis)) for i in range(array.ndim)])

    axes = (0, 1, 0, 1, None, 0, 0, 0, 0)
    return Tree(
        *(a if axis is None else padded(a, axis) for a, axis in zip(tree, axes, strict=True))
    )


@jax.jit
def _leaves(tree: Tree, points: Array) -> Array:
    def is_inside(nodes: Array) -> Array:
        return jnp.any(jnp.asarray(tree.children)[nodes, 0] != nodes)

    def descend(nodes: Array) -> Array:
        height = ((points - tree.centres[0][nodes]) * tree.normal[nodes]).sum(-1)
        return tree.children[nodes, (height <= 0).astype(int)]

    return jax.lax.while_loop(is_inside, descend, jnp.zeros(len(points), tree.children.dtype))


@jax.jit
def _indices(tree: Tree, points: Array) -> Array:
    leaves = _leaves(tree, points)
    wanted = points - tree.centres[0][leaves] + tree.centres[1][leaves]
    first, last = tree.spans[1][leaves].T

    def try_member(offset: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        places = jnp.minimum(first + offset, last - 1)
        distance = ((tree.y_points[places] - wanted) ** 2).sum(-1)
        return jnp.where(distance < best[1], places, best[0]), jnp.minimum(distance, best[1])

    start = first, jnp.full(len(points), jnp.inf, wanted.dtype)
    return tree.y_order[jax.lax.fori_loop(0, (last - first).max(), try_member, start)[0]]
