"""Writing tables that spreadsheets open as they are."""

import contextlib
import csv
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

from timbre_jax.data import files

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.7g}"
    if isinstance(value, str):  # A file's name may not be valid Unicode.
        value = value.encode(errors="backslashreplace").decode()
    # A spreadsheet would run a file named "=..." as a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


@contextlib.contextmanager
def writing_rows(path: Path | None, header: Sequence[str]) -> Iterator[Callable[..., None]]:
    """Yields a function that adds a row to a CSV or TSV file, or to standard output."""
    with contextlib.ExitStack() as stack:
        stream: TextIO = sys.stdout
        if path is not None:
            temporary = stack.enter_context(files.replacing(path))
            stream = temporary.open("w", encoding="utf-8", newline="")
            stack.enter_context(stream)
        delimiter = _DELIMITERS[path.suffix.lower()] if path else ","
        writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        writer.writerow(header)
        yield lambda row: writer.writerow([_cell(value) for value in row])
