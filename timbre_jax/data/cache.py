"""Prepared features, stored by their content and settings."""

import contextlib
import functools
import hashlib
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import platformdirs

from timbre_jax.data import files, parallel, pruning
from timbre_jax.errors import InputError

_FINGERPRINT_VERSION = 1  # Stored models know their data by fingerprints, so it must stay.
_SHARD_ROWS = 128


def cache_folder() -> Path:
    """Where features, downloads and compiled code are kept. It is safe to delete."""
    return Path(os.environ.get("TIMBRE_JAX_CACHE") or platformdirs.user_cache_dir("timbre-jax"))


def keep_compiled_code() -> None:
    """Turns on JAX's persistent cache, unless the user has set it up."""
    import jax

    pruning.prune_if_due(cache_folder())
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = cache_folder() / "compiled"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):  # Else JAX would warn for every function that it compiles.
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def fingerprint(rows: np.ndarray, settings: Any = None) -> str:
    header = json.dumps(
        [_FINGERPRINT_VERSION, settings, rows.shape, rows.dtype.str], sort_keys=True
    )
    return hashlib.sha256(header.encode() + rows.tobytes()).hexdigest()


@contextlib.contextmanager
def turn(name: str) -> Iterator[None]:
    """Lets one process at a time make the entry with this hash, so that the rest find it made."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # What cannot be written is not shared either.
            # By the hash's start, so that locks do not pile up.
            stack.enter_context(filelock.FileLock(cache_folder() / "jobs" / f"{name[:2]}.lock"))
        yield


class CachedRows:
    """An array on disk, in shards. Only the rows that are indexed are read."""

    def __init__(self, shards: list[Path], count: int):
        self._shards, self._count = shards, count

    def __len__(self) -> int:
        return self._count

    @functools.cached_property
    def _layouts(self) -> list[tuple[int, tuple[int, ...], np.dtype]]:
        """Where each shard's rows start, and their form. A header takes longer than a row."""
        maps = (np.load(shard, mmap_mode="r") for shard in self._shards)
        return [(mapped.offset, mapped.shape[1:], mapped.dtype) for mapped in maps]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        _, shape, dtype = self._layouts[0]
        batch = np.empty((len(rows), *shape), dtype)
        targets = batch.reshape(len(rows), math.prod(shape)).view(np.uint8)
        for row, target in zip(np.asarray(rows).tolist(), targets, strict=True):
            shard, place = divmod(row, _SHARD_ROWS)
            # Not kept open: the paper's 750 shards would use up a usual limit of open files.
            with open(self._shards[shard], "rb", buffering=0) as stream:
                stream.seek(self._layouts[shard][0] + place * len(target))
                if stream.readinto(target.data) != len(target):
                    raise IndexError(f"{self._shards[shard]} has no row {place}")
        return batch

    def read(self) -> np.ndarray:
        return np.concatenate([np.load(shard) for shard in self._shards])


def cached_map(
    function: Callable[[np.ndarray], np.ndarray],
    rows: np.ndarray,
    settings: Mapping[str, Any],
    label: str,
    unit: str,
) -> CachedRows:
    """Applies `function` to batches of rows on all cores, skipping what is stored already.

    Args:
        function: Returns one row for each that it gets.
        settings: All but the rows that the result depends on, a version of the code included.
    """
    batches = [rows[first : first + _SHARD_ROWS] for first in range(0, len(rows), _SHARD_ROWS)]
    folder = cache_folder() / "features"
    path_of = functools.partial(_shard_path, folder, dict(settings))
    pruning.claim(cache_folder(), map(path_of, batches))
    store = functools.partial(_store, function, path_of)
    prepare_missing(store, lambda batch: _is_whole(path_of(batch)), batches, label, unit)
    return CachedRows([path_of(batch) for batch in batches], len(rows))


def prepare_missing(
    store: Callable[[Any], None],
    is_stored: Callable[[Any], bool],
    batches: Sequence[Any],
    label: str,
    unit: str,
) -> None:
    """Stores each batch that is not yet stored, on all cores of all hosts."""
    import jax
    from jax.experimental import multihost_utils

    def prepare(share: Sequence[Any]) -> None:
        missing = [batch for batch in share if not is_stored(batch)]
        # Workers compute on CPUs. This process may not, and the user may have lowered precision.
        with jax.default_matmul_precision("highest"):
            for _ in parallel.map_on_cores(store, missing, label, unit):
                pass

    try:
        (cache_folder() / "features").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"{cache_folder()}: cannot be the cache ({error.strerror})"
        raise InputError(f"{cause}; set TIMBRE_JAX_CACHE to another folder") from error
    if jax.distributed.is_initialized():
        prepare(batches[jax.process_index() :: jax.process_count()])
        multihost_utils.sync_global_devices(label)
    prepare(batches)  # With many hosts, nothing is left unless their caches are apart.
    pruning.prune(cache_folder(), pruning.limit())


def _shard_path(folder: Path, settings: dict[str, Any], batch: np.ndarray) -> Path:
    return folder / f"{fingerprint(batch, settings)}.npy"


def _is_whole(path: Path) -> bool:
    try:
        np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return False
    return True


def _store(function: Callable[..., np.ndarray], path_of: Callable[..., Path], batch: Any) -> None:
    result = function(batch)
    with files.replacing(path_of(batch)) as temporary:
        np.save(temporary, np.ascontiguousarray(result))  # Rows are read by their offsets.
