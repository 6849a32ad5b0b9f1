"""The figures that regulators ask of a monitored site.

Rolling means, their baseline and downtime follow the US rule 40 CFR 60.5398b(c). Yearly tonnes are what EU regulation
2024/1787 asks for. An authority approves a whole method, so nothing here says whether a site meets a rule.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, tzinfo

import numpy as np

from . import spans
from .arrays import Array, Range
from .history import calendar, ledger
from .history.store import History
from .result.oversight import ANEMOMETER, ANY_INSTRUMENT, Downtime, MeanRate, Regulatory, RollingMean, YearlyTotal
from .result.records import HOUR, SAME_TIME
from .survey.operation import ACTION_LEVELS, Operation, site_zone
from .survey.records import FieldSurvey

WARMING_POTENTIALS = {"CO2": 1.0, "CH4": 28.0, "N2O": 265.0}  # over 100 years, by the IPCC's fifth assessment report
GLIMPSE = HOUR / 2  # a blind day is in sight for less than this, as when a calm begins just after midnight
MONTHS = 12  # over which downtime is judged


def figures(history: History, span: Range, survey: FieldSurvey, silent: spans.Spans = ()) -> Regulatory:
    """The figures of a history that has this span, under the settings that its survey has now.

    ``silent`` is the time since the end of the record, if all loggers are known to have stopped.
    """
    operation, zone = survey.operation, site_zone(survey.operation.timezone)
    operating = spans.minus([span], operation.maintenance)
    days = _daily_rates(history, operating, calendar.edges(span, zone, "day"))
    ended = [day for day in days if day.end <= span[1] + SAME_TIME]
    baseline = _baseline(ended, operation, span)
    usual: dict[int, float | None] = {n: x if survey.gas == "CH4" else None for n, x in ACTION_LEVELS["other"].items()}
    levels = usual if operation.action_levels is None else operation.action_levels
    downtime = tuple(_downtime(history, span, silent, survey, zone))
    last_year = [month for month in downtime if month.instrument == ANY_INSTRUMENT][-MONTHS:]
    without_rate = spans.union(spans.minus([span], history.recorded), history.blind, silent)
    return Regulatory(
        days=tuple(days),
        baseline=baseline,
        rolling=tuple(RollingMean(n, levels[n], tuple(_rolling(ended, n, baseline))) for n in sorted(levels)),
        downtime=downtime,
        last_year_downtime=Downtime(
            f"last {MONTHS} months", ANY_INSTRUMENT, sum(m.down for m in last_year), sum(m.due for m in last_year)
        ),
        years=tuple(_years(history, span, operation, zone)),
        warming_potential=operation.warming_potential or WARMING_POTENTIALS.get(survey.gas),
        longest_without_rate=max((end - start for start, end in without_rate), default=0.0),
        maintenance=spans.common(operation.maintenance, [span]),
    )


def _daily_rates(history: History, operating: spans.Spans, edges: Array) -> list[MeanRate]:
    """The site's mean rate on each day, over the time that has a record and in which it was ``operating``.

    A day on which the site was blind throughout, and no gas was seen to flow, has no rate: nothing was measured.
    """
    masses = ledger.masses(ledger.within(history.flows, operating), edges)
    seconds = spans.lengths_between(spans.common(history.recorded, operating), edges)
    in_sight = spans.lengths_between(spans.common(spans.minus(history.recorded, history.blind), operating), edges)
    no_gas = (masses.mass == 0) & masses.quantified
    seconds[no_gas & (in_sight < np.minimum(GLIMPSE, seconds / 2))] = 0.0
    days = []
    for start, end, mass, low, high, quantified, counted in zip(
        *(column.tolist() for column in (edges[:-1], edges[1:], *masses, seconds)), strict=True
    ):
        if counted > SAME_TIME:
            hours = counted / HOUR
            days.append(MeanRate(start, end, mass / hours, (low / hours, high / hours), counted, quantified))
        else:
            days.append(MeanRate(start, end, None, None, 0.0))
    return days


def _plain_mean(days: Sequence[MeanRate]) -> MeanRate:
    """The mean of those of these days that have a rate, each of which counts alike."""
    rates = [(day.rate, *day.rate_interval) for day in days if day.rate is not None and day.rate_interval]
    whole = MeanRate(days[0].start, days[-1].end, None, None, sum(day.counted for day in days))
    if not rates:
        return whole
    rate, low, high = (sum(column) / len(rates) for column in zip(*rates, strict=True))
    return replace(whole, rate=rate, rate_interval=(low, high), quantified=all(day.quantified for day in days))


def _baseline(days: Sequence[MeanRate], operation: Operation, span: Range) -> MeanRate | None:
    if operation.baseline is not None:
        return MeanRate(*span, operation.baseline, (operation.baseline, operation.baseline), 0.0)
    if operation.baseline_start is None:
        return None
    operating = [day for day in days if day.start >= operation.baseline_start and day.rate is not None]
    return _plain_mean(operating[: operation.baseline_days]) if len(operating) >= operation.baseline_days else None


def _rolling(days: Sequence[MeanRate], count: int, baseline: MeanRate | None) -> Iterator[MeanRate]:
    """For each day from the ``count``-th on, the mean of the last ``count`` days, less the baseline."""
    for last in range(count, len(days) + 1):
        mean = _plain_mean(days[last - count : last])
        if mean.rate is None or mean.rate_interval is None or baseline is None:
            yield mean
            continue
        assert baseline.rate is not None and baseline.rate_interval is not None
        # The two errors are taken as independent. What they share would cancel, so this errs on the wide side.
        below = math.hypot(mean.rate - mean.rate_interval[0], baseline.rate_interval[1] - baseline.rate)
        above = math.hypot(mean.rate_interval[1] - mean.rate, baseline.rate - baseline.rate_interval[0])
        rate = mean.rate - baseline.rate
        yield replace(mean, rate=rate, rate_interval=(rate - below, rate + above))


def _downtime(
    history: History, span: Range, silent: spans.Spans, survey: FieldSurvey, zone: tzinfo
) -> Iterator[Downtime]:
    span = span[0], max(end for _, end in (span, *silent))
    edges = calendar.edges(span, zone, "month")
    months = [f"{datetime.fromtimestamp(start, zone):%Y-%m}" for start in edges[:-1]]
    down = {name: list(silent) for name in (*survey.beam_names, ANEMOMETER)}
    for outage in history.outages:
        down.setdefault(outage.instrument, []).append((outage.start, outage.end))
    due = {name: spans.common([span], [survey.operation.in_service(name)]) for name in down}
    counted = {name: spans.common(down[name], due[name]) for name in down}
    counted[ANY_INSTRUMENT], due[ANY_INSTRUMENT] = spans.union(*counted.values()), (span,)
    seconds = {name: [spans.lengths_between(times[name], edges).tolist() for times in (counted, due)] for name in due}
    for number, month in enumerate(months):
        for name, (lost, expected) in seconds.items():
            if expected[number] > 0:
                yield Downtime(month, name, lost[number], expected[number])


def _years(history: History, span: Range, operation: Operation, zone: tzinfo) -> Iterator[YearlyTotal]:
    edges = calendar.edges(span, zone, "year")
    tonnes = np.array(ledger.masses(history.flows, edges)[:3]) / 1000
    quantified = ledger.masses([flow for flow in history.flows if not flow.quantified], edges).quantified
    maintenance = ledger.masses(ledger.within(history.flows, spans.union(operation.maintenance)), edges).mass / 1000
    for number, recorded in enumerate(spans.lengths_between(history.recorded, edges).tolist()):
        if recorded > SAME_TIME:
            total, low, high = tonnes[:, number].tolist()
            yield YearlyTotal(
                year=datetime.fromtimestamp(edges[number], zone).year,
                tonnes=total,
                tonnes_interval=(low, high),
                maintenance_tonnes=float(maintenance[number]),
                recorded=recorded,
                to_whole_year=float(edges[number + 1] - edges[number]) / recorded,
                quantified=bool(quantified[number]),
            )
