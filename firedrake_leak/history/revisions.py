"""The record of every change to an event or a day that has been published."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from .. import spans
from ..arrays import Range
from ..result import Result, is_quantified, serialise
from ..result.oversight import Revision
from ..result.records import SAME_TIME
from ..spans import Spans
from ..survey.operation import site_zone

LATER_READINGS, EDITED = "later readings", "the logs of that time changed"
# Later readings move every recent figure a little in every run. Such a drift is recorded once it has added up to this.
DRIFT, TIME_DRIFT = 0.05, 300.0  # relative, and in seconds
ROUNDING = 1e-4  # relative
TIMES = ("start", "end")


@dataclass(frozen=True)
class Figures:
    """The ``values`` of an event or a day as they were last recorded, by their columns, and the time that it spans.

    A value that is bound to grow, such as the mass of a day that has not ended, is not yet among them.
    """

    span: Range
    values: dict[str, Any] = field(default_factory=dict)


def figures_of(result: Result) -> dict[str, Figures]:
    """What a result publishes of each event and each day."""
    record, found = result.monitoring, {}
    assert record is not None
    for leak in result.leaks:
        for event in leak.events or ():
            values = {"leak": leak.id, "start": event.start, "rate_kg_h": event.counted_rate}
            values |= {"quantified": is_quantified(event.rate_interval)}
            values |= {"end": event.end} if event.end < record.end - SAME_TIME else {}
            found[f"event {event.id}"] = Figures((event.start, event.end), values)
    zone = site_zone(result.site.timezone)
    for name, days in {"": record.days, **record.source_days}.items():
        for day in days:
            subject = f"day {datetime.fromtimestamp(day.start, zone):%Y-%m-%d}" + (name and f" of {name}")
            found[subject] = Figures((day.start, day.end), {"mass_kg": day.mass} if day.end < record.end else {})
    return found


def revise(
    published: dict[str, Figures], result: Result, run_time: str, cause: str | None, edited: Spans
) -> tuple[dict[str, Figures], list[Revision]]:
    """Compare a result with what was published. Return the figures as they now stand recorded, and their revisions.

    ``cause`` is why anything may have changed, if there is such a reason. ``edited`` is where the logs have changed.
    """
    current, revisions = figures_of(result), []
    for subject, old in published.items():
        new = current.get(subject)
        if new == old:
            continue
        reason = cause or (EDITED if spans.common([old.span], edited) else LATER_READINGS)
        changes = list(_changes(old, new, routine=reason == LATER_READINGS))
        for quantity, before, after in changes:
            was, became = (_text(quantity, value, result.site.utc) for value in (before, after))
            revisions.append(Revision(run_time, subject, quantity, was, became, reason))
        if new is not None:
            revised = {quantity for quantity, _, _ in changes}
            standing = {key: value for key, value in old.values.items() if key in new.values and key not in revised}
            current[subject] = Figures(new.span, new.values | standing)
    return current, revisions


def _changes(old: Figures, new: Figures | None, routine: bool) -> Iterator[tuple[str, Any, Any]]:
    if new is None:
        yield from ((quantity, value, "withdrawn") for quantity, value in old.values.items())
        return
    if "end" in new.values and "end" not in old.values and new.span[1] < old.span[1] - TIME_DRIFT:
        yield "end", "still flowing", new.span[1]
    for quantity, before in old.values.items():
        after = new.values.get(quantity)
        if after is None:
            if quantity == "end":
                yield quantity, before, "still flowing"
        elif quantity in TIMES:
            if abs(after - before) > (TIME_DRIFT if routine else SAME_TIME):
                yield quantity, before, after
        elif after != before and (
            isinstance(before, int) or abs(after - before) > (DRIFT if routine else ROUNDING) * before
        ):
            yield quantity, before, after


def _text(quantity: str, value: Any, utc: bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str | int):
        return str(value)
    return serialise.stamp(round(value), utc) if quantity in TIMES else f"{value:.6g}"
