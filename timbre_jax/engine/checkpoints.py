"""Orbax checkpoints that know when they are damaged."""

import contextlib
import errno
import json
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
from etils import epath

from timbre_jax.engine import mesh, paths
from timbre_jax.engine.plan import Params, State
from timbre_jax.errors import InputError, InputWarning, RunError

_COMMIT = "checksums.json"  # Written last: a step's folder without it is an unfinished save.
_SUMMED_AT_ONCE = 2**22
T = TypeVar("T")


def _checksum(tree: Any, xp: Any) -> Any:
    """A weighted sum of all bits, which wraps around, and so is the same on any mesh."""
    total = xp.zeros(1, "uint32")
    for leaf in jax.tree.leaves(tree):
        values = leaf.ravel()
        step = len(values) if xp is jnp else _SUMMED_AT_ONCE  # A corpus may be hours long.
        for first in range(0, len(values), max(step, 1)):
            bits = values[first : first + step].astype("float32").view("uint32")
            places = xp.arange(first, first + len(bits), dtype="uint32")
            total += (bits * (2 * places + 1)).sum(dtype="uint32")
    return total


@jax.jit
def _device_checksum(tree: Any) -> jax.Array:
    return _checksum(tree, jnp)


def checksum(tree: Any) -> int:
    on_host = all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(tree))
    return int(np.asarray(_checksum(tree, np) if on_host else _device_checksum(tree))[0])


def write_tree(folder: epath.Path, tree: Any) -> None:
    ocp.PyTreeCheckpointer().save(folder, tree)


def read_tree(
    folder: epath.Path, expected_checksum: int, like: Any = None, most_bytes: float = np.inf
) -> Any:
    """Restores arrays with the shardings of `like`, or as NumPy arrays without it."""
    checkpointer = ocp.PyTreeCheckpointer()
    if like is None:
        stored = checkpointer.metadata(folder).item_metadata.tree
        sizes = [math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(stored)]
        if sum(sizes) > most_bytes:  # A small file can declare arrays of any size.
            raise ValueError(f"its arrays take {sum(sizes):,} bytes, which is over the limit")
        arguments = jax.tree.map(lambda _: ocp.RestoreArgs(restore_type=np.ndarray), stored)
    else:
        arguments = ocp.checkpoint_utils.construct_restore_args(like)
    tree = checkpointer.restore(folder, item=like, restore_args=arguments)
    if checksum(tree) != expected_checksum:
        raise ValueError("the arrays do not match their checksum")
    return tree


@contextlib.contextmanager
def naming_a_full_disk(folder: epath.Path) -> Iterator[None]:
    """TensorStore reports a full disk as a `ValueError` many lines long."""
    try:
        yield
    except (OSError, ValueError) as error:
        codes = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        names = [errno.errorcode[code] for code in codes] + ["No space left", "File too large"]
        if getattr(error, "errno", None) in codes or any(name in str(error) for name in names):
            raise RunError(
                f"{folder}: the disk is full; free some space and run the same command to resume "
                "from the last checkpoint"
            ) from error
        raise


class Checkpoints:
    """A folder with a subfolder for each saved step."""

    def __init__(self, folder: epath.Path):
        self._folder = folder

    def steps(self) -> list[int]:
        """The steps that were saved to the end, newest first."""
        entries = self._folder.iterdir() if self._folder.exists() else ()
        whole = [e.name for e in entries if e.name.isdigit() and (e / _COMMIT).exists()]
        return sorted(map(int, whole), reverse=True)

    def save(self, step: int, state: State, keep: int) -> None:
        folder = self._folder / str(step)
        if mesh.is_lead():
            self._discard(folder)
            folder.mkdir(parents=True)
        mesh.wait_for_hosts("checkpoint folder")
        sums = {name: checksum(tree) for name, tree in state._asdict().items()}
        for name, tree in state._asdict().items():
            write_tree(folder / name, tree)
        if mesh.is_lead():
            paths.write_whole(folder / _COMMIT, json.dumps(sums))
            kept = {str(saved) for saved in [s for s in self.steps() if s <= step][:keep]}
            for entry in list(self._folder.iterdir()):
                if entry.name.isdigit() and entry.name not in kept:
                    self._discard(entry)
        mesh.wait_for_hosts("checkpoint saved")

    def restore_state(self, like: Callable[[int], State]) -> tuple[int, State] | None:
        """The newest sound state. `like` gives the shapes and shardings that a step has."""

        def read(step: int) -> State:
            shapes = like(step)
            params = self._read(step, "params", shapes.params)
            return State(params, self._read(step, "optimizer", shapes.optimizer))

        return self._newest(read)

    def restore_params(self) -> tuple[int, Params] | None:
        """The newest sound weights, as NumPy arrays."""
        return self._newest(lambda step: self._read(step, "params"))

    def _read(self, step: int, part: str, like: Any = None) -> Any:
        folder = self._folder / str(step)
        return read_tree(folder / part, json.loads((folder / _COMMIT).read_text())[part], like)

    def _newest(self, read: Callable[[int], T]) -> tuple[int, T] | None:
        steps = self.steps()
        for step in steps:
            try:
                return step, read(step)
            except Exception as error:  # Orbax raises all kinds for damage, down to `Exception`.
                if step == steps[-1]:
                    cause = str(error).partition("\n")[0][:200]
                    raise InputError(
                        f"{self._folder}: every checkpoint is damaged: {cause}"
                    ) from error
                message = f"{self._folder / str(step)}: damaged; using the checkpoint before it"
                warnings.warn(message, InputWarning, stacklevel=2)
        return None

    @staticmethod
    def _discard(folder: epath.Path) -> None:
        if folder.exists():
            (folder / _COMMIT).unlink(missing_ok=True)
            folder.rmtree()
