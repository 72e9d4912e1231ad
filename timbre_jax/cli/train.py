"""`train`, `evaluate` and `export`."""

import argparse
import os
from pathlib import Path

from timbre_jax.cli import devices
from timbre_jax.commands import flags
from timbre_jax.commands.command import command, example, flag, set_up, takes_config_keys


@command("train", "Train a model, or resume, then evaluate it and write a report.")
@example("train --config=spinvae --config.data.path=banks/ --workdir=runs/mine")
@flags.config
@flag("--workdir", help="where the run is kept (runs/NAME or runs/NAME-SIZE)")
@flag("--evaluate", action="store_true", default=True, help=argparse.SUPPRESS)
@flag("--noevaluate", action="store_false", dest="evaluate", help="only train: no scores or report")
@flag("--prepare_only", action="store_true", help="only fill the cache; needs no accelerator")
def train(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import cache
    from timbre_jax.engine import configs, runs

    config = configs.load_config(arguments.config, arguments.overrides)
    if arguments.prepare_only:
        devices.keep_to_cpu(arguments)
        runs.prepare(config)
        print(f"The training data is ready in {cache.cache_folder()}")
        return
    source, size = configs.split_spec(arguments.config)
    name = Path(source).stem + ("" if size == "default" else f"-{size}")
    is_resumed = Path(source).name == "config.json"
    usual = (os.path.dirname(source) or ".") if is_resumed else Path("runs", name)
    runs.train(config, arguments.workdir or usual, evaluate=arguments.evaluate)


@command("evaluate", "Score a model and write a report.")
@example("evaluate --model=spinvae-dx7 --data=banks/")
@flags.model()
@flag("--synth", help="the plug-in of a SPINVAE model, as plugin:PATH_OR_URI")
@flag("--data", help="data to score on (the model's own)")
@flag("--split", choices=("test", "validation"), default="test")
@flag("--out", help="where the report goes (the work directory, or evaluation/)")
@takes_config_keys
def evaluate(arguments: argparse.Namespace) -> None:
    from timbre_jax.engine import registry, runs

    if arguments.synth:  # Once it is open, a model with its controls plays it.
        registry.load(arguments.model, expect="spinvae").with_synth(arguments.synth)
    overrides = arguments.overrides | ({"data.path": arguments.data} if arguments.data else {})
    runs.evaluate(arguments.model, arguments.out, arguments.split, overrides)


@command("export", "Write a model as one file to share.")
@example("export --model=runs/mine --out=mine.timbre")
@flags.model()
@flag("--out", required=True, help="the file to write")
@flag("--credit", default="", help="whose data it was trained on, for the card")
@set_up(devices.keep_to_cpu)
def export(arguments: argparse.Namespace) -> None:
    from timbre_jax.engine import runs

    checksum = runs.export(arguments.model, arguments.out, arguments.credit)
    print(f"Wrote {arguments.out}, sha256={checksum}")
