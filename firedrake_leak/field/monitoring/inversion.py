"""From a long record to leaks with events."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from pyadjoint import stop_annotating

from ...result import DetectionLimit, Fit, Result
from ...result.records import HOUR
from ...running import Progress
from ...survey.records import FieldSurvey
from ..checks import air_at_bounds
from ..parameters import air_parameters
from ..search.area import Area
from ..search.detection import detection_limit
from ..site import Site
from ..windows import windows_of
from .accounts import Accounts
from .clock import Clock
from .doubts import doubted
from .grouping import group
from .history import History, Readings
from .pieces import Findings, Keep, Memory, Piece, cut, scan_area, search_all
from .placing import placed
from .rates import UsualRate
from .refining import refined
from .remarks import cautions, gathered_signals, unexplained_peaks

GLANCE, PLAIN = 1800.0, 5.0  # a leak is hidden unless so many seconds would show it by so many standard deviations
BLIND = 0.01  # of the usual information on a leak's rate, so that the detection limit is ten times the usual one


@stop_annotating()
def follow(
    survey: FieldSurvey,
    memory: Memory | None,
    *,
    keep: Keep | None = None,
    progress: Progress | None,
    comm: MPI.Comm,
) -> tuple[Result, Memory]:
    """The result of `monitor`, without ids; and what a later run on a longer record can use again.

    A long search gives that to ``keep`` now and then, on every rank.
    """
    windows, area = windows_of(survey), scan_area(survey)
    pieces = cut(survey, windows)
    findings, memory = search_all(pieces, area, memory or {}, keep, comm, progress)

    if progress:
        progress("Working out where, when and how much", 0, None)
    findings = doubted(pieces, findings, area)
    site, clock = Site(survey, windows), Clock(survey, windows)
    whole = {
        name: np.concatenate([getattr(each, name) for each in findings])
        for name in ("excess", "floor", "knee", "view", "sightings")
    }
    readings, prior = Readings.of(whole["excess"], whole["floor"], whole["knee"]), site.plume.prior
    sources, air, _ = group(whole["sightings"], prior, area)
    sources, air, covariance = refined(History(sources, air, site.plume, readings, clock), prior, area)
    history = History(sources, air, site.plume, readings, clock)
    usual, pairs = UsualRate.of(history.sources, history.flows), zip(history.sources, history.flows, strict=True)
    sources = [placed(*pair, history, usual.without(*pair), area, site) for pair in pairs]
    history = History(sources, air, site.plume, readings, clock)
    accounts = Accounts(clock, covariance, UsualRate.of(history.sources, history.flows))
    leaks = tuple(
        accounts.add(source, flows, _hidden(history, source.place, np.median([flow.rate for flow in flows])))
        for source, flows in zip(history.sources, history.flows, strict=True)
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
        signals=tuple(gathered_signals(site, pieces, findings, history)),
        failed_checks=(*air_at_bounds(air, prior.centre, prior.reach), *unexplained_peaks(history)),
        left_out=windows.left_out,
        settings={"spells fitted": len(windows.times), "spell (s)": windows.length, "pieces": len(pieces)}
        | site.layer.settings(),
    )
    return result, memory


def _hidden(history: History, place: np.ndarray, rate: float) -> np.ndarray:
    """For each step of the clock, whether this leak would not have shown. Gas within the noise counts for nothing."""
    ratios = rate * history.response(place, slice(None))[0] * history.readings.present / history.readings.variance.floor
    shown = history.clock.running(np.maximum(ratios**2 - 1, 0).sum(axis=1), GLANCE)
    return (shown < PLAIN**2) | ~history.clock.recorded


def _detection_limit(pieces: Sequence[Piece], findings: Sequence[Findings], area: Area, site: Site) -> DetectionLimit:
    """At each place, that of the median piece."""
    sensitivities = np.median(np.nan_to_num([each.sensitivity for each in findings]), axis=0)
    hours = len(pieces[0].windows.times) * site.windows.length / HOUR
    note = f"This is for an event of {hours:.2g} hours in the record's usual wind. A shorter one must be larger."
    return detection_limit(np.where(sensitivities > 0, sensitivities, np.nan), area, site.origin, note)
