"""How a monitored site is run: its clock, its sensors' changes, its maintenance, and its regulator's levels.

These are the ``[monitoring]`` section of ``survey.toml``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, tzinfo
from typing import TYPE_CHECKING

from ..arrays import Range
from ..tables.log import Log, suggestion
from ..tables.settings import Section
from ..tables.values.zones import zone_named
from .frozen import HOUR

if TYPE_CHECKING:
    import pandas as pd

KEYS = (
    *("timezone", "patience_hours", "sensor_changes", "maintenance", "warming_potential"),
    *("site_type", "action_levels", "baseline_kg_h", "baseline_start", "baseline_days"),
)
# In kg/h of methane, by the days of the rolling mean: 40 CFR 60.5398b(c), as amended to August 2024.
ACTION_LEVELS = {"wellheads only": {7: 15.0, 90: 1.2}, "other": {7: 21.0, 90: 1.6}}
CHANGES = ("added", "moved", "retired")


@dataclass(frozen=True)
class Operation:
    """The settings of a monitored site. Times are seconds since 1970 on the survey's clock.

    Attributes
    ----------
    timezone
        The name of the site's own zone, by which days and months are cut. None if that is the survey's clock.
    patience
        The seconds for which an instrument may be silent before the site counts as not watched.
    service
        From when to when an instrument is in service, for those that were added, moved or retired.
    moves
        For each move in order of time: when, the name under which the sensor is logged, and its new row of the beams.
    maintenance
        The times whose gas is left out of the daily mean rates.
    action_levels
        In kg/h, by the days of each rolling mean. None gives the usual periods, and for methane the usual levels.
    baseline, baseline_start, baseline_days
        The baseline in kg/h; or else the time from which it is measured, and over how many days with a rate.
    warming_potential
        Tonnes of CO₂ equivalent for a tonne of the gas, in place of the usual figure.
    """

    timezone: str | None = None
    patience: float = 2 * HOUR
    service: dict[str, Range] = field(default_factory=dict)
    moves: tuple[tuple[float, str, str], ...] = ()
    maintenance: tuple[Range, ...] = ()
    action_levels: dict[int, float] | None = None
    baseline: float | None = None
    baseline_start: float | None = None
    baseline_days: int = 30
    warming_potential: float | None = None

    def in_service(self, instrument: str) -> Range:
        """From when to when this instrument is expected to report."""
        return self.service.get(instrument, (-math.inf, math.inf))

    def out_of_service(self, time: float) -> tuple[str, ...]:
        """The rows of the beams at which no instrument stands at this time."""
        return tuple(name for name, (start, end) in self.service.items() if not start <= time <= end)


def site_zone(name: str | None) -> tzinfo:
    """The zone that turns a survey's times into those of the site's clock. With no name they stay as they are."""
    return (zone_named(name) if name else None) or UTC


def read_operation(settings: Section, names: Sequence[str], utc: bool) -> Operation:
    """The ``[monitoring]`` section, for a survey with these beams whose times are in UTC or on a logger's clock."""
    section = settings.section("monitoring", {})
    section.allow(KEYS)
    timezone = _timezone(section, utc)
    zone = site_zone(timezone) if utc else None
    if "baseline_kg_h" in section and "baseline_start" in section:
        raise section.error("baseline_kg_h", "and baseline_start both set the baseline; give one or the other")
    service, moves = _sensor_changes(section, names, zone)
    return Operation(
        timezone=timezone,
        patience=HOUR * section.positive("patience_hours", Operation.patience / HOUR),
        service=service,
        moves=moves,
        maintenance=tuple(_maintenance(section, zone)),
        action_levels=_action_levels(section),
        baseline=section.positive("baseline_kg_h", or_zero=True) if "baseline_kg_h" in section else None,
        baseline_start=_moment(section, "baseline_start", zone) if "baseline_start" in section else None,
        baseline_days=math.ceil(section.positive("baseline_days", Operation.baseline_days)),
        warming_potential=section.positive("warming_potential") if "warming_potential" in section else None,
    )


def apply_sensor_changes(readings: pd.DataFrame, names: Sequence[str], operation: Operation, log: Log) -> pd.DataFrame:
    """The readings, with a moved sensor's under its new row of the beams, and without any from outside its service."""
    if not operation.service:
        return readings
    times, logged = readings["time"].to_numpy(), readings["beam"].to_numpy()
    beams = logged.copy()
    for time, name, new_name in operation.moves:
        beams[(logged == names.index(name)) & (times >= time)] = names.index(new_name)
    outside = beams < 0
    for name, (start, end) in operation.service.items():
        outside |= (beams == names.index(name)) & ((times < start) | (times >= end))
    kept = log.leave_out("readings from before a sensor was added, or after it was retired", outside)
    return readings.assign(beam=beams)[kept].reset_index(drop=True)


def _timezone(section: Section, utc: bool) -> str | None:
    """The section's own zone, or else that of the survey's logs."""
    name = section.nearest("timezone").text("timezone", "").strip()
    if "timezone" in section and not zone_named(name):
        raise section.error("timezone", f'cannot be {name!r}; give a name such as "Europe/London", or "+01:00"')
    if "timezone" in section and not utc:
        raise section.error("timezone", "needs the zone of the logs too; set `timezone` at the top of survey.toml")
    return name if utc and site_zone(name) is not UTC else None


def _moment(section: Section, key: str, zone: tzinfo | None) -> float:
    """A date, or a date and time, which is on the site's clock unless it states an offset."""
    given = section.get(key)
    try:
        when = datetime.fromisoformat(given.isoformat() if isinstance(given, date) else given)
    except TypeError, ValueError:
        raise section.error(key, f"must be a date, or a time such as 2024-06-01T14:30:00, not {given!r}") from None
    if when.tzinfo and zone is None:
        raise section.error(key, "states an offset, but the zone of the logs is not known; leave it out")
    return when.replace(tzinfo=when.tzinfo or zone or UTC).timestamp()


def _entries(section: Section, key: str, keys: Sequence[str]) -> Iterator[Section]:
    for number, values in enumerate(section.several(key, []), 1):
        if not isinstance(values, dict):
            raise section.error(key, f"must be sections, each headed [[{section.name}.{key}]]")
        entry = Section(section.path, values, f"{section.name}.{key}[{number}]", section)
        entry.allow(keys)
        yield entry


def _maintenance(section: Section, zone: tzinfo | None) -> Iterator[Range]:
    for entry in _entries(section, "maintenance", ("start", "end", "note")):
        start, end = _moment(entry, "start", zone), _moment(entry, "end", zone)
        if end <= start:
            raise entry.error("end", "must be later than its start; a date alone means the start of that day")
        yield start, end


def _action_levels(section: Section) -> dict[int, float] | None:
    if "action_levels" not in section:
        return ACTION_LEVELS[section.choice("site_type", ACTION_LEVELS)] if "site_type" in section else None
    if "site_type" in section:
        raise section.error("site_type", "and action_levels both set the levels; give one or the other")
    levels = section.section("action_levels")
    if not all(days.isdecimal() and int(days) > 0 for days in levels.values):
        raise section.error("action_levels", "must give kg/h for each number of days, like { 7 = 21, 90 = 1.6 }")
    return {int(days): levels.positive(days) for days in levels.values}


def _sensor_changes(
    section: Section, names: Sequence[str], zone: tzinfo | None
) -> tuple[dict[str, Range], tuple[tuple[float, str, str], ...]]:
    def beam(entry: Section, key: str) -> str:
        name = str(given) if type(given := entry.get(key)) is int else entry.text(key)
        if name not in names:
            raise entry.error(key, f"{name!r} is not in the table of beams; {suggestion(name, names)}")
        return name

    service: dict[str, Range] = {}
    moves, standing = [], dict[str, str]()  # the row of the beams at which each moved sensor stands
    entries = _entries(section, "sensor_changes", ("sensor", *CHANGES, "to"))
    changes = [(entry, [key for key in CHANGES if key in entry]) for entry in entries]
    for entry, kinds in changes:
        if len(kinds) != 1 or ("to" in entry and kinds != ["moved"]):
            raise entry.error("sensor", "needs the date of one change: `added`, `retired`, or `moved` with `to`")
    dated = sorted(((_moment(entry, kind, zone), kind, entry) for entry, (kind,) in changes), key=lambda row: row[0])
    for time, kind, entry in dated:
        name = beam(entry, "sensor")
        row = standing.get(name, name)
        start, end = service.get(row, (-math.inf, math.inf))
        if end < math.inf or (kind == "added" and row in service):
            raise entry.error(kind, f"contradicts an earlier change of {name!r}; give a new sensor a name of its own")
        service[row] = (time, end) if kind == "added" else (start, time)
        if kind == "moved":
            new_row = standing[name] = beam(entry, "to")
            if new_row in service:
                raise entry.error("to", f"{new_row!r} has been used; each move needs a new row in the table of beams")
            service[new_row] = time, math.inf
            moves.append((time, name, new_row))
    return service, tuple(moves)
