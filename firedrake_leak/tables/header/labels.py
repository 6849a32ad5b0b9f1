"""What a heading, the row beneath it and the lines above it say of a column's unit."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..values.units import Unit, Units, is_some_unit, squash, unit_ending, unit_named, unknown, words

LOGGER_SUFFIX = re.compile(r"(?i)[_ ](avg|mean|smp|(s|d1|du)_wvt)\b")  # how Campbell loggers mark their averages
BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
# Remarks that change nothing of what a column holds: a serial number, a channel, a height, or that it is a mean.
HARMLESS = re.compile(
    r"(?i).*\bS/?N\b.*|(?:ch|channel|port|id|#) ?[-\w]*\d[-\w]*|(?:at |@ ?)?[\d.]+ ?(?:m|ft)|avg|average|mean|"
    r"(?:10|15|30|[125]) ?-?min(?: avg| mean)?"
)
PLACE_SUFFIX = re.compile(r"(?i)[_ ](?:at |@ ?)?\d+(?:\.\d+)? ?m(?![^\W_]|[/ _]s)|(?:_\d){3}$")  # _10m, or _1_1_1
NO_UNIT = re.compile(r"|na|none|arb|unitless|avg|mean|smp|wvc|\d+")  # as `squash` leaves them


def name_and_remarks(label: str) -> tuple[str, list[str]]:
    """A heading's name, and whatever stands in brackets or after a comma."""
    remarks = [round_ or square for round_, square in BRACKETS.findall(label)]
    name, *rest = re.split(r",(?!\d)", BRACKETS.sub(" ", label))
    if leading := re.match(r"(\w+/\w+) (\w.*)", name):  # as in "m/s Wind Speed"
        name, rest = (leading[2], [leading[1], *rest]) if is_some_unit(leading[1]) else (name, rest)
    return name.strip(), [remark.strip() for remark in (*rest, *remarks) if remark.strip()]


def unit_in_heading(label: str, units: Units) -> Unit | None:
    """The unit that a heading states in a remark, or in its last or first words."""
    name, remarks = name_and_remarks(LOGGER_SUFFIX.sub("", label))
    remarks = [remark for remark in remarks if not HARMLESS.fullmatch(remark)]
    for remark in remarks:
        if unit := unit_named(remark, units):
            return unit
    for remark in remarks:
        if is_some_unit(remark) and remark.casefold() not in ("in", "min"):
            return unknown(remark)
        if unit := unit_ending(remark, units):
            return unit
    if unit := unit_ending(name, units):
        return unit
    first, last = name.partition(" ")[0], (words(name) or [""])[-1]
    if len(squash(first)) > 1 and (unit := unit_named(first, units)):
        return unit
    return unknown(last) if last in ("mv", "volts", "lel", "percent", "bft", "beaufort", "counts") else None


def unit_in_row(cell: str, units: Units) -> Unit | None:
    """The unit in a row of units."""
    return unit_named(cell, units) or (None if NO_UNIT.fullmatch(squash(cell)) else unknown(cell))


def unit_in_preamble(lines: Sequence[str], names: Sequence[str], units: Units) -> Unit | None:
    """The unit in a line such as "Units: ppb", "Wind speed unit = km/h" or "FH: mean speed (in 0.1 m/s)".

    ``names`` are those of the column, as `squash` leaves them.
    """
    found = set()
    for line in lines:
        for statement in re.split(r";|, (?=[^,]*(?:[:=]| in ))", line):
            key, value = [*re.split(r"[:=\t]| in ", statement, maxsplit=1), ""][:2]
            subject = re.sub(r"^units?(?:of|for)?|units?$", "", squash(key))
            if subject in names or (squash(key) and subject in ("", "measurement", "output", "data")):
                parts = [value, *value.split(","), *(name_and_remarks(value)[1] if subject else ())]
                found |= {unit_named(part.strip().removeprefix("in "), units) for part in parts}
                if subject and subject != squash(key) and not any(found) and is_some_unit(value):
                    found.add(unknown(value))
    stated = list(filter(None, found))
    return stated[0] if len(stated) == 1 else None
