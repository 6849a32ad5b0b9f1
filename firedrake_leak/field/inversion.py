"""From a field survey to a result. `locate` and `follow` make the same search, with and without steady rates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from pyadjoint import stop_annotating

from ..result import Fit, Leak, Result
from ..result.records import HOUR
from ..running import Progress, unfinished
from ..survey.records import FieldSurvey
from . import remarks, streaming, verdict
from .accounts import Accounts, recorded_time, unseen_time
from .concentration import with_plume_map, write_concentration
from .coverage import coverage
from .detection import detection_limit, median_limit, sensitivities
from .joining import joined
from .model import Model
from .observations import Observations, observe
from .posterior import ODDS, Posterior, change_costs
from .proximal import forward_backward
from .sampling import Sampler
from .search import Search
from .steady import SteadyEstimates
from .streaming import Memory
from .transport.choice import prepare_transport

__all__ = ["coverage", "follow", "locate", "write_concentration"]

BLIND = 0.01  # of the usual information on a leak's rate, so that the detection limit is ten times the usual one
LATELY = HOUR  # the monitor's verdict is of this much of the record's end
BESIDE_LEAKS = "The map is for a further leak, which the gas from those that were found makes harder to detect."


@stop_annotating()
def locate(
    survey: FieldSurvey, *, method: str, max_iterations: int | None, progress: Progress | None, comm: MPI.Comm | None
) -> Result:
    """See `inversion.locate`."""
    if survey.readings.empty:
        raise ValueError(f"{survey.name}: there are no readings; without any, only the coverage can be mapped")
    comm, observations = comm or MPI.COMM_WORLD, observe(survey)
    if reason := verdict.too_little(observations):
        return _no_answer(survey, observations, reason)
    prepare_transport(survey, comm, progress)
    if progress:
        progress("Modelling the wind and the plumes", 0, None)
    search = Search(model := Model(survey, observations), comm, progress)
    search.run(max_iterations if method == "newton" else None)
    search.polish()
    answer, rivals, with_events = search.answer, search.rivals, search.with_events()
    stopped = [f"The search stopped after {search.rounds} rounds: there may be more leaks."] * (not search.finished)
    settings = {"method": method, "explanations compared": search.compared}
    if method != "newton":
        x, solver, alpha = forward_backward(method, answer, max_iterations, progress)
        answer, rivals, stopped = Posterior(model, x, answer.noise), [], unfinished(solver)
        settings |= {"iterations": solver.history[-1].iteration, "stopped on": solver.reason, "alpha": alpha}

    if progress:
        progress("Working out how sure", 0, None)
    failed = tuple(verdict.failed_checks(answer, with_events))
    estimates = SteadyEstimates(answer, rivals, verdict.WIDENING if failed else 1.0)
    leaks, sources, limit = estimates.leaks, estimates.known_sources(), None
    if survey.search:
        sensitivity = sensitivities(answer.likelihood, search.scanner.footprints(answer.x.parameters))
        limit = detection_limit(model.area, sensitivity, BESIDE_LEAKS if leaks else "")
    doubt = verdict.doubt(model, median_limit(model.area, limit) if limit else 0.0, rivals)
    leaking = bool(leaks) or any(source.exceeded for source in sources)
    word, reason = verdict.decide(leaking, verdict.unexplained_gas(answer, with_events), [*failed, *stopped, doubt])
    found: dict[str, Any] = {"sources": sources, "detection_limit": limit, "failed_checks": failed}
    found |= {"total_rate_interval": estimates.total_interval(), "alternatives": estimates.alternatives()}
    result = _result(answer, leaks, stopped, settings, verdict=word, verdict_reason=reason, **found)
    return with_plume_map(model, result)


@stop_annotating()
def follow(
    survey: FieldSurvey,
    memory: Memory | None,
    *,
    known: Sequence[Leak] = (),
    keep: Callable[[Memory], None] | None = None,
    progress: Progress | None,
    comm: MPI.Comm,
) -> tuple[Result, Memory]:
    """Return the result of `monitor` for a few days' record, without ids; and the work that a later run can reuse.

    Parameters
    ----------
    memory
        What an earlier run returned. It saves time, and never changes the answer.
    known
        Leaks from before this record, whose places are likelier than others.
    keep
        Called on every rank with the memory so far, now and then during the search.
    """
    observations, recorded = observe(survey), recorded_time(survey)
    accounts = Accounts(recorded)
    if reason := verdict.too_little(observations):
        return _no_answer(survey, observations, reason, monitoring=accounts.totals(recorded)), {}
    prepare_transport(survey, comm, progress)
    findings, memory = streaming.search_stretches(survey, observations, memory or {}, keep, comm, progress)

    if progress:
        progress("Working out where, when and how much", 0, None)
    edges = streaming.edges_of(observations)
    stretch = np.repeat(np.arange(len(findings)), np.diff(edges))
    model = Model(survey, observations, nodes=streaming.NODES, known=known, stretch=stretch)
    starts = zip(findings, edges[:-1], strict=True)
    answer = joined(model, [pair for each, first in starts for pair in each.read_sources(first)])
    failed = tuple(verdict.failed_checks(answer))
    sampler = Sampler(answer, verdict.WIDENING if failed else 1.0)
    leaks = tuple(leak for source in answer.x.leaks if (leak := accounts.leak(sampler, source)).events)
    sources = tuple(accounts.known_source(sampler, answer.x.known(index)) for index in range(len(survey.sources)))
    view = np.concatenate([each.view for each in findings])
    blind = unseen_time(observations, seen := view > BLIND * np.median(view), recorded)

    hours = np.median(np.diff(edges)) * observations.period_length / HOUR
    note = f"This is for an event of {hours:.2g} hours in the record's usual wind. A shorter one must be larger."
    usual, last = (
        detection_limit(model.area, sensitivity, note, 2 * change_costs(model).max())
        for sensitivity in (np.median([each.sensitivity for each in findings], axis=0), findings[-1].sensitivity)
    )
    stopped = ["The search reached its limit, so there may be more events."] * (not all(x.finished for x in findings))
    record = accounts.totals(blind)
    found = {"monitoring": record, "sources": sources, "failed_checks": failed}
    result = _result(answer, leaks, stopped, {}, detection_limit=usual if survey.search else None, **found)

    lately = observations.rows_in(int(observations.times.searchsorted(accounts.end - LATELY)), model.periods)
    no_wind = "In the last hour the air was calm, or there is no wind record." if lately.start == lately.stop else None
    leaking = bool(result.flowing()) or any(each.exceeded for each in sources)
    beside = model.signal(answer.x, answer.x.leaks)[lately].max(initial=0) if result.flowing() else 0.0
    gas = None if no_wind else verdict.unexplained_gas(answer, answer.x.but(answer.x.leaks), lately, beside)
    unseen = None if seen[observations.period[lately]].any() else "In the last hour the wind hid most of the site."
    # A leak's own gas raises the limit for a further one, which does not mean that the site is out of sight.
    limit = 0.0 if leaking else median_limit(model.area, last)
    doubts = [no_wind, unseen, *failed, *stopped, verdict.doubt(model, limit)]
    doubts.append(None if leaking else verdict.unconfirmed_stop(model, leaks, accounts.end - LATELY))
    word, reason = verdict.decide(leaking, gas, doubts)
    record = replace(record, unexplained_gas=gas or "", doubt=next(filter(None, doubts), ""))
    return replace(result, monitoring=record, verdict=word, verdict_reason=reason), memory


def _result(
    answer: Posterior, leaks: tuple[Leak, ...], warnings: Sequence[str], settings: dict[str, Any], **found: Any
) -> Result:
    """Return the result with all that `locate` and `follow` say alike."""
    model, data = answer.model, answer.model.observations
    settings |= {"averaging periods": model.periods, "averaging period (s)": data.period_length}
    return Result.of(
        model.survey,
        leaks=leaks,
        parameters=remarks.parameters(answer),
        fit=Fit(data.times, data.table(data.ppm), data.table(data.ppm - answer.likelihood.excess + answer.signal)),
        warnings=(*warnings, *remarks.about_wind(data), *remarks.about_answer(answer, leaks)),
        signals=tuple(remarks.signals(answer)),
        left_out=data.left_out,
        settings=settings | {"odds that justify a leak": ODDS} | model.layer.settings(),
        **found,
    )


def _no_answer(survey: FieldSurvey, observations: Observations, reason: str, **found: Any) -> Result:
    return Result.of(
        survey, leaks=(), verdict="cannot tell", verdict_reason=reason, left_out=observations.left_out, **found
    )
