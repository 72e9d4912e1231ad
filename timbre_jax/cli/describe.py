"""`describe`."""

import argparse
import functools
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from timbre_jax.commands import flags, table_files
from timbre_jax.commands.command import command, example, flag
from timbre_jax.errors import InputError


@command("describe", "Write a table of timbre descriptors for audio files.")
@example("describe samples/ --only=brightness,attack,f0 --out=table.csv --plot=table.png")
@flag("paths", nargs="*", metavar="FILE_OR_FOLDER")
@table_files.output_flag
@flag("--only", metavar="A,B", help="descriptors, or toolbox, audiocommons, mfcc, all")
@flag("--curves", action="store_true", help="a row for each frame of each descriptor")
@flag(
    "--convention",
    default="default",
    metavar="NAME",
    help="default, or spinvae for the Toolbox settings of that paper's authors",
)
@flags.plot("draw the table too")
@flag("--list", action="store_true", help="show every descriptor and its unit")
def run(arguments: argparse.Namespace) -> None:
    from timbre_jax import descriptors
    from timbre_jax.data import audio, cache, files
    from timbre_jax.descriptors import catalog
    from timbre_jax.report.descriptor_plots import DescriptorPlot

    known = catalog.units(arguments.convention, of_curves=arguments.curves)
    if arguments.list:
        print("\n".join(f"{name:30}{unit}".rstrip() for name, unit in known.items()))
        return
    if not arguments.paths:
        raise InputError("name at least one audio file or folder")
    default = catalog.TOOLBOX_CURVES if arguments.curves else catalog.NAMES
    names = catalog.select(arguments.only.split(",") if arguments.only else default, known)
    sounds = audio.find_audio(arguments.paths)
    files.refuse_overwriting(filter(None, (arguments.out, arguments.plot)), sounds)
    cache.keep_compiled_code()
    analyse = functools.partial(
        descriptors.curves if arguments.curves else descriptors.describe,
        names=names,
        convention=arguments.convention,
    )
    plot = DescriptorPlot(known)

    def rows_of(path: Path, result: dict[str, Any]) -> Iterator[Iterable[object]]:
        if arguments.curves:
            for name, (seconds, values) in result.items():
                for frame in zip(seconds.tolist(), values.tolist(), strict=True):
                    yield name, *frame
        else:
            yield result.values()
        if arguments.plot:
            plot.add(path.name.encode(errors="replace").decode(), result)

    columns = ("descriptor", "seconds", "value") if arguments.curves else names
    table_files.write_by_sound(arguments, sounds, "Describing", analyse, columns, rows_of)
    if arguments.plot:
        files.write_whole(arguments.plot, plot.png())
        print(f"Wrote {arguments.plot}", file=sys.stdout if arguments.out else sys.stderr)
