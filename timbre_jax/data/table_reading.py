"""The one reader of tables: CSV, TSV and xlsx, as spreadsheets and people save them."""

import collections
import dataclasses
import functools
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

from timbre_jax.data import files, summary_rows, table_words
from timbre_jax.data.numerals import GROUPED, MISSING, looks_numeric, parse_number, tidy_number
from timbre_jax.data.table_formats import MAX_CELLS, Row, read_sheets
from timbre_jax.data.table_words import plain
from timbre_jax.errors import InputError, warn

SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".xlsx"})
# What people call these two columns.
SOUND = ("sound", "file", "filename", "file name", "stimulus", "sample", "audio", "path", "name")
LISTENER = ("listener", "participant", "subject", "rater")
_LABELS = (*SOUND, *LISTENER, "pair", "reference")
_YES = frozenset({"1", "yes", "y", "true", "vrai", "wahr", "oui", "ja"})
_NO = frozenset({"0", "no", "n", "false", "faux", "falsch", "non", "nein"})
_BOOKKEEPING = ("id", "index", "trial", "order", "date", "time", "timestamp", "age", "no.", "#")


@dataclasses.dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    units: dict[str, str] = dataclasses.field(
        default_factory=dict
    )  # By heading, from a row of them.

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
        column = self.header.index(heading)
        cells = [row[column] for row in self.rows]
        if required and "" in cells:
            raise self.error(cells.index(""), f"{heading} is empty")
        return cells

    def coded(
        self, *names: str, keeps_case: bool = False, required: bool = True
    ) -> tuple[list[str], np.ndarray]:
        """A column's distinct labels, however each was typed, and each row's place among them.

        Args:
            keeps_case: For names of files, since CM.wav and Cm.wav are two chords.
        """
        cells = self.texts(self.require(*names), required)
        keys = [" ".join(unicodedata.normalize("NFKC", cell).rstrip(".").split()) for cell in cells]
        keys = keys if keeps_case else [key.casefold() for key in keys]
        _, firsts, places = np.unique(np.array(keys, object), True, True)
        return [cells[row] for row in firsts], places

    def numbers(self, heading: str, required: bool = False) -> np.ndarray:
        """A column's numbers, with NaN for missing cells."""
        cells = [tidy_number(cell) for cell in self.texts(heading)]
        mark = _decimal_mark(cells) or self._usual_mark
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell.lower() in MISSING and not required:
                continue
            if mark is None and GROUPED["." if self.delimiter == ";" else ","].fullmatch(cell):
                raise self.error(row, f"{heading} is {cell!r}, which may be thousands or decimals")
            if (value := parse_number(cell, mark or ".")) is None:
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
            cells = [tidy_number(c) for c in self.texts(heading) if c.lower() not in MISSING]
            if (
                plain(heading) not in skipped
                and not plain(heading).endswith(" id")
                and 2 * sum(map(looks_numeric, cells)) >= max(len(cells), 1)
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

    @functools.cached_property
    def _usual_mark(self) -> str | None:
        return _decimal_mark(tidy_number(cell) for row in self.rows[:1000] for cell in row)


def _decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that some number shows to be decimal."""
    for cell in cells:
        marks = [character for character in cell if character in ",."]
        if marks and looks_numeric(cell) and not GROUPED[marks[-1]].fullmatch(cell):
            return marks[-1]
    return None


def read_table(path: files.PathLike, expected: Collection[str] = ()) -> Table:
    """The header is the first row with an `expected` heading, if any has.

    Of a workbook's sheets, it reads the one that is most like such a table.
    """
    source = files.existing(path)
    sheets, delimiter = read_sheets(source)
    if len(sheets) < 2:
        return _shaped(source, next(iter(sheets.values()), []), delimiter, expected)
    likeness = {name: _likeness(rows, expected) for name, rows in sheets.items()}
    best = max(likeness.values())
    name, *rivals = (name for name in sheets if likeness[name] == best)
    if rivals:
        message = f"{source}: sheet {name!r} was read, and not {', '.join(map(repr, rivals))}"
        warn(f"{message}; move another to the front to read it")
    return _shaped(source, sheets[name], delimiter, expected)


def _likeness(raw: list[Row], expected: Collection[str]) -> tuple[bool, ...]:
    """Ranks a table above a cover sheet, notes, or a list that explains its columns."""
    if not (rows := _filled(raw[:1000])):
        return ()
    (_, header), *body = rows[_header_row(rows, expected) :]
    numbers = [any(looks_numeric(tidy_number(cell)) for cell in row) for _, row in body]
    is_expected = bool(set(map(plain, expected)) & set(map(plain, header)))
    has_numbers = 2 * sum(numbers) > len(body)
    return is_expected and any(numbers), has_numbers, is_expected, bool(body)


def _filled(raw: list[Row]) -> list[Row]:
    return [(line, cells) for line, row in raw if any(cells := list(map(_cleaned, row)))]


def _cleaned(cell: str) -> str:
    text = unicodedata.normalize("NFC", cell.replace("\u200b", "")).strip()
    return text[1:] if re.match(r"'[=+\-@]", text) else text  # As our writer guards formulas.


def _header_row(rows: Sequence[Row], expected: Collection[str]) -> int:
    wanted, filled = set(map(plain, expected)), [sum(map(bool, row)) for _, row in rows[:200]]
    least = min(2, max(filled))
    for index, (_, row) in enumerate(rows[:50]):
        if wanted & set(map(plain, row)) and filled[index] >= least:
            return index
    header = None
    for index, (_, row) in enumerate(rows[:50]):  # The last words before the numbers.
        cells = list(filter(None, row))
        if not any(looks_numeric(tidy_number(cell)) for cell in cells):
            is_under = header is not None and filled[header] >= max(filled[index], least)
            is_units = table_words.names_units(cells[0]) or all(map(table_words.is_unit, cells))
            header = header if is_under and is_units else index
        elif filled[index] < least:
            header = index
        elif not table_words.statistic(cells[0]):
            return header or 0
    return next(index for index, count in enumerate(filled) if count >= least)


def _shaped(source: Path, raw: list[Row], delimiter: str, expected: Collection[str]) -> Table:
    if not (rows := _filled(raw)):
        raise InputError(f"{source}: is empty")
    (_, header), *body = rows[_header_row(rows, expected) :]
    columns = [index for index, heading in enumerate(header) if heading]
    names = [" ".join(header[index].split()) for index in columns]
    if all(map(looks_numeric, names)):
        raise InputError(f"{source}: needs a first row that names its columns")
    repeated, count = collections.Counter(map(plain, names)).most_common(1)[0]
    if count > 1:
        raise InputError(f"{source}: has two columns named {repeated!r}")
    body = [(line, row) for line, row in body if row != header]
    if len(body) * len(columns) > MAX_CELLS:
        raise InputError(f"{source}: is over the limit of {MAX_CELLS:,} cells")
    body, units = _data_rows(source, header, body) if body else ([], {})
    if not body:
        raise InputError(f"{source}: has a header but no rows")
    for line, row in body:
        if any(row[columns[-1] + 1 :]):
            raise InputError(f"{source}, line {line}: has more cells than the header has names")
    table = [[row[index] if index < len(row) else "" for index in columns] for _, row in body]
    named = {name: units[c] for name, c in zip(names, columns, strict=True) if c in units}
    return Table(source, names, table, [line for line, _ in body], delimiter, named)


def _data_rows(
    source: Path, header: list[str], body: list[Row]
) -> tuple[list[Row], dict[int, str]]:
    """The rows but for summaries and units, and each column's unit."""
    headed = [column for column, heading in enumerate(header) if heading]
    # A summary's label may stand in the margin, left of the first heading.
    columns = [*range(max(headed[0] - 1, 0), headed[0]), *headed]
    headings = [plain(header[column]).removesuffix(" id") for column in columns]
    labels = [columns.index(headed[0]), *(i for i, h in enumerate(headings) if h in _LABELS)]
    others = [i for i, heading in enumerate(headings) if not heading or heading in _BOOKKEEPING]
    cells = [[row[column] if column < len(row) else "" for column in columns] for _, row in body]
    found = summary_rows.find(cells, labels, others)

    def warn_at(rows: list[int], what: str) -> None:
        listed = [f"{body[r][0]} ({next(filter(None, body[r][1]))!r})" for r in rows[:5]]
        more = f" and {len(rows) - 5} more" * (len(rows) > 5)
        if rows:
            lines = f"line{'s' * (len(rows) > 1)} {', '.join(listed)}{more}"
            warn(f"{source}, {lines}: {what}")

    warn_at(found.units, "left out as units")
    warn_at(found.summaries, "left out as totals, means or other summaries")
    warn_at(found.doubtful, "read as data, though named like a summary; delete any that is one")
    left_out = {*found.units, *found.summaries}
    units = dict(zip(columns, cells[found.units[0]], strict=True)) if found.units else {}
    return [own for row, own in enumerate(body) if row not in left_out], units
