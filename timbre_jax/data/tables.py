"""Writing tables that spreadsheets open as they are."""

import contextlib
import csv
import sys
from collections.abc import Iterable, Sequence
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


def write(path: Path | None, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Writes a CSV or TSV file, or standard output, taking one row at a time."""
    with contextlib.ExitStack() as stack:
        stream: TextIO = sys.stdout
        if path is not None:
            temporary = stack.enter_context(files.replacing(path))
            stream = stack.enter_context(temporary.open("w", encoding="utf-8", newline=""))
        delimiter = _DELIMITERS[path.suffix.lower()] if path else ","
        writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(map(_cell, row) for row in rows)
