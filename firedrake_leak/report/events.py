"""The sentences and cells that tell of a monitored record."""

import math

from ..arrays import Range
from ..result import DailyTotal, Event, Leak, Monitoring, Result, Site, SourceRate, is_quantified
from ..result.records import HOUR, SAME_TIME
from ..spans import length
from .numbers import (
    KG,
    UNKNOWN,
    UNQUANTIFIED,
    amount,
    bounds,
    counted,
    date,
    duration,
    figure,
    is_known,
    iso_date,
    moment,
    percent,
    rate,
    rate_unit,
    times,
)
from .oversight import PROBABLY_MORE, repair
from .sources import MOST_NAMED, some_names
from .sources import summary as sources_summary
from .wording import (
    also_seen,
    clock,
    confidence,
    could_be_missed,
    gas_name,
    headline,
    landmark,
    leaks_in_words,
    numbered,
    source,
)

NOT_WATCHED = "The site is not being watched"


def record_of(result: Result) -> Monitoring:
    """The totals of a result that `monitor` gave."""
    if result.monitoring is None:
        raise ValueError("this result is of a steady survey, and has no events")
    return result.monitoring


def in_order(result: Result) -> list[tuple[int, Leak, Event]]:
    """All events by their starts, each with its leak and that leak's number."""
    rows = [(number, leak, event) for number, leak in numbered(result).items() for event in leak.events or ()]
    return sorted(rows, key=lambda row: (row[2].start, row[0]))


def now(result: Result) -> str:
    """What is leaking at the end of the record, and what cannot be seen then, in one sentence."""
    record, hidden = record_of(result), [str(leak.id) for leak in hidden_now(result) if leak.id is not None]
    clauses = [_flowing_now(result), *(f"{x.name} is above its expected rate" for x in exceeding(result)[:MOST_NAMED])]
    if record.past_range:
        clauses.append(f"{some_names(list(record.past_range), 'sensors')} read past the range")
    elif record.unexplained_gas and result.verdict == "leaks":
        clauses.append("other gas is seen that no source explains")
    if record.not_watching and clauses[0] != NOT_WATCHED:
        clauses.append(NOT_WATCHED.lower())
    elif hidden and _blind_since(record) is None:
        named = (
            some_names(hidden, "leaks")
            if len(hidden) > MOST_NAMED
            else f"leak{'s' * (len(hidden) > 1)} {some_names(hidden, '')}"
        )
        clauses.append(f"{named} {'are' if len(hidden) > 1 else 'is'} hidden at present")
    return "; ".join(clauses)


def tone(result: Result) -> str:
    """The class of the page's answer, which gives it its colour."""
    if result.flowing() or result.verdict == "unexplained gas" or exceeding(result):
        return " found"
    return " unsure" if result.verdict == "cannot tell" else ""


def hidden_now(result: Result) -> list[Leak]:
    """The leaks that had stopped when they were last seen, and that would not show if they had started again."""
    end, flowing = record_of(result).end - SAME_TIME, [id(leak) for leak, _ in result.flowing()]
    hidden = (leak for leak in result.leaks if id(leak) not in flowing and any(last >= end for _, last in leak.hidden))
    return sorted(hidden, key=lambda leak: leak.id or 0)


def sources_flowing(result: Result) -> list[tuple[SourceRate, Event]]:
    """The known sources that flowed when the site was last seen, each with its event."""
    record = record_of(result)
    last_seen = min((start for start, end in record.blind if end >= record.end - SAME_TIME), default=record.end)
    return [(x, x.events[-1]) for x in result.sources if x.events and x.events[-1].end >= last_seen - SAME_TIME]


def most_urgent(result: Result) -> list[tuple[int, Leak]]:
    """The leaks with their numbers: those that flow now, largest first, and then the others, latest first."""
    rates = {id(leak): event.counted_rate for leak, event in result.flowing()}

    def urgency(leak: Leak) -> tuple[float, float]:
        return rates.get(id(leak), -1.0), leak.events[-1].end if leak.events else 0.0

    return sorted(numbered(result).items(), key=lambda item: urgency(item[1]), reverse=True)


def state_of(result: Result, leak: Leak) -> str:
    """What a repair crew needs to know of a leak now."""
    site, record = result.site, record_of(result)
    for flowing, event in result.flowing():
        if flowing is leak:
            verb = "Flowing" if _seen_flowing(record, event) else "Not seen to stop. It flowed"
            return f"{verb} at {_rate_of(site, event)}, from {moment(event.start, site)}."
    evidence = next((each for each in record.repairs if each.leak == leak.id), None)
    text = (
        repair(site, evidence)
        if evidence
        else f"Stopped since {moment(leak.events[-1].end, site)}."
        if leak.events
        else ""
    )
    return text + (" It is hidden at present." if any(each is leak for each in hidden_now(result)) else "")


def other_warnings(result: Result) -> tuple[str, ...]:
    """The warnings, less those that a monitored record's `summary` has already given."""
    given = result.monitoring.not_watching if result.monitoring else ()
    return tuple(warning for warning in result.warnings if warning not in given)


def summary(result: Result) -> dict[str, str]:
    """What `now` leaves out, under the question that each part answers."""
    site, record, numbers = result.site, record_of(result), {id(leak): n for n, leak in numbered(result).items()}
    answers = {"As of": f"{moment(record.end, site, year=True)}{clock(site)}, when the record ends."}
    if (since := _blind_since(record)) is not None:
        answers["As of"] += f" Since {moment(since, site)}, a leak in most of the site would not have been seen."
    answers["Not watched"] = " ".join(record.not_watching)
    answers["Why"] = "" if result.verdict_reason == answers["Not watched"] else result.verdict_reason
    for leak, event in result.flowing():
        answers[f"Leak {numbers[id(leak)]}"] = _flow(site, record, leak, event)
    answers["Other gas"] = record.unexplained_gas if result.verdict == "leaks" else ""
    answers["What leaked"] = _what_leaked(result, record)
    answers["Known sources"] = sources_summary(result) and f"As means over the record: {sources_summary(result)}"
    answers["Not seen"] = unseen(record)
    if result.signals:
        answers["Also seen"] = also_seen(result)
    if result.detection_limit is not None:
        answers["Could be missed"] = could_be_missed(result, result.detection_limit)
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


def start_of(site: Site, record: Monitoring, event: Event) -> tuple[str, str]:
    """When an event began, and how sure that is."""
    return _moment(site, record, event.start), _doubt(site, event.start_interval, event.start_seen, "earlier")


def end_of(site: Site, record: Monitoring, event: Event) -> tuple[str, str]:
    """When an event ended, and how sure that is."""
    if _seen_flowing(record, event):
        return "still flowing", ""
    return _moment(site, record, event.end), _doubt(site, event.end_interval, event.end_seen, "later")


def mass_interval(event: Event) -> Range | None:
    """The interval of an event's mass, as it is shown. If the rate is not quantified, nor is the mass."""
    if is_quantified(event.rate_interval) or not is_quantified(event.mass_interval):
        return event.mass_interval
    return event.counted_rate * (event.end - event.start) / HOUR, math.inf


def mass_of(leak: Leak, unit: str = "") -> str:
    """A leak's mass for a table or a map. If an event is not quantified, only the sum of the lower bounds is known."""
    intervals = [mass_interval(event) for event in leak.events or ()]
    if all(map(is_quantified, intervals)):
        return figure(leak.mass) + unit
    least = sum(interval[0] for interval in intervals if interval)
    return f"{figure(least)}{unit} or more" if least > 0 else UNKNOWN


def day_cells(site: Site, day: DailyTotal) -> dict[str, str]:
    """A row of the daily totals. A day with no record has no total, which is not a total of nothing."""
    nothing = "none seen" if day.recorded else "no record"
    mass = rate(day.mass, day.mass_interval)
    if not day.quantified:
        mass = figure(day.mass) + PROBABLY_MORE if day.mass else UNQUANTIFIED
    return {
        "day": date(day.start, True, site),
        "mass (kg)": mass if day.mass or not day.quantified else nothing,
        "95 % interval": bounds(day.mass_interval) if day.recorded and any(day.mass_interval or ()) else "",
        "recorded": duration(day.recorded) if day.recorded else "",
    }


def _flowing_now(result: Result) -> str:
    flowing, record = result.flowing(), record_of(result)
    if flowing:
        leaks = leaks_in_words(result.site, len(flowing))
        if not all(_seen_flowing(record, event) for _, event in flowing):
            return f"{leaks} may still be flowing"
        if len(flowing) > 1:
            return f"{leaks} are flowing now"
        return f"{leaks} is flowing now, at {_rate_of(result.site, flowing[0][1])}"
    if result.verdict == "unexplained gas":
        return f"Unexplained {gas_name(result.site) or 'gas'} is seen now"
    if record.not_watching:
        return NOT_WATCHED
    if _blind_since(record) is not None:
        return "The site cannot be seen now"
    if result.verdict == "cannot tell":
        return "The readings cannot tell whether gas is leaking now"
    return "No leak is seen now" if result.site.search else "Only the known sources are followed"


def exceeding(result: Result) -> list[SourceRate]:
    """The known sources whose present rates are surely above those expected of them."""
    lows = ((x, event.rate_interval[0] if event.rate_interval else event.rate) for x, event in sources_flowing(result))
    return [source for source, low in lows if source.expected_rate is not None and low > source.expected_rate]


def _rate_of(site: Site, event: Event) -> str:
    """A rate, in words that can follow "at"."""
    low = event.counted_rate
    if is_quantified(event.rate_interval):
        return amount(event.rate, event.rate_interval, rate_unit(site))
    return f"{figure(low)}{rate_unit(site)} or more" if low > 0 else "an unknown rate"


def _moment(site: Site, record: Monitoring, time: float) -> str:
    """A time, with its year unless that is the year in which the record ends."""
    return moment(time, site, year=iso_date(time, site)[:4] != iso_date(record.end, site)[:4])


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
    if not all(day.quantified for day in record.days):
        text += " Events that are not quantified count by their lower bounds."
    return text


def _doubt(site: Site, interval: Range | None, seen: bool, beyond: str) -> str:
    if interval is None or not is_known(interval) or interval[1] - interval[0] <= SAME_TIME:
        return "" if seen else f"not seen: perhaps {beyond}"
    return ("" if seen else "not seen: ") + times(*interval, site)
