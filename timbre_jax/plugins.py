"""Users' own pipelines, loss terms, encoders and synthesizers, found by name.

Configs and stored models hold only the name. It is looked up among what the user's code has
registered and what installed packages offer, so a shared model cannot choose what is imported.
"""

import contextlib
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from timbre_jax.errors import InputError

T = TypeVar("T")


class Registry:
    """The things of one kind. `group` is the entry point group of installed ones."""

    def __init__(self, kind: str, group: str):
        self._kind, self._group = kind, group
        self._registered: dict[str, Any] = {}

    def register(self, name: str) -> Callable[[T], T]:
        """Makes a function or class known by name.

        Args:
            name: What configs and stored models call it.

        Returns:
            A decorator, which gives back what it decorates.
        """

        def decorate(thing: T) -> T:
            self._registered[name] = thing
            return thing

        return decorate

    def names(self) -> list[str]:
        return sorted({*self._registered, *self._installed().names})

    def get(self, name: Any, built_in: Iterable[str] = ()) -> Any:
        """`built_in` lists our own names, for the message."""
        if name in self._registered:
            return self._registered[name]
        if name in (installed := self._installed()).names:
            return installed[name].load()
        known = ", ".join([*built_in, *self.names()])
        raise InputError(
            f"unknown {self._kind} {name!r}{f' (there are {known})' * bool(known)}; install its "
            "package, or name the file that registers it with --code=FILE (in Python, code=FILE)"
        )

    def _installed(self) -> Any:
        import importlib.metadata  # `--help` need not wait for it.

        return importlib.metadata.entry_points(group=self._group)


PIPELINES = Registry("pipeline", "timbre_jax.pipelines")
LOSSES = Registry("loss term", "timbre_jax.losses")
ENCODERS = Registry("encoder", "timbre_jax.encoders")
SYNTHESIZERS = Registry("synthesizer", "timbre_jax.synthesizers")


@contextlib.contextmanager
def naming_the_line(path: Path) -> Iterator[None]:
    """Turns any error in a user's file into one line that says where it is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from error


def run_file(file: str | os.PathLike[str]) -> dict[str, Any]:
    """Runs a file that the user named. Like a script, it may import the modules beside it."""
    path = Path(os.path.expanduser(file))
    if not path.is_file() or path.suffix != ".py":
        raise InputError(f"{path}: no such Python file")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    with naming_the_line(path):
        return runpy.run_path(str(path))
