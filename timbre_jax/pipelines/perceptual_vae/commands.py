"""`shift` and `score`."""

import argparse

from timbre_jax.commands import sound_files, table_files
from timbre_jax.commands.command import Command, add_amounts, add_model, amounts, load_model

DEFAULT_MODEL = "perceptual-synth"


def _shift_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sound", metavar="IN.wav")
    add_amounts(parser, "a word, and about -1 to 1")
    parser.add_argument(
        "--method",
        choices=("latent", "gain", "phase", "griffin_lim"),
        help="the decoder's change, designed gains, or the paper's two ways to decode",
    )
    add_model(parser, DEFAULT_MODEL)
    sound_files.add_output(parser)


def _shift(arguments: argparse.Namespace) -> None:
    by = amounts(arguments)
    sound_files.check_edit(arguments, arguments.sound, keeps_channels=True)
    model = load_model(arguments, "perceptual_vae")
    method = arguments.method or model.config.edit.method
    if not (streams := method in ("latent", "gain")):
        sound_files.require_short(arguments.sound, model.longest_seconds, f"a sound for {method}")
    sound, rate = sound_files.read_channels(arguments.sound, streams=streams)
    output = model.shift(sound, rate, by, method=arguments.method)
    sound_files.write(arguments, output, rate, [(arguments.sound, sound)])


def _score_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="FILE_OR_FOLDER")
    add_model(parser, DEFAULT_MODEL)
    table_files.add_output(parser)


def _score(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import audio, files

    paths = audio.find_audio(arguments.paths)
    files.refuse_overwriting(filter(None, [arguments.out]), paths)
    model = load_model(arguments, "perceptual_vae")
    with table_files.writing(arguments, ["file", *model.words]) as write:
        for path, scores in table_files.each_sound(model.score, paths, "Scoring"):
            write([str(path), *scores.values()])


COMMANDS = (
    Command(
        "shift",
        "Make a sound more metallic, warmer, rougher and so on.",
        "shift in.wav --by=metallic=0.5 --out=out.wav",
        _shift_arguments,
        _shift,
    ),
    Command(
        "score",
        "Write a table of how much each word applies to sounds.",
        "score samples/ --out=words.csv",
        _score_arguments,
        _score,
    ),
)
