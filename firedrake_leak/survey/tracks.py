"""Tracks: where an instrument was at each time, from the columns of its readings or from a file of its own."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables.log import Mask
from ..tables.settings import Section
from ..tables.source import Source, sources
from ..tables.table import Table
from ..tables.times import TIME_KEYS, TIME_QUANTITIES, Part, read_series, read_times
from .beams import NamedRows
from .frame import HEIGHT_RULE, POINT_GEOGRAPHIC, POINT_GRID, POINT_HEIGHT, Frame, are_degrees
from .gis import as_table
from .limits import MAX_HEIGHT_METRES, MAX_SITE_METRES

# Beside readings, "east" and "north" are more likely to be the wind, and "altitude" is above sea level.
POSITION = (
    replace(POINT_GRID[0], aliases="easting eastm"),
    replace(POINT_GRID[1], aliases="northing northm"),
    replace(POINT_GEOGRAPHIC[0], aliases="longitude long lng gpslongitude gpslon gpslong gpsabslong"),
    replace(POINT_GEOGRAPHIC[1], aliases="latitude gpslatitude gpslat gpsabslat"),
    replace(POINT_HEIGHT[0], aliases="height inletheight heightagl agl"),
)
HEIGHT = POSITION[-1]
LONGEST_GAP = 10.0  # s: over a longer gap between fixes, a straight line is no safe guess of the way
GAP_IN_STEPS = 2.5  # a slower track may still lose a single fix
SAME_PLACE = 1.0  # m: with fixes this close on both sides of a gap, the instrument stood still
FASTEST = 70.0  # m/s: faster than a van or a drone, so that such a leap is a false fix
ALTIMETER_DRIFT = 2.0  # m: a drone's altimeter may read this far below the ground


@dataclass(frozen=True, eq=False)
class Track:
    """An instrument's fixes: rising ``times`` (n,) in seconds, and ``positions`` (n, 3) in the survey's metres."""

    times: Array
    positions: Array

    @property
    def step(self) -> float:
        """The usual number of seconds between fixes."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    def at(self, times: Array) -> Array:
        """Positions (t, 3) on the straight line between fixes; NaN beyond the track's ends, and in its long gaps."""
        positions = np.column_stack([np.interp(times, self.times, axis) for axis in self.positions.T])
        after = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        before, step = (after - 1).clip(min=0), self.step
        to_nearest_fix = np.minimum(np.abs(times - self.times[before]), np.abs(times - self.times[after]))
        short_gap = self.times[after] - self.times[before] <= max(LONGEST_GAP, GAP_IN_STEPS * step)
        stood_still = np.linalg.norm(self.positions[after] - self.positions[before], axis=1) <= SAME_PLACE
        within = (times >= self.times[0]) & (times <= self.times[-1])
        positions[~((within & (short_gap | stood_still)) | (to_nearest_fix <= step / 2))] = np.nan
        return positions


def has_positions(table: Table, frame: Frame) -> bool:
    """Whether the table has a pair of columns for x and y, or for longitude and latitude."""
    return all(
        quantity.name in table and quantity.name not in table.vocabulary.series for quantity in frame.columns(table)
    )


def read_fixes(table: Table, seconds: Array, frame: Frame, height: float | None) -> pd.DataFrame:
    """Columns ``time``, ``x``, ``y``, ``z`` and ``from_gps`` for the rows that have a position, indexed by row.

    ``height`` takes the place of any column of heights. With neither, ``z`` is NaN.
    """
    columns = frame.columns(table)
    table.need(*columns)
    given = np.column_stack([table.numbers(quantity.name) for quantity in columns])
    known = ~np.isnan(given).any(axis=1) & ~np.isnan(seconds)
    if are_degrees(columns):
        known &= given.any(axis=1)  # a receiver that has no fix writes 0, 0
    rows = np.flatnonzero(known)
    points = frame.place(table, NamedRows((), given[rows], rows.tolist()), columns) if len(rows) else given[rows]
    on_site = np.linalg.norm(points - frame.origin, axis=1) <= MAX_SITE_METRES
    if len(rows) and not on_site.any():
        problem = f"every position lies over {MAX_SITE_METRES / 1000:g} km from {frame.first_table}"
        raise table.error(rows[0], f"{problem}; are both in the same system, with their axes in the same order?")
    rows, (x, y) = rows[on_site], points[on_site].T
    z = _heights(table, frame, rows) if height is None else height
    return pd.DataFrame({"time": seconds[rows], "x": x, "y": y, "z": z, "from_gps": are_degrees(columns)}, index=rows)


def read_track_files(settings: Section, readings: Source, frame: Frame, height: float | None) -> list[Part]:
    """The fixes in the files that the option ``track`` of these readings names, as `read_fixes` gives them."""

    def read(source: Source) -> Part:
        table = Table(as_table(source, settings), [*TIME_QUANTITIES, *POINT_GRID, *POSITION[2:]])
        seconds, times = read_times(table)
        fixes = read_fixes(table, seconds, frame, height)
        table.report()
        return fixes, times

    key = "readings.track"  # as a table of the whole survey, so that its time zone and the like hold
    survey = replace(settings, values=settings.values | {key: readings.settings.get("track")})
    return read_series(sources(survey, key, readings.log, (*TIME_KEYS, "layer")), read)


def track_of(fixes: pd.DataFrame, name: str, source: Source) -> Track:
    """One instrument's track, with one fix for each time and without false fixes. Missing heights are interpolated."""
    at_each_time = fixes.groupby("time")[["x", "y", "z"]]
    means = at_each_time.mean()
    track = Track(means.index.to_numpy(), means.to_numpy(copy=True))
    spread = (at_each_time.max() - at_each_time.min())[["x", "y"]].max(axis=1).to_numpy()
    if (apart := spread > max(SAME_PLACE, FASTEST * min(track.step, 1.0))).mean() > 0.5:
        raise ValueError(
            f"{source.path}: {name!r} is in several places at the same time; "
            "if these are several instruments, name them in a column `beam`"
        )
    if (known := ~np.isnan(track.positions[:, 2])).any():
        track.positions[:, 2] = np.interp(track.times, track.times[known], track.positions[known, 2])
    if (false := apart | _lone_leaps(track)).any():
        source.note(f"{false.sum():,} positions of {name!r} leap too far from those beside them, and were not used.")
    return Track(track.times[~false], track.positions[~false])


def _lone_leaps(track: Track) -> Mask:
    """The fixes that lie impossibly far from both the one before and the one after."""
    distances = np.linalg.norm(np.diff(track.positions[:, :2], axis=0), axis=1)
    too_fast = distances > FASTEST * np.maximum(np.diff(track.times), 1.0)  # receivers give a new fix each second
    return np.r_[False, too_fast] & np.r_[too_fast, False]


def _heights(table: Table, frame: Frame, rows: np.ndarray) -> Array:
    if HEIGHT.name not in table or HEIGHT.name in table.vocabulary.series:
        return np.full(len(rows), np.nan)
    heights = frame.lengths(table, HEIGHT)[rows]
    if (wrong := (heights < -ALTIMETER_DRIFT) | (heights > MAX_HEIGHT_METRES)).any():
        cure = "for an inlet at one height, set height = 1.5, say, under [readings] in survey.toml"
        raise table.error(rows[wrong.argmax()], f"{HEIGHT_RULE}; {cure}")
    if (heights < 0).any():
        table.source.note(f"{(heights < 0).sum():,} heights lie a little below the ground, and were taken as 0 m.")
    return heights.clip(min=0)
