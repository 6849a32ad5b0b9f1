"""Checks for files that can be read, but probably mean something else.

Each check records a note, which says what was assumed, and a warning, which says why that matters and what to do.
"""

import re
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from statistics import mode

import numpy as np
import pandas as pd

from ..arrays import Array, Range
from ..tables.log import Log, Mask
from ..tables.table import Table
from ..tables.times import Part, show_span
from ..tables.values.units import FOOT
from .passed_over import MAST_HEIGHT, OTHER_END, OTHER_UNIT, SEA_LEVEL, check_passed_over

LENGTH = r"(\d+(?:\.\d+)?) ?(m|ft)(?![^\W_]|[/ _]?s\b|/)"  # but not the "0.1 m" of "0.1 m/s"
HEIGHT_IN_HEADING = re.compile(rf"(?i)(?<![\d.]){LENGTH}")
# A line such as "Anemometer height (m): 10" or "Wind measured at 10 m", or a heading and then its column's value.
STATED_HEIGHT = re.compile(
    rf"(?i)\W*(?:{MAST_HEIGHT.replace(' ', '[ _]?')}"
    r"|(?:wind\w*(?: \w+)?|anemometer) (?:\w+ ){0,2}at(?: a height of)?)"
    r"[\W_]+(?:(m|ft)\W+)?(\d+(?:\.\d+)?)(?(1)(?![\d.,])| ?(m|met(?:er|re)s?|ft|feet)\b(?!/| s\b))"
)

FROZEN_SECONDS, FROZEN_RECORDS = 1800.0, 10  # real wind never holds to the last digit for longer than both of these
FROZEN_RUNS = 20  # nor for this many times as long as it usually does, which is long with a coarse instrument
STUCK_SECONDS = 3 * 3600.0  # a vane with only 16 points may well show one of them for an hour or two

TRIPOD = 3.0  # m: an instrument that is listed as no higher is near the ground, whatever its height counts from
FAR_ABOVE = 15.0  # m: more than the masts of a survey of leaks near the ground
STEEPEST_RISE = 0.5  # hardly any of a plume rises by more than this share of the distance that it travels
METRES_PER_DEGREE = 111_000.0
ANGLE_STEPS = (0.1, 1 / 60, 0.01, 0.001, 1 / 3600, 0.0001)  # degrees, to which positions may have been rounded
COARSE = 0.05  # of the layout's size


def stated_wind_height(table: Table, names: Sequence[str]) -> float | None:
    """The anemometer's height in metres, if the file states one.

    It may do so in the heading of one of these columns, in a line above the header, or in a column of its own.
    """
    header, headings = table.header, (column.label for name in names if (column := table.columns.get(name)))
    found = [(each[1], each[2]) for each in map(HEIGHT_IN_HEADING.search, headings) if each]
    texts: dict[int, str] = {-1 - number: " ".join(row) for number, row in enumerate(header.preamble)}
    for at in (at for at, label in enumerate(header.labels) if "height" in label.lower()):
        cells = [cell for cell in header.cells(at) if cell[:1].isdigit()]
        if cells and cells.count(usual := mode(cells)) > len(cells) / 2:  # a row of totals may differ
            texts[at] = f"{header.labels[at]} {usual.replace(',', '.')} {header.below[at]}"
    for at, text in texts.items():
        if not found and (each := STATED_HEIGHT.match(text)):
            found.append((each[2], each[1] or each[3]))
            table.meanings |= {at: "the anemometer's height"} if at >= 0 else {}
    return next((float(number) * (FOOT.scale if unit[0] in "fF" else 1) for number, unit in found), None)


def wind_height_in_files(parts: Sequence[Part], given: float | None) -> float | None:
    """The height in metres that an anemometer's files state, if any. It is checked against one that was ``given``."""
    stated = None
    for source, stated in ((times.source, wind.attrs["height"]) for wind, times in parts if wind.attrs.get("height")):
        if given is None:
            source.note(f"no wind_height was given, so the {stated:g} m that the file states was taken.")
        elif not np.isclose(stated, given, rtol=0.1):
            source.note(f"it says that the wind is at {stated:g} m, but the wind_height of {given:g} m was used.")
            source.warn(
                f"if the wind was measured at {stated:g} m, the rates are too {'high' if stated > given else 'low'}. "
                "Correct the anemometer's height in survey.toml, or else the file."
            )
    return stated


def without_frozen_wind(wind: pd.DataFrame, log: Log) -> pd.DataFrame:
    """One anemometer's records in order of time, without those that a stalled logger kept repeating.

    A tolerant reading keeps them, because `monitor` finds them itself, and reports the time as not watched.
    """
    if log.tolerant:
        return wind
    time, east, north = (wind[name].to_numpy() for name in ("time", "east", "north"))
    blows = (east != 0) | (north != 0)
    repeats = (east[1:] == east[:-1]) & (north[1:] == north[:-1])
    if (frozen := blows & _in_long_runs(time, repeats, FROZEN_SECONDS)).any():
        span = show_span(wind["time"][frozen])
        log.note(f"The wind does not change, to its last digit, in {frozen.sum():,} records, which were left out.")
        log.warn(f"The anemometer or its logger froze within {span}. A leak at those times would be missed.")
        return wind[log.leave_out("frozen wind records", frozen)].reset_index(drop=True)
    repeats = np.abs(np.diff(np.arctan2(east, north, dtype=np.float32))) < 1e-5  # now of the direction alone
    if repeats.all() and blows.all() and len(wind) > FROZEN_RECORDS:
        log.note("The wind does not change its direction at all. If it was measured, the vane or its logger was stuck.")
    if (stuck := blows & _in_long_runs(time, repeats, STUCK_SECONDS)).any():
        log.warn(
            f"The wind's direction does not change for hours within {show_span(wind['time'][stuck])}. "
            "If the vane was stuck, leaks are misplaced: remove those records."
        )
    return wind


def check_beams(table: Table, are_points: bool, lowest: float, degrees: Array | None) -> None:
    """Look for signs that a table of beams means something else, and for positions that were rounded too far.

    ``lowest`` is the least of its heights, in metres. ``degrees`` has a row of longitudes and latitudes in turn for
    each beam, or is None if positions are on a grid.
    """
    check_passed_over(table, compress([OTHER_UNIT, OTHER_END, SEA_LEVEL], [True, are_points, lowest > TRIPOD]))
    if degrees is None or (len(degrees) < 2 and are_points):
        return
    step = next((step for step in ANGLE_STEPS if np.allclose(degrees / step, np.round(degrees / step), 0, 1e-4)), 0.0)
    if step > COARSE * np.ptp(degrees.reshape(-1, 2), axis=0).max():
        metres = step * METRES_PER_DEGREE
        table.source.note(f"its positions seem rounded to about {metres:,.0f} m, which is too coarse for this layout.")
        table.source.warn(
            f"leaks may be misplaced by {metres:,.0f} m or more, as the positions are too coarse. "
            "Give degrees with six decimals; a spreadsheet may have cut them off."
        )


def check_heights(
    ends: Array, leak_height: float, wind_height: float, area: tuple[Range, Range], path: Path, log: Log
) -> None:
    """Look for heights above sea level.

    ``ends`` (n, 3) are all places at which gas was measured, and ``leak_height`` is that of the highest source. These
    and the ``area``, as ranges of x and y, are in metres. An error names ``path``.
    """
    if not len(ends) or (lowest := float(ends[:, 2].min())) < wind_height + FAR_ABOVE:
        return
    finding = f"Every instrument is at least {lowest:g} m up, far above the anemometer at {wind_height:g} m"
    question = "Are these heights above sea level? They must be above the ground."
    reach = np.hypot(*(np.abs(ends[:, axis, None] - area[axis]).max() for axis in (0, 1)))
    if lowest - leak_height > max(FAR_ABOVE, STEEPEST_RISE * reach):
        raise ValueError(
            f"{path}: {finding}, and gas from {leak_height:g} m cannot rise that far on this site. {question}"
        )
    log.note(f"{finding}. {question}")
    if lowest - leak_height > FAR_ABOVE:
        log.warn(f"The instruments are {lowest - leak_height:.0f} m above the leaks, so a large leak could be missed.")


def _in_long_runs(time: Array, repeats: Mask, seconds: float) -> Mask:
    """The records that repeat the one before, in runs that last ``seconds`` and are far longer than most runs."""
    edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False))
    firsts, lasts = edges[::2], edges[1::2]
    usual = (len(time) - (lasts - firsts).max(initial=0)) / (len(time) - np.count_nonzero(repeats))
    found = np.zeros(len(time), dtype=bool)
    is_long = (time[lasts] - time[firsts] >= seconds) & (lasts - firsts >= max(FROZEN_RECORDS, FROZEN_RUNS * usual))
    for first, last in zip(firsts[is_long], lasts[is_long], strict=True) if not repeats.all() else ():
        found[first + 1 : last + 1] = True
    return found
