"""What a monitored record holds beside its leaks: outages, repairs, revisions, and the figures for a regulator.

Times are seconds since 1970 on the survey's clock, rates are in kg/h, and intervals are at 95 %.
"""

from dataclasses import dataclass, field
from typing import Literal

from ..arrays import Range
from .serialise import TIMES

ANEMOMETER, ANY_INSTRUMENT = "the anemometer", "any instrument"

Cause = Literal["no data", "frozen", "frozen speed", "frozen direction", "too low", "past its range"]


@dataclass(frozen=True)
class Outage:
    """A time in which an instrument gave no valid readings.

    The instrument is a beam's name; `ANEMOMETER`, for the site's wind; or one of several anemometers.
    """

    instrument: str
    cause: Cause
    start: float = field(metadata=TIMES)
    end: float = field(metadata=TIMES)


@dataclass(frozen=True)
class Repair:
    """The evidence that a leak has stopped.

    Attributes
    ----------
    leak
        The leak's id.
    stopped, checked
        When its last event ended, and until when its place has been checked.
    watched
        The seconds since it stopped in which a leak of its last rate would have shown.
    limit
        The rate that it is under, by the latest readings that could show it. None if there have been none.
    sensors
        The instruments on which the limit rests, the weightiest first.
    """

    leak: int
    stopped: float = field(metadata=TIMES)
    checked: float = field(metadata=TIMES)
    watched: float
    limit: float | None = None
    sensors: tuple[str, ...] = ()


@dataclass(frozen=True)
class Revision:
    """A change to a figure that an earlier run published, made by the run at ``time``, which is in UTC.

    The ``subject`` is such as "event 12" or "day 2024-06-01", and the ``quantity`` is a column of its table.
    """

    time: str
    subject: str
    quantity: str
    old: str
    new: str
    cause: str


@dataclass(frozen=True)
class MeanRate:
    """The site's mean rate from ``start`` to ``end``, of which ``counted`` seconds entered the mean.

    The rate is None if no time did. Unless it is ``quantified``, some of its gas is counted at its lower bound.
    """

    start: float = field(metadata=TIMES)
    end: float = field(metadata=TIMES)
    rate: float | None
    rate_interval: Range | None
    counted: float
    quantified: bool = True


@dataclass(frozen=True)
class RollingMean:
    """The mean of the daily rates over so many calendar ``days``, less the baseline, and its action ``level``.

    There is one of the ``means`` for each day that has ended, from the first on which that many days had run.
    """

    days: int
    level: float | None
    means: tuple[MeanRate, ...]


@dataclass(frozen=True)
class Downtime:
    """The seconds for which an instrument, or `ANY_INSTRUMENT`, was ``down``, of those in which it was ``due``."""

    period: str
    instrument: str
    down: float
    due: float


@dataclass(frozen=True)
class YearlyTotal:
    """The tonnes of gas that escaped in the ``recorded`` seconds of a calendar year, maintenance included.

    Attributes
    ----------
    to_whole_year
        The factor that scales the tonnes to the whole year, if the rest of it was like the recorded time.
    """

    year: int
    tonnes: float
    tonnes_interval: Range
    maintenance_tonnes: float
    recorded: float
    to_whole_year: float
    quantified: bool = True


@dataclass(frozen=True)
class Regulatory:
    """The figures that regulators ask for. They are of the whole site: its leaks and its known sources together.

    Attributes
    ----------
    days
        The mean rate of each day by the site's clock, over its recorded time outside ``maintenance``.
    baseline
        What is taken off the rolling means. None if the survey sets none, or if its days have not yet run.
    downtime, last_year_downtime
        By month and instrument; and of any instrument in the last 12 calendar months.
    warming_potential
        The tonnes of CO₂ equivalent in a tonne of the gas, if that is known.
    longest_without_rate
        The longest time, in seconds, for which the site had no record or was blind.
    """

    days: tuple[MeanRate, ...]
    baseline: MeanRate | None
    rolling: tuple[RollingMean, ...]
    downtime: tuple[Downtime, ...]
    last_year_downtime: Downtime
    years: tuple[YearlyTotal, ...]
    warming_potential: float | None
    longest_without_rate: float
    maintenance: tuple[Range, ...] = field(default=(), metadata=TIMES)
