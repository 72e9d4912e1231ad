"""`morph`, `match`, `vary`, `adjust`, `map` and `score-morph`."""

import argparse
import functools
import itertools
import sys
from typing import Any

from timbre_jax.commands import flags, table_files
from timbre_jax.commands.command import combined, command, example, expanded_path, flag
from timbre_jax.errors import InputError

DEFAULT_MODEL = "spinvae-dx7"
_MOST_LABELLED = 100


def _midi_value(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 127:
        raise argparse.ArgumentTypeError(f"{text!r} is not from 1 to 127")
    return int(text)


_voice_command = functools.partial(command, topic="Synthesizer voices")
_model_flags = combined(
    flags.synth,
    flag("--model", help="a work directory, file, URL, shipped name or none (the shipped one)"),
    flags.code,
)
_folder_flag = flag("--out", required=True, type=expanded_path, help="the folder to write")
# Those of every command that writes presets and plays them.
_output_flags = combined(
    _model_flags,
    _folder_flag,
    flag("--note", type=_midi_value, help="MIDI note of the WAVs, and of a morph's search (56)"),
    flag("--velocity", type=_midi_value, help="its velocity (75)"),
    flags.seed,
)


def _open(arguments: argparse.Namespace) -> Any:
    from .opening import open_search

    return open_search(arguments.model, arguments.synth)


def _import_dexed_without_jax() -> None:
    """It would import JAX, only to register a class that no command uses."""
    if "jax" not in sys.modules:
        sys.modules["jax"] = None  # type: ignore[assignment]
        try:
            import dexed  # noqa: F401
        finally:
            del sys.modules["jax"]


@_voice_command("morph", "Morph between two voices: a bank, a WAV for each step, a page.")
@example('morph A.syx:3 B.syx:"E.PIANO 1" --out=morph')
@flag("start", metavar="A.syx:3", help="a voice, by its number from 1 or its name; or a recording")
@flag("end", metavar="B.syx:NAME")
@flag("--steps", type=int, default=9, help="with both ends (9)")
@flag("--method", choices=("refined", "latent", "linear"), default="refined")
@flag("--effort", type=float, help="scales the time that refined searches (1)")
@flag("--beyond", type=int, default=0, metavar="N", help="add N steps past each end")
@_output_flags
def _morph(arguments: argparse.Namespace) -> None:
    _import_dexed_without_jax()
    import numpy as np

    from . import preset_files
    from .opening import NO_MODEL

    if arguments.beyond < 0:
        raise InputError("--beyond must not be negative")
    specs = [arguments.start, arguments.end]
    sounds = {spec: path for spec in specs if (path := preset_files.as_recording(spec))}
    needs_model = arguments.method == "latent" or arguments.beyond or sounds
    # The DX7 renders so fast that loading a model takes longer than the renders that it saves.
    if arguments.model is None and arguments.synth in (None, "dx7") and not needs_model:
        arguments.model = NO_MODEL
    model = _open(arguments)
    named = [spec for spec in specs if spec not in sounds]
    picked, inputs = preset_files.pick(model.synth, named)
    inputs, total = [*inputs, *sounds.values()], arguments.steps + 2 * arguments.beyond
    folder = preset_files.Folder(arguments.out, "morph", model, inputs, total)
    by_spec = dict(zip(named, picked, strict=True))
    for spec, path in sounds.items():
        found = model.match_note(preset_files.read_note(model, path), seed=arguments.seed)
        by_spec[spec] = type(found)(found.params, [path.stem.upper()])
    start, end = (by_spec[spec] for spec in specs)
    presets = model.morph(
        start,
        end,
        arguments.steps,
        arguments.method,
        effort=arguments.effort,
        seed=arguments.seed,
        note=arguments.note,
        velocity=arguments.velocity,
    )
    if count := arguments.beyond:
        past = np.arange(1, count + 1) / (arguments.steps - 1)
        outer = model.extrapolate(start, end, [*-past[::-1], *1 + past])
        presets = presets.concatenate([outer[:count], presets, outer[count:]])
    title = f"{start.names[0]} to {end.names[0]}"
    folder.write(title, presets, arguments.note, arguments.velocity, slice(count, -count or None))


@_voice_command("match", "Find voices that sound like a recorded note.")
@example("match note.wav --out=found")
@flag("sound", metavar="NOTE.wav", type=expanded_path, help="a recorded note")
@flag("--count", type=int, default=8, help="different answers (8)")
@flag("--among", metavar="FILE_OR_FOLDER", help="voices to start from too")
@flag("--effort", type=float, help="scales the search; 0 is the network alone")
@flag("--note", type=_midi_value, help="its MIDI note (found from the sound)")
@flag("--held-seconds", type=float, help="when its key came up (found from the sound)")
@_model_flags
@_folder_flag
@flags.seed
def _match(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import files

    from . import preset_files

    model = _open(arguments)
    among_path = arguments.among and preset_files.located(model.synth, arguments.among)
    inputs = [files.existing(path) for path in (arguments.sound, among_path) if path]
    folder = preset_files.Folder(arguments.out, "found", model, inputs, arguments.count)
    recording = preset_files.read_note(
        model, arguments.sound, arguments.note, arguments.held_seconds
    )
    among = model.synth.read(among_path) if among_path else None
    found = model.match_note(recording, arguments.count, among, arguments.effort, arguments.seed)
    folder.write_matches(f"Presets like {arguments.sound.name}", found, recording)


@_voice_command("vary", "Make variations of one voice.")
@example("vary A.syx:3 --out=varied")
@flag("preset", metavar="A.syx:3")
@flag("--count", type=int, default=8, help="variations, after the original (8)")
@flag("--amount", type=float, default=1.0, help="how far they stray (1)")
@_output_flags
def _vary(arguments: argparse.Namespace) -> None:
    from . import preset_files

    model = _open(arguments)
    (preset,), inputs = preset_files.pick(model.synth, [arguments.preset])
    folder = preset_files.Folder(arguments.out, "variations", model, inputs, arguments.count + 1)
    varied = model.vary(preset, arguments.count, arguments.amount, seed=arguments.seed)
    title = f"Variations of {preset.names[0]}"
    folder.write(title, preset.concatenate([preset, varied]), arguments.note, arguments.velocity)


@_voice_command("adjust", "Move an attribute of one voice, such as its brightness.")
@example("adjust A.syx:3 --by=brightness=1 --out=brighter")
@flag("preset", metavar="A.syx:3")
@flags.by("a descriptor, and standard deviations")
@flag(
    "--method",
    choices=("refined", "latent"),
    default="refined",
    help="latent is the network alone; refined goes on by rendering",
)
@_output_flags
def _adjust(arguments: argparse.Namespace) -> None:
    from timbre_jax import descriptors

    from . import preset_files

    by = flags.amounts(arguments)
    model = _open(arguments)
    (preset,), inputs = preset_files.pick(model.synth, [arguments.preset])
    folder = preset_files.Folder(arguments.out, "adjusted", model, inputs, count=2)
    moved = model.adjust(preset, by, method=arguments.method, seed=arguments.seed)
    if arguments.method == "latent":
        model.warn_if_missed(preset, moved, by)
    both = preset.concatenate([preset, type(preset)(moved.params, ["ADJUSTED"]).carrying(moved)])
    note = model.note
    sounds = [model.synth.play(own, note) for own in both]
    convention = model.config.data.convention
    measured = descriptors.describe(sounds, note.sample_rate, list(by), convention=convention)
    for name, (before, after) in measured.items():
        print(f"{name}: {before:.4g} to {after:.4g}")
    title = f"{preset.names[0]}, {', '.join(arguments.by)}"
    folder.write(title, both, arguments.note, arguments.velocity)


@_voice_command("map", "Draw a bank's voices by their timbre.")
@example("map A.syx --out=map")
@flag("bank", metavar="FILE_OR_FOLDER")
@_model_flags
@flag("--out", required=True, type=expanded_path, help="the folder for map.png and map.csv")
def _map(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import files, tables
    from timbre_jax.report import plots

    from . import preset_files

    model = _open(arguments)
    presets = model.synth.read(bank := preset_files.located(model.synth, arguments.bank))
    picture, table = arguments.out / "map.png", arguments.out / "map.csv"
    files.refuse_overwriting([picture, table], [files.existing(bank)])
    places = model.map(presets)
    with plots.panels(1, size=(11, 8)) as figure:
        axes, is_labelled = figure.axes[0], len(presets) <= _MOST_LABELLED
        axes.scatter(*places.T, s=30 if is_labelled else 4)
        for number, name in enumerate(presets.names if is_labelled else ()):
            axes.annotate(f" {number + 1} {name}", places[number], fontsize="small")
        axes.set(xticks=[], yticks=[], title="Presets that lie close sound alike")
    rows = zip(itertools.count(1), presets.names, *places.T.tolist())
    tables.write(table, ["number", "name", "x", "y"], rows)
    files.write_whole(picture, figure.png)
    print(f"Wrote {picture} and {table}")


@_voice_command("list", "List the presets of a file or a plug-in, or its controls.")
@example("list --synth=amsynth")
@flag("bank", nargs="?", metavar="FILE_OR_FOLDER", help="presets to list (the factory's)")
@flag("--controls", action="store_true", help="list the controls instead")
@flags.synth
@flags.code
@table_files.output_flag
def _list(arguments: argparse.Namespace) -> None:
    from timbre_jax.synths.registry import get_synthesizer

    from . import preset_files

    synth, header = get_synthesizer(arguments.synth or "dx7"), ["number", "name"]
    if arguments.controls:
        header += ["group", "kind", "steps"]
        rows: list[Any] = [(p.name, p.group, p.kind.value, p.size) for p in synth.parameters]
    elif arguments.bank:
        rows = [*zip(synth.read(preset_files.located(synth, arguments.bank)).names)]
    elif factory := synth.factory_presets():
        rows = [*zip(factory.names)]
    else:
        raise InputError(f"{synth.name} offers no factory presets; name a file")
    table_files.write(arguments, header, ([number, *row] for number, row in enumerate(rows, 1)))


@_voice_command("score-morph", "Score how evenly a morph from any tool moves. Lower is better.")
@example("score-morph morph/ other_tool/")
@flag("folders", nargs="+", metavar="FOLDER", help="one sound a step, in order of name")
@flags.model(DEFAULT_MODEL)
@table_files.output_flag
def _score_morph(arguments: argparse.Namespace) -> None:
    import numpy as np

    from timbre_jax.data import audio, files, parallel
    from timbre_jax.descriptors import log_scales
    from timbre_jax.dsp import pauses
    from timbre_jax.dsp.resampling import resample
    from timbre_jax.metrics import morphing

    from .data import attributes

    model = flags.load_model(arguments, "spinvae")
    rate, deviation = model.config.data.note.sample_rate, model.deviation(attributes.EVALUATED)
    convention = model.config.data.convention
    header = ["folder", "steps", "nonlinearity", "nonsmoothness", "largest_step_share", "leap"]
    errors = morphing.nonlinearity, morphing.nonsmoothness, morphing.largest_step_share
    folders, rows = arguments.folders, []
    for folder in parallel.progress(folders, "Scoring", "morphs", show=len(folders) > 1):
        steps = sorted(audio.find_audio([folder]), key=files.in_counting_order)
        if len({step.parent for step in steps}) > 1:
            raise InputError(f"{folder}: holds several folders of sounds; name each morph's own")
        if len(steps) < 3:
            raise InputError(
                f"{folder}: a morph needs at least 3 sounds, and this has {len(steps)}"
            )
        sounds = [pauses.silenced(resample(*audio.read_mono(step), rate), rate) for step in steps]
        path = [log_scales.describe(s, rate, attributes.EVALUATED, convention) for s in sounds]
        means = [float(error(np.array(path) / deviation).mean()) for error in errors]
        rows.append([folder, len(steps), *means, morphing.leap(morphing.mel_powers(sounds, rate))])
    table_files.write(arguments, header, rows)


COMMANDS = (_morph, _match, _vary, _adjust, _map, _list, _score_morph)
