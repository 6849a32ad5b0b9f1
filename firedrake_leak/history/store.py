"""The history's record, and its file."""

import json
import math
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from .. import __version__, spans
from ..arrays import Range
from ..result import Event, Fit, Leak, Result, SourceRate, serialise
from ..result.oversight import Outage, Repair
from ..result.serialise import TIMES
from ..spans import Spans
from ..survey.coordinates import convert
from ..survey.records import FieldSurvey
from . import events, fits, ledger
from .changes import ALWAYS, ANY_BEAM, Fingerprint
from .ids import Register
from .ledger import Flow
from .logs import Index, index_from
from .revisions import Figures, figures_of

FILE_NAME = "monitor-history.json"
FORMAT_VERSION = 1
PLAIN = {"saved": False}  # fields that are long, and already as JSON holds them


@dataclass(frozen=True)
class Place:
    """What tells one site from another, and the system, the beams and the clock in which the history is given."""

    gas: str | None
    x: Range
    y: Range
    crs: str | None
    beam_names: tuple[str, ...]
    utc: bool | None = None

    @classmethod
    def of(cls, site: Any) -> Self:
        """The place of a survey, or of a result's site."""
        return cls(site.gas, site.x, site.y, site.crs, site.beam_names, site.utc)


@dataclass(frozen=True)
class StepBack:
    """A logger's clock that has gone back, as a ``file`` showed.

    Attributes
    ----------
    last_row
        The stamp of that file's last row. None once the logger has written a later file or row.
    twice
        The times that the logger writes for a second time. Their first and second rows cannot be told apart.
    """

    logger: int
    file: str
    last_row: float | None = field(metadata=TIMES)
    twice: tuple[Range, ...] = field(metadata=TIMES)


@dataclass(frozen=True, eq=False)
class History:
    """All that a monitor has found. Times are seconds since 1970 on the survey's clock.

    Attributes
    ----------
    span
        From the first reading ever to the end of the record. None before the first run.
    timezone, maintenance
        The site's clock and its logged maintenance, by which its days were last published.
    leaks, sources
        Their events are the parts that each analysis found, which `events.joined` makes whole.
    recorded, blind
        The times with valid readings and wind; and those in which a leak in most of the site would not have shown.
    watched, repairs
        By a leak's id as text, the times in which it would have shown; and the latest evidence that it has stopped.
    published, revisions
        The figures of each event and day as they were last recorded, and a row for each `Revision` of them.
    files
        The input files of the last run.
    """

    place: Place | None = None
    span: Range | None = field(default=None, metadata=TIMES)
    timezone: str | None = None
    maintenance: tuple[Range, ...] = field(default=(), metadata=TIMES)
    leaks: tuple[Leak, ...] = ()
    sources: tuple[SourceRate, ...] = ()
    flows: tuple[Flow, ...] = ()
    recorded: tuple[Range, ...] = field(default=(), metadata=TIMES)
    blind: tuple[Range, ...] = field(default=(), metadata=TIMES)
    outages: tuple[Outage, ...] = ()
    watched: dict[str, tuple[Range, ...]] = field(default_factory=dict)
    repairs: dict[str, Repair] = field(default_factory=dict)
    steps_back: tuple[StepBack, ...] = ()
    fit: Fit | None = None
    register: Register = field(default_factory=Register)
    fingerprint: Fingerprint = field(default_factory=Fingerprint)
    published: dict[str, Figures] = field(default_factory=dict)
    revisions: list[list[str]] = field(default_factory=list, metadata=PLAIN)
    files: Index = field(default_factory=dict, metadata=PLAIN)

    def to_json(self) -> str:
        """The text of the history's file."""
        data = {"format_version": FORMAT_VERSION} | serialise.encode(self)
        return json.dumps(data | {"plain": {"revisions": self.revisions, "files": self.files}}, allow_nan=False)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read the history's file."""
        with serialise.reading(path, FORMAT_VERSION) as data:
            plain = data["plain"]
            return replace(serialise.decode(cls, data), revisions=plain["revisions"], files=index_from(plain["files"]))

    @classmethod
    def of_result(cls, result: Result, register: Register | None = None) -> Self:
        """The history that a monitor's result shows, for a folder that has no other."""
        record = result.monitoring
        assert record is not None
        span = record.start, record.end
        history = cls(Place.of(result.site), span, result.site.timezone).with_analysis(
            result, result.leaks, record.outages, ALWAYS
        )
        return replace(
            history,
            register=(register or Register(crs=result.site.crs)).including(result.leaks),
            fingerprint=Fingerprint(__version__ if record.run_time else "", logged={ANY_BEAM: history.recorded}),
            published=figures_of(result),
            maintenance=record.regulatory.maintenance if record.regulatory else (),
            revisions=[list(astuple(revision)) for revision in record.revisions],
        )

    def at(self, survey: FieldSurvey) -> Self:
        """The history in the system and the beams that a survey has now.

        Raises
        ------
        ValueError
            If the survey is of another gas or another site.
        """
        old, new = self.place, Place.of(survey)
        if old is None:
            return replace(self, place=new, register=self.register.moved_to(new.crs))

        def moved(x: float, y: float) -> tuple[float, float]:
            if old.crs and new.crs and old.crs != new.crs:
                x, y = map(float, convert(x, y, old.crs, new.crs))
            return x, y

        x, y = (sorted(axis) for axis in zip(*map(moved, old.x, old.y, strict=True), strict=True))
        apart = x[0] > new.x[1] or x[1] < new.x[0] or y[0] > new.y[1] or y[1] < new.y[0]
        if old.gas != new.gas or apart:
            raise ValueError("holds the history of another " + ("site" if apart else f"gas, {old.gas}"))
        places = [moved(leak.x, leak.y) for leak in self.leaks]
        leaks = tuple(replace(leak, x=at[0], y=at[1]) for leak, at in zip(self.leaks, places, strict=True))
        fit = self.fit and fits.with_beams(self.fit, old.beam_names, new.beam_names)
        return replace(self, place=new, leaks=leaks, fit=fit, register=self.register.moved_to(new.crs))

    def without(self, times: Spans) -> Self:
        """The history with nothing of these times. Its span shrinks if they lie at an end of it."""
        if not times or self.span is None:
            return self
        left = spans.minus([self.span], times)
        span = (left[0][0], left[-1][1]) if left else None
        return replace(
            self.with_analysis(None, (), (), times),
            span=span,
            repairs={key: each for key, each in self.repairs.items() if span and each.checked <= span[1]},
            fingerprint=self.fingerprint.without(times, span[1] if span else 0.0),
        )

    def settled_leaks(self, replaced: Spans) -> tuple[Leak, ...]:
        """The leaks that have events outside these times."""
        kept = spans.minus(ALWAYS, replaced)
        return tuple(leak for leak in self.leaks if events.within(leak.events or (), kept))

    def with_analysis(
        self,
        found: Result | None,
        leaks: tuple[Leak, ...],
        outages: tuple[Outage, ...],
        times: Spans,
        settled: tuple[Leak, ...] = (),
    ) -> Self:
        """The history in which an analysis takes the place of what was known of these times.

        ``found`` is the inversion's result, or None if there were no valid rows. ``leaks`` are its leaks, with ids.
        A ``settled`` leak, whose other events stand, keeps its place unless the new one is surer.
        """
        kept, record = spans.minus(ALWAYS, times), found.monitoring if found else None

        def spliced(old: Spans, new: Spans) -> Spans:
            return spans.union(spans.common(old, kept), spans.common(new, times))

        def spliced_events(old: Leak | SourceRate | None, new: tuple[Event, ...]) -> tuple[Event, ...]:
            parts = [*events.within((old and old.events) or (), kept), *events.within(new, times)]
            return tuple(sorted(parts, key=lambda part: part.start))

        recorded = spans.minus([(record.start, record.end)], record.gaps) if record else ()
        all_events = [event for leak in leaks for event in leak.events or ()]
        flows = list(ledger.flows_of_leaks(all_events, record.days, recorded)) if record else []

        old_leaks, new_leaks, by_id = {each.id: each for each in self.leaks}, {each.id: each for each in leaks}, []
        for number in old_leaks | new_leaks:
            old, new = old_leaks.get(number), new_leaks.get(number)
            parts = spliced_events(old, (new and new.events) or ())
            hidden = spliced(old.hidden if old else (), new.hidden if new else ())
            if parts:
                places = [new, old] if any(each.id == number for each in settled) else [new or old]
                leak = min((each for each in places if each), key=lambda each: each.position_radius or math.inf)
                by_id.append(replace(leak, events=parts, hidden=hidden))

        sources = {each.name: replace(each, events=spliced_events(each, ())) for each in self.sources}
        for source in found.sources if found else ():
            steady = tuple(
                Event(*span, source.rate, source.rate_interval, start_seen=False, end_seen=False) for span in recorded
            )
            own = steady if source.events is None else source.events
            sources[source.name] = replace(source, events=spliced_events(sources.get(source.name), own))
            flows += ledger.flows_of_source(source, own, recorded)

        return replace(
            self,
            leaks=tuple(by_id),
            sources=tuple(sources.values()),
            flows=(*ledger.within(self.flows, kept), *ledger.within(flows, times)),
            recorded=spliced(self.recorded, recorded),
            blind=spliced(self.blind, record.blind if record else ()),
            outages=tuple(
                Outage(*kind, *span)
                for kind in dict.fromkeys((each.instrument, each.cause) for each in (*self.outages, *outages))
                for span in spliced(_times_of(self.outages, kind), _times_of(outages, kind))
            ),
            watched={number: spans.common(own, kept) for number, own in self.watched.items()},
            fit=fits.spliced(self.fit, found.fit if found else None, times),
        )


def _times_of(outages: tuple[Outage, ...], kind: tuple[str, str]) -> Spans:
    return tuple((each.start, each.end) for each in outages if (each.instrument, each.cause) == kind)
