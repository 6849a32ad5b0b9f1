"""A history as the leaks, the known sources and the totals of a result."""

from dataclasses import replace

import numpy as np

from .. import spans
from ..arrays import Array, Range
from ..result import Leak, Monitoring, Result, SourceRate
from ..result.oversight import Repair
from ..result.records import HOUR, SAME_TIME
from ..survey.operation import site_zone
from . import calendar, events, ledger
from .store import History


def leaks_of(history: History, span: Range) -> list[Leak]:
    """The leaks with their whole events, which have no ids yet. Every leak is hidden while there is no record."""
    gaps = _gaps(history, span)
    whole = (events.with_events(leak, events.joined(leak.events or ())) for leak in history.leaks)
    return [replace(leak, hidden=spans.union(leak.hidden, gaps)) for leak in whole]


def sources_of(history: History, span: Range) -> tuple[SourceRate, ...]:
    """The known sources, each with its mean rate over the recorded time."""
    hours, sources = spans.length(history.recorded) / HOUR or np.inf, []
    for source in history.sources:
        rate, low, high = (each / hours for each in _total(_flows_of(history, source.name), span))
        whole = events.joined(source.events or ())
        sources.append(replace(source, rate=rate, rate_interval=(low, high), events=whole))
    return tuple(sources)


def record_of(history: History, span: Range, timezone: str | None) -> Monitoring:
    """The record's totals, with its days cut by the clock of this zone."""
    edges: Array = calendar.edges(span, site_zone(timezone), "day").clip(*span)
    flows, gaps, hours = _flows_of(history, None), _gaps(history, span), spans.length(history.recorded) / HOUR
    mass, low, high = _total(flows, span)
    return Monitoring(
        *span,
        mass=mass,
        mass_interval=(low, high),
        days=ledger.daily_totals(flows, edges, history.recorded),
        gaps=gaps,
        blind=spans.union(history.blind, gaps),
        mean_rate=mass / hours if hours else 0.0,
        outages=tuple(sorted(history.outages, key=lambda outage: outage.start)),
        source_days={
            source.name: ledger.daily_totals(_flows_of(history, source.name), edges, history.recorded)
            for source in history.sources
        },
    )


def repairs_of(history: History, result: Result) -> tuple[Repair, ...]:
    """What is known of each of a result's leaks that has stopped, the latest first."""
    flowing, repairs = {leak.id for leak, _ in result.flowing()}, []
    for leak in result.leaks:
        if leak.id is not None and leak.events and leak.id not in flowing:
            stopped = leak.events[-1].end
            watched = spans.common(history.watched.get(str(leak.id), ()), [(stopped, np.inf)])
            latest = history.repairs.get(str(leak.id))
            if watched and latest and latest.checked > stopped:
                repairs.append(replace(latest, stopped=stopped, watched=spans.length(watched)))
            else:
                repairs.append(Repair(leak.id, stopped, stopped, 0.0))
    return tuple(sorted(repairs, key=lambda repair: -repair.stopped))


def _gaps(history: History, span: Range) -> spans.Spans:
    return tuple((start, end) for start, end in spans.minus([span], history.recorded) if end - start > SAME_TIME)


def _flows_of(history: History, source: str | None) -> list[ledger.Flow]:
    return [flow for flow in history.flows if flow.source == source]


def _total(flows: list[ledger.Flow], span: Range) -> list[float]:
    """The mass, and its two bounds."""
    return [float(each[0]) for each in ledger.masses(flows, np.array(span))[:3]]
