"""`transfer` and `follow`."""

import argparse
import re
from typing import TYPE_CHECKING

from timbre_jax.commands import flags, sound_files
from timbre_jax.commands.command import adding, command, example, flag
from timbre_jax.errors import InputError

if TYPE_CHECKING:
    import numpy as np

_DEFAULT_MODEL = "vq-cello"
_TIMES = ("seconds", "time", "sec", "secs", "t", "s")


def octave(text: str) -> float | str:
    return text if text == "auto" else float(text)


@command("transfer", "Turn a recording into a trained instrument.")
@example("transfer voice.wav --model=vq-cello --octave=-1 --out=cello.wav")
@flag("sound", metavar="IN.wav")
@flags.model(_DEFAULT_MODEL)
@flag("--octave", type=octave, default=0, help="octaves higher, or auto to fit the instrument (0)")
@flags.seed
@sound_files.output_flags
def _transfer(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import audio

    sound_files.check_edit(arguments, arguments.sound)
    model = flags.load_model(arguments, "vq_timbre")
    sound, rate = audio.read_mono(arguments.sound, streams=True)
    output = model.transfer(sound, rate, octave=arguments.octave, seed=arguments.seed)
    sound_files.write(arguments, output, rate, [(arguments.sound, sound)])


def _add_curve(parser: argparse.ArgumentParser) -> None:
    def numbers(text: str) -> list[float]:
        return [float(part) for part in text.split(",")]

    curve = parser.add_mutually_exclusive_group(required=True)
    curve.add_argument("--ramp", type=numbers, metavar="A,B", help="values spread over --seconds")
    curve.add_argument("--table", help="with the columns seconds and value")
    curve.add_argument("--like", metavar="SOUND", help="follow this sound's curve")


@command("follow", "Make an instrument follow the curve of a descriptor.")
@example("follow centroid --ramp=400,1000 --out=ramp.wav --plot=ramp.png")
@flag("descriptor", help="centroid, bandwidth, f0, or any of describe --curves --list")
@adding(_add_curve)
@flag("--seconds", type=float, default=4, help="of a curve without times (4)")
@flag("--pitch", type=float, metavar="HZ", help="the note (the instrument's middle)")
@flags.model(_DEFAULT_MODEL)
@sound_files.output_flags
@flags.plot("draw the target and the result")
def _follow(arguments: argparse.Namespace) -> None:
    import numpy as np

    from timbre_jax import descriptors
    from timbre_jax.data import files
    from timbre_jax.report import page, plots

    from .following import frame_descriptor

    sound_files.check(arguments, arguments.table, arguments.like)
    name = frame_descriptor(arguments.descriptor)
    seconds, values = _curve(arguments, name)
    model = flags.load_model(arguments, "vq_timbre")
    output = model.follow(name, values, seconds, pitch_hz=arguments.pitch)
    blocks = []
    if arguments.plot or arguments.page:
        times = seconds if isinstance(seconds, np.ndarray) else np.linspace(0, seconds, len(values))
        lines = {
            "Result": descriptors.curves(output, model.sample_rate, name)[name],
            "Target": (times, values),
        }
        blocks = [page.Plot("The target and the result", plots.curves({name: lines}, "seconds"))]
    sound_files.write(arguments, output, model.sample_rate, blocks=blocks)
    if arguments.plot:
        files.write_whole(arguments.plot, blocks[0].png)
        print(f"Wrote {arguments.plot}")


def _curve(arguments: argparse.Namespace, name: str) -> "tuple[float | np.ndarray, np.ndarray]":
    import numpy as np

    from timbre_jax.data import audio, table_reading
    from timbre_jax.data.table_reading import plain

    from .following import curve_to_follow

    if arguments.like:
        sound, rate = audio.read_mono(arguments.like)
        seconds, values = curve_to_follow(sound, rate, name)
        if not len(values):
            raise InputError(f"{arguments.like}: has no {name} to follow")
        end = max(len(sound) / rate, seconds[-1])
        return np.append(seconds, end), np.append(values, values[-1])
    if not arguments.table:
        return arguments.seconds, np.array(arguments.ramp)
    headings = ("value", name, arguments.descriptor)
    table = table_reading.read_table(arguments.table, (*_TIMES, *headings))
    if kinds := table.find("descriptor"):  # As `describe --curves` writes it.
        table = table.where([kind == name for kind in table.texts(kinds)])
        if len(set(table.texts(table.require("file")))) != 1:
            raise InputError(f"{table.path}: must hold the {name} of exactly one file")
    time = next(
        (h for h in table.header if set(re.findall(r"\w+", plain(h))[:1]) & set(_TIMES)), None
    )
    others = [heading for heading in table.number_columns() if heading != time]
    unit = plain(f"{time} {table.units.get(time or '')}")
    if len(others) > 1 and time is None or re.search(r"\b(ms|milli|min|мс)", unit):
        raise InputError(f"{table.path}: needs its times in a column named seconds")
    column = others[0] if len(others) == 1 else table.require(*headings)
    if "khz" in plain(f"{column} {table.units.get(column)}"):
        raise InputError(f"{table.path}: needs its {column} in Hz, not kHz")
    values = table.numbers(column)
    if not (is_given := ~np.isnan(values)).any():
        raise InputError(f"{table.path}: holds no values")
    if time is None:
        return arguments.seconds, values[is_given]
    seconds = table.numbers(time)
    for row in np.flatnonzero(is_given & ~(seconds >= 0)):
        raise table.error(int(row), f"{time} must be a number from 0 up")
    order = np.argsort(seconds[is_given], kind="stable")
    return seconds[is_given][order], values[is_given][order]


COMMANDS = (_transfer, _follow)
