"""Days, months and years on a site's own clock."""

from datetime import datetime, timedelta, tzinfo
from typing import Literal

import numpy as np

from ..arrays import Array, Range

Unit = Literal["day", "month", "year"]


def edges(span: Range, zone: tzinfo, unit: Unit) -> Array:
    """The times at which the calendar periods that cover this span begin, and at which the last one ends.

    A day on which the clocks change has 23 or 25 hours.
    """
    day = datetime.fromtimestamp(span[0], zone).date()
    day = {"day": day, "month": day.replace(day=1), "year": day.replace(month=1, day=1)}[unit]
    times: list[float] = []
    while len(times) < 2 or times[-1] < span[1]:
        times.append(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())
        day += timedelta(days={"day": 1, "month": 31, "year": 366}[unit])
        day = day if unit == "day" else day.replace(day=1)
    return np.array(times)
