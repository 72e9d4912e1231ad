"""`blend`, which two pipelines' models can do."""

import argparse

from timbre_jax.commands import sound_files
from timbre_jax.commands.command import Command, add_model, load_model
from timbre_jax.errors import InputError
from timbre_jax.pipelines.perceptual_vae.commands import DEFAULT_MODEL


def _blend_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", metavar="A.wav")
    parser.add_argument("second", metavar="B.wav")
    parser.add_argument("--at", type=float, default=0.5, help="from 0 for A to 1 for B (0.5)")
    add_model(parser, DEFAULT_MODEL)
    sound_files.add_output(parser)


def _blend(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import audio
    from timbre_jax.dsp.resampling import resample

    if not 0 <= arguments.at <= 1:
        raise InputError(f"--at must be from 0 to 1, not {arguments.at}")
    sound_files.check_edit(arguments, arguments.first)
    sound_files.check(arguments, arguments.second)
    model = load_model(arguments, "perceptual_vae or descriptor_vae")
    for path in (arguments.first, arguments.second):
        sound_files.require_short(path, model.longest_seconds, "a sound to blend")
    first, rate = audio.read_mono(arguments.first)
    second = resample(*audio.read_mono(arguments.second), rate)
    with sound_files.naming(arguments.first, arguments.second):
        output = model.interpolate(first, second, rate, arguments.at)
    sound_files.write(
        arguments, output, rate, [(arguments.first, first), (arguments.second, second)]
    )


COMMAND = Command(
    "blend",
    "Make a hybrid of two sounds or notes.",
    "blend a.wav b.wav --at=0.3 --model=descriptor-orchestra --out=out.wav",
    _blend_arguments,
    _blend,
)
