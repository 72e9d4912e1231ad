"""Files that are fetched once, checked against their SHA-256, and kept in the cache."""

import logging
import os
from pathlib import Path
from typing import NamedTuple

from timbre_jax.data import cache, files, pruning
from timbre_jax.errors import InputError


class Source(NamedTuple):
    url: str
    sha256: str


# What a config's paths may name in place of a file. third_party/README.md has the credits.
DATA_SETS = {
    "learnfm": Source(
        "https://raw.githubusercontent.com/bwhitman/learnfm/"
        "d7bc524c414ec06b8bdf5b7bfedcba2c38a4e0b3/compact.bin",
        "669a269d2de62de060a263649de2ffd78ca3c78fb35a62a4f71fd63f3df40687",
    )
}


def is_data_set(path: str) -> bool:
    """A file or folder of the same name comes first."""
    return path in DATA_SETS and not os.path.exists(path)


def local_copy(path: str) -> Path:
    """The file or folder that `path` names, which is downloaded if it is a data set's name."""
    if not is_data_set(path):
        return files.existing(path)
    source = DATA_SETS[path]
    try:
        return fetch(source, Path(source.url).suffix)
    except InputError as error:
        advice = "if this machine is offline, get that file on another, and give its path instead"
        raise InputError(f"{path}: {error}; {advice}") from error


def fetch(source: Source, suffix: str) -> Path:
    import pooch  # Slow to import, and seldom needed.

    pooch.get_logger().setLevel(logging.WARNING)
    path = cache.cache_folder() / "models" / f"{source.sha256}{suffix}"
    pruning.claim(cache.cache_folder(), [path])
    try:
        with cache.turn(source.sha256):
            return Path(pooch.retrieve(*source, path.name, path.parent, progressbar=True))
    except ValueError as error:
        raise InputError(f"{source.url}: the download does not match its checksum") from error
    except OSError as error:
        raise InputError(f"{source.url}: cannot be downloaded: {_first_cause(error)}") from error


def _first_cause(error: BaseException) -> BaseException:
    """`requests` wraps a refused connection in three layers of its own words."""
    inner = error.__cause__ or error.__context__
    return _first_cause(inner) if inner else error
