"""Which of the user's columns holds which quantity, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Range
from .log import closest, listing, suggestion
from .source import Source
from .text import loosely, tidy
from .units import TIME, Unit, Units, squash, unit_ending, unit_named

LOGGER_SUFFIX = re.compile(r"(?i)[_ ](avg|mean|smp|(s|d1)_wvt)\b")  # how Campbell loggers mark their averages
SHORTEST_PREFIX = 3  # letters in a unit that may come first, as in "UTC time"; "m" or "k" would match by chance
NO_UNIT_RANK = 1000  # any heading that states its unit is better than one that does not
BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")


@dataclass(frozen=True)
class Quantity:
    """What a column may hold: our name for it, other names from the best down, and the units it may be in.

    The alias ``_`` allows a heading that is a unit alone. Text is kept as the file has it. ``usual`` is where the
    median must lie, in the records' unit, which tells whether ``2,319`` has a decimal comma or a thousands comma.
    """

    name: str
    aliases: str = ""
    units: Units = ()
    is_text: bool = False
    usual: Range | None = None

    def heading(self, unit: Unit | None = None) -> str:
        """Our name for the column, such as ``speed_m_s``."""
        if self.is_text or not self.units:
            return self.name
        unit = unit or self.units[0]
        return unit.name if self.name == "concentration" else f"{self.name}_{unit.name}"


class Match(NamedTuple):
    """What a heading says. Among headings for one quantity, the lowest rank is taken."""

    quantity: Quantity
    unit: Unit | None
    rank: int


class Column(NamedTuple):
    """A column of the user's table. If ``mapped``, ``survey.toml`` named it."""

    position: int
    label: str
    quantity: Quantity
    unit: Unit | None
    mapped: bool


class Vocabulary:
    """The headings that one kind of table may have. The first quantity is the one that every row has."""

    def __init__(self, source: Source, quantities: Sequence[Quantity], beams: Sequence[Quantity] = ()) -> None:
        self.source, self.key = source, quantities[0]
        self.exact = {quantity.name: Match(quantity, None, 0) for quantity in (*beams, *quantities)}
        self.beams = {beam.name for beam in beams}
        self.numbered = {loosely(beam.name): self.exact[beam.name] for beam in beams}
        self.loose: dict[str, Match] = {}
        for quantity in (*quantities, *beams):
            self._learn(quantity)
        self.mapped = dict(self._read_mapping([quantity.heading() for quantity in (*quantities, *beams)]))

    def match(self, label: str) -> Match | None:
        """What this heading stands for, if anything."""
        label = tidy(label)
        return self.mapped.get(label.casefold()) or self._ours(label)

    def score(self, row: Sequence[str]) -> tuple[bool, int]:
        """How much this row looks like the header: whether it names the key, and how many quantities in all."""
        found = {match.quantity.name for match in map(self.match, row) if match}
        return self.key.name in found, len(found)

    def columns(self, header: Sequence[str], units_row: Sequence[str], place: str) -> dict[str, Column]:
        """The best column for each quantity that the header has."""
        if absent := [label for label in self.mapped if label not in map(str.casefold, header)]:
            raise ValueError(f"{place}: survey.toml names a column {absent[0]!r}; {suggestion(absent[0], header)}")
        candidates: dict[str, list[tuple[int, int, Match]]] = {}
        for position, label in enumerate(header):
            if match := self.match(label):
                candidates.setdefault(match.quantity.name, []).append((match.rank, position, match))
        columns = {}
        for name, found in candidates.items():
            rank, position, match = min(found)
            if len(tied := [header[at] for other, at, _ in found if other == rank]) > 1:
                raise ValueError(
                    f"{place}: the columns {listing(tied)} all give the {name}; "
                    f"rename the others, or choose one under [{self.source.settings.name}.columns] in survey.toml"
                )
            unit = _unit(match, header[position], units_row[position], place)
            columns[name] = Column(position, header[position], match.quantity, unit, match.rank < 0)
        return columns

    def _ours(self, label: str) -> Match | None:
        if match := self.exact.get(label) or self.loose.get(squash(LOGGER_SUFFIX.sub("", label))):
            return match
        if match := self.numbered.get(loosely(label)):
            return match
        match = self.loose.get(squash(BRACKETS.sub("", label)))  # as in "time (local)": a remark, unless units matter
        return match if match and match.quantity.units in ((), TIME) else None

    def _learn(self, quantity: Quantity) -> None:
        stems = [squash(quantity.name), *(alias.strip("_") for alias in quantity.aliases.split())]
        for order, stem in enumerate(stems):
            lacks_unit = bool(quantity.units) and not quantity.is_text
            self.loose.setdefault(stem, Match(quantity, None, 3 * order + NO_UNIT_RANK * lacks_unit))
            for unit in quantity.units:
                rank = 3 * order * bool(stem) + (2 if quantity.is_text else unit is not quantity.units[0])
                for key in unit.keys:
                    self.loose.setdefault(stem + key, Match(quantity, unit, rank))
                    if len(key) >= SHORTEST_PREFIX:
                        self.loose.setdefault(key + stem, Match(quantity, unit, rank))
        self.loose.pop("", None)

    def _read_mapping(self, headings: list[str]) -> Iterable[tuple[str, Match]]:
        section = self.source.settings.section("columns", {})
        taken = set()
        for key in section.values:
            theirs = tidy(section.text(key)).casefold()
            if not (match := self._ours(tidy(key))):
                backwards = self._ours(theirs) and not closest(key, headings)
                hint = "our name goes on the left, and yours on the right" if backwards else suggestion(key, headings)
                raise section.error(key, f"is not one of our columns; {hint}")
            if theirs in taken:
                raise section.error(key, f"names the column {theirs!r}, which is already in use")
            taken.add(theirs)
            yield theirs, match._replace(rank=-1)


def _unit(match: Match, label: str, below: str, place: str) -> Unit | None:
    """The unit on which ``survey.toml``, the heading and the row of units all agree."""
    quantity, mapped = match.quantity, match.rank < 0
    in_row = unit_named(below, quantity.units)
    in_label = unit_ending(LOGGER_SUFFIX.sub("", label), quantity.units) if mapped else None
    stated = {unit for unit in (match.unit, in_label, in_row) if unit}
    if len(stated) > 1:
        names = " and as ".join(sorted(unit.name for unit in stated))
        raise ValueError(f"{place}: the unit of {label!r} is given both as {names}")
    overruled = match.unit and (mapped or squash(label).endswith(squash(below)))
    if quantity.units and not quantity.is_text and squash(below) and not in_row and not overruled:
        return Unit(below, scale=float("nan"))  # refused when the column is used
    return stated.pop() if stated else None
