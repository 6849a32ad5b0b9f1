"""The table of readings: a row for each reading, a column for each beam, or a file for each instrument."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.log import closest, listing, suggestion
from ..tables.repeats import rows_of
from ..tables.source import Source
from ..tables.table import Table
from ..tables.text import loosely, tidy
from ..tables.values.numbers import ZEROS
from ..tables.values.units import squash, unit_ending
from .beams import BEAM
from .gases import gases_in

READINGS_KEYS = ("beam",)


class Layout(NamedTuple):
    """The table's columns of readings, and the beam of each of their cells: (rows, columns), -1 where there is none."""

    columns: list[str]
    beam: np.ndarray


def open_readings(
    source: Source, times: Sequence[Quantity], value: Quantity, names: Sequence[str], labels: Sequence[Quantity] = ()
) -> Table:
    """The table. It has columns for some of ``times``, and may have any of ``labels``."""
    quantities = [*times, BEAM, value, *labels]
    reserved = {quantity.name for quantity in quantities if not quantity.is_part}
    if "beam" in source.settings:
        names = [names[_own_beam(source, names)]]
    table = Table(source, quantities, [_own_column(name, value) for name in names if name not in reserved])
    if not any(quantity.name in table for quantity in times):
        table.need(times[0])
    return table


def layout_of(table: Table, value: Quantity, names: Sequence[str]) -> Layout:
    """Which columns hold readings, and whose."""

    def fixed(columns: list[str], beams: Sequence[int]) -> Layout:
        return Layout(columns, np.broadcast_to(np.array(beams, dtype=_narrowest(names)), (len(table), len(beams))))

    wide = {name: number for number, name in enumerate(names) if name in table and name in table.vocabulary.series}
    if "beam" in table.source.settings:
        number = _own_beam(table.source, names)
        _check_one_beam(table, names, number)
        if not wide:
            table.need(value)
        return fixed([value.name] if not wide or _is_mapped(table, value.name) else list(wide), [number])
    if wide and not (BEAM.name in table and value.name in table):
        _check_other_columns(table, value, names)
        return fixed(list(wide), list(wide.values()))
    if len(names) == 1 and BEAM.name not in table:
        table.need(value)
        return fixed([value.name], [0])
    whose = table.source.advice(f'beam = "{names[0]}", say,') if value.name in table else ""
    table.need(BEAM, otherwise=", and none with a beam's name,", or_else=whose and f"if all are of one beam, {whose}")
    table.need(value)
    return Layout([value.name], _beam_numbers(table, names)[:, None])


def values_of(table: Table, layout: Layout, fill_values: Sequence[float]) -> Array:
    """The cells of readings as numbers: (rows, columns)."""
    if len(layout.columns) == 1:
        return table.numbers(layout.columns[0], fill_values)[:, None]
    return np.column_stack([table.numbers(column, fill_values) for column in layout.columns])


def usable(table: Table, times: Array, **cells: np.ndarray) -> pd.DataFrame:
    """The readings that have a time, a ``beam`` and a ``value``, which are (rows, columns). The others are counted."""
    table.release(*list(table.cells))
    keep = table.source.log.leave_out(
        "missing readings", np.isnan(cells["value"]) | (cells["beam"] < 0) | np.isnan(times)[:, None]
    )
    cells = {"time": np.broadcast_to(times[:, None], keep.shape) if keep.shape[1] > 1 else times[:, None], **cells}
    return rows_of({name: array.reshape(-1) for name, array in cells.items()}, keep.ravel())


def note_silent_beams(readings: pd.DataFrame, names: Sequence[str], source: Source, absent: Sequence[str] = ()) -> None:
    """Refuse a survey with no reading left, and say which beams have none, unless they are known to be ``absent``."""
    if readings.empty:
        raise ValueError(f"{source.path}: every reading is missing or impossible")
    unread = (names[number] for number in np.setdiff1d(np.arange(len(names)), readings["beam"].unique()).tolist())
    if silent := [name for name in unread if name not in absent]:
        source.log.note(f"These beams have no readings: {listing(silent)}.")


def _own_column(name: str, value: Quantity) -> Quantity:
    """A beam's readings, under a heading such as ``R1``, ``beam R1``, ``R1_CH4`` or ``CH4_R1``."""
    beam, what = squash(name), value.aliases.partition(" ")[0]
    return replace(value, name=name, aliases=f"beam{beam} {beam}{what} {what}{beam}", by_unit=False)


def _narrowest(names: Sequence[str]) -> np.dtype:
    """The type of the beams' numbers while a file is read. A survey has ordinary integers."""
    return np.min_scalar_type(-len(names))


def _is_mapped(table: Table, name: str) -> bool:
    return name in table and table.columns[name].mapped


def _numbers_of(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """The number of the beam that each label names, or -1."""
    exact = {name: number for number, name in enumerate(names)}
    uses = Counter(map(loosely, names))
    loose = {loosely(name): number for name, number in exact.items() if uses[loosely(name)] == 1}
    return [exact.get(label, loose.get(loosely(label), -1)) for label in map(tidy, labels)]


def _own_beam(source: Source, names: Sequence[str]) -> int:
    """The beam that the option ``beam`` names."""
    name = str(given) if type(given := source.settings.get("beam")) is int else source.settings.text("beam")
    if (number := _numbers_of([name], names)[0]) < 0:
        raise source.settings.error("beam", f"{name!r} is not in the table of beams; {suggestion(name, names)}")
    return number


def _check_one_beam(table: Table, names: Sequence[str], number: int) -> None:
    """Refuse a file that is said to be of one beam, if its rows name others."""
    if BEAM.name in table and not table.columns[BEAM.name].tied:
        codes, labels = table.words(BEAM.name)
        found = dict(zip(labels, _numbers_of(list(labels.values()), names), strict=True))
        others = [code for code, other in found.items() if other not in (-1, number)]
        if others and all(other >= 0 for code, other in found.items() if code):  # if not, it may count the rows
            problem = f"this row is of {labels[others[0]]!r}, but survey.toml says beam = {names[number]!r}"
            raise table.error(np.isin(codes, others), f"{problem}; remove that, or choose rows with `keep`")
        table.explain(BEAM.name, None)


def _beam_numbers(table: Table, names: Sequence[str]) -> np.ndarray:
    codes, labels = table.words(BEAM.name)
    found = np.full(max(labels) + 1, -1, dtype=_narrowest(names))
    found[list(labels)] = _numbers_of(list(labels.values()), names)
    unknown = [code for code, label in labels.items() if tidy(label) and found[code] < 0]
    last = tidy(labels[codes[-1]])
    is_cut = table.is_unfinished and codes[-1] in unknown and any(name.startswith(last) for name in names)
    if is_cut and codes[-1] not in codes[:-1]:
        table.source.note(f"the last line is unfinished, and its beam, {last!r}, counts as missing.")
        unknown.remove(codes[-1])
    if unknown:
        rows, label = np.isin(codes, unknown), tidy(labels[unknown[0]])
        cure = f"to leave out its rows there is the option `keep`; {suggestion(label, names)}"
        # A name that never recurs may be noise on the line. One that does is a sensor that the user forgot or misspelt.
        judge = table.refuse_unless_rare if rows.sum() == len(unknown) else table.set_aside
        judge(rows, f"{label[:40]!r} is not in the table of beams; {cure}")
    table.release(BEAM.name)
    return found[codes]


def _check_other_columns(table: Table, value: Quantity, names: Sequence[str]) -> None:
    """Refuse a column that looks like the readings of an unknown beam. Others, such as another gas's, pass."""
    columns = [table.columns[name] for name in names if name in table]
    ours = gases_in(value.aliases.partition(" ")[0])
    others = [label for label in table.unused if gases_in(label) <= ours]
    if others and not all(column.mapped for column in columns):
        absent = [name for name in names if name not in table]
        shapes = {squash(column.label).translate(ZEROS).rstrip("0") for column in columns}
        for label in others:
            like_the_others = squash(label).translate(ZEROS).rstrip("0") in shapes
            unit = unit_ending(label, value.units)
            if like_the_others or (absent and ((unit and not unit.last_resort) or closest(label, absent[:100]))):
                problem = f"the column {label!r} is not in the table of beams; {suggestion(label, absent or names)}"
                if not table.source.log.tolerant:
                    raise ValueError(f"{table.header.place}: {problem}")
                table.source.warn(problem)
    if others:
        table.source.note(f"these columns name no beam, and were not read: {listing(others)}.")
