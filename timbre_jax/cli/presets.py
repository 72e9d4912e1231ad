"""`vary`, `adjust` and `map`."""

import argparse

from timbre_jax.cli.command import (
    DEFAULT_PRESET_MODEL,
    Command,
    add_amounts,
    add_model,
    add_preset_output,
    amounts,
    expanded_path,
    load_model,
)

_MOST_LABELLED = 100


def _vary_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("preset", metavar="A.syx:3")
    parser.add_argument("--count", type=int, default=8, help="variations, after the original (8)")
    parser.add_argument("--amount", type=float, default=1.0, help="how far they stray (1)")
    add_preset_output(parser)


def _vary(arguments: argparse.Namespace) -> None:
    from timbre_jax.cli import preset_files

    model = load_model(arguments, "spinvae")
    (preset,), inputs = preset_files.pick(model.synth, [arguments.preset])
    folder = preset_files.Folder(arguments.out, "variations", model, inputs)
    folder.check(arguments.count + 1)
    varied = model.vary(preset, arguments.count, arguments.amount, seed=arguments.seed)
    title = f"Variations of {preset.names[0]}"
    folder.write(title, preset.concatenate([preset, varied]), arguments.note, arguments.velocity)


def _adjust_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("preset", metavar="A.syx:3")
    add_amounts(parser, "a descriptor, and standard deviations")
    add_preset_output(parser)


def _adjust(arguments: argparse.Namespace) -> None:
    from timbre_jax import descriptors
    from timbre_jax.cli import preset_files
    from timbre_jax.synths.interface import Note

    by = amounts(arguments)
    model = load_model(arguments, "spinvae")
    (preset,), inputs = preset_files.pick(model.synth, [arguments.preset])
    folder = preset_files.Folder(arguments.out, "adjusted", model, inputs)
    folder.check(2)
    moved = model.adjust(preset, by, seed=arguments.seed)
    both = preset.concatenate([preset, type(preset)(moved.params, ["ADJUSTED"])])
    note = Note(**model.config.data.note)
    sounds = [model.synth.render(params, note) for params in both.params]
    for name, (before, after) in descriptors.describe(sounds, note.sample_rate, list(by)).items():
        print(f"{name}: {before:.4g} to {after:.4g}")
    folder.write(
        f"{preset.names[0]}, {', '.join(arguments.by)}", both, arguments.note, arguments.velocity
    )


def _map_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bank", metavar="FILE_OR_FOLDER")
    add_model(parser, DEFAULT_PRESET_MODEL)
    parser.add_argument(
        "--out", required=True, type=expanded_path, help="the folder for map.png and map.csv"
    )


def _map(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import files, tables
    from timbre_jax.report import plots

    model = load_model(arguments, "spinvae")
    presets = model.synth.read(arguments.bank)
    picture, table = arguments.out / "map.png", arguments.out / "map.csv"
    files.refuse_overwriting([picture, table], [files.existing(arguments.bank)])
    places = model.map(presets)
    with plots.panels(1, size=(11, 8)) as figure:
        axes, is_labelled = figure.axes[0], len(presets) <= _MOST_LABELLED
        axes.scatter(*places.T, s=30 if is_labelled else 4)
        for number, name in enumerate(presets.names if is_labelled else ()):
            axes.annotate(f" {number + 1} {name}", places[number], fontsize="small")
        axes.set(xticks=[], yticks=[], title="Presets that lie close sound alike")
    with tables.writing_rows(table, ["number", "name", "x", "y"]) as write:
        for number, name in enumerate(presets.names):
            write([number + 1, name, *places[number].tolist()])
    files.write_whole(picture, figure.png)
    print(f"Wrote {picture} and {table}")


COMMANDS = (
    Command(
        "vary", "Make variations of one voice.", "vary A.syx:3 --out=varied", _vary_arguments, _vary
    ),
    Command(
        "adjust",
        "Move an attribute of one voice, such as its brightness.",
        "adjust A.syx:3 --by=brightness=1 --out=brighter",
        _adjust_arguments,
        _adjust,
    ),
    Command(
        "map", "Draw a bank's voices by their timbre.", "map A.syx --out=map", _map_arguments, _map
    ),
)
