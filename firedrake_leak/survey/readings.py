"""The table of readings: a row for each reading, or a column for each beam."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.columns import Quantity
from ..tables.log import closest, listing, suggestion
from ..tables.source import Source
from ..tables.stamps import ZEROS
from ..tables.table import Table
from ..tables.text import loosely, tidy
from ..tables.units import squash, unit_ending
from .beams import BEAM


class Block(NamedTuple):
    """One column of readings: its name in the table, and each row's beam, or -1 where the row names none."""

    column: str
    beam: np.ndarray


def open_readings(
    source: Source, times: Sequence[Quantity], value: Quantity, names: Sequence[str], labels: Sequence[Quantity] = ()
) -> Table:
    """The table. It must have one of ``times``, and may have any of ``labels``."""
    quantities = [*times, BEAM, value, *labels]
    reserved = {quantity.name for quantity in quantities}
    table = Table(source, quantities, [_own_column(name, value) for name in names if name not in reserved])
    if not any(quantity.name in table for quantity in times):
        table.need(times[0])
    return table


def blocks_of(table: Table, value: Quantity, names: Sequence[str]) -> list[Block]:
    """The table's columns of readings."""
    wide = [(number, name) for number, name in enumerate(names) if name in table and name in table.vocabulary.beams]
    if wide and not (BEAM.name in table and value.name in table):
        _check_other_columns(table, value, names)
        return [Block(name, np.full(len(table), number)) for number, name in wide]
    if len(names) == 1 and BEAM.name not in table:
        table.need(value)
        return [Block(value.name, np.zeros(len(table), dtype=int))]
    table.need(BEAM, otherwise=", and none with a beam's name,")
    table.need(value)
    return [Block(value.name, _beam_numbers(table, names))]


def usable(table: Table, times: Array, beam: np.ndarray, values: Array) -> pd.DataFrame:
    """The readings that have a time, a beam and a value. The others are counted."""
    keep = table.source.log.leave_out("missing readings", np.isnan(times) | (beam < 0) | np.isnan(values))
    return pd.DataFrame({"time": times[keep], "beam": beam[keep], "value": values[keep]})


def note_silent_beams(readings: pd.DataFrame, names: Sequence[str], source: Source) -> None:
    """Refuse a survey with no reading left, and say which beams have none."""
    if readings.empty:
        raise ValueError(f"{source.path}: every reading is missing or impossible")
    if len(silent := np.setdiff1d(np.arange(len(names)), readings["beam"].unique())):
        source.log.note(f"These beams have no readings: {listing(names[number] for number in silent)}.")


def _own_column(name: str, value: Quantity) -> Quantity:
    """A beam's readings, under a heading such as ``R1``, ``beam R1``, ``R1_CH4`` or ``CH4_R1``."""
    beam, what = squash(name), value.aliases.split()[0]
    return replace(value, name=name, aliases=f"beam{beam} {beam}{what} {what}{beam}")


def _beam_numbers(table: Table, names: Sequence[str]) -> np.ndarray:
    exact = {name: number for number, name in enumerate(names)}
    uses = Counter(map(loosely, names))
    loose = {loosely(name): number for name, number in exact.items() if uses[loosely(name)] == 1}
    codes, labels = pd.factorize(table.raw(BEAM.name))
    found = np.full(len(labels) + 1, -1)
    for code, label in enumerate(map(tidy, labels)):
        found[code] = exact.get(label, loose.get(loosely(label), -1))
        if label and found[code] < 0:
            raise table.error(codes == code, f"{label[:40]!r} is not in the table of beams; {suggestion(label, names)}")
    return found[codes]


def _check_other_columns(table: Table, value: Quantity, names: Sequence[str]) -> None:
    """Refuse a column that looks like the readings of an unknown beam. Others, such as a battery's voltage, pass."""
    absent = [name for name in names if name not in table]
    shapes = {squash(table.columns[name].label).translate(ZEROS).rstrip("0") for name in names if name in table}
    for label in table.unused:
        like_the_others = squash(label).translate(ZEROS).rstrip("0") in shapes
        if like_the_others or (absent and (closest(label, absent) or unit_ending(label, value.units))):
            raise ValueError(
                f"{table.header_place}: the column {label!r} is not in the table of beams; "
                + suggestion(label, absent or names)
            )
    if table.unused:
        table.source.note(f"these columns name no beam, and were not read: {listing(table.unused)}.")
