"""Bringing a history up to date: the spans that need it go to the inversion, a few days at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import spans
from ..arrays import Array, Range
from ..health import repairs
from ..health.clocks import between
from ..health.instruments import screen
from ..history import events
from ..history.changes import CONTEXT, Plan, open_from
from ..history.store import History
from ..result import Leak, Result
from ..result.oversight import Repair
from ..result.records import DAY, HOUR
from ..signal_handlers import handlers_kept
from ..spans import Spans
from ..survey.operation import Operation
from ..survey.records import FieldSurvey
from .state import Memory

# The inversion fits all that it is given jointly. It gets at most so many means of a minute, at so many times.
MOST_READINGS, MOST_TIMES, MOST_DAYS = 60_000, 7200, 20
FOLLOWED_FOR, MOST_FOLLOWED = 30 * DAY, 10  # a leak that has stopped is checked for so long, if it is among the latest


class Analysis(NamedTuple):
    """A history after a run's work; the inversion's result for the end of the record, if any; and its memory."""

    history: History
    latest: Result | None
    memory: Memory


def analyse(
    history: History, survey: FieldSurvey, plan: Plan, memory: Memory, keep: Callable[[Memory], None], **options: Any
) -> Analysis:
    """Analyse the planned spans in order of time. ``options`` are the inversion's ``progress`` and ``comm``."""
    pending, found, to_keep = plan.replaced, None, Memory()
    parts = [part for context in plan.contexts for part in _parts(survey, context, plan.replaced)]
    for number, (context, times) in enumerate(parts):
        if len(parts) > 1:
            options["progress"]("Going through the record", number, len(parts))
        whole = between(survey, context)
        valid, outages = screen(whole, context, history.outages, pending[0][0] if pending else math.inf)
        settled, found, leaks = history.settled_leaks(pending), None, tuple[Leak, ...]()
        if len(valid.readings) and len(valid.wind):
            valid = replace(valid, files=(), logs=(), windless=(), operation=Operation())
            known = tuple(replace(leak, events=None, hidden=()) for leak in settled)
            found, used = _follow(valid, memory, keep=lambda new, old=memory: keep(old | new), known=known, **options)
            memory = memory | used
            to_keep |= used if context[1] > open_from(plan.contexts[-1][1]) else {}
            keep(memory)
            frozen = {"rows in which an instrument was frozen": _rows(whole) - _rows(valid)}
            found = replace(found, left_out=found.left_out | {why: count for why, count in frozen.items() if count})
            here = [leak for leak in found.leaks if events.within(leak.events or (), times)]
            leaks, register = history.register.identify_leaks(here, found.site, history.leaks, context, settled)
            history = replace(history, register=register)
        history = history.with_analysis(found, leaks, tuple(outages), times, settled)
        if found is not None:
            history = _with_repairs(history, valid, found, {leak.id for leak in leaks}, times)
        pending = spans.minus(pending, times)
    return Analysis(history, found, to_keep)


def _follow(survey: FieldSurvey, memory: Memory, *, known: tuple[Leak, ...], **options: Any) -> tuple[Result, Memory]:
    with handlers_kept():
        from ..field.inversion import follow  # only this and `_predict` need Firedrake

    return follow(survey, memory, known=known, **options)


def _predict(survey: FieldSurvey, leak: Leak) -> Array:
    """The ppm that 1 kg/h from this leak adds to each reading."""
    with handlers_kept():
        from ..field.prediction import predict

    try:
        return predict(survey, [(leak.x, leak.y, survey.height if leak.height is None else leak.height)], [1.0])
    except ValueError:  # such as a place that a new building covers, which then counts as not watched
        return np.zeros(len(survey.readings))


def _rows(survey: FieldSurvey) -> int:
    return len(survey.readings) + len(survey.wind)


def _parts(survey: FieldSurvey, context: Range, replaced: Spans) -> Iterator[tuple[Range, Spans]]:
    """Spans of a ``context`` that the inversion can take, which overlap; and the times to be replaced in each."""
    readings, days = between(survey, context).readings, (context[1] - context[0]) / DAY
    minutes = readings["time"].to_numpy() // 60
    means = len(np.unique(minutes * len(survey.beam_names) + readings["beam"].to_numpy()))
    load = max(means / MOST_READINGS, len(np.unique(minutes)) / MOST_TIMES, days / MOST_DAYS)
    if load <= 1:
        yield context, spans.common(replaced, [context])
        return
    longest = days * DAY / load
    margin = min(CONTEXT, HOUR * math.ceil(longest / 5 / HOUR))
    step = longest - 2 * margin
    step = DAY * (step // DAY) if step >= DAY else max(HOUR * (step // HOUR), HOUR)
    starts = step * np.arange(context[0] // step, math.ceil(context[1] / step))
    for start in starts.tolist():
        if times := spans.common(replaced, [(max(start, context[0]), min(start + step, context[1]))]):
            # The last part gives the verdict, so however short it is, it sees as much of the record as it can.
            lead = min(times[0][0] - margin, context[1] - step - margin)
            yield (max(lead, context[0]), min(times[-1][1] + margin, context[1])), times


def _with_repairs(history: History, survey: FieldSurvey, found: Result, seen: set[int | None], times: Spans) -> History:
    """The history with what these times show of leaks that have lately stopped.

    The inversion says when the leaks that it has ``seen`` were hidden. Any other is hidden unless it was watched.
    """
    assert found.monitoring is not None
    end, unseen = min(times[-1][1], found.monitoring.end), spans.union(found.monitoring.gaps, found.monitoring.blind)
    last = [(leak, own[-1]) for leak in history.leaks if (own := [e for e in leak.events or () if e.start < end])]
    stopped = [(leak, event) for leak, event in last if times[0][0] - FOLLOWED_FOR < event.end < end - repairs.PERIOD]
    leaks, watched, evidence = {leak.id: leak for leak in history.leaks}, dict(history.watched), dict(history.repairs)
    for leak, event in sorted(stopped, key=lambda pair: pair[1].end)[-MOST_FOLLOWED:]:
        assert leak.id is not None
        key, since = str(leak.id), max((event.end, *(event.end_interval or ())))
        hidden = spans.union(unseen, leak.hidden, [(end, math.inf)])
        watch = repairs.watch(survey, _predict(survey, leak), event.counted_rate, since, hidden, found.fit)
        watched[key] = spans.union(watched.get(key, ()), spans.common(watch.watched, times))
        if watch.watched and (key not in evidence or evidence[key].checked <= end):
            evidence[key] = Repair(leak.id, event.end, watch.watched[-1][1], 0.0, watch.limit, watch.sensors)
        if leak.id not in seen:
            # The last period may be too short as yet to count. It is taken to be as the one before it.
            in_view = spans.union(watch.watched, [(b, end) for _, b in watch.watched if b > end - repairs.PERIOD])
            leaks[leak.id] = replace(leak, hidden=spans.union(leak.hidden, spans.minus(times, in_view)))
    return replace(history, leaks=tuple(leaks.values()), watched=watched, repairs=evidence)
