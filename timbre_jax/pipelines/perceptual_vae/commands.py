"""`shift` and `score`."""

import argparse

from timbre_jax.commands import flags, sound_files, table_files
from timbre_jax.commands.command import command, example, flag

DEFAULT_MODEL = "perceptual-synth"


@command("shift", "Make a sound more metallic, warmer, rougher and so on.")
@example("shift in.wav --by=metallic=0.5 --out=out.wav")
@flag("sound", metavar="IN.wav")
@flags.by("a word, and about -1 to 1")
@flag(
    "--method",
    choices=("by_word", "latent", "gain", "phase", "griffin_lim"),
    help="what suits each word, the decoder's change, designed gains, or the paper's decodings",
)
@flags.model(DEFAULT_MODEL)
@sound_files.output_flags
def _shift(arguments: argparse.Namespace) -> None:
    by = flags.amounts(arguments)
    sound_files.check_edit(arguments, arguments.sound, keeps_channels=True)
    model = flags.load_model(arguments, "perceptual_vae")
    method = arguments.method or model.config.edit.method
    if not (streams := method in ("by_word", "latent", "gain")):
        sound_files.require_short(arguments.sound, model.longest_seconds, f"a sound for {method}")
    sound, rate = sound_files.read_channels(arguments.sound, streams=streams)
    output = model.shift(sound, rate, by, method=arguments.method)
    sound_files.write(arguments, output, rate, [(arguments.sound, sound)])


@command("score", "Write a table of how much each word applies to sounds.")
@example("score samples/ --out=words.csv")
@flag("paths", nargs="+", metavar="FILE_OR_FOLDER")
@flags.model(DEFAULT_MODEL)
@table_files.output_flag
def _score(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import audio, files

    paths = audio.find_audio(arguments.paths)
    files.refuse_overwriting(filter(None, [arguments.out]), paths)
    model = flags.load_model(arguments, "perceptual_vae")
    table_files.write_by_sound(
        arguments, paths, "Scoring", model.score, model.words, lambda _, scores: [scores.values()]
    )


COMMANDS = (_shift, _score)
