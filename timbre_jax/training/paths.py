"""Paths of runs, which may be local or in a bucket."""

import os
import uuid

from etils import epath


def is_local(path: os.PathLike[str] | str) -> bool:
    return "://" not in os.fspath(path)


def absolute(path: os.PathLike[str] | str) -> epath.Path:
    return epath.Path(os.path.abspath(os.path.expanduser(path)) if is_local(path) else path)


def write_whole(path: epath.Path, text: str) -> None:
    """Writes a local or remote text file whole or not at all."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        temporary.write_bytes(text.encode(errors="replace"))
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
