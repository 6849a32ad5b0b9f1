"""The sentences and cells that tell of a monitored record."""

from __future__ import annotations

from collections.abc import Iterable

from ..arrays import Range
from ..result import DailyTotal, Event, Leak, Monitoring, Result, Site, is_quantified
from ..result.records import SAME_TIME
from .numbers import (
    KG,
    UNKNOWN,
    amount,
    bounds,
    counted,
    date,
    duration,
    figure,
    is_known,
    moment,
    percent,
    rate,
    rate_unit,
    times,
)
from .wording import also_seen, clock, confidence, headline, landmark, leaks_in_words, numbered, reach, source


def record_of(result: Result) -> Monitoring:
    """The totals of a result that `monitor` gave."""
    if result.monitoring is None:
        raise ValueError("this result is of a steady survey, and has no events")
    return result.monitoring


def in_order(result: Result) -> list[tuple[int, Leak, Event]]:
    """All events by their starts, each with its leak and that leak's number."""
    rows = [(number, leak, event) for number, leak in numbered(result).items() for event in leak.events or ()]
    return sorted(rows, key=lambda row: (row[2].start, row[0]))


def length(spans: Iterable[Range]) -> float:
    """The seconds that these spans cover, which may overlap."""
    total, reached = 0.0, -float("inf")
    for start, end in sorted(spans):
        total, reached = total + max(0.0, end - max(start, reached)), max(reached, end)
    return total


def now(result: Result) -> str:
    """What is leaking at the end of the record, in one sentence."""
    flowing, record = result.flowing(), record_of(result)
    if not flowing:
        return "The site cannot be seen now" if _blind_since(record) is not None else "No leak is seen now"
    leaks = leaks_in_words(result.site, len(flowing))
    if not all(_seen_flowing(record, event) for _, event in flowing):
        return f"{leaks} may still be flowing"
    if len(flowing) > 1:
        return f"{leaks} are flowing now"
    event = flowing[0][1]
    return f"{leaks} is flowing now, at {amount(event.rate, event.rate_interval, rate_unit(result.site))}"


def summary(result: Result) -> dict[str, str]:
    """What `now` leaves out, under the question that each part answers."""
    site, record, numbers = result.site, record_of(result), {id(leak): n for n, leak in numbered(result).items()}
    answers = {"As of": f"{moment(record.end, site, year=True)}{clock(site)}, when the record ends."}
    if (since := _blind_since(record)) is not None:
        answers["As of"] += f" Since {moment(since, site)}, a leak in most of the site would not have been seen."
    for leak, event in result.flowing():
        answers[f"Leak {numbers[id(leak)]}"] = _flow(site, record, leak, event)
    answers["What leaked"] = _what_leaked(result, record)
    answers["Not seen"] = unseen(record)
    if result.signals:
        answers["Also seen"] = also_seen(result)
    if result.detection_limit is not None:
        answers["Could be missed"] = reach(site, result.detection_limit)
    return {question: answer for question, answer in answers.items() if answer}


def unseen(record: Monitoring) -> str:
    """How much of the time has no record, and how much more was blind."""
    span, missing = record.end - record.start, length(record.gaps)
    blind, sentences = length([*record.gaps, *record.blind]) - missing, []
    if missing:
        share = percent(missing / span)
        sentences.append(
            f"There is no record of {duration(missing)} ({share} of the time), for which no gas is counted."
        )
    if blind > SAME_TIME:
        sentences.append(
            f"For {'another ' if missing else ''}{duration(blind)} ({percent(blind / span)}), "
            "a leak in most of the site would not have been seen."
        )
    return " ".join(sentences)


def blind_times(record: Monitoring) -> list[tuple[float, float, str]]:
    """The gaps and the other blind times, longest first, each with its reason."""
    rows = [(start, end, "no record") for start, end in record.gaps]
    for start, end in record.blind:
        cuts = sorted(gap for gap in record.gaps if gap[0] < end and gap[1] > start)
        parts = zip([start, *(gap[1] for gap in cuts)], [*(gap[0] for gap in cuts), end], strict=True)
        rows += [(first, last, "the wind, or a calm") for first, last in parts if last - first > SAME_TIME]
    return sorted(rows, key=lambda row: row[0] - row[1])


def start_of(site: Site, event: Event) -> tuple[str, str]:
    """When an event began, and how sure that is."""
    return moment(event.start, site), _doubt(site, event.start_interval, event.start_seen, "earlier")


def end_of(site: Site, record: Monitoring, event: Event) -> tuple[str, str]:
    """When an event ended, and how sure that is."""
    if _seen_flowing(record, event):
        return "still flowing", ""
    return moment(event.end, site), _doubt(site, event.end_interval, event.end_seen, "later")


def mass_of(leak: Leak, unit: str = "") -> str:
    """A leak's mass for a table or a map. If an event is not quantified, only the sum of the lower bounds is known."""
    if all(is_quantified(event.mass_interval) for event in leak.events or ()):
        return figure(leak.mass) + unit
    least = sum(event.mass_interval[0] for event in leak.events or () if event.mass_interval)
    return f"{figure(least)}{unit} or more" if least > 0 else UNKNOWN


def day_cells(day: DailyTotal) -> dict[str, str]:
    """A row of the daily totals. A day with no record has no total, which is not a total of nothing."""
    nothing = "none seen" if day.recorded else "no record"
    return {
        "day": date(day.start, year=True),
        "mass (kg)": rate(day.mass, day.mass_interval) if day.mass else nothing,
        "95 % interval": bounds(day.mass_interval) if day.recorded and any(day.mass_interval or ()) else "",
        "recorded": duration(day.recorded) if day.recorded else "",
    }


def _seen_flowing(record: Monitoring, event: Event) -> bool:
    return event.end >= record.end - SAME_TIME


def _blind_since(record: Monitoring) -> float | None:
    return min((start for start, end in record.blind if end >= record.end - SAME_TIME), default=None)


def _flow(site: Site, record: Monitoring, leak: Leak, event: Event) -> str:
    size = amount(event.rate, event.rate_interval, rate_unit(site))
    size += f" ({bounds(event.rate_interval)})" if event.rate_interval and is_quantified(event.rate_interval) else ""
    began = event.start
    for earlier in reversed(leak.events or ()):
        began = earlier.start if abs(earlier.end - began) <= SAME_TIME else began
    when = f"since {moment(event.start, site)}"
    if not _seen_flowing(record, event):
        when = f"from {times(event.start, event.end, site)}, and it was not seen to stop"
    stepped = f" It has flowed at other rates since {moment(began, site)}." if began < event.start else ""
    equipment = f" The likeliest source is {source(site, leak)}." if leak.equipment else ""
    return f"{size[0].upper()}{size[1:]} {when}.{stepped} It lies {landmark(site, leak)}.{equipment}"


def _what_leaked(result: Result, record: Monitoring) -> str:
    span = duration(record.end - record.start)
    if not result.leaks:
        return f"No leak was found in {span}."
    text = f"{headline(result)} in {span}, in {counted(len(in_order(result)), 'event')}."
    if is_known(record.mass_interval) and is_quantified(record.mass_interval):
        text += f" The total is {bounds(record.mass_interval)}{KG}, {confidence(result)}."
    return text


def _doubt(site: Site, interval: Range | None, seen: bool, beyond: str) -> str:
    if interval is None or not is_known(interval) or interval[1] - interval[0] <= SAME_TIME:
        return "" if seen else f"not seen: perhaps {beyond}"
    return ("" if seen else "not seen: ") + times(*interval, site)
