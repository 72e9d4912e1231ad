"""Numbers as people type them."""

import math
import re

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "?", "."})
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


def tidy_number(cell: str) -> str:
    cell = (
        cell if cell.isascii() else re.sub("[！-～]", lambda wide: chr(ord(wide[0]) - 0xFEE0), cell)
    )
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", cell).replace("−", "-").removeprefix("'")


def looks_numeric(cell: str) -> bool:
    return any(parse_number(cell.rstrip("% "), mark) is not None for mark in ".,")


def parse_number(cell: str, decimal_mark: str) -> float | None:
    group_mark = "," if decimal_mark == "." else "."
    whole, mark, fraction = cell.partition(decimal_mark)
    if GROUPED[group_mark].fullmatch(whole):
        whole = whole.replace(group_mark, "")
    elif not mark:  # People mix the two marks, and here only one reading is possible.
        whole = whole.replace(group_mark, ".")
    text = whole + "." * bool(mark) + fraction
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None
