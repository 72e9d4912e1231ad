"""Paths of runs, which may be local or in a bucket."""

import os
import pathlib
from collections.abc import Iterator
from typing import Self

from etils import epath
from etils.epath import backend, gpath

from timbre_jax.data import files


class _LocalPath(gpath.WindowsGPath if os.name == "nt" else gpath.PosixGPath):  # type: ignore[misc]
    """Orbax calls `glob`, and epath's own takes a folder's `[`, `*` and `?` for a pattern."""

    def glob(self, pattern: str) -> Iterator[Self]:
        return map(type(self), pathlib.Path(self).glob(pattern))


def is_local(path: os.PathLike[str] | str) -> bool:
    return "://" not in os.fspath(path)


def absolute(path: os.PathLike[str] | str) -> epath.Path:
    if is_local(path):
        return _LocalPath(os.path.abspath(os.path.expanduser(path)))
    # Else an installed TensorFlow would serve buckets, with caches of its own.
    os.environ.setdefault("EPATH_USE_TF", "false")
    # fsspec keeps listings for ever, and so would miss what another host or TensorStore writes.
    listings = backend.fsspec_backend.fs(os.fspath(path)).dircache
    listings.use_listings_cache = False
    listings.clear()
    return epath.Path(path)


def exists(path: epath.Path) -> bool:
    """Raises if the storage cannot tell, where epath would answer that nothing is there."""
    return pathlib.Path(path).exists() if is_local(path) else path.exists()


def write_whole(path: epath.Path, text: str) -> None:
    """A bucket's object appears only once it is whole, so it needs no temporary name."""
    if is_local(path):
        files.write_whole(path, text)
    else:
        path.write_bytes(text.encode(errors="replace"))
