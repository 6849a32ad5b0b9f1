"""Tables of wind that do not have a record in each row and a value in each cell."""

import re
from collections.abc import Sequence
from dataclasses import replace
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.header.columns import Quantity
from ..tables.source import Source
from ..tables.table import Table
from ..tables.text import NoData, tidy
from ..tables.times import TIME, TIME_QUANTITIES, Times, read_times
from ..tables.values.units import squash

# A table in long form has a row for each value, with these columns beside its time.
QUANTITY = Quantity("quantity", "field parameter parametername variable metric tag tagname measurement", is_text=True)
VALUE = Quantity("value", "samplemeasurement reading", is_text=True)
VALUE_UNIT = Quantity("unit", "units unitsofmeasure", is_text=True)
LONG_FORM = (*TIME_QUANTITIES, QUANTITY, VALUE, VALUE_UNIT)
MOST_QUANTITIES = 200
FIRST_ROWS = 5  # most of these have the unit with which a log began, even if one is garbled
PACKED_CELL = re.compile(r"\d+[,;/ @]+\S*\d.*|.*\b(?:\d{3}|VRB)\d\d(?:G\d\d)?(?:KT|MPS)\b.*")  # the last is a METAR's
ALTERNATING = 0.8  # at least this share of the speeds must have a direction in the next row, or in the one before


def open_long_form(source: Source, quantities: Sequence[Quantity]) -> tuple[Table, Array, Times] | None:
    """A table in long form with a column for each of its quantities; its times in seconds; and their clock.

    The option ``columns`` may name the table's own columns, and also the labels of its quantities. Returns None if the
    table is not in long form.
    """
    mapping = source.settings.section("columns", {}).values
    own = {key: value for key, value in mapping.items() if key in {quantity.name for quantity in LONG_FORM}}
    try:
        table = Table(_with_options(source, columns=own), LONG_FORM)
    except ValueError:
        return None
    if QUANTITY.name not in table or VALUE.name not in table:
        return None
    codes, labels = table.words(QUANTITY.name)
    if len(labels) > MOST_QUANTITIES:
        raise table.error(0, f"there are over {MOST_QUANTITIES} quantities; choose those of the wind with `keep`")
    rows = pd.DataFrame({name: _texts(table, name) for name in (QUANTITY.name, VALUE.name, VALUE_UNIT.name)})
    rows["time"], times = read_times(table, codes[:, None])
    rows = rows[(codes > 0) & (rows["value"] != "")].dropna().drop_duplicates()
    if rows.empty:
        raise NoData(f"{source.path}: every wind record is missing")
    if (clash := rows.duplicated(["time", "quantity"])).any():
        problem = "has a second value at this time; choose one station with `keep`"
        raise table.error(clash.idxmax(), f"{rows['quantity'][clash.idxmax()]!r} {problem}")
    units = rows["unit"].map({unit: squash(unit) for unit in rows["unit"].unique()})
    if (clash := units != units.groupby(rows["quantity"]).transform(lambda own: mode(own.iloc[:FIRST_ROWS]))).any():
        problem = f"{rows['quantity'][clash.idxmax()]!r} changes its unit here; split the file"
        raise table.error(np.isin(np.arange(len(table)), rows.index[clash]), problem)
    table.report()
    wide = _widened(rows, times.interval, table.lines.array)
    rest = _with_options(source, columns={key: mapping[key] for key in mapping.keys() - own.keys()}, keep={})
    preamble = table.header.preamble
    table = Table(replace(rest, frame=wide, row_name="the record that begins on line"), quantities)
    table.header = table.header._replace(preamble=preamble)
    source.note("its rows, one for each quantity, were joined into records by their times.")
    return table, table.numbers(TIME.name), times._replace(source=source)


def refuse_packed(table: Table) -> None:
    """Say how to unpack a column that seems to hold both the speed and the direction."""
    for position, label in enumerate(table.header.labels):
        cell = next(filter(None, table.header.cells(position)), "")
        if position not in table.positions and re.search("(?i)wi?nd|metar", label) and PACKED_CELL.fullmatch(cell):
            raise ValueError(
                f"{table.header.place}: {label!r} packs several values into each cell, as in {cell[:40]!r}; split it "
                "into a column from_deg and one of speed, with its unit in the heading, such as speed (0.1 m/s)"
            )


def pair_alternate_rows(table: Table, speed: Array, degrees: Array) -> None:
    """Where speeds and directions come in rows of their own, copy each direction to its speed's row, in place."""
    has_speed, has_direction = ~np.isnan(speed), ~np.isnan(degrees)
    if (has_speed & has_direction).any() or not has_direction.any() or not (speed > 0).any():
        return
    shift = -1 if has_speed.argmax() < has_direction.argmax() else 1
    degrees[:] = pd.Series(degrees).shift(shift)
    if np.mean(~np.isnan(degrees[has_speed])) < ALTERNATING:
        raise table.error(has_speed, "no row has both a speed and a direction; sort the rows by time, or join them")
    table.source.note("speeds and directions stand in alternate rows, and were paired. Half the rows count as missing.")


def _with_options(source: Source, **options: Any) -> Source:
    return replace(source, settings=replace(source.settings, values=source.settings.values | options))


def _texts(table: Table, name: str) -> pd.Series:
    """A column's cells, which are empty if there is no such column."""
    codes, texts = table.words(name) if name in table else (np.zeros(len(table), dtype=int), {0: ""})
    return pd.Series(codes).map({code: tidy(text) for code, text in texts.items()})


def _widened(rows: pd.DataFrame, interval: float, lines: np.ndarray) -> pd.DataFrame:
    """A row of units, and then a row for each time of the commonest quantity, labelled by its line in the file.

    The other quantities are taken at their nearest times within half of the ``interval``, which is in seconds.
    """
    by_quantity = dict(iter(rows.sort_values("time").groupby("quantity", sort=False)))
    leader = max(by_quantity.values(), key=len)
    columns = {TIME.name: ["", *leader["time"]]}
    for label, own in by_quantity.items():
        values = own.set_index("time")["value"].reindex(leader["time"], method="nearest", tolerance=interval / 2)
        columns.setdefault(label, [own["unit"].iloc[0], *values])
    return pd.DataFrame(columns, index=[1, *lines[leader.index]])
