"""Numbers as spreadsheets and people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING_WORDS = frozenset(
    {"", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "null", "none", "nat", "missing", "-", "--", "---", "–", "—"}
    | {"inf", "-inf", "+inf", "infinity", "-infinity", "+infinity", "∞", "-∞"}
    | {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
# Under each decimal mark: digits, which the other mark, a space or an apostrophe may group in thousands.
NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}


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
    if cell in MISSING_WORDS:
        return math.nan
    if not NUMBER[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^-+\de{mark}]", "", cell).replace(",", "."))
