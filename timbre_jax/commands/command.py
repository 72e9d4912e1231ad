"""What a command is made of."""

import argparse
import dataclasses
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from timbre_jax.errors import InputError


@dataclasses.dataclass(frozen=True)
class Command:
    name: str
    summary: str
    example: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], None]
    takes_config_keys: bool = False
    topic: str = "Sounds"  # Its heading in `timbre-jax --help`.


def add_model(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument(
        "--model",
        default=default,
        required=default is None,
        help="a work directory, exported file, URL or shipped name"
        + f" ({default})" * bool(default),
    )
    add_code(parser)


def add_code(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--code",
        action="append",
        default=[],
        type=expanded_path,
        metavar="FILE.py",
        help="your own pipeline, encoder or synthesizer, if the model has one",
    )


def load_model(arguments: argparse.Namespace, pipeline: str) -> Any:
    from timbre_jax.engine import registry

    return registry.load(arguments.model, expect=pipeline)


def add_amounts(parser: argparse.ArgumentParser, help: str) -> None:
    help += "; repeat for more"
    parser.add_argument("--by", action="append", required=True, metavar="NAME=NUMBER", help=help)


def amounts(arguments: argparse.Namespace) -> dict[str, float]:
    by: dict[str, float] = {}
    # A comma before a digit is a decimal one.
    for text in (part for flag in arguments.by for part in re.split(r",(?!\d+(?:,|$))", flag)):
        name, _, amount = map(str.strip, text.rpartition("="))
        try:
            by[name] = by.get(name, 0) + float(amount.replace(",", ".") if name else "")
        except ValueError:
            raise InputError(f"--by takes NAME=NUMBER, not {text!r}") from None
    return by


def add_plot(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("--plot", type=path_ending_in(".png"), metavar="PNG", help=help)


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", required=True, help="a name or path, with :quick or :paper if wanted"
    )
    add_code(parser)


def add_seed(parser: argparse.ArgumentParser) -> None:
    def seed(text: str) -> int:
        if not text.isdecimal() or int(text) >= 2**31:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2³¹")
        return int(text)

    parser.add_argument("--seed", type=seed, default=0)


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
