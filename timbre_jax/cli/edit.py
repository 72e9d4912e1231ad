"""`shift`, `score`, `reshape`, `blend` and `sample`."""

import argparse
import warnings

from timbre_jax.cli import sound_files
from timbre_jax.cli.command import Command, add_model, add_seed, expanded_path
from timbre_jax.errors import InputError, InputWarning

_WORDS_MODEL, _NOTES_MODEL = "perceptual-synth", "descriptor-orchestra"


def _shift_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sound", metavar="IN.wav")
    parser.add_argument(
        "--by",
        action="append",
        required=True,
        metavar="WORD=N",
        help="about -1 to 1; repeat for more words",
    )
    parser.add_argument(
        "--method",
        choices=("gain", "phase", "griffin_lim"),
        help="the last two are the paper's (gain)",
    )
    add_model(parser, _WORDS_MODEL)
    sound_files.add_output(parser)


def _shift(arguments: argparse.Namespace) -> None:
    from timbre_jax.jobs import registry

    by: dict[str, float] = {}
    for text in (part for flag in arguments.by for part in flag.split(",")):
        word, _, amount = text.rpartition("=")
        try:
            by[word] = by.get(word, 0) + float(amount if word else "")
        except ValueError:
            raise InputError(
                f"--by takes WORD=NUMBER, such as metallic=0.5, not {text!r}"
            ) from None
    sound_files.check(arguments, arguments.sound)
    model = registry.load(arguments.model, expect="perceptual_vae")
    sound, rate = sound_files.read(arguments.sound)
    output = model.shift(sound, rate, by, method=arguments.method)
    sound_files.write(arguments, output, rate, [(arguments.sound, sound)])


def _score_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="FILE_OR_FOLDER")
    add_model(parser, _WORDS_MODEL)
    parser.add_argument("--out", type=expanded_path, help="a .csv or .tsv file (standard output)")


def _score(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import audio, files, parallel, tables
    from timbre_jax.jobs import registry

    paths, skipped = audio.find_audio(arguments.paths), []
    files.refuse_overwriting(filter(None, [arguments.out]), paths)
    model = registry.load(arguments.model, expect="perceptual_vae")
    with (
        tables.writing_rows(arguments.out, ["sound", *model.words]) as write,
        parallel.progress_bar("Scoring", len(paths), "files", show=len(paths) > 1) as bar,
    ):
        for path in paths:
            try:
                write([str(path), *model.score(*sound_files.read(str(path))).values()])
            except InputError as error:
                skipped.append(error)
            bar.update()
        if len(skipped) == len(paths):
            raise skipped[0]
    for cause in skipped:
        warnings.warn(f"skipped {cause}", InputWarning, stacklevel=1)


def _reshape_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sound", metavar="NOTE.wav")
    parser.add_argument("--centroid", type=float, metavar="RATIO", help="above 1 is brighter")
    parser.add_argument(
        "--attack", type=float, metavar="SECONDS", help="from 10%% to 90%% of the peak"
    )
    add_model(parser, _NOTES_MODEL)
    sound_files.add_output(parser)


def _reshape(arguments: argparse.Namespace) -> None:
    from timbre_jax.jobs import registry

    if arguments.centroid is None and arguments.attack is None:
        raise InputError("give --centroid, --attack or both")
    sound_files.check(arguments, arguments.sound)
    model = registry.load(arguments.model, expect="descriptor_vae")
    sound, rate = sound_files.read(arguments.sound)
    try:
        output = model.reshape(sound, rate, arguments.centroid, arguments.attack)
    except InputError as error:
        raise InputError(f"{arguments.sound}: {error}") from error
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
    from timbre_jax.jobs import registry

    sound_files.check(arguments, arguments.first, arguments.second)
    model = registry.load(arguments.model, expect="perceptual_vae or descriptor_vae")
    first, rate = audio.read_mono(arguments.first)
    second = resample(*audio.read_mono(arguments.second), rate)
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
    from timbre_jax.jobs import registry

    sound_files.check(arguments)
    model = registry.load(arguments.model, expect="descriptor_vae")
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
