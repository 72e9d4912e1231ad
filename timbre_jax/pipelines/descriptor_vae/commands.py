"""`reshape` and `sample`."""

import argparse

from timbre_jax.commands import sound_files
from timbre_jax.commands.command import Command, add_model, add_seed, load_model
from timbre_jax.errors import InputError

DEFAULT_MODEL = "descriptor-orchestra"


def _reshape_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sound", metavar="NOTE.wav")
    parser.add_argument("--centroid", type=float, metavar="RATIO", help="above 1 is brighter")
    parser.add_argument(
        "--attack", type=float, metavar="SECONDS", help="from 10%% to 90%% of the peak"
    )
    parser.add_argument(
        "--no-trim",
        dest="trim",
        action="store_false",
        default=None,
        help="leave the envelope to the network alone",
    )
    add_model(parser, DEFAULT_MODEL)
    sound_files.add_output(parser)


def _reshape(arguments: argparse.Namespace) -> None:
    if arguments.centroid is None and arguments.attack is None:
        raise InputError("give --centroid, --attack or both")
    sound_files.check_edit(arguments, arguments.sound, keeps_channels=True)
    model = load_model(arguments, "descriptor_vae")
    sound_files.require_short(arguments.sound, model.longest_seconds, "a note")
    sound, rate = sound_files.read_channels(arguments.sound)
    with sound_files.naming(arguments.sound):
        output = model.reshape(
            sound, rate, arguments.centroid, arguments.attack, trim=arguments.trim
        )
    sound_files.write(arguments, output, rate, [(arguments.sound, sound)])


def _sample_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--count", type=int, default=1, help="notes, one after the other (1)")
    parser.add_argument("--pitch", type=float, metavar="HZ", help="(each note's own)")
    add_seed(parser)
    add_model(parser, DEFAULT_MODEL)
    sound_files.add_output(parser)


def _sample(arguments: argparse.Namespace) -> None:
    sound_files.check(arguments)
    model = load_model(arguments, "descriptor_vae")
    notes = model.sample(arguments.count, pitch_hz=arguments.pitch, seed=arguments.seed)
    sound_files.write(arguments, notes.ravel(), model.sample_rate)


COMMANDS = (
    Command(
        "reshape",
        "Set a note's brightness and attack time.",
        "reshape note.wav --centroid=1.5 --attack=0.2 --out=out.wav",
        _reshape_arguments,
        _reshape,
    ),
    Command(
        "sample",
        "Invent new notes.",
        "sample --count=4 --pitch=220 --out=notes.wav",
        _sample_arguments,
        _sample,
    ),
)
