"""`blend`, which two pipelines' models can do."""

import argparse

from timbre_jax.commands import flags, sound_files
from timbre_jax.commands.command import command, example, flag
from timbre_jax.errors import naming, require_within
from timbre_jax.pipelines.perceptual_vae.commands import DEFAULT_MODEL


@command("blend", "Make a hybrid of two sounds or notes.")
@example("blend a.wav b.wav --at=0.3 --model=descriptor-orchestra --out=out.wav")
@flag("first", metavar="A.wav")
@flag("second", metavar="B.wav")
@flag("--at", type=float, default=0.5, help="from 0 for A to 1 for B (0.5)")
@flags.model(DEFAULT_MODEL)
@sound_files.output_flags
def run(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import audio
    from timbre_jax.dsp.resampling import resample

    require_within("--at", arguments.at, 0, 1)
    sound_files.check_edit(arguments, arguments.first)
    sound_files.check(arguments, arguments.second)
    model = flags.load_model(arguments, "perceptual_vae or descriptor_vae")
    for path in (arguments.first, arguments.second):
        sound_files.require_short(path, model.longest_seconds, "a sound to blend")
    first, rate = audio.read_mono(arguments.first)
    second = resample(*audio.read_mono(arguments.second), rate)
    with naming(f"{arguments.first} or {arguments.second}"):
        output = model.interpolate(first, second, rate, arguments.at)
    inputs = [(arguments.first, first), (arguments.second, second)]
    sound_files.write(arguments, output, rate, inputs)
