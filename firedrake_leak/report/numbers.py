"""Numbers, units and times as a reader wants them: no more digits than mean something."""

from __future__ import annotations

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from ..arrays import Range
from ..result import Site
from .geometry import site_size

UNKNOWN = "not known"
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
    when = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(time))
    return f"{when.day} {when:%b %Y %H:%M}" if year else f"{when.day} {when:%b %H:%M}"
