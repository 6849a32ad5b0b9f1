"""Which of the user's columns holds which quantity, and in what unit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...arrays import Range
from ..log import closest, suggestion
from ..source import Source
from ..text import loosely, tidy
from ..values import zones
from ..values.numbers import Coding
from ..values.units import UTC, Unit, Units, is_some_unit, squash, unit_named
from . import labels

SHORTEST_PREFIX = 3  # letters in a unit that may come first, as in "UTC time"; "m" or "k" would match by chance
NO_UNIT_RANK = 1000  # any heading that states its unit is better than one that does not
LAST_RESORT_RANK = 2000  # and that is better than one with remarks to see past, or in a unit of last resort


@dataclass(frozen=True)
class Quantity:
    """What a column may hold: our name for it, other names from the best down, and the units it may be in.

    Attributes
    ----------
    aliases
        ``_`` allows a heading that is a unit alone, and ``mm<hour`` is ``mm`` only just after the hour's column.
    is_text, is_stamp
        Cells are kept as the file has them: names, of which few differ, or dates and times, of which most do.
    is_part
        A part of a time, such as the year. Any other quantity has first claim on a heading.
    usual
        Where the median must lie, in the records' unit. It tells whether ``2,319`` has a decimal comma.
    read_word
        The value of a cell that is no plain number, such as a point of the compass; None if it has none.
    by_unit
        Our name for the column is its unit alone.
    may_be_bound
        Its reader makes use of cells such as ``>100``, which it finds in `Table.out_of_range`.
    """

    name: str
    aliases: str = ""
    units: Units = ()
    is_text: bool = False
    is_stamp: bool = False
    is_part: bool = False
    usual: Range | None = None
    read_word: Callable[[str], float | None] | None = None
    by_unit: bool = False
    may_be_bound: bool = False

    @property
    def is_number(self) -> bool:
        """Whether its cells are numbers."""
        return not (self.is_text or self.is_stamp)

    @property
    def stems(self) -> list[str]:
        """Its names, as `squash` leaves them."""
        return [squash(self.name), *(alias.strip("_") for alias in self.aliases.split())]

    def heading(self, unit: Unit | None = None) -> str:
        """Our name for the column, such as ``speed_m_s``."""
        if not self.is_number or not self.units:
            return self.name
        unit = unit if unit and unit.is_known else self.units[0]
        return unit.name if self.by_unit else f"{self.name}_{unit.name}"


class Match(NamedTuple):
    """What a heading says. Among headings for one quantity, the lowest rank is taken."""

    quantity: Quantity
    unit: Unit | None
    rank: int


class Header(NamedTuple):
    """The headings, the cells of the row of units, the lines above, where the data begin, and their first rows.

    A standard format also declares the ``codings`` of columns, by position; which moment of its mean a time is; and
    the ``interval``, a mean's length in seconds.
    """

    labels: list[str]
    below: list[str]
    preamble: list[list[str]]
    place: str
    first_row: int
    sample: list[list[str]]
    codings: Mapping[int, Coding] = {}
    time_marks: str = ""
    interval: float = 0.0

    def cells(self, position: int) -> list[str]:
        """A column's first cells."""
        return [row[position].strip() if position < len(row) else "" for row in self.sample]

    def says(self, position: int) -> str:
        """A column's heading, with what stands in the row of units."""
        return f"{self.labels[position]} {self.below[position]}".strip()


class Column(NamedTuple):
    """A column of the user's table. If ``mapped``, ``survey.toml`` named it.

    ``rivals`` are the positions of other columns that could hold the quantity, and ``tied`` says that one is as likely.
    """

    position: int
    label: str
    quantity: Quantity
    unit: Unit | None
    mapped: bool
    rivals: tuple[int, ...] = ()
    tied: bool = False


class Vocabulary:
    """The headings that one kind of table may have. The first quantity is the one that every row has.

    ``series`` are further quantities, which the user named, for a table with a column for each.
    """

    def __init__(self, source: Source, quantities: Sequence[Quantity], series: Sequence[Quantity] = ()) -> None:
        self.source, self.key = source, quantities[0]
        main = [quantity for quantity in quantities if not quantity.is_part]
        self.series = {quantity.name for quantity in series}
        parts = [quantity for quantity in quantities if quantity.is_part and quantity.name not in self.series]
        self.exact = {quantity.name: Match(quantity, None, 0) for quantity in (*series, *main)}
        self.numbered = {loosely(quantity.name): self.exact[quantity.name] for quantity in series}
        self.stems: dict[str, list[tuple[int, int, Quantity]]] = {}
        for claim, quantity in enumerate((*main, *series, *parts)):
            for order, stem in enumerate(quantity.stems):
                self.stems.setdefault(stem, []).append((claim, order, quantity))
        self.unit_keys = {key for quantity in quantities for unit in quantity.units for key in unit.keys}
        self.known: dict[str, Match | None] = {}
        self.mapped = dict(self._read_mapping([*main, *series, *parts]))

    def matches(self, row: Sequence[str]) -> list[Match | None]:
        """What each of a row's cells would stand for as a heading."""
        found: list[Match | None] = []
        for cell in row:
            if cell not in self.known:
                label = tidy(cell)
                self.known[cell] = self.mapped.get(label.casefold()) or self._ours(label)
            match = self.known[cell]
            is_open = not match or (match.quantity.is_part and match.rank >= 0)
            if is_open and len(cell) == 2 and found and found[-1]:
                match = self._look_up(f"{cell.lower()}<{found[-1].quantity.name}") or match
            found.append(match)
        return found

    def columns(self, header: Header) -> dict[str, Column]:
        """The best column for each quantity that the header has."""
        candidates: dict[str, list[tuple[int, int, Match]]] = {}
        matches = self.matches(header.labels)
        if header.time_marks and not any(match.quantity.is_stamp for match in self.mapped.values()):
            matches[0] = Match(self.key, None, -1)  # the standard puts the time first, whatever its name
        for position, named in enumerate(matches):
            if match := self.mapped.get(position) or named:
                candidates.setdefault(match.quantity.name, []).append((match.rank, position, match))
        present = {*map(str.casefold, header.labels), *range(len(header.labels))}
        for theirs in (theirs for theirs in self.mapped if theirs not in present):
            if isinstance(theirs, int):
                problem = f"{theirs + 1}, but there are only {len(header.labels)}"
            else:
                problem = f"{theirs!r}; {suggestion(theirs, header.labels)}"
            raise ValueError(f"{header.place}: survey.toml names a column {problem}")
        preamble = ["\t".join(filter(None, row)).strip("# ") for row in header.preamble]
        columns = {}
        for name, found in candidates.items():
            (rank, position, match), *others = sorted(found)
            label = header.labels[position] or f"column {position + 1}"
            unit = self._unit(match, header, position, preamble)
            tied = bool(others) and others[0][0] == rank
            rivals = tuple(at for other, at, _ in others if other == rank or not tied)
            columns[name] = Column(position, label, match.quantity, unit, rank < 0, rivals, tied)
        return columns

    def _ours(self, label: str) -> Match | None:
        bare = labels.LOGGER_SUFFIX.sub("", label)
        match = self.exact.get(label) or self._look_up(squash(bare))
        if match := match or self.numbered.get(loosely(label)):
            return match
        match = self._look_up(squash(labels.BRACKETS.sub("", label)))
        if match and not (match.quantity.is_number and match.quantity.units):
            return match  # as in "time (local)": a remark, unless units matter
        name, remarks = labels.name_and_remarks(bare)
        if (
            match := self._look_up(squash(zones.IN_TEXT.sub("", zones.with_capitals(name))))
        ) and UTC in match.quantity.units:
            return match._replace(rank=match.rank + LAST_RESORT_RANK)
        match = self._look_up(squash(labels.PLACE_SUFFIX.sub("", name)))
        if not match or not match.quantity.units or not match.quantity.is_number:
            return None
        for remark in remarks:
            if not (labels.HARMLESS.fullmatch(remark) or unit_named(remark, match.quantity.units)) and (
                match.unit or not is_some_unit(remark) or remark.casefold() == "min"
            ):
                return None
        unit = match.unit or (labels.unit_in_heading(bare, match.quantity.units) if remarks else None)
        return Match(match.quantity, unit, match.rank + LAST_RESORT_RANK * (1 if unit and unit.is_known else 2))

    def _look_up(self, key: str) -> Match | None:
        """The quantity of which ``key`` is a name, perhaps with a unit after or before it."""
        splits = [(key, "")] if key else []
        splits += [(key[:at], key[at:]) for at in range(len(key)) if key[at:] in self.unit_keys]
        splits += [(key[at:], key[:at]) for at in range(SHORTEST_PREFIX, len(key)) if key[:at] in self.unit_keys]
        found = []
        for stem, spelling in splits:
            for claim, order, quantity in self.stems.get(stem, ()):
                if not spelling:
                    lacks_unit = bool(quantity.units) and quantity.is_number
                    found.append((claim, order, Match(quantity, None, 3 * order + NO_UNIT_RANK * lacks_unit)))
                elif unit := next((unit for unit in quantity.units if spelling in unit.keys), None):
                    rank = 3 * order * bool(stem) + (unit is not quantity.units[0] if quantity.is_number else 2)
                    found.append((claim, order, Match(quantity, unit, rank + LAST_RESORT_RANK * unit.last_resort)))
        return min(found, key=lambda entry: entry[:2])[2] if found else None

    def _read_mapping(self, quantities: list[Quantity]) -> Iterator[tuple[str | int, Match]]:
        """Each heading that ``columns`` names, in lower case, or each position that it numbers."""
        section = self.source.settings.section("columns", {})
        taken = set()
        for key, value in section.values.items():
            if type(value) is int and value < 1:
                raise section.error(key, f"cannot be {value}; the first column is 1")
            theirs = value - 1 if type(value) is int else tidy(section.text(key)).casefold()
            if not (match := self._ours(tidy(key))) or (match.unit and not match.unit.is_known):
                headings = [quantity.heading() for quantity in quantities]
                backwards = self._ours(str(value)) and not closest(key, headings)
                hint = "our name goes on the left, and yours on the right" if backwards else suggestion(key, headings)
                raise section.error(key, f"is not one of our columns; {hint}")
            if theirs in taken:
                raise section.error(key, f"names the column {value!r}, which is already in use")
            taken.add(theirs)
            yield theirs, match._replace(rank=-1)

    def _unit(self, match: Match, header: Header, position: int, preamble: list[str]) -> Unit | None:
        """The unit on which ``survey.toml``, the heading and the row of units all agree; or else the preamble's."""
        quantity, mapped = match.quantity, match.rank < 0
        label, below = header.labels[position], header.below[position]
        if not quantity.units:
            return None
        stated = [labels.unit_in_row(below, quantity.units)] if below else []
        if mapped and squash(label) not in quantity.stems:  # "PA" is a name, and not pascals
            own = self._ours(label)
            stated.append(labels.unit_in_heading(label, quantity.units))
            stated.append(own.unit if own and own.unit in quantity.units else None)
        if quantity.is_number and (typed := labels.unit_in_cells(cells := header.cells(position), quantity.units)):
            is_noise = sum(cell[-1:].isdigit() for cell in cells) > len(cells) / 2 and any((match.unit, *stated))
            stated += [] if is_noise and self.source.log.tolerant and self.key.is_stamp else [typed]
        if not quantity.is_number:
            stated = [unit for unit in stated if unit and unit.is_known]
        elif preamble and not any(stated) and (mapped or not match.unit):
            names = [squash(label), *filter(None, quantity.stems)]
            stated.append(labels.unit_in_preamble(preamble, names, quantity.units))
        if quantity.by_unit and match.unit is quantity.units[0] and any(unit and unit.last_resort for unit in stated):
            match = match._replace(unit=None)  # our first unit is also simply our name for the column
            self.source.note(
                f"{label!r} was converted from {next(filter(None, stated))}, the unit that the file states."
            )
        known = [unit for unit in (*stated, match.unit) if unit and unit.is_known]
        if len({unit.name for unit in known}) > 1:
            names = sorted(set(map(str, known)))
            cure = f"; in survey.toml, call it {quantity.heading(known[0])}" if mapped and match.unit else ""
            raise ValueError(f"{header.place}: the unit of {label!r} is given both as {' and as '.join(names)}{cure}")
        for unit in (unit for unit in stated if unit and not unit.is_known):
            if not mapped and match.unit and squash(label).endswith(squash(unit.name)):
                continue
            is_surely_unit = is_some_unit(unit.name) or ("/" in unit.name and unit.name.isascii())
            if not (mapped and match.unit) or (is_surely_unit and not labels.ARRAY_ELEMENT.search(label)):
                return unit
            self.source.note(f"{unit.name!r}, said of {label!r}, was taken to mean {match.unit}, as survey.toml says.")
        if mapped and match.unit and quantity.is_number and not any(stated) and labels.unclear_remarks(label):
            self.source.note(f"{label!r} names no known unit, and was read in {match.unit}, as survey.toml says.")
        return max(known, key=lambda unit: unit.multiple != 1) if known else match.unit
