"""Listeners' ratings: a score for each sound, or for the difference between two."""

import collections
import dataclasses
import difflib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np
from jaxtyping import Float, Int

from timbre_jax.data import files, table_reading
from timbre_jax.data.table_reading import LISTENER, SOUND, plain
from timbre_jax.errors import InputError

_REFERENCE = ("reference", "ref")
_SCALE_ENDS = (1, 3, 5, 10, 100)


@dataclasses.dataclass(frozen=True)
class Ratings:
    """Rows of `values`, from -1 to 1, with NaN where a word was not rated.

    Attributes:
        references: For comparisons, the sound that each of `sounds` was rated against.
        groups: Rows are held out together by this: the listener, or else the sound.
    """

    words: list[str]
    sounds: Int[np.ndarray, " rows"]
    references: Int[np.ndarray, " rows"] | None
    groups: Int[np.ndarray, " rows"]
    values: Float[np.ndarray, "rows words"]

    @property
    def rated_sounds(self) -> np.ndarray:
        """Every sound that takes part."""
        return np.union1d(self.sounds, self.sounds if self.references is None else self.references)

    def rows(self, kept: np.ndarray | slice) -> "Ratings":
        references = None if self.references is None else self.references[kept]
        sounds, groups, values = self.sounds[kept], self.groups[kept], self.values[kept]
        return Ratings(self.words, sounds, references, groups, values)

    def columns(self, words: Sequence[str]) -> "Ratings":
        values = self.values[:, [self.words.index(word) for word in words]]
        return dataclasses.replace(self, words=list(words), values=values)

    def rated(self, per_sound: np.ndarray) -> np.ndarray:
        """What each row rates, of values that are given for every sound."""
        reference = 0 if self.references is None else per_sound[self.references]
        return per_sound[self.sounds] - reference


def find_table(folder: str) -> Path:
    root = files.existing(folder)
    found = files.find_files(root, table_reading.SUFFIXES - {".txt"}) if root.is_dir() else []
    found = [path for path in found if not path.name.startswith("~$")]  # Excel's lock files.
    found = [path for path in found if "rating" in path.name.lower()] or found
    if len(found) != 1:
        raise InputError(
            f"{root}: holds {len(found) or 'no'} ratings tables; name one with data.ratings_path"
        )
    return found[0]


def read_ratings(path: files.PathLike, names: Sequence[str], words: str = "") -> Ratings:
    """Reads a table whose sounds are among `names`. Listeners' scores of a sound are averaged."""
    table = table_reading.read_table(path, SOUND)
    sound = table.find(*SOUND) or table.header[0]
    reference, listener = table.find(*_REFERENCE), table.find(*LISTENER)
    headings = [table.require(word.strip()) for word in words.split(",") if word.strip()]
    headings = headings or table.number_columns(sound, *_REFERENCE, *LISTENER, "training")
    values = np.column_stack([table.numbers(heading) for heading in headings])
    _require_one_scale(table, headings, values)
    lowered = [heading.lower() for heading in headings]
    sounds = _find_sounds(table, sound, names)
    if reference is None:
        return _absolute(lowered, sounds, values)
    groups = table.coded(listener, required=False)[1] if listener else sounds
    usual = np.nanpercentile(abs(values), 95)  # Some listeners type past the ends of a scale.
    values = values / next((end for end in _SCALE_ENDS if usual <= 1.1 * end), usual)
    groups = groups if groups.any() else sounds
    return Ratings(lowered, sounds, _find_sounds(table, reference, names), groups, values)


def _require_one_scale(table: table_reading.Table, headings: list[str], values: np.ndarray) -> None:
    """A column such as the listeners' age would otherwise set the scale of every word."""
    largest = np.nan_to_num(abs(values)).max(0)
    for heading, own in zip(headings, largest, strict=True):
        if np.isnan(values[:, headings.index(heading)]).all():
            raise InputError(f"{table.path}: its column {heading} is empty")
        if own > 3 * max(np.quantile(largest, 0.5, method="lower"), 1):
            raise InputError(
                f"{table.path}: {heading} reaches {own:g}, far past the other columns; if it is no "
                "word, list the words in data.words"
            )


def _absolute(words: list[str], sounds: np.ndarray, values: np.ndarray) -> Ratings:
    low, high = np.nanmin(values), np.nanmax(values)
    if max(-low, high) > 1 and high > low:  # Another scale than the paper's, such as 1 to 7.
        values = 2 * (values - low) / (high - low) - 1
    distinct, rows = np.unique(sounds, return_inverse=True)
    sums, counts = np.zeros((2, len(distinct), len(words)))
    np.add.at(sums, rows, np.nan_to_num(values))
    np.add.at(counts, rows, ~np.isnan(values))
    return Ratings(words, distinct, None, distinct, sums / np.where(counts, counts, np.nan))


def _find_sounds(table: table_reading.Table, heading: str, names: Sequence[str]) -> np.ndarray:
    """Matches each cell to the one file whose path ends like it, with or without its suffix."""
    exact = {name: row for row, name in enumerate(names)}
    endings = collections.defaultdict(set)
    for row, name in enumerate(names):
        for form in (PurePosixPath(name), PurePosixPath(name).with_suffix("")):
            for first in range(len(form.parts)):
                endings[_loose("/".join(form.parts[first:]))].add(row)
    found: list[int] = []
    for row, cell in enumerate(table.texts(heading, required=True)):
        parts = cell.replace("\\", "/").split("/")
        tails = (endings.get(_loose("/".join(parts[first:]))) for first in range(len(parts)))
        matches = {exact[cell]} if cell in exact else next(filter(None, tails), set())
        if len(matches) > 1:
            listed = " or ".join(sorted(names[match] for match in matches)[:3])
            raise table.error(row, f"{cell!r} could be {listed}")
        if not matches:
            close = difflib.get_close_matches(cell, names, 1, 0.8)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise table.error(row, f"the rated file {cell!r} is not among the sounds{hint}")
        found += matches
    return np.array(found)


def _loose(name: str) -> str:
    """Spreadsheets also drop the zeros before a name that is a number."""
    return plain(name).lstrip("0")
