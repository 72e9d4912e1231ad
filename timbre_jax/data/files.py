"""Finding input files, and writing outputs whole or not at all."""

import contextlib
import errno
import os
import re
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from timbre_jax.errors import InputError

PathLike = str | os.PathLike[str]
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_hidden(name: str) -> bool:
    """Whether a file or folder is an operating system's litter, such as `._a.wav`."""
    return name.startswith(".") or name == "__MACOSX"


def find_files(
    folder: Path, suffixes: Collection[str], or_else: Callable[[Path], bool] = lambda _: False
) -> list[Path]:
    """Lists the files at any depth that end in one of `suffixes`, in any letter case.

    Args:
        or_else: Whether to list a file that has another ending.
    """
    found: list[Path] = []
    visited: set[str] = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited:  # Links may form a loop.
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not is_hidden(name))
        paths = (Path(parent, name) for name in names if not is_hidden(name))
        found += [path for path in paths if path.suffix.lower() in suffixes or or_else(path)]
    return sorted(found)


def in_counting_order(path: PathLike) -> list[str | float]:
    """A sort key that puts `2.wav` before `10.wav`, and `0.25.wav` before `0.5.wav`."""
    parts = re.split(r"(\d+(?:\.\d+)?)", os.fspath(path).lower())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def existing(path: PathLike) -> Path:
    """Returns `path` with `~` expanded, or says that it is missing."""
    expanded = Path(os.path.expanduser(path))
    try:
        os.stat(expanded if os.fspath(path) else "")  # An empty `Path` is the current folder.
    except (FileNotFoundError, NotADirectoryError, ValueError) as error:
        raise InputError(f"{os.fspath(path)}: no such file or folder") from error
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: {error.strerror}") from error
    return expanded


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raises if any output is one of the inputs, under whatever name."""
    present = [output for output in outputs if output.exists()]
    for source in inputs:
        for output in present:
            if source.exists() and output.samefile(source):
                raise InputError(f"{output}: is also an input; choose another --out")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a temporary path that takes the place of `path` once the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target}: is a folder, where a file name is needed")
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        os.replace(temporary, target)
    except OSError as error:
        if error.errno in NO_ROOM and not error.filename:  # A failed write names no file.
            error.filename = os.fspath(target)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def write_whole(path: PathLike, content: bytes | str) -> None:
    """Writes a file so that no reader ever sees a part of it."""
    with replacing(path) as temporary:
        if isinstance(content, str):
            content = content.encode(errors="replace")
        temporary.write_bytes(content)
