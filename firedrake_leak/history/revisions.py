"""The record of every change to an event or a day that has been published."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from .. import spans
from ..arrays import Range
from ..result import Result, is_quantified, serialise
from ..result.oversight import Revision
from ..result.records import SAME_TIME
from ..spans import Spans
from ..survey.operation import site_zone

LATER_READINGS, EDITED = "later readings", "the logs of that time changed"
MAINTENANCE, NO_RATE = "the logged maintenance changed", "no rate"
# Later readings move every recent figure a little in every run. Such a drift is recorded once it has added up to this.
DRIFT, TIME_DRIFT = 0.05, 300.0  # relative, and in seconds
ROUNDING = 1e-4  # relative
TIMES = ("start", "end")
SITE_RATE = "/rate"  # ends the key of a day's mean rate for a regulator, whose subject is that of the day's mass


@dataclass(frozen=True)
class Figures:
    """The ``values`` of an event or a day as they were last recorded, by their columns, and the time that it spans.

    A value that is bound to grow, such as the mass of a day that has not ended, is not yet among them.
    """

    span: Range
    values: dict[str, Any] = field(default_factory=dict)


class Causes(NamedTuple):
    """Why figures may have changed, if not for later readings.

    Attributes
    ----------
    general
        A reason that bears on all of them, if there is one.
    edited, edit_cause
        The times whose rows have changed, and why if that is known.
    maintenance
        The times that have come to be logged as maintenance, or have ceased to be. They bear only on the site's rates.
    """

    general: str | None
    edited: Spans
    edit_cause: str | None
    maintenance: Spans

    def of(self, span: Range, is_site_rate: bool) -> str:
        """The cause of a change to a figure of this span."""
        if self.general:
            return self.general
        if spans.common([span], self.edited):
            return self.edit_cause or EDITED
        return MAINTENANCE if is_site_rate and spans.common([span], self.maintenance) else LATER_READINGS


def figures_of(result: Result) -> dict[str, Figures]:
    """What a result publishes of each event and each day. Rolling means and the baseline follow from these."""
    record, found = result.monitoring, {}
    assert record is not None
    for leak in result.leaks:
        for event in leak.events or ():
            values = {"leak": leak.id, "start": event.start, "rate_kg_h": event.counted_rate}
            values |= {"quantified": is_quantified(event.rate_interval)}
            values |= {"end": event.end} if event.end < record.end - SAME_TIME else {}
            found[f"event {event.id}"] = Figures((event.start, event.end), values)
    zone = site_zone(result.site.timezone)

    def day_of(start: float) -> str:
        return f"day {datetime.fromtimestamp(start, zone):%Y-%m-%d}"

    for name, days in {"": record.days, **record.source_days}.items():
        for day in days:
            values = {"mass_kg": day.mass} if day.end < record.end else {}
            found[day_of(day.start) + (name and f" of {name}")] = Figures((day.start, day.end), values)
    for mean in record.regulatory.days if record.regulatory else ():
        if mean.end < record.end:
            rate = NO_RATE if mean.rate is None else mean.rate
            found[day_of(mean.start) + SITE_RATE] = Figures((mean.start, mean.end), {"rate_kg_h": rate})
    return found


def revise(
    published: dict[str, Figures], result: Result, run_time: str, causes: Causes
) -> tuple[dict[str, Figures], list[Revision]]:
    """Compare a result with what was published. Return the figures as they now stand recorded, and their revisions."""
    current, revisions = figures_of(result), []
    for key, old in published.items():
        new, subject = current.get(key), key.removesuffix(SITE_RATE)
        if new == old:
            continue
        reason = causes.of(old.span, is_site_rate=subject != key)
        changes = list(_changes(old, new, routine=reason == LATER_READINGS))
        for quantity, before, after in changes:
            was, became = (_text(quantity, value, result.site.utc) for value in (before, after))
            revisions.append(Revision(run_time, subject, quantity, was, became, reason))
        if new is not None:
            revised = {quantity for quantity, _, _ in changes}
            standing = {name: value for name, value in old.values.items() if name in new.values and name not in revised}
            current[key] = Figures(new.span, new.values | standing)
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
            isinstance(before, int | str)
            or isinstance(after, str)
            or abs(after - before) > (DRIFT if routine else ROUNDING) * before
        ):
            yield quantity, before, after


def _text(quantity: str, value: Any, utc: bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str | int):
        return str(value)
    return serialise.stamp(round(value), utc) if quantity in TIMES else f"{value:.6g}"
