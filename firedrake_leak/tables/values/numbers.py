"""Numbers as spreadsheets and people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array

MISSING = re.compile(
    r"""(?x) [-+]? (?: nan (?:\(\w*\))? | inf (?:inity)? | ∞ | 1[.,]\#[a-z]+\d* )  # as programs print them
    | na | n/a | n\.a\. | nd | n\.d\. | null | none | nil | nat | missing | m | mm | no[ _]?data | invalid | err | error
    | \#(?: n/a | div/0! | value! | ref! | num! | name\? )                      # a spreadsheet's errors
    | [-–—/?_.\ ]*                                                             # an empty display, such as --.-
    """
)
OUT_OF_RANGE = re.compile(
    r"(?P<sign>[<>≤≥])=? ?(?P<limit>[-+.,\w][-+.,\w /·*]*)"
    r"|[-+]?(?:(?P<over>over[-_ ]?(?:range|flow|load)?|ovr|ovf|ol|sat(?:urated)?)"
    r"|(?P<under>under[-_ ]?(?:range|flow|load)?|bdl)|oor)|[*#+.]+"
)
DATA_CELL = re.compile(r"(?:[nsew] ?)?\W*\d[\d.,]*(?:[-/: t°].*|e[-+]?\d+)?")  # a number, a time or an angle
FILL_VALUES = (-9999.0, -9999.9, -9999.99, -99999.0, -999999.0)  # loggers write these for a missing value
LOGGER_FILLS = (-999.0, -999.9, -999.99, -7999.0, -6999.0)  # and these too, but a position could be one of them
LARGEST_VALUE = 1e30  # netCDF and single-precision fill values lie above this
# What a full display or register holds: all nines, the ends of Campbell's two-byte numbers, and 16 bits.
FULL_SCALE = np.array(
    [
        *(float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 7) for part in range(5)),
        *(6999, 7999),
        *(top / scale for top in (32767, 32768, 65535) for scale in (1, 10, 100)),
    ]
)
ZEROS = str.maketrans("123456789", "0" * 9)  # gives a cell's shape
# Under each decimal mark: digits, which the other mark, a space or an apostrophe may group in thousands.
NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}


class Coding(NamedTuple):
    """What a file's header declares about the numbers in one column.

    ``flags`` has the numbers that stand for a value out of range. Each has its side, +1 for above and -1 for below,
    and the limit in the column's unit, which is NaN if it is not stated.
    """

    scale: float
    missing: float
    flags: dict[float, tuple[int, float]]


def out_of_range(cell: str) -> tuple[int, str] | None:
    """For a `plain` cell such as ``>100`` or ``bdl``: +1 if above, -1 if below or 0 if unclear; and the limit."""
    if not (parts := OUT_OF_RANGE.fullmatch(cell)):
        return None
    is_above = parts["sign"] in (">", "≥") or (parts["over"] and cell[0] != "-")
    return 1 if is_above else -1 if parts["sign"] or parts["under"] else 0, parts["limit"] or ""


def plain(cell: str) -> str:
    """A cell in lower case, with ASCII digits and spaces, and any minus sign in front."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").strip().lower()
    negative = re.fullmatch(r"\(([\d.,' ]+)\)|([\d.,' ]+)-", cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def marks_that_fit(cell: str) -> str:
    """The decimal marks under which a `plain` cell is a number: none, one, or both as for ``12`` and ``1,234``."""
    return "".join(mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks without which one of these `plain` cells would not be a number."""
    return {marks for marks in map(marks_that_fit, cells) if len(marks) == 1}


def parse(cell: str, mark: str) -> float | None:
    """The value of a `plain` cell: NaN if it is marked as missing, None if it is no number."""
    if not NUMBER[mark].fullmatch(cell):
        return math.nan if MISSING.fullmatch(cell) or OUT_OF_RANGE.fullmatch(cell) else None
    return float(re.sub(rf"[^-+\de{mark}]", "", cell).replace(",", "."))


def is_data(cell: str) -> bool:
    """Whether a cell holds a value, where a name or a unit might have been."""
    return _is_data(cell.translate(ZEROS))


@lru_cache(maxsize=4096)
def _is_data(shape: str) -> bool:
    return (shape := plain(shape)) in ("nan", "na") or bool(DATA_CELL.fullmatch(shape))


def lone_full_scale(values: Array, apart: float) -> Array:
    """Those of the values that read full scale, such as 999.9, and are ``apart`` times as large as any other."""
    large = values[(values >= FULL_SCALE.min()) | (values < -9)]
    if not len(marks := np.unique(large[np.isin(np.abs(large), FULL_SCALE) | np.isin(large, (-9.9, -9.99, -9.999))])):
        return large[:0]
    others = np.abs(values[~np.isin(values, marks) & ~np.isnan(values)])
    return marks[np.abs(marks) > apart * others.max()] if len(others) else large[:0]
