"""Which times of a record need analysing: the last few days, and older ones whose rows or settings have changed.

Rows that are gone, as when old logs are rotated away, are no change: the history of their time stays as it is.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Self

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
    *("stated_interval", "anemometers"),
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
        for name in sorted(set(rows) - {*LOOSE, "expansion"}):  # which is already in the ppm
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
    logged
        The times for which each beam, and `ANY_BEAM`, has had readings.
    """

    version: str = __version__
    settings: dict[str, str] = field(default_factory=dict)
    settled: float = 0.0
    days: dict[str, Rows] = field(default_factory=dict)
    logged: dict[str, tuple[Range, ...]] = field(default_factory=dict)


class Plan(NamedTuple):
    """The work of one run.

    Attributes
    ----------
    contexts, replaced
        The spans to hand to the inversion, in order; and the times within them for which its answer is taken.
    cause
        Why any answer may differ from before, if a setting or the package's version has changed.
    edited
        The days whose old rows have changed.
    """

    contexts: Spans
    replaced: Spans
    cause: str | None
    edited: Spans
    fingerprint: Fingerprint


def open_from(end: float) -> float:
    """The time from which a history that has this end is still open to later readings."""
    return DAY * (math.ceil(end / DAY) - 1 - OPEN_DAYS)


def whole_days(times: Spans) -> Spans:
    """The days in UTC that these spans touch."""
    return spans.union((DAY * (start // DAY), DAY * math.ceil(end / DAY)) for start, end in times)


def plan(old: Fingerprint, known: Range | None, survey: FieldSurvey, record: Range, complete: Spans = ALWAYS) -> Plan:
    """Decide what to analyse.

    Parameters
    ----------
    old, known
        The history's fingerprint and its span, which is None before the first run.
    record, complete
        The span of the survey, and the times for which it holds all the rows that the logs have.
    """
    settings, logged = _settings(survey), _logged(survey)
    names = [SETTING_NAMES.get(key, key) for key, value in settings.items() if old.settings.get(key, value) != value]
    cause = f"{' and '.join(dict.fromkeys(names))} changed" if names else None
    if known and not cause and (old.version != __version__ or not old.settings):
        cause = "the version of firedrake-leak changed"

    rows = dict(_days(survey, old.settled, complete))
    edited = whole_days(tuple(_day_of(key) for key, each in rows.items() if not each.matches(old.days.get(key))))
    replaced: Spans = (record,)
    if known:
        gone = spans.common(_gone(old.logged, logged, survey.reading_interval), complete)
        edited = spans.minus(edited, whole_days(gone))
        older = spans.minus([record] if names or not old.settings else edited, whole_days(gone))
        recent = min(open_from(known[1]), open_from(record[1]))
        recent -= CONTEXT if recent - CONTEXT <= known[0] else 0  # a short record is analysed as a whole
        run_in = [(end, min(end + RUN_IN, known[1] - UNSETTLED)) for _, end in gone]
        replaced = spans.minus(spans.union(older, [(recent, record[1])]), spans.union(gone, run_in))
        replaced = spans.common(spans.common(replaced, complete), [record])
    contexts = spans.common(spans.common(spans.widened(replaced, CONTEXT, CONTEXT), complete), [record])

    settled = max(record[1] - UNSETTLED, old.settled)
    rows |= _days(survey, settled, spans.common(complete, [(DAY * (old.settled // DAY), math.inf)]))
    ever = {
        name: spans.union(spans.minus(old.logged.get(name, ()), replaced), spans.common(logged.get(name, ()), replaced))
        for name in {*old.logged, *logged}
    }
    fingerprint = Fingerprint(__version__, settings, settled, old.days | rows, dict(sorted(ever.items())))
    return Plan(contexts, replaced, cause, spans.common(edited, replaced), fingerprint)


def has_same_rows(old: Fingerprint, survey: FieldSurvey, complete: Spans) -> bool:
    """Whether a survey has all the settled rows of a fingerprint, and no others, on the days that it has in full."""
    rows = dict(_days(survey, old.settled, complete))
    expected = [key for key in old.days if not spans.minus(whole_days((_day_of(key),)), complete)]
    return set(rows) == set(expected) and all(each.matches(old.days[key]) for key, each in rows.items())


def _settings(survey: FieldSurvey) -> dict[str, str]:
    values = {each.name: getattr(survey, each.name) for each in fields(survey) if each.name not in NOT_SETTINGS}
    texts = {name: json.dumps(serialise.encode(value), default=str) for name, value in values.items()}
    return {name: hashlib.sha256(text.encode()).hexdigest()[:20] for name, text in texts.items()}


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


def _logged(survey: FieldSurvey) -> dict[str, Spans]:
    times, beams, interval = (
        survey.readings["time"].to_numpy(),
        survey.readings["beam"].to_numpy(),
        survey.reading_interval,
    )
    each = {name: times[beams == beam] for beam, name in enumerate(survey.beam_names)}
    steps = {name: float(np.median(np.diff(own))) if len(own) > 2 else 0.0 for name, own in each.items()}
    logged = {name: spans.covered_by(own, interval, max(HOLE, steps[name])) for name, own in each.items()}
    return logged | {ANY_BEAM: spans.covered_by(times, interval, HOLE)}


def _gone(before: dict[str, Spans], now: dict[str, Spans], interval: float) -> Spans:
    """The times that have lost all their readings, or that lie before what is left of one beam's."""
    lost = list(spans.minus(before.get(ANY_BEAM, ()), now[ANY_BEAM]))
    for name, logged in before.items():
        lost += spans.common(logged, [(-math.inf, now[name][0][0] if now.get(name) else math.inf)])
    return spans.union((start, end) for start, end in lost if end - start > interval / 2)
