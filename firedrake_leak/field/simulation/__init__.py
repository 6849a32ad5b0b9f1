"""Surveys with known leaks, by a model that shares no code with `transport`."""

from .instruments import Fault
from .scenario import START, Truth, intermittent, simulate, simulate_with_truth
from .sites import example_field, example_monitor, random_record, random_survey
from .weather import Weather

__all__ = [
    "START",
    "Fault",
    "Truth",
    "Weather",
    "example_field",
    "example_monitor",
    "intermittent",
    "random_record",
    "random_survey",
    "simulate",
    "simulate_with_truth",
]
