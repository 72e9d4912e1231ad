"""`shift`, `score`, `reshape`, `blend` and `sample`."""

import argparse

from timbre_jax.cli import sound_files, table_files
from timbre_jax.cli.command import Command, add_amounts, add_model, add_seed, amounts, load_model
from timbre_jax.errors import InputError

_WORDS_MODEL, _NOTES_MODEL = "perceptual-synth", "descriptor-orchestra"


def _shift_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sound", metavar="IN.wav")
    add_amounts(parser, "a word, and about -1 to 1")
    parser.add_argument(
        "--method",
        choices=("gain", "phase", "griffin_lim"),
        help="the last two are the paper's (gain)",
    )
    add_model(parser, _WORDS_MODEL)
    sound_files.add_output(parser)


def _shift(arguments: argparse.Namespace) -> None:
    by = amounts(arguments)
    sound_files.check_edit(arguments, arguments.sound, keeps_channels=True)
    model = load_model(arguments, "perceptual_vae")
    if (method := arguments.method or model.config.edit.method) != "gain":
        sound_files.require_short(arguments.sound, model.longest_seconds, f"a sound for {method}")
    sound, rate = sound_files.read_channels(arguments.sound)
    output = model.shift(sound, rate, by, method=arguments.method)
    sound_files.write(arguments, output, rate, [(arguments.sound, sound)])


def _score_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="FILE_OR_FOLDER")
    add_model(parser, _WORDS_MODEL)
    table_files.add_output(parser)


def _score(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import audio, files

    paths = audio.find_audio(arguments.paths)
    files.refuse_overwriting(filter(None, [arguments.out]), paths)
    model = load_model(arguments, "perceptual_vae")
    with table_files.writing(arguments, ["file", *model.words]) as write:
        for path, scores in table_files.each_sound(model.score, paths, "Scoring"):
            write([str(path), *scores.values()])


def _reshape_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sound", metavar="NOTE.wav")
    parser.add_argument("--centroid", type=float, metavar="RATIO", help="above 1 is brighter")
    parser.add_argument(
        "--attack", type=float, metavar="SECONDS", help="from 10%% to 90%% of the peak"
    )
    add_model(parser, _NOTES_MODEL)
    sound_files.add_output(parser)


def _reshape(arguments: argparse.Namespace) -> None:
    if arguments.centroid is None and arguments.attack is None:
        raise InputError("give --centroid, --attack or both")
    sound_files.check_edit(arguments, arguments.sound, keeps_channels=True)
    model = load_model(arguments, "descriptor_vae")
    sound_files.require_short(arguments.sound, model.longest_seconds, "a note")
    sound, rate = sound_files.read_channels(arguments.sound)
    with sound_files.naming(arguments.sound):
        output = model.reshape(sound, rate, arguments.centroid, arguments.attack)
    sound_files.write(arguments, output, rate, [(arguments.sound, sound)])


def _blend_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", metavar="A.wav")
    parser.add_argument("second", metavar="B.wav")
    parser.add_argument("--at", type=float, default=0.5, help="from 0 for A to 1 for B (0.5)")
    add_model(parser, _WORDS_MODEL)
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


def _sample_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--count", type=int, default=1, help="notes, one after the other (1)")
    parser.add_argument("--pitch", type=float, metavar="HZ", help="(each note's own)")
    add_seed(parser)
    add_model(parser, _NOTES_MODEL)
    sound_files.add_output(parser)


def _sample(arguments: argparse.Namespace) -> None:
    sound_files.check(arguments)
    model = load_model(arguments, "descriptor_vae")
    notes = model.sample(arguments.count, pitch_hz=arguments.pitch, seed=arguments.seed)
    sound_files.write(arguments, notes.ravel(), model.sample_rate)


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
    Command(
        "reshape",
        "Set a note's brightness and attack time.",
        "reshape note.wav --centroid=1.5 --attack=0.2 --out=out.wav",
        _reshape_arguments,
        _reshape,
    ),
    Command(
        "blend",
        "Make a hybrid of two sounds or notes.",
        "blend a.wav b.wav --at=0.3 --model=descriptor-orchestra --out=out.wav",
        _blend_arguments,
        _blend,
    ),
    Command(
        "sample",
        "Invent new notes.",
        "sample --count=4 --pitch=220 --out=notes.wav",
        _sample_arguments,
        _sample,
    ),
)
