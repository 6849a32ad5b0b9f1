"""What a heading, the row beneath it and the lines above it say of a column's unit."""

import re
from collections.abc import Iterator, Sequence

from ..values.units import Unit, Units, is_some_unit, parted, squash, unit_ending, unit_named, unknown, words

LOGGER_SUFFIX = re.compile(r"(?i)[_ ](avg|mean|smp|(s|d1|du)_wvt)\b")  # how Campbell loggers mark their averages
BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
# Remarks that change nothing of what a column holds: a serial number, a channel, a height, that it is a mean.
HARMLESS = re.compile(
    r"(?i).*\bS/?N\b.*|(?:ch|channel|port|id|#) ?[-\w]*\d[-\w]*|(?:at |@ ?)?[\d.]+ ?(?:m|ft)|avg|average|mean|"
    r"dry|wet|true|compass|cardinal|0 ?(?:-|to|\.\.+) ?3(?:60|59)°?|"
    r"(?:10|15|30|[125]) ?-?min(?: avg| mean)?"
)
PLACE_SUFFIX = re.compile(r"(?i)[_ ](?:at |@ ?)?\d+(?:\.\d+)? ?m(?![^\W_]|[/ _]s)|(?:_\d){3}$")  # _10m, or _1_1_1
ARRAY_ELEMENT = re.compile(r"\(\d+\)$")  # a Campbell logger gives all of an array the unit of its first element
TYPED_UNIT = re.compile(r"([-+\d.,]*\d) ?([^\d.,].*)")
LABELLED = re.compile(r"([a-z]\w* ?= ?|[a-z] +)([-+]?[\d.]+) ?([a-z]?)")  # a label, a number and a unit's letter
HEMISPHERE = re.compile(r"(?i)\W*[nsew]")
STATEMENT = re.compile(
    r"(?i)(.*?)(?:[:=\t(\[]| (?:is |are )?(?:given |measured )?in |  )(.*)"
)  # a subject, and the rest
ANY_COLUMN = re.compile(r"(?:all)?(?:|measurements?|output|data|values|readings|coordinates|positions|lengths)")
MISSING_MARK = re.compile(
    r"(?i)[\W_]*(?:missing|no[ _]?data|fill)(?:[\w ]*(?=[ :=]+-)|(?:[ _]data)?[ _]?(?:value|code))[ :=]+(-?[\d.]+) *"
)
FLAG = re.compile(r"(?<![\w.-])-([6-9])\1{3,}(?:\.\1+)?(?![\w.-])")  # such as -8888
SCALE_FACTOR = re.compile(  # with some factor that is not 1
    r"(?i)(?:scal(?:e|ing)[ _]?factors?|multipliers?|(?:multipl|divid)\w+ by)(?:\W+1(?:\.0+)?(?= ))*"
    r"\W*(?!1(?:\.0*)?(?![\d.e]))\d"
)
NO_UNIT = re.compile(r"|na|none|arb|unitless|avg|mean|smp|wvc|\d+")  # as `squash` leaves them


def name_and_remarks(label: str) -> tuple[str, list[str]]:
    """A heading's name, and whatever stands in brackets, or after a comma or an "in"."""
    remarks = [round_ or square for round_, square in BRACKETS.findall(label)]
    name, *rest = re.split(r",(?!\d)| in (?=\S)", BRACKETS.sub(" ", label))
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
    if unit := unit_ending(name, units) or _unit_in_capitals(name, units):
        return unit
    first, last = name.partition(" ")[0], (words(name) or [""])[-1]
    if len(squash(first)) > 1 and (unit := unit_named(first, units)):
        return unit
    return unknown(last) if last in ("mv", "volts", "lel", "percent", "bft", "beaufort", "counts") else None


def _unit_in_capitals(name: str, units: Units) -> Unit | None:
    """The unit of a heading such as ``WindKnots``. A letter or two might be part of any name."""
    *others, last = parted(name).split() or [""]
    return unit_named(last, units) if others and len(last) > 2 else None


def unclear_remarks(label: str) -> list[str]:
    """The words in a heading's brackets that may be a unit, for all that we know."""
    remarks = [round_ or square for round_, square in BRACKETS.findall(label)]
    return [remark for remark in remarks if re.search(r"[^\W\d]", remark) and not HARMLESS.fullmatch(remark.strip())]


def unit_in_cells(cells: Sequence[str], units: Units) -> Unit | None:
    """The unit that is typed after the numbers, as in "10 mph". Unless it is our first, all of them must have it."""
    typed = {parts[2] for cell in cells if not cell[-1:].isdigit() and (parts := TYPED_UNIT.fullmatch(cell))}
    found = {unit_named(text, units) for text in typed if not HEMISPHERE.fullmatch(text)} - {None}
    if len(found) != 1 or (units[0] not in found and any(cell[-1:].isdigit() and cell[0] != "-" for cell in cells)):
        return None
    return found.pop()


def unit_in_row(cell: str, units: Units) -> Unit | None:
    """The unit in a row of units."""
    return unit_named(cell, units) or (None if NO_UNIT.fullmatch(squash(cell)) else unknown(cell))


def unit_in_preamble(lines: Sequence[str], names: Sequence[str], units: Units) -> Unit | None:
    """The unit in a line such as "Units: ppb", "Wind speed unit = km/h" or "FH: mean speed (in 0.1 m/s)".

    ``names`` are those of the column, as `squash` leaves them.
    """
    found = set()
    for key, value in _statements(lines):
        subject = re.sub(r"^units?(?:of|for)?|units?$", "", key)
        is_ours = subject in names or subject.removesuffix("s") in names
        if is_ours or ANY_COLUMN.fullmatch(subject):
            parts = [value, *re.split(r"[,\t]", value), *(name_and_remarks(value)[1] if subject else ())]
            found |= {unit_named(part.strip().removeprefix("in "), units) for part in parts}
            if is_ours and subject != key and not any(found):
                found.add(unknown(value))
    stated = list(filter(None, found))
    return stated[0] if len(stated) == 1 else None


def _statements(lines: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each subject, as `squash` leaves it, and what is said of it. "Height (ft): 5000" gives a value, and is none."""
    for line in lines:
        line = re.sub(r"(?i)^units?\W+(?=\w[\w ]*[=:])", "", line)  # "Units: speed = km/h; direction = deg"
        for text in re.split(r";|[,\t] ?(?=[^,\t]*\w ?(?:[:=(\[]| in ))", line):
            if (parts := STATEMENT.match(text)) and squash(parts[1]) and not re.search(r"[)\]]\W*\d", parts[2]):
                yield squash(parts[1]), parts[2].strip(" :=\t")


def missing_in_preamble(rows: Sequence[Sequence[str]]) -> list[str]:
    """The marks in lines such as "Missing value: 777" or "-8888: no signal". "Missing values: 12" may be a count."""
    lines = [" ".join(row) for row in rows]
    marks = [mark[1] for line in lines if (mark := MISSING_MARK.fullmatch(line))]
    return marks + [flag[0] for line in lines for flag in FLAG.finditer(line)]
