"""`describe`."""

import argparse
import itertools
import os
import warnings
from pathlib import Path

from timbre_jax.cli.command import Command, expanded_path
from timbre_jax.errors import InputError, InputWarning

_FILES_AT_ONCE = 64
_LONG_FILE_BYTES = 50 * 2**20  # With such files, one at a time, to spare memory.


def _arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="*", metavar="FILE_OR_FOLDER")
    parser.add_argument("--out", type=expanded_path, help="a .csv or .tsv file (standard output)")
    parser.add_argument(
        "--only", metavar="A,B", help="descriptors, or toolbox, audiocommons, mfcc, all"
    )
    parser.add_argument(
        "--curves", action="store_true", help="a row for each frame of each descriptor"
    )
    parser.add_argument("--plot", type=expanded_path, metavar="PNG", help="draw the table too")
    parser.add_argument("--list", action="store_true", help="show every descriptor and its unit")


def _run(arguments: argparse.Namespace) -> None:
    from concurrent.futures import ThreadPoolExecutor

    from timbre_jax import descriptors
    from timbre_jax.data import audio, cache, files, parallel, tables
    from timbre_jax.descriptors import catalog
    from timbre_jax.report.descriptor_plots import DescriptorPlot

    known = catalog.CURVE_UNITS if arguments.curves else catalog.UNITS
    if arguments.list:
        print("\n".join(f"{name:30}{unit}".rstrip() for name, unit in known.items()))
        return
    if not arguments.paths:
        raise InputError("name at least one audio file or folder")
    if arguments.plot and arguments.plot.suffix.lower() != ".png":
        raise InputError(f"{arguments.plot}: a plot's name must end in .png")
    default = (
        catalog.SPECTRAL_CURVES | catalog.HARMONIC_CURVES if arguments.curves else catalog.NAMES
    )
    names = catalog.select(arguments.only.split(",") if arguments.only else default, known)
    sounds = audio.find_audio(arguments.paths)
    out, plot_path = arguments.out, arguments.plot
    files.refuse_overwriting(filter(None, (out, plot_path)), sounds)
    cache.keep_compiled_code()
    analyse = descriptors.curves if arguments.curves else descriptors.describe

    def analyse_file(path: Path) -> dict | InputError:
        try:
            sound = audio.read_mono(path)
        except InputError as error:
            return error
        try:
            return analyse(*sound, names)
        except InputError as error:
            return InputError(f"{path}: {error}")

    has_long_file = any(path.exists() and path.stat().st_size > _LONG_FILE_BYTES for path in sounds)
    skipped, plot = [], DescriptorPlot(known)
    header = ["file", *(("descriptor", "seconds", "value") if arguments.curves else names)]
    with (
        tables.writing_rows(out, header) as write,
        ThreadPoolExecutor(1 if has_long_file else min(os.cpu_count() or 1, 8)) as pool,
        parallel.progress_bar("Describing", len(sounds), "files", show=len(sounds) > 1) as bar,
    ):
        # A few at a time, so that results do not pile up and Ctrl-C is prompt.
        batches = (sounds[i : i + _FILES_AT_ONCE] for i in range(0, len(sounds), _FILES_AT_ONCE))
        results = itertools.chain.from_iterable(pool.map(analyse_file, batch) for batch in batches)
        for path, result in zip(sounds, results, strict=True):
            bar.update()
            if isinstance(result, InputError):
                skipped.append(result)
                continue
            if arguments.curves:
                for name, (seconds, values) in result.items():
                    for frame in zip(seconds.tolist(), values.tolist(), strict=True):
                        write([str(path), name, *frame])
            else:
                write([str(path), *result.values()])
            if plot_path:
                plot.add(path.name.encode(errors="replace").decode(), result)
        if len(skipped) == len(sounds):
            raise skipped[0]
    if plot_path:
        files.write_whole(plot_path, plot.png())
    for error in skipped:
        warnings.warn(f"skipped {error}", InputWarning, stacklevel=1)


COMMAND = Command(
    "describe",
    "Write a table of timbre descriptors for audio files.",
    "describe samples/ --only=brightness,attack,f0 --out=table.csv --plot=table.png",
    _arguments,
    _run,
)
