"""Keeps the cache under its size limit, and leaves alone what running jobs have claimed.

A job lists its claims in a file in `jobs/`, and holds a lock on it that ends with the process.
"""

import collections
import contextlib
import contextvars
import functools
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import filelock

from timbre_jax.errors import InputError

KINDS = ("features", "tfds", "models", "compiled")
LIMIT_VARIABLE = "TIMBRE_JAX_CACHE_GB"
_DEFAULT_GIGABYTES = 20
_SECONDS_BETWEEN_CHECKS = 3600
# The cache may be put in a folder that holds other things too. Ours are named by a hash.
_FINISHED = re.compile(r"(.+-)?[0-9a-f]{64}(-cache|-atime|\.\w+)?")
_UNFINISHED = re.compile(r"\.[0-9a-f]{32}\.\w+")
_is_postponed = contextvars.ContextVar("is_postponed", default=False)


class Entry(NamedTuple):
    """Files that are of use only together. `used` is when that last was."""

    used: float
    kind: str
    size: int
    is_claimed: bool
    paths: list[Path]


def limit() -> float:
    """In bytes."""
    text = os.environ.get(LIMIT_VARIABLE) or str(_DEFAULT_GIGABYTES)
    with contextlib.suppress(ValueError):
        if (gigabytes := float(text)) >= 0:
            return gigabytes * 1e9
    raise InputError(f"{LIMIT_VARIABLE} must be a number of gigabytes, or inf, not {text!r}")


def claim(root: Path, paths: Iterable[Path]) -> None:
    """Keeps entries, or folders of them, until this process ends. They need not exist yet."""
    with contextlib.suppress(OSError), _turn(root):  # What cannot be written is not pruned either.
        claimed = list(paths)
        with Path(_job_lock(root, os.getpid()).lock_file).with_suffix(".txt").open("a") as listing:
            listing.writelines(f"{_key(root, path)}\n" for path in claimed)
        for path in filter(Path.exists, claimed):
            os.utime(path)


def entries(root: Path) -> list[Entry]:
    """All that the cache holds, the longest unused first."""
    claims, groups = _claims(root), collections.defaultdict(list)
    for kind in KINDS:
        for path in (root / kind).glob("*"):
            if _FINISHED.fullmatch(path.name) or _UNFINISHED.fullmatch(path.name):
                groups[kind, _key(root, path)].append(path)
    found = []
    for (kind, key), paths in groups.items():
        is_being_written = bool(claims) and paths[0].name.startswith(".")
        with contextlib.suppress(FileNotFoundError):  # A job has just renamed it.
            # JAX claims nothing, and can lose any entry. Only its reading shows their use.
            used = max(
                p.stat().st_atime if kind == "compiled" else p.stat().st_mtime for p in paths
            )
            is_claimed = is_being_written or key in claims or kind in claims
            found.append(Entry(used, kind, sum(map(_size, paths)), is_claimed, paths))
    return sorted(found)


def prune(root: Path, most_bytes: float) -> None:
    """Removes the longest unused entries, until the rest fit or are all claimed."""
    if _is_postponed.get():
        return
    with contextlib.suppress(OSError), _turn(root):
        (root / "jobs" / "pruned").touch()
        held = entries(root)
        size = sum(entry.size for entry in held)
        for entry in held:
            if size > most_bytes and not entry.is_claimed:
                with contextlib.suppress(OSError):  # It may be another user's.
                    for path in entry.paths:
                        _remove(path)
                    size -= entry.size


@contextlib.contextmanager
def postponed(root: Path) -> Iterator[None]:
    """Prunes only at the end, for a job that claims its entries one after another."""
    most_bytes, before = limit(), _is_postponed.set(True)
    try:
        yield
    finally:
        _is_postponed.reset(before)
    prune(root, most_bytes)


def prune_if_due(root: Path) -> None:
    """For commands that add only compiled code, and should not wait for the cache to be listed."""
    most_bytes, stamp = limit(), root / "jobs" / "pruned"
    if not os.path.exists(stamp) or time.time() - stamp.stat().st_mtime > _SECONDS_BETWEEN_CHECKS:
        prune(root, most_bytes)


@contextlib.contextmanager
def _turn(root: Path) -> Iterator[None]:
    """Nothing is claimed between a look at the claims and a removal."""
    (root / "jobs").mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(root / "jobs" / "turn"):
        yield


@functools.cache
def _job_lock(root: Path, process: int) -> filelock.BaseFileLock:
    lock = filelock.FileLock(
        root / "jobs" / f"{process}-{uuid.uuid4().hex}.job", thread_local=False
    )
    lock.acquire()
    return lock


def _claims(root: Path) -> set[str]:
    """Those of running jobs. The files of jobs that have ended are removed."""
    claims = set()
    for job in (root / "jobs").glob("*.job"):
        try:
            with filelock.FileLock(job, blocking=False):
                job.with_suffix(".txt").unlink(missing_ok=True)
            job.unlink(missing_ok=True)
        except OSError:  # It is locked, or another user's.
            with contextlib.suppress(FileNotFoundError):
                claims.update(job.with_suffix(".txt").read_text().split())
    return claims


def _key(root: Path, path: Path) -> str:
    return path.relative_to(root).with_suffix("").as_posix()


def _size(path: Path) -> int:
    return sum(map(_size, path.iterdir())) if path.is_dir() else path.stat().st_size


def _remove(path: Path) -> None:
    if path.is_dir():  # Renamed first, so that a removal that is cut short leaves no half entry.
        shutil.rmtree(path.rename(path.with_name(f".{uuid.uuid4().hex}.removed")))
    else:
        path.unlink()
