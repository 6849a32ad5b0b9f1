"""The columns that may tell the time, whole or in parts."""

from functools import partial

from ..header.columns import Quantity
from ..values import units

MONTHS = "january february march april may june july august september october november december"


def month_named(name: str) -> int | None:
    """The number of "June" or "jun"; None for any other text."""
    numbers = (number for number, month in enumerate(MONTHS.split(), 1) if month.startswith(name.lower()))
    return next(numbers, None) if len(name) >= 3 else None


TIME = Quantity(
    "time",
    "timestamp datetime dateandtime tmstamp localtime timelocal systime formatteddatetime localdatetime datetimelocal "
    "obstime observationtime sampletime timeofday valid timestampstart starttime timestart intervalstart periodstart "
    "timestampend endtime timeend intervalend periodend "
    "hourending periodending intervalending hourbeginning periodbeginning intervalbeginning",
    units.TIME,
    is_stamp=True,
)
DATE = Quantity("date", "yyyymmdd localdate", (units.UTC,), is_stamp=True)
EPOCH = Quantity("epoch", "unixtime unixtimestamp epochtime posixtime unix", units.TIME, is_stamp=True)

_part = partial(Quantity, is_part=True)
YEAR, DAY = _part("year", "yyyy yy yr"), _part("day", "dd dy dayofmonth")
MONTH = _part("month", "mo mon mm", read_word=month_named)
DAY_OF_YEAR = _part("day_of_year", "doy jday julianday yday")
HOUR, MINUTE = _part("hour", "hh hr hours hh24", (units.UTC,)), _part("minute", "min mn mi mm<hour minutes")
HOUR_AND_MINUTE = _part("hhmm", "hourminute hrmin hrmn")
SECOND = _part("second", "seconds sec secs ss")
FRACTIONS = {
    _part("millisecond", "milliseconds msec millis ms<time ms<second"): 1e-3,
    _part("microsecond", "microseconds usec"): 1e-6,
    _part("nanosecond", "nanoseconds"): 1e-9,
}
HALF_DAY = _part("am_pm", "meridiem", is_text=True)
ZONE = _part("timezone", "tz utcoffset gmtoffset tzoffset", is_text=True)

TIME_QUANTITIES = (
    *(TIME, DATE, EPOCH, YEAR, MONTH, DAY, DAY_OF_YEAR, HOUR, MINUTE, HOUR_AND_MINUTE, SECOND),
    *(*FRACTIONS, HALF_DAY, ZONE),
)
