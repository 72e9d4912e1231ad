"""`reshape` and `sample`."""

import argparse

from timbre_jax.commands import flags, sound_files
from timbre_jax.commands.command import command, example, flag
from timbre_jax.errors import InputError, naming

DEFAULT_MODEL = "descriptor-orchestra"


@command("reshape", "Set a note's brightness and attack time.")
@example("reshape note.wav --centroid=1.5 --attack=0.2 --out=out.wav")
@flag("sound", metavar="NOTE.wav")
@flag("--centroid", type=float, metavar="RATIO", help="above 1 is brighter")
@flag("--attack", type=float, metavar="SECONDS", help="from 10%% to 90%% of the peak")
@flag(
    "--no-trim",
    dest="trim",
    action="store_false",
    default=None,
    help="leave the envelope to the network alone",
)
@flags.model(DEFAULT_MODEL)
@sound_files.output_flags
def _reshape(arguments: argparse.Namespace) -> None:
    if arguments.centroid is None and arguments.attack is None:
        raise InputError("give --centroid, --attack or both")
    sound_files.check_edit(arguments, arguments.sound, keeps_channels=True)
    model = flags.load_model(arguments, "descriptor_vae")
    sound_files.require_short(arguments.sound, model.longest_seconds, "a note")
    sound, rate = sound_files.read_channels(arguments.sound)
    with naming(arguments.sound):
        knobs = {"centroid": arguments.centroid, "attack": arguments.attack}
        output = model.reshape(sound, rate, **knobs, trim=arguments.trim)
    sound_files.write(arguments, output, rate, [(arguments.sound, sound)])


@command("sample", "Invent new notes.")
@example("sample --count=4 --pitch=220 --out=notes.wav")
@flag("--count", type=int, default=1, help="notes, one after the other (1)")
@flag("--pitch", type=float, metavar="HZ", help="(each note's own)")
@flags.seed
@flags.model(DEFAULT_MODEL)
@sound_files.output_flags
def _sample(arguments: argparse.Namespace) -> None:
    sound_files.check(arguments)
    model = flags.load_model(arguments, "descriptor_vae")
    notes = model.sample(arguments.count, pitch_hz=arguments.pitch, seed=arguments.seed)
    sound_files.write(arguments, notes.ravel(), model.sample_rate)


COMMANDS = (_reshape, _sample)
