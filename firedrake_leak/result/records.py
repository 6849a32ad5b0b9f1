"""The answer to a survey. It holds all that a report shows, so one can be redrawn from ``result.json`` alone."""

from __future__ import annotations

import math
import platform
from dataclasses import dataclass, field
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from .. import __version__
from ..arrays import Array, Range
from ..files import PathLike, file_or_inside, write_files
from ..survey.coordinates import WGS84, convert
from ..survey.records import Building, Equipment, FieldSurvey, KnownSource, Picture, Survey
from ..tables.text import tidy
from . import serialise
from .oversight import Outage, Regulatory, Repair, Revision
from .serialise import TIMES
from .tracks import TrackRecord, tracks_of

if TYPE_CHECKING:
    import pandas as pd

FILE_NAME = "result.json"
FORMAT_VERSION = 3
MAX_WIND_POINTS = 2000  # plenty for a wind rose, and it keeps the file small
UNQUANTIFIED = 100.0  # the ratio of an interval's ends from which it gives only a lower bound
HOUR, DAY = 3600.0, 86_400.0  # s
SAME_TIME = 1.0  # s: times that are closer differ only by rounding

Verdict = Literal["leaks", "unexplained gas", "cannot tell", "clear"]


def is_quantified(interval: Range | None) -> bool:
    """Whether the interval of a rate is narrow enough to state the rate itself, and not only a lower bound."""
    return interval is None or not (interval[1] == math.inf or 0 < interval[1] >= UNQUANTIFIED * interval[0])


@dataclass(frozen=True)
class Event:
    """A time in which a leak flowed at one rate, in kg/h. A rate that steps is two events that touch.

    Times are seconds since 1970 on the survey's clock, and intervals are at 95 %.

    Attributes
    ----------
    start_seen, end_seen
        False if gas may have flowed beyond that end unseen, as at a gap in the record or at the record's end.
    id
        A number that the event keeps from one run of the monitor to the next.
    mass
        The rate times the duration, in kg.
    """

    start: float = field(metadata=TIMES)
    end: float = field(metadata=TIMES)
    rate: float
    rate_interval: Range | None = None
    mass_interval: Range | None = None
    start_interval: Range | None = field(default=None, metadata=TIMES)
    end_interval: Range | None = field(default=None, metadata=TIMES)
    start_seen: bool = True
    end_seen: bool = True
    id: int | None = None
    mass: float = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "mass", self.rate * (self.end - self.start) / HOUR)

    @property
    def counted_rate(self) -> float:
        """The rate that enters totals and alerts: the estimate, or the lower bound of one that is not quantified."""
        return self.rate if self.rate_interval is None or is_quantified(self.rate_interval) else self.rate_interval[0]


@dataclass(frozen=True)
class Leak:
    """A leak. Its intervals, and the distance within which it lies, are at 95 %.

    Attributes
    ----------
    rate, rate_interval
        Of a monitored leak, the mean while it flows. The interval's upper end may be infinite.
    height, height_interval
        Above the ground, in m.
    equipment, equipment_probability
        The name of the equipment that is likeliest to be the source, and how likely that is.
    id
        A number that the leak keeps from one run of the monitor to the next.
    events
        In order of time. None for a steady leak.
    hidden
        The times in which the wind, a calm or a gap in the record hid the leak.
    """

    x: float
    y: float
    rate: float
    rate_interval: Range | None = None
    position_radius: float | None = None
    height: float | None = None
    height_interval: Range | None = None
    equipment: str | None = None
    equipment_probability: float | None = None
    id: int | None = None
    events: tuple[Event, ...] | None = None
    hidden: tuple[Range, ...] = field(default=(), metadata=TIMES)

    @property
    def mass(self) -> float:
        """The kg that escaped in its events, each at its `Event.counted_rate`."""
        return math.fsum(event.counted_rate * (event.end - event.start) / HOUR for event in self.events or ())


@dataclass(frozen=True)
class SourceRate:
    """The fitted rate of a source whose place is known, in kg/h, with its 95 % interval.

    Attributes
    ----------
    rate, rate_interval
        In a monitored record, the mean over the recorded time.
    expected_rate
        The rate that the survey expects of it, if it gives one.
    events
        In a monitored record, the times in which it flowed at one rate, in order. Otherwise None.
    """

    name: str
    rate: float
    rate_interval: Range
    expected_rate: float | None = None
    events: tuple[Event, ...] | None = None

    @property
    def exceeded(self) -> bool:
        """Whether the whole interval lies above the expected rate."""
        return self.expected_rate is not None and self.rate_interval[0] > self.expected_rate


@dataclass(frozen=True)
class Signal:
    """Something in the readings that is not a leak on the site.

    Attributes
    ----------
    text, advice
        What was seen, and what would settle it, in plain sentences.
    beam
        The name of the beam or sensor, if it is in one alone.
    bearing
        Where the wind comes from when it shows, in degrees clockwise from north.
    ppm
        Its size.
    """

    kind: Literal["sensor", "off site", "model error"]
    text: str
    advice: str
    beam: str | None = None
    bearing: float | None = None
    ppm: float | None = None


@dataclass(frozen=True)
class DailyTotal:
    """The mass in kg that escaped from the site in a day, of which ``recorded`` seconds have a record.

    Unless it is ``quantified``, one of its events is not, and is counted at its lower bound.
    """

    start: float = field(metadata=TIMES)
    end: float = field(metadata=TIMES)
    mass: float
    mass_interval: Range | None
    recorded: float
    quantified: bool = True


@dataclass(frozen=True)
class Monitoring:
    """A monitored record as a whole: its span, and the mass in kg that escaped from the site.

    Attributes
    ----------
    gaps
        The times with no record, for which no mass is counted.
    blind
        The times in which a leak in most of the site would not have been seen.
    mean_rate
        The mass over the recorded time, in kg/h. None in results of format 2.
    not_watching
        Why the site is not being watched at the end of the record, in sentences. Empty if it is.
    past_range
        The instruments that read past their range at the end of the record.
    unexplained_gas, doubt
        A sentence on gas at the end of the record that no source explains, and one on why the readings could hide a
        leak then. Each is empty if there is nothing to say. Unlike the verdict, they are given while a leak flows too.
    revisions
        The newest changes to events and days that had been published. The monitor's ``revisions.csv`` has them all.
    source_days
        The daily totals of each known source, which are not in ``mass`` or ``days``.
    run_time, input_digests
        When the result was made, in ISO 8601; and the SHA-256 of each input file, by its path from ``survey.toml``.
    """

    start: float = field(metadata=TIMES)
    end: float = field(metadata=TIMES)
    mass: float
    mass_interval: Range | None
    days: tuple[DailyTotal, ...]
    gaps: tuple[Range, ...] = field(metadata=TIMES)
    blind: tuple[Range, ...] = field(metadata=TIMES)
    mean_rate: float | None = None
    not_watching: tuple[str, ...] = ()
    past_range: tuple[str, ...] = ()
    outages: tuple[Outage, ...] = ()
    repairs: tuple[Repair, ...] = ()
    revisions: tuple[Revision, ...] = ()
    source_days: dict[str, tuple[DailyTotal, ...]] = field(default_factory=dict)
    regulatory: Regulatory | None = None
    run_time: str | None = None
    input_digests: dict[str, str] = field(default_factory=dict)
    unexplained_gas: str = ""
    doubt: str = ""


@dataclass(frozen=True)
class Alternative:
    """Other leaks that explain the readings about as well, and their probability among the explanations."""

    leaks: tuple[Leak, ...]
    probability: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Parameter:
    """A fitted quantity other than the leaks, with its 95 % interval."""

    value: float
    unit: str = ""
    interval: Range | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """Measured and modelled readings (t, b) at times (t,), NaN where missing. Both include any background."""

    times: Array
    measured: Array
    modelled: Array

    def averaged(self, edges: Array) -> Fit:
        """The means between each of these rising times and the next, wherever there are readings."""
        inside = slice(np.searchsorted(self.times, edges[0]), np.searchsorted(self.times, edges[-1], side="right"))
        times = self.times[inside]
        first = np.unique(np.searchsorted(edges[1:-1], times), return_index=True)[1]
        known = np.isfinite(self.measured[inside])
        with np.errstate(invalid="ignore"):
            measured, modelled = (
                np.add.reduceat(np.where(known, values[inside], 0), first) / np.add.reduceat(known, first, dtype=int)
                for values in (self.measured, self.modelled)
            )
        return Fit(np.add.reduceat(times, first) / np.diff(first, append=len(times)), measured, modelled)


@dataclass(frozen=True, eq=False)
class DetectionLimit:
    """The smallest rate that would have been detected: ``rate[j, i]`` at ``(x[i], y[j])``, NaN where none would.

    For a survey that is only planned, ``hours`` is the time of measuring that it is for.
    """

    x: Array
    y: Array
    rate: Array
    note: str = ""
    hours: float | None = None


@dataclass(frozen=True, eq=False)
class PlumeMap:
    """The gas and the wind round a site's buildings, in one steady wind. Arrays are ``[j, i]`` at ``(x[i], y[j])``.

    Attributes
    ----------
    ppm, east, north
        The concentration above the background, and the wind in m/s. They are NaN inside a building.
    height
        Of the map above the ground, in m.
    bearing, speed
        Of the wind at the anemometer: where it comes from, in degrees clockwise from north, and in m/s.
    """

    x: Array
    y: Array
    ppm: Array
    east: Array
    north: Array
    height: float
    bearing: float
    speed: float


@dataclass(frozen=True, eq=False)
class WindRecord:
    """An even sample of the wind in m/s, the way the air moves along x and y."""

    east: Array
    north: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Site:
    """What a map or a report needs to know of a survey. Most names are those of `FieldSurvey`.

    Attributes
    ----------
    tracks
        Of the instruments that move.
    past_range
        The instruments that read past their range at some time.
    out_of_service
        The beams at which no instrument stands at the end of the record: it has been moved or retired, or is to come.
    """

    kind: str
    name: str
    beam_names: tuple[str, ...]
    starts: Array
    ends: Array
    x: Range
    y: Range
    gas: str | None = None
    height: float | None = None
    utc: bool = False
    crs: str | None = None
    input_crs: str | None = None
    wind_record: WindRecord | None = None
    height_range: Range | None = None
    equipment: tuple[Equipment, ...] = ()
    buildings: tuple[Building, ...] = ()
    sources: tuple[KnownSource, ...] = ()
    boundary: tuple[tuple[float, float], ...] = ()
    timezone: str | None = None  # of a monitored site's own clock, on which its report gives times
    search: bool = True
    tracks: tuple[TrackRecord, ...] = ()
    past_range: tuple[str, ...] = ()
    picture: Picture | None = None
    out_of_service: tuple[str, ...] = ()

    @classmethod
    def of(cls, survey: Survey) -> Self:
        """The site of this survey."""
        names = ["kind", "name", "beam_names", "starts", "ends", "x", "y"]
        derived: dict[str, Any] = {}
        if isinstance(survey, FieldSurvey):
            names += ["gas", "height", "height_range", "equipment", "utc", "crs", "input_crs"]
            names += ["buildings", "sources", "boundary", "search", "picture"]
            sample = survey.wind.iloc[:: 1 + len(survey.wind) // MAX_WIND_POINTS]
            derived["wind_record"] = WindRecord(*(sample[axis].to_numpy().round(2) for axis in ("east", "north")))
            derived["tracks"] = tracks_of(survey)
            end = survey.readings["time"].iloc[-1] if len(survey.readings) else math.inf
            derived["out_of_service"] = survey.operation.out_of_service(end)
            if "bound" in survey.readings:
                beams = np.unique(survey.readings["beam"][survey.readings["bound"] > 0])
                derived["past_range"] = tuple(survey.beam_names[beam] for beam in beams)
        return cls(**{name: getattr(survey, name) for name in names}, **derived)

    def position(self, leak: Leak) -> dict[str, float]:
        """``x`` and ``y`` as the user gave positions; ``longitude`` and ``latitude`` if known.

        Where the user's system is not ``crs``, ``x_m`` and ``y_m`` keep the position in that.
        """
        position = {"x": leak.x, "y": leak.y}
        if self.crs and self.input_crs:
            x, y = convert(leak.x, leak.y, self.crs, self.input_crs)
            position = {"x": float(x), "y": float(y), "x_m": leak.x, "y_m": leak.y}
        if self.crs:
            longitude, latitude = convert(leak.x, leak.y, self.crs, WGS84)
            position |= {"longitude": float(longitude), "latitude": float(latitude)}
        return position


def installed_versions() -> dict[str, str]:
    """The versions of Python and of the packages on which a result depends."""
    versions = {"firedrake-leak": __version__, "python": platform.python_version()}
    for package in ("firedrake", "pyadjoint-ad", "petsc4py", "numpy", "scipy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """The leaks that a survey shows, largest first, and how they were found. Field rates are in kg/h.

    Attributes
    ----------
    total_rate_interval
        The 95 % interval of `total_rate`.
    diffusivity, wind
        The fitted k and c of a box survey.
    parameters
        Everything else that was fitted, under names that a reader understands.
    left_out, notes
        Those of the survey, and any that the inversion adds.
    warnings
        Reasons to doubt the answer, in plain sentences.
    settings
        The method and its choices, as strings, numbers and lists of them.
    inputs
        The survey's files, which writing this result must not replace. They are not saved.
    signals
        What the readings show that is not a leak.
    failed_checks
        Sentences that say how the model does not fit the readings. They come before the answer.
    monitoring
        The totals of `monitor`, whose leaks have events.
    sources
        The rates of the survey's known sources. They are not among the ``leaks``, nor in `total_rate`.
    verdict, verdict_reason
        What the survey shows as a whole, or for `monitor` at the end of the record; and a sentence on why, unless the
        leaks say it all. A result from before verdicts were stored gets the one that its leaks and checks imply.
    """

    leaks: tuple[Leak, ...]
    total_rate_interval: Range | None = None
    alternatives: tuple[Alternative, ...] = ()
    diffusivity: float | None = None
    wind: tuple[float, float] | None = None
    parameters: dict[str, Parameter] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    left_out: dict[str, int] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=installed_versions)
    site: Site
    fit: Fit | None = None
    detection_limit: DetectionLimit | None = None
    inputs: tuple[Path, ...] = field(default=(), metadata={"saved": False})
    signals: tuple[Signal, ...] = ()
    failed_checks: tuple[str, ...] = ()
    monitoring: Monitoring | None = None
    sources: tuple[SourceRate, ...] = ()
    verdict: Verdict | None = None
    verdict_reason: str = ""
    plume: PlumeMap | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "leaks", tuple(sorted(self.leaks, key=lambda leak: -leak.rate)))
        if self.verdict is None:
            leaking = self.flowing() if self.monitoring else self.leaks
            implied = "leaks" if leaking else "cannot tell" if self.failed_checks else "clear"
            object.__setattr__(self, "verdict", implied)

    @classmethod
    def of(cls, survey: Survey, **found: Any) -> Self:
        """A result for this survey. Its ``left_out``, ``notes`` and settings are added to those given here."""
        given: dict[str, Any] = {"files": [tidy(file.name) for file in survey.files]} if survey.files else {}
        if isinstance(survey, FieldSurvey):
            found["warnings"] = (*survey.warnings, *found.get("warnings", ()))
            given |= {"molar mass (g/mol)": 1000 * survey.molar_mass, "anemometer height (m)": survey.wind_height}
        found["settings"] = found.get("settings", {}) | given
        found["left_out"] = survey.left_out | {why: int(n) for why, n in found.get("left_out", {}).items() if n}
        found["notes"] = (*survey.notes, *found.get("notes", ()))
        return cls(site=Site.of(survey), inputs=survey.files, **found)

    @property
    def total_rate(self) -> float:
        """The sum of the leaks' rates; of a monitored record, their mean over the recorded time."""
        if self.monitoring and self.monitoring.mean_rate is not None:
            return self.monitoring.mean_rate
        return float(np.sum([leak.rate for leak in self.leaks]))

    def flowing(self) -> list[tuple[Leak, Event]]:
        """The leaks that were not seen to stop by the end of a monitored record, with their events, largest first."""
        if self.monitoring is None:
            return []
        last = [(leak, leak.events[-1]) for leak in self.leaks if leak.events]
        now = self.monitoring.end - SAME_TIME
        ongoing = [(leak, event) for leak, event in last if _latest_end(leak, event) >= now]
        return sorted(ongoing, key=lambda pair: -pair[1].counted_rate)

    def to_frame(self, table: str = "leaks") -> pd.DataFrame:
        """One of the result's tables as a pandas DataFrame, with the columns of its CSV file and real timestamps.

        Every result has ``"leaks"`` and ``"sources"``. A monitored record also has ``"events"``, ``"days"``,
        ``"repairs"``, ``"outages"``, ``"source_days"``, ``"rolling"``, ``"downtime"`` and ``"years"``.
        """
        return _display().to_frame(self, table)

    def __repr__(self) -> str:
        return str(_display().to_text(self))

    def _repr_html_(self) -> str:
        """What a notebook shows: the answer, its tables and its map."""
        return str(_display().to_html(self))

    def to_json(self) -> str:
        """The text of ``result.json``: strict JSON, with null for a number that is missing or infinite."""
        data = {"format_version": FORMAT_VERSION, "total_rate": self.total_rate} | serialise.encode(self, self.site.utc)
        for entry in _leak_entries(data):
            entry.update(self.site.position(Leak(**entry)))
        return serialise.dumps(data)

    def save(self, path: PathLike) -> None:
        """Write ``result.json`` to this path, or into this existing folder, whole or not at all."""
        path = file_or_inside(path, FILE_NAME)
        write_files(path.parent, {path.name: self.to_json()}, self.inputs)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a ``result.json``, given its path or its folder."""
        path = file_or_inside(path, FILE_NAME)
        with serialise.reading(path, FORMAT_VERSION) as data:
            for entry in _leak_entries(data):
                entry.update(x=entry.get("x_m", entry["x"]), y=entry.get("y_m", entry["y"]))
            return serialise.decode(cls, data)


def _display() -> ModuleType:
    """The report's part in showing a result. The report imports this module, so it is loaded only on use."""
    return import_module("..report.notebook", __package__)


def _latest_end(leak: Leak, event: Event) -> float:
    """Until when an event may have lasted: as far as its interval goes, and on for as long as the leak was hidden."""
    end = max((event.end, *(event.end_interval or ())))
    for first, last in () if event.end_seen else sorted(leak.hidden):
        if first <= end + SAME_TIME:
            end = max(end, last)
    return end


def _leak_entries(data: dict[str, Any]) -> list[dict[str, Any]]:
    return [entry for explanation in (data, *data.get("alternatives", ())) for entry in explanation["leaks"]]
