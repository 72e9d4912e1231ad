"""What the commands that write a table share: their flag, and their way through many sounds."""

import argparse
import contextlib
import itertools
import os
from collections.abc import Callable, Generator, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from timbre_jax.commands.command import flag, path_ending_in
from timbre_jax.errors import InputError, warn

if TYPE_CHECKING:  # `--help` does not wait for NumPy.
    from timbre_jax.dsp.disk_arrays import Samples

_Result = TypeVar("_Result")
_FILES_AT_ONCE = 64
_LONG_SECONDS = 300  # With such files, one at a time, to spare memory.


_table_path = path_ending_in(".csv", ".tsv")
output_flag = flag("--out", type=_table_path, help="a .csv or .tsv file (standard output)")


def write(
    arguments: argparse.Namespace, header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    from timbre_jax.data import tables

    tables.write(arguments.out, header, rows)
    if arguments.out:
        print(f"Wrote {arguments.out}")


def write_by_sound(
    arguments: argparse.Namespace,
    paths: Sequence[Path],
    label: str,
    analyse: Callable[["Samples", int], _Result],
    columns: Sequence[str],
    rows_of: Callable[[Path, _Result], Iterable[Iterable[object]]],
) -> None:
    """Writes the rows of each file's result, after the file's name.

    `analyse` gets a long sound as a `DiskArray`. `label` names the progress bar.
    """
    # Closed, so that the progress bar ends before an error is shown.
    with contextlib.closing(_each_sound(analyse, paths, label)) as results:
        rows = ([str(path), *row] for path, result in results for row in rows_of(path, result))
        write(arguments, ["file", *columns], rows)


def _each_sound(
    analyse: Callable[["Samples", int], _Result], paths: Sequence[Path], label: str
) -> Generator[tuple[Path, _Result], None, None]:
    """Yields each file with its result. Those that cannot be read are listed at the end."""
    from concurrent.futures import ThreadPoolExecutor

    from timbre_jax.data import audio, parallel

    def attempt(path: Path) -> _Result | InputError:
        try:
            return analyse(*audio.read_mono(path, streams=True))
        except InputError as error:
            return error

    skipped, has_long_file = [], any(audio.stated_seconds(path) > _LONG_SECONDS for path in paths)
    with (
        ThreadPoolExecutor(1 if has_long_file else min(os.cpu_count() or 1, 8)) as pool,
        parallel.progress_bar(label, len(paths), "files", show=len(paths) > 1) as bar,
    ):
        # A few at a time, so that results do not pile up and Ctrl-C is prompt.
        batches = (paths[i : i + _FILES_AT_ONCE] for i in range(0, len(paths), _FILES_AT_ONCE))
        results = itertools.chain.from_iterable(pool.map(attempt, batch) for batch in batches)
        for path, result in zip(paths, results, strict=True):
            bar.update()
            if isinstance(result, InputError):
                skipped.append(result)
            else:
                yield path, result
    if len(skipped) == len(paths):
        raise skipped[0]
    for error in skipped:
        warn(f"skipped {error}")
