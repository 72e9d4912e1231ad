"""`morph`."""

import argparse

from timbre_jax.cli.command import Command, add_preset_output, load_model
from timbre_jax.errors import InputError


def _arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "start", metavar="A.syx:3", help="a voice, by its number from 1 or its name"
    )
    parser.add_argument("end", metavar="B.syx:NAME")
    parser.add_argument("--steps", type=int, default=9, help="with both ends (9)")
    parser.add_argument("--method", choices=("refined", "latent", "linear"), default="refined")
    parser.add_argument("--effort", type=float, help="scales the time that refined searches (1)")
    parser.add_argument(
        "--beyond", type=int, default=0, metavar="N", help="add N steps past each end"
    )
    add_preset_output(parser)


def _run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from timbre_jax.cli import preset_files

    if arguments.beyond < 0:
        raise InputError("--beyond must not be negative")
    model = load_model(arguments, "spinvae")
    (start, end), inputs = preset_files.pick(model.synth, [arguments.start, arguments.end])
    folder = preset_files.Folder(arguments.out, "morph", model, inputs)
    folder.check(arguments.steps + 2 * arguments.beyond)
    presets = model.morph(
        start, end, arguments.steps, arguments.method, effort=arguments.effort, seed=arguments.seed
    )
    if count := arguments.beyond:
        past = np.arange(1, count + 1) / (arguments.steps - 1)
        outer = model.extrapolate(start, end, [*-past[::-1], *1 + past])
        presets = presets.concatenate([outer[:count], presets, outer[count:]])
    title = f"{start.names[0]} to {end.names[0]}"
    folder.write(title, presets, arguments.note, arguments.velocity)


COMMAND = Command(
    "morph",
    "Morph between two voices: a bank, a WAV for each step, a page.",
    'morph A.syx:3 B.syx:"E.PIANO 1" --out=morph',
    _arguments,
    _run,
)
