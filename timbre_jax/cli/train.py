"""`train`, `evaluate` and `export`."""

import argparse
import os
from pathlib import Path

from timbre_jax.cli import devices
from timbre_jax.commands.command import Command, add_config, add_model


def _train_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--workdir", help="where the run is kept (runs/NAME or runs/NAME-SIZE)")
    parser.add_argument("--evaluate", action="store_true", default=True, help=argparse.SUPPRESS)
    parser.add_argument(
        "--noevaluate",
        action="store_false",
        dest="evaluate",
        help="only train: no scores or report",
    )


def _train(arguments: argparse.Namespace) -> None:
    from timbre_jax.engine import configs, runs

    config = configs.load_config(arguments.config, arguments.overrides)
    source, size = configs.split_spec(arguments.config)
    name = Path(source).stem + ("" if size == "default" else f"-{size}")
    usual = (
        (os.path.dirname(source) or ".")
        if Path(source).name == "config.json"
        else Path("runs", name)
    )
    runs.train(config, arguments.workdir or usual, evaluate=arguments.evaluate)


def _evaluate_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--data", help="data to score on (the model's own)")
    parser.add_argument("--split", choices=("test", "validation"), default="test")
    parser.add_argument("--out", help="where the report goes (the work directory, or evaluation/)")


def _evaluate(arguments: argparse.Namespace) -> None:
    from timbre_jax.engine import runs

    overrides = arguments.overrides | ({"data.path": arguments.data} if arguments.data else {})
    runs.evaluate(arguments.model, arguments.out, arguments.split, overrides)


def _export_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--out", required=True, help="the file to write")
    parser.add_argument("--credit", default="", help="whose data it was trained on, for the card")
    parser.set_defaults(set_up=devices.keep_to_cpu)


def _export(arguments: argparse.Namespace) -> None:
    from timbre_jax.engine import runs

    checksum = runs.export(arguments.model, arguments.out, arguments.credit)
    print(f"Wrote {arguments.out}, sha256={checksum}")


COMMANDS = (
    Command(
        "train",
        "Train a model, or resume, then evaluate it and write a report.",
        "train --config=spinvae --config.data.path=banks/ --workdir=runs/mine",
        _train_arguments,
        _train,
        takes_config_keys=True,
    ),
    Command(
        "evaluate",
        "Score a model and write a report.",
        "evaluate --model=spinvae-dx7 --data=banks/",
        _evaluate_arguments,
        _evaluate,
        takes_config_keys=True,
    ),
    Command(
        "export",
        "Write a model as one file to share.",
        "export --model=runs/mine --out=mine.timbre",
        _export_arguments,
        _export,
    ),
)
