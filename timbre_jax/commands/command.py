"""What a command is made of: a function under `command`, an `example` and its flags, in order."""

import argparse
import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

Run = Callable[[argparse.Namespace], None]
AddFlags = Callable[[argparse.ArgumentParser], object]


@dataclasses.dataclass(frozen=True)
class Command:
    """Each decorator here fills in some fields.

    Attributes:
        topic: Its heading in `timbre-jax --help`.
        set_up: Runs before the user's code, which may start JAX's devices.
    """

    run: Run
    name: str = ""
    summary: str = ""
    topic: str = ""
    example: str = ""
    flags: tuple[AddFlags, ...] = ()
    takes_config_keys: bool = False
    set_up: Run | None = None


Decorator = Callable[[Run | Command], Command]


def _as_command(below: Run | Command) -> Command:
    return below if isinstance(below, Command) else Command(below)


def _setting(**fields: Any) -> Decorator:
    return lambda below: dataclasses.replace(_as_command(below), **fields)


def command(name: str, summary: str, topic: str = "Sounds") -> Decorator:
    return _setting(name=name, summary=summary, topic=topic)


def example(line: str) -> Decorator:
    return _setting(example=line)


def set_up(function: Run) -> Decorator:
    return _setting(set_up=function)


takes_config_keys = _setting(takes_config_keys=True)


def adding(add: AddFlags) -> Decorator:
    """Flags that a function adds to the parser. They are listed before those below them."""
    return lambda below: _setting(flags=(add, *_as_command(below).flags))(below)


def flag(name: str, **options: Any) -> Decorator:
    """Takes what `ArgumentParser.add_argument` does."""
    return adding(lambda parser: parser.add_argument(name, **options))


def combined(*decorators: Decorator) -> Decorator:
    """Several decorators as one, for commands to share."""

    def decorate(below: Run | Command) -> Command:
        for decorator in reversed(decorators):
            below = decorator(below)
        return _as_command(below)

    return decorate


def expanded_path(text: str) -> Path:
    """Shells leave the `~` of `--out=~/x` alone."""
    return Path(os.path.expanduser(text))


def path_ending_in(*suffixes: str) -> Callable[[str], Path]:
    def path(text: str) -> Path:
        if Path(text).suffix.lower() not in suffixes:
            raise argparse.ArgumentTypeError(
                f"{text}: its name must end in {' or '.join(suffixes)}"
            )
        return expanded_path(text)

    return path
