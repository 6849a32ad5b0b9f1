"""Which times of a record need analysing: the last few days, and older ones whose rows or settings have changed.

Rows that are gone, as when old logs are rotated away, are no change: the history of their time stays as it is.
`losses` tells them from rows that were deleted on purpose.
"""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .. import __version__, spans
from ..arrays import Range
from ..result import serialise
from ..result.records import DAY, HOUR
from ..spans import Spans
from ..survey.records import FieldSurvey

OPEN_DAYS = 2  # whole days before today, in UTC, whose answer every run works out again
CONTEXT = DAY  # of the record on either side of an analysed span, which the inversion sees too
UNSETTLED = 3 * HOUR  # at the end of the record, where rows that change are late rows and no revision of the logs
RUN_IN = 6 * HOUR  # after rows that are gone. An earlier run saw what led up to this time, so its answer stands
HOLE = HOUR / 2  # the shortest time without rows that is taken for a missing file
ALWAYS = ((-math.inf, math.inf),)
ANY_BEAM = ""

NOT_SETTINGS = {
    *(
        "name",
        "left_out",
        "notes",
        "warnings",
        "files",
        "columns",
        "logs",
        "windless",
        "operation",
        "input_crs",
        "picture",
        "candidates",
    ),
    *("readings", "wind", "reading_interval", "wind_interval", "temperature_measured"),
    *("stated_interval", "anemometers", "density_beams"),
    *("beam_names", "starts", "ends"),  # a beam's place goes with its rows, so that a new beam changes no old day
}
SETTING_NAMES = {
    **dict.fromkeys(["x", "y", "height", "height_range", "boundary"], "[search]"),
    **dict.fromkeys(["gas", "molar_mass"], "the gas"),
    "crs": "the coordinate system",
    "utc": "the time zone",
}
# New rows can move these a little in old ones: the median interval shifts stamps that mark the end of a mean, and
# gaps in the air's state are bridged. So a day's means of them are compared within these limits, in s, K and Pa.
LOOSE = {"time": 1.0, "temperature": 3.0, "pressure": 1000.0}


@dataclass(frozen=True)
class Rows:
    """A day's rows of a table: the means of their `LOOSE` columns, and a digest of the others."""

    means: dict[str, float]
    digest: str

    @classmethod
    def of(cls, rows: pd.DataFrame, places: np.ndarray) -> Self:
        """The summary of these rows. ``places`` has a number for each beam that stands for its place."""
        digest = hashlib.sha256()
        for name in sorted(set(rows) - set(LOOSE)):
            values = places[rows[name]] if name == "beam" else np.nan_to_num(rows[name].to_numpy(dtype="<f4"))
            if values.any():  # a column is there for all days once any day needs it
                digest.update(name.encode() + values.tobytes())
        return cls({name: float(rows[name].mean()) for name in LOOSE if name in rows}, digest.hexdigest()[:20])

    def matches(self, other: Rows | None) -> bool:
        """Whether the two are of the same rows."""
        if other is None or other.digest != self.digest:
            return False
        return all(abs(other.means.get(name, math.inf) - mean) <= LOOSE[name] for name, mean in self.means.items())


@dataclass(frozen=True)
class Fingerprint:
    """What a history was worked out from.

    Attributes
    ----------
    days
        The rows before the time ``settled``, under keys such as "wind 19875": a table, and a day counted from 1970.
    logged, gone
        The times for which each beam, and `ANY_BEAM`, has had readings; and those whose logs are gone, if known.
    sensors
        Digests of each sensor's position and of its dates of service, which bear only on the days of its rows.
    """

    version: str = __version__
    settings: dict[str, str] = field(default_factory=dict)
    settled: float = 0.0
    days: dict[str, Rows] = field(default_factory=dict)
    logged: dict[str, tuple[Range, ...]] = field(default_factory=dict)
    gone: tuple[Range, ...] | None = None
    sensors: dict[str, str] = field(default_factory=dict)

    def without(self, times: Spans, end: float) -> Self:
        """The fingerprint of a history that has been cleared of these times, and now has this ``end``."""
        settled = min(self.settled, end)
        cleared = (*whole_days(times), (settled, math.inf))
        return replace(
            self,
            settled=settled,
            days={key: rows for key, rows in self.days.items() if not spans.contains(cleared, _day_of(key)[0])},
            logged={name: spans.minus(own, times) for name, own in self.logged.items()},
            gone=self.gone and spans.minus(self.gone, times),
        )


class Plan(NamedTuple):
    """The work of one run.

    Attributes
    ----------
    contexts, replaced
        The spans to hand to the inversion, in order; and the times within them for which its answer is taken.
    cause
        Why any answer may differ from before, if a setting or the package's version has changed.
    edited, edit_cause
        The days whose old rows have changed; and why, if a sensor's position or its dates of service have.
    """

    contexts: Spans
    replaced: Spans
    cause: str | None
    edited: Spans
    edit_cause: str | None
    fingerprint: Fingerprint


def open_from(end: float) -> float:
    """The time from which a history that has this end is still open to later readings."""
    return DAY * (math.ceil(end / DAY) - 1 - OPEN_DAYS)


def whole_days(times: Spans) -> Spans:
    """The days in UTC that these spans touch."""
    return spans.union((DAY * (start // DAY), DAY * math.ceil(end / DAY)) for start, end in times)


def plan(
    old: Fingerprint, known: Range | None, survey: FieldSurvey, record: Range, complete: Spans, held: Spans
) -> Plan:
    """Decide what to analyse.

    Parameters
    ----------
    old, known
        The history's fingerprint and its span, which is None before the first run.
    record, complete
        The span of the survey, and the times for which it holds all the rows that the logs have.
    held
        The times for which the history stands, whatever their rows.
    """
    settings, sensors, logged = _settings(survey), _sensors(survey), logged_times(survey)
    cause = changed_setting = _cause(old.settings, settings)
    if known and not cause and old.version != __version__:
        cause = "the version of firedrake-leak changed"
    elif known and not old.settings:
        cause = "the history was made again"

    rows = dict(_days(survey, old.settled, complete))
    emptied = [key for key in _days_within(old, complete) if key not in rows]
    changed = [key for key, each in rows.items() if not each.matches(old.days.get(key))]
    edited = whole_days(tuple(map(_day_of, changed + [key for key in emptied if key.startswith("readings")])))
    replaced: Spans = (record,)
    if known:
        gone = spans.common(old.gone or (), complete)
        edited = spans.minus(edited, whole_days(gone))
        older = spans.minus([record] if changed_setting or not old.settings else edited, whole_days(gone))
        recent = min(open_from(known[1]), open_from(record[1]))
        recent -= CONTEXT if recent - CONTEXT <= known[0] else 0  # a short record is analysed as a whole
        run_in = [(end, min(end + RUN_IN, known[1] - UNSETTLED)) for _, end in gone]
        replaced = spans.minus(spans.union(older, [(recent, record[1])]), spans.union(gone, run_in, held))
        replaced = spans.common(spans.common(replaced, complete), [record])
    contexts = spans.common(spans.common(spans.widened(replaced, CONTEXT, CONTEXT), complete), [record])

    settled = max(record[1] - UNSETTLED, old.settled)
    rows |= _days(survey, settled, spans.common(complete, [(DAY * (old.settled // DAY), math.inf)]))
    ever = {
        name: spans.union(spans.minus(old.logged.get(name, ()), replaced), spans.common(logged.get(name, ()), replaced))
        for name in {*old.logged, *logged}
    }
    edited = spans.common(edited, replaced)
    struck = {key for key in emptied if spans.common(whole_days((_day_of(key),)), edited)}
    days = {key: each for key, each in old.days.items() if key not in struck} | rows
    fingerprint = Fingerprint(__version__, settings, settled, days, dict(sorted(ever.items())), old.gone, sensors)
    return Plan(contexts, replaced, cause, edited, _cause(old.sensors, sensors), fingerprint)


def has_same_rows(old: Fingerprint, survey: FieldSurvey, complete: Spans) -> bool:
    """Whether a survey has all the settled rows of a fingerprint, and no others, on the days that it has in full."""
    rows = dict(_days(survey, old.settled, complete))
    same_days = set(rows) == set(_days_within(old, complete))
    return same_days and all(each.matches(old.days[key]) for key, each in rows.items())


def logged_times(survey: FieldSurvey) -> dict[str, Spans]:
    """The times for which each beam, and `ANY_BEAM`, has readings."""
    times, beams = survey.readings["time"].to_numpy(), survey.readings["beam"].to_numpy()
    interval, each = (
        survey.reading_interval,
        {name: times[beams == beam] for beam, name in enumerate(survey.beam_names)},
    )
    steps = {name: float(np.median(np.diff(own))) if len(own) > 2 else 0.0 for name, own in each.items()}
    logged = {name: spans.covered_by(own, interval, max(HOLE, steps[name])) for name, own in each.items()}
    return logged | {ANY_BEAM: spans.covered_by(times, interval, HOLE)}


def _settings(survey: FieldSurvey) -> dict[str, str]:
    return {each.name: _digest(getattr(survey, each.name)) for each in fields(survey) if each.name not in NOT_SETTINGS}


def _sensors(survey: FieldSurvey) -> dict[str, str]:
    digests = {}
    for name, start, end, moves in zip(survey.beam_names, survey.starts, survey.ends, survey.moving, strict=True):
        digests[f"the position of {name}"] = _digest(None if moves else (start, end))
        digests[f"the dates of service of {name}"] = _digest(survey.operation.in_service(name))
    return digests


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(serialise.encode(value), default=str).encode()).hexdigest()[:20]


def _cause(old: dict[str, str], new: dict[str, str]) -> str | None:
    """Which of these digests have changed, in words."""
    names = [SETTING_NAMES.get(key, key) for key, value in new.items() if old.get(key, value) != value]
    return f"{' and '.join(dict.fromkeys(names))} changed" if names else None


def _days_within(fingerprint: Fingerprint, complete: Spans) -> list[str]:
    return [key for key in fingerprint.days if not spans.minus(whole_days((_day_of(key),)), complete)]


def _days(survey: FieldSurvey, until: float, complete: Spans) -> Iterator[tuple[str, Rows]]:
    """The rows before a time, of each table on each day that has been read completely."""
    ends = np.hstack([survey.starts, survey.ends]).astype("<f8")
    places = np.where(survey.moving, 1, [int(hashlib.sha256(each.tobytes()).hexdigest()[:8], 16) for each in ends])
    for name, table in [("readings", survey.readings), ("wind", survey.wind)]:
        times, first = table["time"].to_numpy(), 0
        while first < len(times) and times[first] < until:
            day = int(times[first] // DAY)
            last = int(np.searchsorted(times, min(DAY * (day + 1), until)))
            if not spans.minus([(DAY * day, DAY * (day + 1))], complete):
                yield f"{name} {day}", Rows.of(table.iloc[first:last], places.astype("<i8"))
            first = last


def _day_of(key: str) -> Range:
    start = DAY * int(key.split()[1])
    return start, start + HOUR
