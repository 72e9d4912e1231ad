"""Paths of runs, which may be local or in a bucket."""

import os

from etils import epath

from timbre_jax.data import files


def is_local(path: os.PathLike[str] | str) -> bool:
    return "://" not in os.fspath(path)


def absolute(path: os.PathLike[str] | str) -> epath.Path:
    return epath.Path(os.path.abspath(os.path.expanduser(path)) if is_local(path) else path)


def write_whole(path: epath.Path, text: str) -> None:
    """A bucket's object appears only once it is whole, so it needs no temporary name."""
    if is_local(path):
        files.write_whole(path, text)
    else:
        path.write_bytes(text.encode(errors="replace"))
