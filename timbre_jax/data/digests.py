"""Files' SHA-256 digests, remembered in the cache so that a data set is read through only once."""

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Sequence
from pathlib import Path

from timbre_jax.data import cache, files, parallel
from timbre_jax.errors import InputError, naming

_VERSION = 1
# A file this fresh could change again without a new time, where clocks tick in seconds.
_SETTLING_SECONDS = 2


def of_files(root: Path, paths: Sequence[Path]) -> list[str | OSError]:
    """The digest of each file of the data set at `root`, or why it cannot be read."""
    name = hashlib.sha256(os.fsencode(f"digests {_VERSION} {root.resolve()}")).hexdigest()
    record = cache.cache_folder() / "features" / f"{name}.json"
    with cache.turn(name):
        known, settled, digests = _read(record), {}, list[str | OSError]()
        for path in parallel.progress(paths, "Listing", "files", show=len(paths) > 5000):
            try:
                status = path.stat()
                stamp = _stamp(path.relative_to(root), status)
                is_settled = time.time() - status.st_ctime > _SETTLING_SECONDS
                digests.append(digest := known.get(stamp) or of_file(path))
                if is_settled:
                    settled[stamp] = digest
            except OSError as error:
                digests.append(error)
        with contextlib.suppress(OSError):  # Without a cache, it is only slower.
            if settled != known:
                files.write_whole(record, json.dumps(settled))
            os.utime(record)  # Pruning takes what has been unused for longest.
    return digests


def require_unchanged(path: Path, digest: str) -> None:
    """What was read from a file may be stored under its digest only if that still holds."""
    with naming(path, OSError):
        if of_file(path) != digest:
            raise InputError("changed while it was in use; run the command again")


def _stamp(name: Path, status: os.stat_result) -> str:
    """Any write changes the `ctime`, even one that puts the earlier `mtime` back."""
    return f"{name} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _read(record: Path) -> dict[str, str]:
    try:
        return {**json.loads(record.read_bytes())}
    except (OSError, ValueError, TypeError):
        return {}


def of_file(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
