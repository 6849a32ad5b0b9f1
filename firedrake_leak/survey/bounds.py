"""Readings past an instrument's range, which bound the true value (censored data)."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..tables.source import Source
from ..tables.table import Table

AT_LEAST, AT_MOST = 1, -1  # the values of the column ``bound``; 0 is an ordinary reading
CLIPPED_READINGS = 5  # a highest value that recurs this often, and
CLIPPED_ABOVE_MEDIAN = 5.0  # is this many times the median, looks like the top of a range


def stated_range(source: Source) -> tuple[float, float]:
    """The lowest and highest value that the instrument can report, in the file's unit; NaN where not given."""
    section = source.settings.section("range", {})
    section.allow(("min", "max"))
    low, high = (section.number(key) if key in section else math.nan for key in ("min", "max"))
    if low >= high:
        raise source.settings.error("range", f"must have its min below its max, not {low:g} and {high:g}")
    return low, high


def mark_bounds(table: Table, columns: Sequence[str], values: Array) -> NDArray[np.int8]:
    """Put the limit in place of each reading that is past one, and say which those are.

    ``values`` has the shape (rows, columns), in the file's unit, and is changed in place. The result has the same
    shape, and holds `AT_LEAST`, `AT_MOST` or 0. A cell that is out of range with no known limit stays missing.
    """
    source, (low, high) = table.source, stated_range(table.source)
    bound = np.zeros(values.shape, dtype=np.int8)
    bound[values >= high], bound[values <= low] = AT_LEAST, AT_MOST
    values[bound == AT_LEAST], values[bound == AT_MOST] = high, low
    for number, name in enumerate(columns):
        if name not in table.out_of_range:
            continue
        rows, sides, limits = table.out_of_range[name]
        limits = np.where(np.isnan(limits), np.select([sides > 0, sides < 0], [high, low], np.nan), limits)
        known, label = ~np.isnan(limits), table.columns[name].label
        values[rows[known], number], bound[rows[known], number] = limits[known], sides[known]
        if (sides[~known] > 0).any():
            source.warn(
                f"some readings of {label!r} are above the instrument's range, and count as missing because no limit "
                f"is stated. A large leak could be missed. To use them, {source.advice('range = { max = ... }')}."
            )
        elif not known.all():
            source.note(f"some readings of {label!r} are out of range, and count as missing as no limit is stated.")
    if (bound == AT_LEAST).any():
        source.note("readings above the instrument's range were taken as lower bounds.")
    elif math.isnan(high):
        _note_clipping(source, values)
    if (bound == AT_MOST).any():
        source.note("readings below the limit of detection were taken as upper bounds.")
    return bound


def _note_clipping(source: Source, values: Array) -> None:
    """Many instruments that are past their range simply repeat their highest value."""
    top = np.fmax.reduce(values, axis=None)
    if np.count_nonzero(values == top) < CLIPPED_READINGS:
        return
    others = values[values < top]
    if len(others) and 0 < CLIPPED_ABOVE_MEDIAN * np.median(others, overwrite_input=True) < top:
        advice = source.advice(f"range = {{ max = {top:g} }}")
        source.note(f"the highest reading, {top:g}, recurs exactly. If it is the top of the range, {advice}.")
