"""From a long record to leaks with events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from pyadjoint import stop_annotating

from ...result import DetectionLimit, Fit, Leak, Result
from ...result.records import HOUR
from ...running import Progress
from ...survey.records import FieldSurvey
from ..checks import air_at_bounds
from ..parameters import air_parameters
from ..search.area import Area
from ..search.detection import detection_limit
from ..search.intervals import leak_of, sample
from ..site import Site
from ..windows import windows_of
from .accounts import Accounts
from .clock import Clock
from .grouping import Source, group
from .history import History, Readings
from .pieces import Findings, Memory, Piece, cut, scan_area, search_all
from .placing import placed
from .rates import UsualRate
from .remarks import cautions, gathered_signals, unexplained_peaks

GLANCE, PLAIN = 1800.0, 5.0  # a leak is hidden unless so many seconds would show it by so many standard deviations
BLIND = 0.01  # of the usual information on a leak's rate, so that the detection limit is ten times the usual one


@stop_annotating()
def follow(
    survey: FieldSurvey, memory: Memory | None, *, progress: Progress | None, comm: MPI.Intracomm
) -> tuple[Result, Memory]:
    """The result of `monitor`, without ids; and what a later run on a longer record can use again."""
    windows, area = windows_of(survey), scan_area(survey)
    pieces = cut(survey, windows)
    findings, memory = search_all(pieces, area, memory or {}, comm, progress)

    if progress:
        progress("Working out where, when and how much", 0, None)
    site, clock = Site(survey, windows), Clock(survey, windows)
    whole = {
        name: np.concatenate([getattr(each, name) for each in findings])
        for name in ("excess", "floor", "knee", "view", "sightings")
    }
    readings, prior = Readings.of(whole["excess"], whole["floor"], whole["knee"]), site.plume.prior
    sources, air, covariance = group(whole["sightings"], prior, area)
    history = History(sources, air, site.plume, readings, clock)
    usual = UsualRate.of(sources, history.flows)
    sources = [placed(*pair, history, usual.without(*pair), area) for pair in zip(sources, history.flows, strict=True)]
    located = [_leak(source, area, site) for source in sources]
    sources = [
        replace(source, place=np.array([leak.x, leak.y, leak.height]) - site.origin)
        for source, leak in zip(sources, located, strict=True)
    ]
    history = History(sources, air, site.plume, readings, clock)
    accounts = Accounts(clock, covariance, UsualRate.of(sources, history.flows))
    leaks = tuple(
        accounts.add(leak, source, flows, _hidden(history, source.place, np.median([flow.rate for flow in flows])))
        for leak, source, flows in zip(located, sources, history.flows, strict=True)
        if flows
    )
    view = clock.running(whole["view"], GLANCE)
    result = Result.of(
        survey,
        leaks=leaks,
        monitoring=accounts.totals(blind=(view <= BLIND * np.median(view[clock.steps])) | ~clock.recorded),
        parameters=air_parameters(site, air, covariance) if leaks else {},
        fit=Fit(windows.times, windows.readings, windows.readings - readings.excess + history.signal),
        detection_limit=_detection_limit(pieces, findings, area, site),
        warnings=tuple(cautions(site, findings, leaks, air[0] if leaks else 0.0)),
        signals=tuple(gathered_signals(pieces, findings)),
        failed_checks=(*air_at_bounds(air, prior.centre, prior.reach), *unexplained_peaks(history)),
        left_out=windows.left_out,
        settings={"spells fitted": len(windows.times), "spell (s)": windows.length, "pieces": len(pieces)}
        | site.layer.settings(),
    )
    return result, memory


def _leak(source: Source, area: Area, site: Site) -> Leak:
    """A source's place, with its radius and its equipment. The rate is yet to come."""
    centre, covariance = np.r_[0, source.place], np.eye(1 + area.dimension)
    covariance[1:, 1:] = source.covariance[: area.dimension, : area.dimension]
    return leak_of(centre, sample(centre, covariance, area), area, site.origin, site.survey.equipment)


def _hidden(history: History, place: np.ndarray, rate: float) -> np.ndarray:
    """For each step of the clock, whether this leak would not have shown."""
    ratios = rate * history.response(place, slice(None))[0] * history.readings.present / history.readings.variance.floor
    return (history.clock.running((ratios**2).sum(axis=1), GLANCE) < PLAIN**2) | ~history.clock.recorded


def _detection_limit(pieces: Sequence[Piece], findings: Sequence[Findings], area: Area, site: Site) -> DetectionLimit:
    """At each place, that of the median piece."""
    sensitivities = np.median(np.nan_to_num([each.sensitivity for each in findings]), axis=0)
    hours = len(pieces[0].windows.times) * site.windows.length / HOUR
    note = f"This is for an event of {hours:.2g} hours in the record's usual wind. A shorter one must be larger."
    return detection_limit(np.where(sensitivities > 0, sensitivities, np.nan), area, site.origin, note)
