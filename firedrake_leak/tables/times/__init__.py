"""From a table's columns to seconds: stamps, counts and parts, their zones, and one clock for all tables."""

from .columns import TIME, TIME_QUANTITIES
from .counts import Clock
from .logs import read_series
from .series import TIME_KEYS, Part, Times, on_one_clock, read_times, show_span, usual_interval

__all__ = [
    "TIME",
    "TIME_KEYS",
    "TIME_QUANTITIES",
    "Clock",
    "Part",
    "Times",
    "on_one_clock",
    "read_series",
    "read_times",
    "show_span",
    "usual_interval",
]
