"""The times in which an instrument's value stands still for longer than a working one's would."""

import math
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import spans
from ..arrays import Array
from ..tables.log import Mask

HOUR, DAY = 3600.0, 86_400.0  # s
SHORTEST_SILENCE = 600.0  # s: a shorter pause is no outage
FEWEST_FOR_INTERVAL = 10  # readings
SHORTEST_FREEZE, FEWEST_REPEATS = 1800.0, 6  # a frozen value lasts for at least so many seconds and so many readings
# A coarse or slow instrument repeats itself in health. Its value is frozen only once it has lasted HOLD_FACTOR times
# as long as nine in ten of its values do. Its two longest values are never among those, as they may be the fault.
HOLD_FACTOR = 10
SAME_SPEED, SAME_BEARING = 1e-6, np.radians(0.01)  # m/s and radians: what is left of rounding after a change of axes

# A stuck instrument may still flicker in its last digit. That must last for so many hours, and so many readings for
# each of them. The wind may be logged to 0.01 or 0.1 m/s, and real wind stays within the coarser digit for longer.
FLICKER_HOURS, READINGS_AN_HOUR = 1, 12
FINE_DIGIT, COARSE_DIGIT = 0.01, 0.1  # m/s. The coarse one counts only if the wind is seen to be logged to it
WIND_DIGITS = ((FINE_DIGIT, FLICKER_HOURS), (COARSE_DIGIT, 3 * FLICKER_HOURS))
ROUNDING = 0.71  # digits: the most by which rounding both components moves a vector
WHOLE_WITHIN = 0.001  # a number is taken to be whole if it is so near to one
VANE_PLAY, MOST_ROUNDING = np.radians(0.51), np.radians(2.5)  # to either side of a stuck vane's bearing
FEWEST_BEARINGS = 24  # fewer readings of a steady wind may lie within that play by chance
FLICKER_DIGITS = 2.5  # a flicker goes one digit either way

WindFault = Literal["frozen", "frozen speed", "frozen direction"]


def own_interval(times: Array, usual: float) -> float:
    """The seconds between an instrument's readings, or the ``usual`` ones if it has too few to tell."""
    return float(np.median(np.diff(times))) if len(times) >= FEWEST_FOR_INTERVAL else usual


def longest_pause(interval: float) -> float:
    """One missing mean of a slow instrument is an outage, even if its stamps jitter."""
    return max(SHORTEST_SILENCE, 0.9 * interval)


def frozen_wind(wind: pd.DataFrame, usual_interval: float) -> dict[WindFault, spans.Spans]:
    """The times in which both the speed and the direction of the wind are frozen, and in which only one of them is."""
    times, velocity = wind["time"].to_numpy(), wind[["east", "north"]].to_numpy() @ [1, 1j]
    interval, speeds, blowing = own_interval(times, usual_interval), abs(velocity), abs(velocity) > 0
    bearings = np.unwrap(np.angle(velocity[blowing]))
    same_speed, same_bearing = abs(np.diff(speeds)) <= SAME_SPEED, abs(np.diff(bearings)) <= SAME_BEARING
    for digit, hours in WIND_DIGITS:
        count, error = window_length(interval, hours), ROUNDING * digit
        is_rounded = digit == FINE_DIGIT or _has_rounded_components(velocity, digit)
        narrow = spread(speeds, count, error) <= 0
        same_speed |= steps_within(narrow & (is_rounded | within_last_digit(speeds, count, SAME_SPEED)), count)
        count = max(count, FEWEST_BEARINGS)
        play = VANE_PLAY + is_rounded * np.minimum(error / speeds[blowing], MOST_ROUNDING)
        same_bearing |= steps_within(spread(bearings, count, play) <= 0, count)
    speed, direction = held(times, same_speed, interval), held(times[blowing], same_bearing, interval)
    return {
        "frozen": spans.common(speed, direction),
        "frozen speed": spans.minus(speed, direction),
        "frozen direction": spans.minus(direction, speed),
    }


def _has_rounded_components(velocity: NDArray[np.complex128], digit: float) -> bool:
    """Whether the wind's components were logged to this digit, in m/s, along any axes.

    The square of each step, in digits, is then a whole number.
    """
    squares = abs(np.diff(velocity) / digit) ** 2
    squares = squares[squares > (SAME_SPEED / digit) ** 2]
    return bool(np.sum(abs(squares - np.maximum(squares.round(), 1)) < WHOLE_WITHIN) > len(squares) / 2)


def held(times: Array, repeats: Mask, interval: float) -> spans.Spans:
    """The times of values that last too long. ``repeats[i]`` says whether reading i + 1 equals the one before it."""
    holds = np.sort(np.diff(np.r_[0, np.flatnonzero(~repeats) + 1], append=len(times)))  # pauses aside
    usual = holds[-max(3, len(holds) // 10)] if len(holds) >= 3 else 1
    healthy = min(HOLD_FACTOR * usual, DAY / interval) if usual > 1 else 0
    unbroken = np.diff(times) <= interval + longest_pause(interval)
    return long_runs(times, repeats & unbroken, interval, healthy)


def long_runs(times: Array, joined: Mask, interval: float, fewest: float = 0) -> spans.Spans:
    """The times of runs as long as a freeze, and of ``fewest`` readings. ``joined[i]`` joins reading i to the next."""
    firsts = np.r_[0, np.flatnonzero(~joined) + 1]
    counts = np.diff(firsts, append=len(times))
    long = counts >= max(FEWEST_REPEATS, SHORTEST_FREEZE / interval, fewest)
    starts, ends = times[firsts[long]] - interval / 2, times[firsts[long] + counts[long] - 1] + interval / 2
    return spans.union(zip(starts, ends, strict=True))


def window_length(interval: float, hours: float = FLICKER_HOURS) -> int:
    """The number of readings over which a flicker of so many hours is judged."""
    return math.ceil(hours * max(READINGS_AN_HOUR, HOUR / interval))


def spread(values: Array, count: int, error: Array | float = 0.0) -> Array:
    """The range of the ``count`` values that end at each one, less their ``error``; NaN where there are fewer."""
    return np.asarray(pd.Series(values - error).rolling(count).max() - pd.Series(values + error).rolling(count).min())


def within_last_digit(values: Array, count: int, same: Array | float) -> Mask:
    """Whether the ``count`` values that end at each one differ by no more than a flicker of their smallest step.

    Values that are no further apart than ``same`` are equal.
    """
    steps = abs(np.diff(values, prepend=np.nan))
    digits = pd.Series(np.where(steps > same, steps, np.nan)).rolling(count - 1, min_periods=1).min()
    return np.asarray(spread(values, count) <= FLICKER_DIGITS * digits.fillna(np.inf))


def steps_within(windows: Mask, count: int) -> Mask:
    """Which steps from one value to the next lie in these windows of ``count`` values, each marked at its last."""
    ended = np.cumsum(windows)
    return np.asarray(ended[np.minimum(np.arange(len(ended) - 1) + count - 1, len(ended) - 1)] > ended[:-1])
