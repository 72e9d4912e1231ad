"""Orbax checkpoints that know when they are damaged."""

import concurrent.futures
import contextlib
import errno
import json
import math
import re
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
from etils import epath
from jax.typing import ArrayLike
from jaxtyping import PyTree

from timbre_jax.data import files
from timbre_jax.engine import paths
from timbre_jax.engine.devices import hosts
from timbre_jax.engine.plan import Params, State
from timbre_jax.errors import InputError, RunError, first_line, warn

_COMMIT = "checksums.json"  # Written last: a step's folder without it is an unfinished save.
_EMPTY = "empty_array_of_shape"
_SUMMED_AT_ONCE = 2**22
# TensorStore starts its messages with a status. These say that the stored bytes are wrong.
_DAMAGE = ("DATA_LOSS", "FAILED_PRECONDITION", "INVALID_ARGUMENT", "NOT_FOUND", "OUT_OF_RANGE")
_NO_ROOM = ("No space left", "File too large", *(errno.errorcode[code] for code in files.NO_ROOM))
_SOUND, _DAMAGED, _UNREADABLE = range(3)
T = TypeVar("T")


def _checksum(tree: PyTree, xp: ModuleType) -> ArrayLike:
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
def _device_checksum(tree: PyTree) -> ArrayLike:
    return _checksum(tree, jnp)


def checksum(tree: PyTree) -> int:
    on_host = all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(tree))
    return int(np.asarray(_checksum(tree, np) if on_host else _device_checksum(tree))[0])


def write_tree(folder: epath.Path, tree: PyTree) -> None:
    start_writing_tree(folder, tree)()


def start_writing_tree(folder: epath.Path, tree: PyTree) -> Callable[[], None]:
    """Copies the arrays to the host. Returns a function that waits until they are written."""
    writer = ocp.AsyncCheckpointer(ocp.PyTreeCheckpointHandler())
    writer.save(folder, jax.tree.map(_storable, tree))
    return writer.close


def _storable(leaf: PyTree) -> PyTree:
    """Orbax refuses an array without elements, so its shape and type stand in for it."""
    if math.prod(shape := np.shape(leaf)):
        return leaf
    return {_EMPTY: np.array(shape, np.int32), "example": np.zeros(1, leaf.dtype)}


def _with_empty_arrays(tree: PyTree) -> PyTree:
    def is_empty(node: PyTree) -> bool:
        return isinstance(node, dict) and _EMPTY in node

    def restore(node: PyTree) -> PyTree:
        return node["example"][:0].reshape(node[_EMPTY]) if is_empty(node) else node

    return jax.tree.map(restore, tree, is_leaf=is_empty)


def read_tree(folder: epath.Path, expected_checksum: int, most_bytes: float = np.inf) -> PyTree:
    """Restores NumPy arrays."""
    return _verified(_restore(folder, None, most_bytes), expected_checksum)


def _restore(folder: epath.Path, like: PyTree, most_bytes: float = np.inf) -> PyTree:
    """Restores arrays with the shardings of `like`, or as NumPy arrays without it."""
    # A `Checkpointer` would hide why metadata is unreadable, and wait for hosts that have failed.
    handler = ocp.PyTreeCheckpointHandler()
    if like is None:
        stored = handler.metadata(folder).tree
        sizes = [math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(stored)]
        if sum(sizes) > most_bytes:  # A small file can declare arrays of any size.
            raise ValueError(f"its arrays take {sum(sizes):,} bytes, which is over the limit")
        arguments = jax.tree.map(lambda _: ocp.RestoreArgs(restore_type=np.ndarray), stored)
    else:
        arguments = ocp.checkpoint_utils.construct_restore_args(jax.tree.map(_storable, like))
    wanted = ocp.args.PyTreeRestore(jax.tree.map(_storable, like), restore_args=arguments)
    tree = _with_empty_arrays(handler.restore(folder, args=wanted))
    return tree if like is None else jax.device_put(tree, jax.tree.map(lambda x: x.sharding, like))


def _verified(tree: T, expected_checksum: int) -> T:
    if checksum(tree) != expected_checksum:
        raise ValueError("the arrays do not match their checksum")
    return tree


def _is_damage(error: BaseException) -> bool:
    """Whether the stored bytes are at fault, rather than the network, the disk or the memory."""
    if type(error) is Exception and error.__cause__:  # Orbax's wrapper.
        return _is_damage(error.__cause__)
    if status := re.match(r"([A-Z_]{4,}): ", str(error)):
        codes = re.findall(r"os_error_code='(\d+)'", str(error))
        return status[1] in _DAMAGE and set(codes) <= {str(errno.ENOENT)}
    of_parsing = AssertionError, AttributeError, LookupError, TypeError, ValueError
    return isinstance(error, (FileNotFoundError, *of_parsing))


class _DamageError(Exception):
    pass


def _attempt(action: Callable[[], T], folder: epath.Path, gather: Callable[[int], list[int]]) -> T:
    """Runs `action`. If it fails on any host that `gather` hears from, it fails alike on all."""
    outcome, cause = _SOUND, "another host could not read it"
    try:
        result = action()
    except Exception as error:  # Orbax raises all kinds, down to `Exception`.
        outcome = _DAMAGED if _is_damage(error) else _UNREADABLE
        cause = first_line(error.__cause__ or error) or repr(error)
    worst = max(gather(outcome))
    if worst == _UNREADABLE:
        raise RunError(f"{folder}: cannot be read now ({cause}); run the same command again")
    if worst == _DAMAGED:
        raise _DamageError(cause)
    return result


@contextlib.contextmanager
def naming_a_full_disk(folder: epath.Path) -> Iterator[None]:
    """TensorStore reports a full disk as a `ValueError` many lines long."""
    try:
        yield
    except (OSError, ValueError) as error:
        says_so = any(words in str(error) for words in _NO_ROOM)
        if says_so or getattr(error, "errno", None) in files.NO_ROOM:
            raise RunError(
                f"{folder}: the disk is full; free some space and run the same command to resume "
                "from the last checkpoint"
            ) from error
        raise


class Checkpoints:
    """A folder with a subfolder for each saved step."""

    def __init__(self, folder: epath.Path):
        self._folder = folder
        self._writing: concurrent.futures.Future[None] | None = None

    def steps(self) -> list[int]:
        """The steps that were saved to the end, newest first."""
        entries = self._folder.iterdir() if paths.exists(self._folder) else ()
        whole = [e.name for e in entries if e.name.isdigit() and paths.exists(e / _COMMIT)]
        return sorted(map(int, whole), reverse=True)

    def save(self, step: int, state: State, keep: int) -> None:
        self.start_saving(step, state, keep)
        self.wait()

    def start_saving(self, step: int, state: State, keep: int) -> None:
        """Returns once `state` is copied to the host, so that training goes on while it is written.

        All but the newest `keep` are deleted once the write has ended.
        """

        def prune() -> None:
            kept = {str(saved) for saved in [s for s in self.steps() if s <= step][:keep]}
            for entry in list(self._folder.iterdir()):
                if entry.name.isdigit() and entry.name not in kept:
                    self._discard(entry)

        self._start_writing(self._folder / str(step), state, prune)

    def wait(self) -> None:
        """Until this host has done its part of the last save. Raises that save's error."""
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def raise_if_failed(self) -> None:
        if self._writing and self._writing.done():
            self.wait()

    def require_usable(self, state: State) -> None:
        """Writes `state` and reads it back, so that a run that cannot save does not train."""
        folder = self._folder / "trial"
        try:
            with naming_a_full_disk(self._folder.parent):
                self._start_writing(folder, state, lambda: None)
                self.wait()
            hosts.wait("checkpoint written")
            for name, tree in state._asdict().items():
                self._read(folder, name, tree, hosts.gather)
        except (_DamageError, TypeError, ValueError) as error:
            cause = first_line(error)
            raise RunError(f"{self._folder}: a checkpoint cannot be saved here: {cause}") from error
        finally:
            if hosts.is_lead():
                self._discard(folder)

    def _start_writing(self, folder: epath.Path, state: State, then: Callable[[], None]) -> None:
        """What needs the devices is done here, so that all hosts do it in one order."""
        self.wait()
        if is_lead := hosts.is_lead():
            self._discard(folder)
            folder.mkdir(parents=True)
        hosts.wait("checkpoint folder")
        sums = {name: checksum(tree) for name, tree in state._asdict().items()}
        writers = contextlib.ExitStack()  # It waits for each, even if another has failed.
        for name, tree in state._asdict().items():
            writers.callback(start_writing_tree(folder / name, tree))

        def commit() -> None:
            writers.close()
            if is_lead:
                paths.write_whole(folder / _COMMIT, json.dumps(sums))
                then()

        pool = concurrent.futures.ThreadPoolExecutor(1)
        self._writing = pool.submit(commit)
        pool.shutdown(wait=False)

    def restore_state(self, like: Callable[[int], State]) -> tuple[int, State] | None:
        """The newest state that is sound on all hosts. `like` gives a step's shapes and places."""
        steps = self.steps()
        if len(set(hosts.gather(sum(steps)))) > 1:
            raise RunError(f"{self._folder}: the hosts see different checkpoints in it")

        def read(step: int) -> State:
            shapes = like(step)._asdict().items()
            return State(
                *(self._read(self._folder / str(step), *part, hosts.gather) for part in shapes)
            )

        return self._newest(steps, read)

    def restore_params(self) -> tuple[int, Params] | None:
        """The newest sound weights, as NumPy arrays. One host may ask alone."""
        return self._newest(
            self.steps(),
            lambda step: self._read(self._folder / str(step), "params", None, lambda own: [own]),
        )

    def _read(
        self, folder: epath.Path, part: str, like: PyTree, gather: Callable[[int], list[int]]
    ) -> PyTree:
        def read() -> tuple[PyTree, int]:
            return _restore(folder / part, like), json.loads((folder / _COMMIT).read_text())[part]

        # In two parts, since the checksum of sharded arrays needs every host to have its own.
        tree, expected_checksum = _attempt(read, folder, gather)
        return _attempt(lambda: _verified(tree, expected_checksum), folder, gather)

    def _newest(self, steps: list[int], read: Callable[[int], T]) -> tuple[int, T] | None:
        for step in steps:
            try:
                return step, read(step)
            except _DamageError as error:
                if step == steps[-1]:
                    message = f"{self._folder}: every checkpoint is damaged: {error}"
                    raise InputError(message) from error
                warn(f"{self._folder / str(step)}: damaged; using the checkpoint before it")
        return None

    @staticmethod
    def _discard(folder: epath.Path) -> None:
        if folder.exists():
            (folder / _COMMIT).unlink(missing_ok=True)
            folder.rmtree()
