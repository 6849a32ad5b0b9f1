"""Numbers, units and times as a reader wants them: no more digits than mean something."""

import math
from datetime import datetime, timedelta

import numpy as np

from ..arrays import Range
from ..result import Site, is_quantified
from ..result.serialise import EPOCH
from ..survey.operation import site_zone
from .geometry import site_size

UNKNOWN, UNQUANTIFIED = "not known", "not quantified"
KG = "\N{NO-BREAK SPACE}kg"
MOST_DIGITS = 6
PLAIN_RANGE = (1e-5, 1e9)  # beyond it, an exponent is easier to read than a row of zeros


def is_known(value: float | Range | None) -> bool:
    """Whether a number, or both ends of an interval, are given and finite."""
    return value is not None and bool(np.isfinite(value).all())


def figure(value: float | None, digits: int = 2) -> str:
    """A number to so many significant digits, or to the whole unit if it has more before the point."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if value == 0:
        return "0"
    scientific = f"{value:.{digits - 1}e}"
    if not PLAIN_RANGE[0] <= abs(value) < PLAIN_RANGE[1]:
        return scientific
    return f"{value:,.{max(0, digits - 1 - int(scientific.partition('e')[2]))}f}"


def _digits(interval: Range | None) -> int:
    """Enough significant digits to tell the ends of an interval apart."""
    if interval is None or not is_known(interval) or interval[1] <= interval[0]:
        return 3
    size = max(abs(interval[0]), abs(interval[1]))
    return min(MOST_DIGITS, 2 + max(0, math.floor(math.log10(2 * size / (interval[1] - interval[0])))))


def estimate(value: float, interval: Range | None) -> str:
    """A value, with the digits that its interval warrants."""
    return figure(value, _digits(interval))


def span(interval: Range | None) -> str:
    """An interval, as "low to high"."""
    if interval is None or not math.isfinite(interval[0]):
        return UNKNOWN
    low, high = (estimate(end, interval) for end in interval)
    return f"{low} to {high}" if is_known(interval) else f"{low} or more"


def rate(value: float, interval: Range | None) -> str:
    """A rate or a mass for a table, unless its interval is too wide to state it."""
    return estimate(value, interval) if is_quantified(interval) else UNQUANTIFIED


def bounds(interval: Range | None) -> str:
    """The interval of a rate or a mass. Of one that is not quantified, only the end that says something."""
    if interval is None or is_quantified(interval):
        return span(interval)
    low, high = interval
    return f"{figure(low)} or more" if low > 0 else f"up to {figure(high)}" if is_known(high) else UNKNOWN


def amount(value: float, interval: Range | None, unit: str) -> str:
    """A rate or a mass for a sentence: "about 2.0 kg", "at least 0.30 kg", or "an unknown amount"."""
    if interval is None or is_quantified(interval):
        return f"about {estimate(value, interval)}{unit}"
    return f"at least {figure(interval[0])}{unit}" if interval[0] > 0 else "an unknown amount"


def percent(share: float) -> str:
    """A share or a probability, which is never rounded to none or to all."""
    text = "under 1" if 0 < share < 0.01 else "over 99" if 0.99 < share < 1 else f"{100 * share:.0f}"
    return f"{text}\N{NO-BREAK SPACE}%"


def duration(seconds: float) -> str:
    """A length of time, such as "40 min", "3.5 h" or "12 days"."""
    minutes = seconds / 60
    number, unit = (
        (minutes, "min") if minutes < 90 else (minutes / 60, "h") if minutes < 2880 else (minutes / 1440, "days")
    )
    return f"{round(number, 1 if number < 10 else None):g}\N{NO-BREAK SPACE}{unit}"


def coordinate(value: float, site: Site) -> str:
    """A position, to a thousandth of the site's size or better, and in the field to a decimetre."""
    decimals = 1 if site.kind == "field" else max(0, 3 - math.floor(math.log10(site_size(site))))
    return f"{value:z.{decimals}f}"


def rate_unit(site: Site) -> str:
    """What follows a rate. A box survey has units of its own, which we are not told."""
    return "\N{NO-BREAK SPACE}kg/h" if site.kind == "field" else ""


def length_unit(site: Site) -> str:
    """What follows a length."""
    return "\N{NO-BREAK SPACE}m" if site.kind == "field" else ""


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 beam" or "7 beams"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(time: float, site: Site, year: bool = False) -> str:
    """A time: a plain number in a box, and a date with the time of day in the field."""
    if site.kind != "field":
        return f"t = {time:.{MOST_DIGITS}g}"
    return f"{date(time, year, site)} {_when(time, site):%H:%M}"


def date(time: float, year: bool = False, site: Site | None = None) -> str:
    """The day of a time in the field, by the site's own clock if it has one."""
    when = _when(time, site)
    return f"{when.day} {when:%b %Y}" if year else f"{when.day} {when:%b}"


def iso_date(time: float, site: Site) -> str:
    """The same day, as in 2024-06-01."""
    return _when(time, site).date().isoformat()


def times(start: float, end: float, site: Site, year: bool = False) -> str:
    """From one time to another, with their day only once if they share it."""
    first, last = moment(start, site, year), moment(end, site, year)
    return f"{first} to {last.removeprefix(first.rpartition(' ')[0] + ' ')}"


def _when(time: float, site: Site | None) -> datetime:
    return (EPOCH + timedelta(seconds=round(float(time), 3))).astimezone(site_zone(site.timezone if site else None))
