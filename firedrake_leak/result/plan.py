"""What `plan` is asked, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Array
from ..survey.records import FieldSurvey

OBJECTIVES = ("detection", "place")
USUAL_HOURS, USUAL_AVERAGING = 12.0, 60.0


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `plan`, which describes them."""

    rate: float
    noise: float
    sensors: int | None = None
    target: float | None = None
    objective: str = OBJECTIVES[0]
    hours: float = USUAL_HOURS
    averaging: float = USUAL_AVERAGING
    drift: float | None = None
    laser: tuple[float, float, float] | None = None


class Performance(NamedTuple):
    """What a layout achieves, over all the places and the times at which a leak may start.

    Attributes
    ----------
    sensors
        How many were added to the survey's own.
    share
        Of the leaks that are detected within the time allowed, from 0 to 1.
    hours
        The median time to detection. It is infinite if that is longer than the time allowed.
    radius
        The mean radius in metres of the circle that holds a leak with 95 % probability, when the time allowed is up.
        A leak that has not been detected counts with the radius of the whole search area.
    """

    sensors: int
    share: float
    hours: float
    radius: float


@dataclass(frozen=True, eq=False)
class Forecast:
    """The figures of `Performance` for each place: ``hours[j, i]`` at ``(x[i], y[j])``. NaN where no leak can be."""

    x: Array
    y: Array
    share: Array
    hours: Array
    radius: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A layout of sensors, and what to expect of it.

    Attributes
    ----------
    survey
        The survey with the layout as its beams, and no readings. Its notes and warnings include the plan's.
    added
        The names of the sensors that were chosen, the most useful first. They are the last of the survey's beams.
    candidates
        How many there were to choose from.
    curve
        The performance with none of the added sensors, with the first, the first two, and so on. It goes on for a few
        more than were chosen.
    wind_hours
        The length of the wind record, less its gaps.
    """

    request: Request
    survey: FieldSurvey
    added: tuple[str, ...]
    candidates: int
    curve: tuple[Performance, ...]
    forecast: Forecast
    wind_hours: float

    @property
    def expected(self) -> Performance:
        """The performance of the layout that was chosen."""
        return self.curve[len(self.added)]
