"""Telling a record that has only grown from one whose old rows or settings have changed."""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from .. import __version__
from ..result import serialise
from ..result.records import DAY
from ..survey.records import FieldSurvey

TABLES = {"readings": "readings", "wind": "wind records"}
INTERVALS = ("reading_interval", "wind_interval")
NOT_SETTINGS = ("name", "left_out", "notes", "files", *TABLES, *INTERVALS)
SETTING_NAMES = {
    **dict.fromkeys(["beam_names", "starts", "ends"], "the beams"),
    **dict.fromkeys(["x", "y", "height", "height_range"], "[search]"),
    **dict.fromkeys(["gas", "molar_mass"], "the gas"),
    **dict.fromkeys(["crs", "input_crs"], "the coordinate system"),
    **dict.fromkeys(["temperature_measured", "columns"], "the wind's columns"),
    "utc": "the time zone",
    "version": "the version of firedrake-leak",
}
# New rows can move these a little in old ones: the median interval shifts stamps that mark the end of a mean, and
# gaps in the air's state are bridged. So a day's means of them are compared within these limits, in s, K and Pa.
LOOSE = {"time": 1.0, "temperature": 3.0, "pressure": 1000.0}
INTERVAL_TOLERANCE = 0.1  # relative


@dataclass(frozen=True)
class Rows:
    """A day's rows of a table: how many, the means of their `LOOSE` columns, and a digest of the others."""

    count: int
    means: dict[str, float]
    digest: str

    @classmethod
    def of(cls, rows: pd.DataFrame) -> Self:
        """The summary of these rows."""
        exact = np.nan_to_num(rows[sorted(set(rows) - set(LOOSE))].to_numpy(dtype=float), nan=np.pi)
        means = {name: float(rows[name].mean()) for name in LOOSE if name in rows}
        return cls(len(rows), means, hashlib.sha256(exact.astype("<f4").tobytes()).hexdigest())

    def matches(self, rows: pd.DataFrame) -> bool:
        """Whether these are the rows that were summarised."""
        new = self.of(rows)
        return new.digest == self.digest and all(abs(new.means[k] - x) <= LOOSE[k] for k, x in self.means.items())


@dataclass(frozen=True)
class Fingerprint:
    """A survey's settings, its rows before the time ``settled``, and the time of its ``last`` reading."""

    settings: dict[str, str]
    intervals: dict[str, float]
    settled: float
    last: float
    days: dict[str, tuple[Rows, ...]]

    @classmethod
    def of(cls, survey: FieldSurvey, settled: float) -> Self:
        """The fingerprint of this survey."""
        days = {}
        for name in TABLES:
            table = getattr(survey, name)
            old = table[table["time"] < settled]
            days[name] = tuple(Rows.of(rows) for _, rows in old.groupby(old["time"] // DAY))
        intervals = {name: getattr(survey, name) for name in INTERVALS}
        return cls(_settings(survey), intervals, settled, float(survey.readings["time"].iloc[-1]), days)

    def change(self, survey: FieldSurvey) -> str | None:
        """What has changed in this survey, in words; None if it has at most grown."""
        now = _settings(survey)
        names = [SETTING_NAMES.get(key, key) for key, value in now.items() if self.settings.get(key) != value]
        for key, seconds in self.intervals.items():
            if not math.isclose(getattr(survey, key), seconds, rel_tol=INTERVAL_TOLERANCE):
                names.append(f"the {key.replace('_', ' ')}")
        if names:
            return f"{' and '.join(dict.fromkeys(names))} changed"
        for name, words in TABLES.items():
            if (time := self._first_change(getattr(survey, name), self.days[name])) is not None:
                return f"old {words} changed, first on {serialise.stamp(time, utc=False)[:10]}"
        if survey.readings["time"].iloc[-1] < self.last - LOOSE["time"]:
            return "the readings end earlier than they did"
        return None

    def _first_change(self, table: pd.DataFrame, days: tuple[Rows, ...]) -> float | None:
        row, times = 0, table["time"].to_numpy()
        for day in days:
            if not day.matches(table.iloc[row : row + day.count]):
                return min([day.means["time"], *times[row : row + 1]])
            row += day.count
        return next((time for time in times[row : row + 1] if time < self.settled - LOOSE["time"]), None)


def _settings(survey: FieldSurvey) -> dict[str, str]:
    values = {each.name: getattr(survey, each.name) for each in fields(survey) if each.name not in NOT_SETTINGS}
    values |= {"columns": sorted(survey.wind), "version": __version__}
    return {name: json.dumps(serialise.encode(value)) for name, value in values.items()}
