"""The flags that several commands share, and reading their values."""

import argparse
import re
from typing import Any

from timbre_jax.commands.command import (
    Decorator,
    combined,
    expanded_path,
    flag,
    path_ending_in,
    takes_config_keys,
)
from timbre_jax.errors import InputError


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**31:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2³¹")
    return int(text)


seed = flag("--seed", type=_seed, default=0)
code = flag(
    "--code",
    action="append",
    default=[],
    type=expanded_path,
    metavar="FILE.py",
    help="your own pipeline, encoder or synthesizer, if the model has one",
)
synth = flag("--synth", help="dx7, amsynth, vital, or plugin:PATH_OR_URI")
config = combined(
    flag("--config", required=True, help="a name or path, with :quick or :paper if wanted"),
    code,
    takes_config_keys,
)


def model(default: str | None = None) -> Decorator:
    help = "a work directory, exported file, URL or shipped name" + f" ({default})" * bool(default)
    return combined(flag("--model", default=default, required=default is None, help=help), code)


def plot(help: str) -> Decorator:
    return flag("--plot", type=path_ending_in(".png"), metavar="PNG", help=help)


def load_model(arguments: argparse.Namespace, pipeline: str) -> Any:
    from timbre_jax.engine import registry

    return registry.load(arguments.model, expect=pipeline)


def by(help: str) -> Decorator:
    help += "; repeat for more"
    return flag("--by", action="append", required=True, metavar="NAME=NUMBER", help=help)


def amounts(arguments: argparse.Namespace) -> dict[str, float]:
    totals: dict[str, float] = {}
    # A comma before a digit is a decimal one.
    for text in (part for given in arguments.by for part in re.split(r",(?!\d+(?:,|$))", given)):
        name, _, amount = map(str.strip, text.rpartition("="))
        try:
            totals[name] = totals.get(name, 0) + float(amount.replace(",", ".") if name else "")
        except ValueError:
            raise InputError(f"--by takes NAME=NUMBER, not {text!r}") from None
    return totals
