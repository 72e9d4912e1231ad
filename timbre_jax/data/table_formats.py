"""From the bytes of a CSV, TSV or xlsx file to rows of text."""

import collections
import csv
import io
import re
import warnings
import zipfile
from pathlib import Path

from timbre_jax.data import text as texts
from timbre_jax.data.numerals import looks_numeric
from timbre_jax.errors import InputError, naming

MAX_CELLS = 10_000_000
Row = tuple[int, list[str]]  # With its line number.


def read_sheets(source: Path) -> tuple[dict[str, list[Row]], str]:
    """The rows of each visible sheet, by name, and the delimiter of a text file."""
    content = texts.read_bytes(source)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: is an old or protected Excel file; save it as xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _sheets(source, content), ""
    rows, delimiter = _text_rows(source, texts.decoded(source, content))
    return {"": rows}, delimiter


def _text_rows(source: Path, text: str) -> tuple[list[Row], str]:
    def parse(part: str, delimiter: str) -> list[Row]:
        if part.count(delimiter) + max(map(part.count, "\r\n")) > MAX_CELLS:
            raise ValueError(f"it is over the limit of {MAX_CELLS:,} cells")
        reader = csv.reader(
            io.StringIO(part, newline=None), "excel", delimiter=delimiter, skipinitialspace=True
        )
        return [(reader.line_num, row) for row in reader]

    def fit(delimiter: str) -> tuple[int, bool]:
        rows = [row for _, row in parse(text[:100_000], delimiter) if any(row)]
        widths = collections.Counter(len(row) for row in rows if len(row) > 1)
        most = max(widths.values(), default=0)
        # Decimal commas split the numbers' rows evenly too, but not their header.
        named = any(
            widths[len(row)] == most and not any(map(looks_numeric, row)) for row in rows[:30]
        )
        return most if named or delimiter != "," else 0, delimiter != ","

    with naming(f"{source}: cannot be read as a table", csv.Error, ValueError):
        if stated := re.match(r'"?sep=(.)"?[^\S\n]*(?=[\r\n])', text, re.IGNORECASE):
            return parse(text[stated.end() :], stated[1]), stated[1]
        delimiter = max("\t;|,", key=fit)
        return parse(text, delimiter), delimiter


def _sheets(source: Path, content: bytes) -> dict[str, list[Row]]:
    import openpyxl  # Slow to import, and seldom needed.

    sheets, cells = {}, 0
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 8 * texts.MAX_BYTES:
                raise ValueError("it unpacks past the limit")
        with warnings.catch_warnings(action="ignore"):  # Of styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in (own for own in book.worksheets if own.sheet_state == "visible"):
                sheet.reset_dimensions()  # Some programs state them wrongly.
                rows = []
                for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
                    rows.append((line, ["" if cell is None else str(cell) for cell in row]))
                    if (cells := cells + len(row) + 1) > MAX_CELLS:
                        raise ValueError(f"it is over the limit of {MAX_CELLS:,} cells")
                if any(any(row) for _, row in rows):
                    sheets[sheet.title] = rows
    except Exception as error:  # Damage surfaces as any kind, from zipfile, XML or openpyxl.
        raise InputError(f"{source}: cannot be read as xlsx ({error}); save it as CSV") from error
    return sheets
