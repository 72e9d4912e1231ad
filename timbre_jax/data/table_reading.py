"""The one reader of tables: CSV, TSV and xlsx, as spreadsheets and people save them."""

import codecs
import collections
import csv
import dataclasses
import io
import itertools
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from timbre_jax.data import files
from timbre_jax.errors import InputError, InputWarning

SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".xlsx"})
MAX_BYTES = 64 * 2**20
MAX_CELLS = 10_000_000
_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "?", "."})
_YES = frozenset({"1", "yes", "y", "true", "vrai", "wahr", "oui", "ja"})
_NO = frozenset({"0", "no", "n", "false", "faux", "falsch", "non", "nein"})
_BOOKKEEPING = ("id", "index", "trial", "order", "date", "time", "timestamp", "age", "no.", "#")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
Row = tuple[int, list[str]]  # With its line number.


def plain(text: str) -> str:
    """What two spellings of a name share: no letter case, accents, or kind of space."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(bare.casefold().replace("_", " ").replace("-", " ").split())


@dataclasses.dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    def find(self, *names: str) -> str | None:
        """The heading that is the first of `names`, however it is spelled."""
        headings = {plain(heading): heading for heading in self.header}
        wanted = [plain(name) + ending for ending in ("", " id") for name in names]
        return next((headings[name] for name in wanted if name in headings), None)

    def require(self, *names: str) -> str:
        if (heading := self.find(*names)) is None:
            listed = ", ".join(self.header[:12])
            raise InputError(f"{self.path}: needs a column named {names[0]}; it has {listed}")
        return heading

    def texts(self, heading: str, required: bool = False) -> list[str]:
        cells = [row[self.header.index(heading)] for row in self.rows]
        if required and "" in cells:
            raise self.error(cells.index(""), f"{heading} is empty")
        return cells

    def numbers(self, heading: str, required: bool = False) -> np.ndarray:
        """A column's numbers, with NaN for missing cells."""
        cells = [_tidy_number(cell) for cell in self.texts(heading)]
        mark = self._decimal_mark(cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell.lower() in _MISSING and not required:
                continue
            if mark is None and _GROUPED["." if self.delimiter == ";" else ","].fullmatch(cell):
                raise self.error(row, f"{heading} is {cell!r}, which may be thousands or decimals")
            if (value := _number(cell, mark or ".")) is None:
                raise self.error(row, f"{heading} is {self.texts(heading)[row]!r}, not a number")
            values[row] = value
        return values

    def flags(self, *names: str) -> np.ndarray:
        """A column of 1 and 0, or of yes and no in some spelling."""
        heading = self.require(*names)
        cells = [re.sub(r"[.,]0+$", "", cell.lower()) for cell in self.texts(heading)]
        for row, cell in enumerate(cells):
            if cell not in _YES | _NO:
                raise self.error(row, f"{heading} is {self.texts(heading)[row]!r}, not 1 or 0")
        return np.array([cell in _YES for cell in cells])

    def number_columns(self, *others: str, required: bool = True) -> list[str]:
        """The columns whose filled cells are mostly numbers, but for `others` and bookkeeping."""
        skipped, found = {*map(plain, others), *_BOOKKEEPING}, []
        for heading in self.header:
            cells = [_tidy_number(c) for c in self.texts(heading) if c.lower() not in _MISSING]
            if (
                plain(heading) not in skipped
                and not plain(heading).endswith(" id")
                and 2 * sum(map(_looks_numeric, cells)) >= max(len(cells), 1)
            ):
                found.append(heading)
        if required and not found:
            raise InputError(f"{self.path}: has no column of numbers, with a word as its heading")
        return found

    def where(self, kept: Sequence[bool]) -> "Table":
        rows = list(itertools.compress(self.rows, kept))
        lines = list(itertools.compress(self.lines, kept))
        return dataclasses.replace(self, rows=rows, lines=lines)

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def _decimal_mark(self, column: list[str]) -> str | None:
        """The mark that some number shows to be decimal: in this column, or else in any."""
        others = (_tidy_number(cell) for row in self.rows[:1000] for cell in row)
        for cell in itertools.chain(column, others):
            marks = [character for character in cell if character in ",."]
            if marks and _looks_numeric(cell) and not _GROUPED[marks[-1]].fullmatch(cell):
                return marks[-1]
        return None


def read_table(path: files.PathLike, expected: Collection[str] = ()) -> Table:
    """Reads the first sheet. The header is the first row with an `expected` heading, if any has."""
    source = files.existing(path)
    if source.is_dir():
        raise InputError(f"{source}: is a folder, where a table is needed")
    if source.stat().st_size > MAX_BYTES:
        raise InputError(f"{source}: is over the limit of {MAX_BYTES // 2**20} MB for a table")
    content = source.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: is an old or protected Excel file; save it as xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _shaped(source, _sheet_rows(source, content), "", expected)
    rows, delimiter = _text_rows(source, _decoded(source, content))
    return _shaped(source, rows, delimiter, expected)


def _tidy_number(cell: str) -> str:
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", cell).replace("−", "-").removeprefix("'")


def _looks_numeric(cell: str) -> bool:
    return any(_number(cell.rstrip("% "), mark) is not None for mark in ".,")


def _number(cell: str, decimal_mark: str) -> float | None:
    group_mark = "," if decimal_mark == "." else "."
    whole, mark, fraction = cell.partition(decimal_mark)
    if _GROUPED[group_mark].fullmatch(whole):
        whole = whole.replace(group_mark, "")
    elif not mark:  # People mix the two marks, and here only one reading is possible.
        whole = whole.replace(group_mark, ".")
    text = whole + "." * bool(mark) + fraction
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def _decoded(source: Path, content: bytes) -> str:
    encoding = next((name for mark, name in _MARKED_ENCODINGS if content.startswith(mark)), "")
    if not encoding and content[:200].count(0) > len(content[:200]) // 4:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else ""
        encoding = encoding or "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{source}: is not a table, or its text is damaged") from None
        text = content.decode("cp1252", "replace")
        message = f"{source}: is not UTF-8, so it was read as Windows-1252; check its accents"
        warnings.warn(message, InputWarning, stacklevel=3)
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{source}: is not a table; save it as CSV or xlsx")
    return text


def _text_rows(source: Path, text: str) -> tuple[list[Row], str]:
    def parse(part: str, delimiter: str) -> list[Row]:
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
            widths[len(row)] == most and not any(map(_looks_numeric, row)) for row in rows[:30]
        )
        return most if named or delimiter != "," else 0, delimiter != ","

    try:
        if stated := re.match(r'"?sep=(.)"?[^\S\n]*(?=[\r\n])', text, re.IGNORECASE):
            return parse(text[stated.end() :], stated[1]), stated[1]
        delimiter = max("\t;|,", key=fit)
        return parse(text, delimiter), delimiter
    except (csv.Error, ValueError) as error:
        raise InputError(f"{source}: cannot be read as a table: {error}") from error


def _sheet_rows(source: Path, content: bytes) -> list[Row]:
    import openpyxl  # Slow to import, and seldom needed.

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 8 * MAX_BYTES:
                raise ValueError("it unpacks past the limit")
        with warnings.catch_warnings(action="ignore"):  # Of styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs state them wrongly.
                rows, cells = [], 0
                for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
                    rows.append((line, ["" if cell is None else str(cell) for cell in row]))
                    if (cells := cells + len(row) + 1) > MAX_CELLS:
                        raise ValueError(f"it has over {MAX_CELLS:,} cells")
                if sheet.sheet_state == "visible" and any(any(row) for _, row in rows):
                    return rows
    except Exception as error:  # Damage surfaces as any kind, from zipfile, XML or openpyxl.
        raise InputError(f"{source}: cannot be read as xlsx ({error}); save it as CSV") from error
    return []


def _cleaned(cell: str) -> str:
    text = unicodedata.normalize("NFC", cell.replace("\u200b", "")).strip()
    return text[1:] if re.match(r"'[=+\-@]", text) else text  # As our writer guards formulas.


def _header_row(rows: Sequence[Row], expected: Collection[str]) -> int:
    wanted, filled = set(map(plain, expected)), [sum(map(bool, row)) for _, row in rows[:200]]
    least = min(2, max(filled))
    for index, (_, row) in enumerate(rows[:50]):
        if wanted & set(map(plain, row)) and filled[index] >= least:
            return index
    for index, (_, row) in enumerate(rows[:50]):  # The last words before the numbers.
        if filled[index] >= least and any(_looks_numeric(_tidy_number(cell)) for cell in row):
            return max(index - 1, 0)
    return next(index for index, count in enumerate(filled) if count >= least)


def _shaped(source: Path, raw: list[Row], delimiter: str, expected: Collection[str]) -> Table:
    rows = [(line, cells) for line, row in raw if any(cells := list(map(_cleaned, row)))]
    if not rows:
        raise InputError(f"{source}: is empty")
    (_, header), *body = rows[_header_row(rows, expected) :]
    columns = [index for index, heading in enumerate(header) if heading]
    names = [" ".join(header[index].split()) for index in columns]
    if all(map(_looks_numeric, names)):
        raise InputError(f"{source}: needs a first row that names its columns")
    repeated, count = collections.Counter(map(plain, names)).most_common(1)[0]
    if count > 1:
        raise InputError(f"{source}: has two columns named {repeated!r}")
    body = [(line, row) for line, row in body if row != header]
    if not body:
        raise InputError(f"{source}: has a header but no rows")
    if len(body) * len(columns) > MAX_CELLS:
        raise InputError(f"{source}: is over the limit of {MAX_CELLS:,} cells")
    for line, row in body:
        if any(row[columns[-1] + 1 :]):
            raise InputError(f"{source}, line {line}: has more cells than the header has names")
    table = [[row[index] if index < len(row) else "" for index in columns] for _, row in body]
    return Table(source, names, table, [line for line, _ in body], delimiter)
