"""What a plan assumed, and why it may be wrong, in sentences for the user."""

from collections.abc import Iterator

import numpy as np

from ..field.area import AT_LIKELY_PLACE
from ..field.observations import CALM
from ..field.transport.stability import NEUTRAL
from ..report.numbers import counted, duration, percent
from ..result.plan import Request
from ..result.records import DAY, HOUR
from ..survey.records import FieldSurvey
from .climate import Climate
from .scenarios import Scenarios

TYPICAL_RECORD = 30 * DAY  # a shorter one holds too few weather systems to stand for a site's wind
MUCH_CALM = 0.25
NOTABLE = 0.01  # of the record: fewer gaps or calms than this are not mentioned


def notes_on(survey: FieldSurvey, request: Request, scenarios: Scenarios) -> Iterator[str]:
    """Yield what was assumed."""
    climate = scenarios.climate
    yield f"The gas and the wind must be logged at least every {climate.period:g} s, the monitor's averaging period."
    if not np.isclose(scenarios.noise, request.noise):
        yield (
            f"The noise of {request.noise:g} ppm over {request.averaging:g} s was taken as {scenarios.noise:.2g} ppm "
            "over that period."
        )
    if request.drift is None:
        yield (
            "Each sensor's zero was taken to drift by only as much as its noise. Cheap sensors drift by much more, "
            "and then detect later: give their drift with --drift."
        )
    if climate.stability == NEUTRAL.name:
        yield (
            "Atmospheric stability: assumed neutral. With the site's place on the globe and the record's time zone, "
            "the plan would allow for sunny days, which dilute the gas, and for still nights."
        )
    else:
        yield f"Atmospheric stability: {climate.stability}."
    if survey.equipment:
        yield f"{percent(AT_LIKELY_PLACE)} of the leaks were taken to be at the equipment, and the rest anywhere."
    if survey.moving.any():
        yield f"The plan leaves out {counted(int(survey.moving.sum()), 'moving instrument')}."
    if NOTABLE < climate.calm <= MUCH_CALM:
        yield _calms(climate)
    span = np.ptp(survey.wind["time"].to_numpy()) + survey.wind_interval
    if (gaps := 1 - climate.hours * HOUR / span) > NOTABLE and gaps * span > 2 * climate.step:
        yield f"Gaps make up {percent(gaps)} of the wind record. They were closed up."


def warnings_on(survey: FieldSurvey, climate: Climate) -> Iterator[str]:
    """Yield the reasons to doubt the plan."""
    if climate.hours * HOUR < TYPICAL_RECORD:
        yield (
            f"The wind record holds only {duration(climate.hours * HOUR)}. The layout suits that weather, and may do "
            "much worse in any other. A year of hourly weather is best."
        )
    if climate.calm > MUCH_CALM:
        yield _calms(climate)
    if survey.sources:
        yield "The plan leaves out the known sources. Their gas will delay the detection of a leak that is near them."


def _calms(climate: Climate) -> str:
    return f"The wind is under {CALM:g} m/s for {percent(climate.calm)} of the time, and nothing is detected then."
