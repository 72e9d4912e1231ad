"""Tells the rows of totals, means, counts and units in a table from its data.

A name alone proves nothing: a sound may be called "total", a listener "Max", and a timbre "mean".
So a summary needs two of three signs: its name, a form unlike the data's, and numbers that follow
from the data's.
"""

import bisect
import collections
import enum
import functools
import itertools
import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from timbre_jax.data import table_words
from timbre_jax.data.numerals import MISSING, looks_numeric, parse_number, tidy_number
from timbre_jax.data.table_words import statistic

_SAMPLED_ROWS = 500
_MOST_ODD_LABELS = 1000  # More are another kind of data, and would take long to check.
_Function = Callable[[np.ndarray], float]
_FUNCTIONS: dict[str, tuple[_Function, ...]] = {
    "sum": (np.sum,),
    "mean": (np.mean,),
    "median": (np.median,),
    "count": (len,),
    "min": (np.min,),
    "max": (np.max,),
    "spread": (
        np.std,
        np.var,
        lambda values: values.std(ddof=1),
        lambda values: values.var(ddof=1),
        lambda values: values.std(ddof=1) / len(values) ** 0.5,
    ),
}


class _Kind(enum.Enum):
    """In the order in which they win a tie."""

    NUMBER = enum.auto()
    FILE = enum.auto()
    TEXT = enum.auto()
    BLANK = enum.auto()


class _Label(NamedTuple):
    column: int
    text: str


class _Number(NamedTuple):
    value: float
    rounding: float  # How far its few decimals may have moved it.

    def is_of(self, values: np.ndarray, functions: Sequence[_Function]) -> bool:
        known, slack = values[~np.isnan(values)], self.rounding + 1e-6 * abs(self.value)
        return len(known) > 1 and any(abs(own(known) - self.value) <= slack for own in functions)


class Found(NamedTuple):
    """Indices of rows. The `doubtful` are named like summaries, but are data by all else."""

    units: list[int]
    summaries: list[int]
    doubtful: list[int]


def find(rows: Sequence[list[str]], labels: Collection[int], others: Collection[int]) -> Found:
    """Takes rows of one width.

    Args:
        labels: The columns that say which sound, listener or moment a row is about.
        others: Any more columns whose numbers are not measurements.
    """
    table = _Rows(rows, labels, others)
    units = [row for row in range(len(rows)) if table.holds_units(row)]
    return Found(units, *table.summaries(set(units)))


@functools.lru_cache(2**16)
def _kind(cell: str) -> _Kind:
    if cell.lower() in MISSING:
        return _Kind.BLANK
    if looks_numeric(tidy_number(cell)):
        return _Kind.NUMBER
    return _Kind.FILE if table_words.is_file_name(cell) else _Kind.TEXT


def _is_filled(cell: str) -> bool:
    return _kind(cell) is not _Kind.BLANK


def _number(cell: str) -> _Number:
    text = tidy_number(cell)
    mark = "," if text.rfind(",") > text.rfind(".") else "."
    decimals = re.search(r"[.,](\d+)$", text)
    value = parse_number(text, mark)
    rounding = 0.5 * 0.1 ** len(decimals[1]) if decimals else 0
    return _Number(np.nan if value is None else value, rounding)


class _Data:
    """The groups of rows that a summary may be of."""

    def __init__(self, is_data: np.ndarray):
        self.all = np.flatnonzero(is_data)
        self._runs = np.split(self.all, np.flatnonzero(np.diff(self.all) > 1) + 1)
        self._starts = [run[0] for run in self._runs if len(run)]

    def beside(self, row: int) -> list[np.ndarray]:
        place = bisect.bisect(self._starts, row)
        return self._runs[max(place - 1, 0) : place + 1]


class _Rows:
    def __init__(self, rows: Sequence[list[str]], labels: Collection[int], others: Collection[int]):
        self._rows = rows
        sampled = rows[:: len(rows) // _SAMPLED_ROWS + 1]
        unnamed = [row for row in sampled if not any(map(statistic, row))] or sampled
        counts = [collections.Counter(map(_kind, own)) for own in zip(*unnamed, strict=True)]
        self._usual = [max(_Kind, key=own.__getitem__) for own in counts]
        columns = range(len(counts))
        self._labels = [c for c in columns if c in labels or self._usual[c] is _Kind.FILE]
        self._measures = [
            column
            for column, own in enumerate(counts)
            if own[_Kind.NUMBER] >= max(own[_Kind.TEXT], 1)
            and column not in {*self._labels, *others}
        ]
        self._worded = [column for column in columns if column not in self._measures]

    def holds_units(self, row: int) -> bool:
        cells, is_unlike = self._rows[row], bool(self._unlike(row))
        is_named = table_words.names_units(next(filter(None, cells), ""))
        if is_named and is_unlike:
            return True
        # 1 is the unit of a ratio.
        said = [cells[c] for c in self._measures if _is_filled(cells[c]) and cells[c] != "1"]
        if any(_kind(cell) is _Kind.NUMBER for cell in said):
            return False
        filled = list(filter(_is_filled, cells))
        if not filled:  # A dash stands for "no unit".
            return any(cell in ("-", "–", "—") for cell in cells)
        if (len(filled) > 1 or is_unlike or is_named) and all(map(table_words.is_unit, filled)):
            return True
        if said and all(map(table_words.is_unit, said)):
            return is_named or is_unlike
        return bool(said) and is_unlike and row == 0  # Right under the header, any words will do.

    def summaries(self, units: Collection[int]) -> tuple[list[int], list[int]]:
        """The summaries, and the first row of each label that may be one."""
        sure, suspects = self._by_name_and_form(units)
        following: dict[_Label, list[int]] = {}
        left_out = suspects
        for _ in range(2):  # A suspect that proves to be data is part of the others' sums.
            is_data = np.full(len(self._rows), True)
            is_data[[*units, *sure, *itertools.chain(*left_out.values())]] = False
            data = _Data(is_data)
            is_first = left_out is suspects
            following |= {
                label: rows
                for label, rows in suspects.items()
                if (is_first or statistic(label.text)) and self._all_follow(label, rows, data)
            }
            left_out = {
                label: rows
                for label, rows in suspects.items()
                if label in following or self._is_doubtful(label, rows[0])
            }
        # Max may well give every sound the highest rating, but he does not come with a "Mean".
        if sure or len(following) > 1 or not any(map(self._may_be_max_or_min, following)):
            sure += itertools.chain(*following.values())
        return sorted(sure), [rows[0] for label, rows in left_out.items() if label not in following]

    def _by_name_and_form(
        self, units: Collection[int]
    ) -> tuple[list[int], dict[_Label, list[int]]]:
        """The rows with both signs; and by their label, those with one."""
        sure, named, odd = [], collections.defaultdict(list), collections.defaultdict(list)
        for row, cells in enumerate(self._rows):
            if row in units:
                continue
            unlike = self._unlike(row)
            label = next((_Label(c, cells[c]) for c in self._worded if statistic(cells[c])), None)
            if label and self._has_form_of_summary(row, label, unlike):
                sure.append(row)
            elif label and (label.column in self._labels or not any(cells[: label.column])):
                named[label].append(row)
            # One number that fits could be chance, in a row that has all its labels.
            elif unlike and (len(self._measures) > 1 or not all(cells[c] for c in unlike)):
                odd[_Label(unlike[0], cells[unlike[0]])].append(row)
        return sure, {**named, **(odd if len(odd) <= _MOST_ODD_LABELS else {})}

    def _unlike(self, row: int) -> list[int]:
        """The label columns in which a row is not like the data."""
        return [
            column
            for column in self._labels
            if self._usual[column] is not _Kind.BLANK
            and _kind(self._rows[row][column]) not in (self._usual[column], _Kind.FILE)
        ]

    def _has_form_of_summary(self, row: int, label: _Label, unlike: list[int]) -> bool:
        # Where the data has a name, it has nothing, or a count.
        if any(_kind(self._rows[row][column]) is not _Kind.TEXT for column in unlike):
            return True
        return label.column in unlike and not self._may_be_person(label)

    def _may_be_person(self, label: _Label) -> bool:
        is_possible = len(self._labels) > 1 and self._usual[label.column] is not _Kind.FILE
        return is_possible and table_words.may_name_person(label.text)

    def _may_be_max_or_min(self, label: _Label) -> bool:
        return self._may_be_person(label) and statistic(label.text) in ("max", "min")

    def _is_doubtful(self, label: _Label, row: int) -> bool:
        is_named = bool(statistic(label.text)) and not self._may_be_person(label)
        return is_named and any(self._rows[row][column] for column in self._measures)

    def _all_follow(self, label: _Label, rows: list[int], data: _Data) -> bool:
        """All, since a listener's rating is now and then the mean of the others'."""
        name, is_telling = statistic(label.text), False
        functions = _FUNCTIONS[name] if name else (np.sum, np.mean)
        for row in rows:
            numbers = {column: _number(self._rows[row][column]) for column in self._measures}
            numbers = {column: own for column, own in numbers.items() if not np.isnan(own.value)}
            if not numbers and name and self._measures:  # "3 ± 1", or formulas without results.
                is_telling = is_telling or not self._may_be_person(label)
                continue
            fitting = [
                group
                for group in (data.all, *data.beside(row), self._alike(row, label, data.all))
                if numbers
                and len(group) > 1
                and all(own.is_of(self._values[c][group], functions) for c, own in numbers.items())
            ]
            if not fitting:
                return False
            # Where all ratings agree, any of them is their mean.
            columns = (self._values[c][group] for group in fitting for c in numbers)
            is_telling = is_telling or any(np.nanmin(own) < np.nanmax(own) for own in columns)
        return is_telling

    def _alike(self, row: int, label: _Label, among: np.ndarray) -> np.ndarray:
        """The rows that share this one's other labels."""
        for column in self._labels:
            if column != label.column and self._rows[row][column]:
                among = among[self._codes[column][among] == self._codes[column][row]]
        return among

    @functools.cached_property
    def _codes(self) -> dict[int, np.ndarray]:
        return {c: np.array([hash(row[c]) for row in self._rows]) for c in self._labels}

    @functools.cached_property
    def _values(self) -> dict[int, np.ndarray]:
        number = functools.cache(_number)
        return {c: np.array([number(row[c]).value for row in self._rows]) for c in self._measures}
