"""The checks of what `plan` is asked. They need no Firedrake, so a mistake is reported at once."""

import math
from numbers import Integral

import numpy as np

from ..result.plan import OBJECTIVES, Request
from ..result.records import HOUR
from ..survey.candidates import free_candidates
from ..survey.limits import MAX_HEIGHT_METRES, MAX_SITE_METRES
from ..survey.records import Candidates, FieldSurvey, Survey

FEWEST_HOURS, MOST_HOURS = 0.5, 168.0  # that may be allowed for detection
SLOWEST_WIND = 3 * HOUR  # between records: a mean over longer hides the turning of the wind
SHORTEST_RECORD = 2.0  # times the hours allowed for detection
MOST_CANDIDATES = 2000


def checked_candidates(survey: Survey, request: Request) -> Candidates:
    """Return the candidates to choose from, or raise `ValueError` if this survey cannot be planned as requested."""
    if not isinstance(survey, Survey):
        raise TypeError(f"expected a survey from read_survey, not {type(survey).__name__}")
    _check_numbers(request)
    try:
        if not isinstance(survey, FieldSurvey):
            raise ValueError("this is a box survey, and only a field survey can be planned")
        if not survey.search:
            raise ValueError("`search` is false, but a plan needs the area in which leaks are sought")
        _check_wind(survey, request.hours)
        candidates = free_candidates(survey, _laser(survey, request))
        _check_count(survey, request, len(candidates.names))
    except ValueError as error:
        raise ValueError(f"{place_of(survey)}: {error}") from None
    return candidates


def place_of(survey: Survey) -> str:
    """Return what an error calls a survey: its ``survey.toml`` if it has one, and else its name."""
    return next((str(file) for file in survey.files if file.suffix == ".toml"), survey.name)


def _check_numbers(request: Request) -> None:
    for name in ("rate", "noise", "averaging", "drift"):
        if (value := getattr(request, name)) is not None and not 0 < value < math.inf:
            raise ValueError(f"{name} must be a positive number, not {value}")
    if not FEWEST_HOURS <= request.hours <= MOST_HOURS:
        raise ValueError(f"hours must lie between {FEWEST_HOURS:g} and {MOST_HOURS:g}, not {request.hours:g}")
    if request.objective not in OBJECTIVES:
        raise ValueError(f"unknown objective {request.objective!r}: choose from {', '.join(OBJECTIVES)}")
    if (request.sensors is None) == (request.target is None):
        raise ValueError("give either the number of sensors or a target, and not both")
    if request.target is None:
        if not isinstance(request.sensors, Integral) or int(request.sensors) < 0:
            raise ValueError(f"sensors must be a whole number from 0 up, not {request.sensors!r}")
    elif request.objective == "detection" and not 0 < request.target < 1:
        raise ValueError(
            f"the target is a share of the leaks, above 0 and below 1, such as 0.9 for 90 %; not {request.target:g}"
        )
    elif not 0 < request.target < math.inf:
        raise ValueError(f"the target is a radius in metres, which must be positive, not {request.target:g}")


def _check_wind(survey: FieldSurvey, hours: float) -> None:
    if survey.wind_interval > SLOWEST_WIND:
        raise ValueError(
            f"the wind has a record every {survey.wind_interval / HOUR:.3g} h, which is too coarse to plan from; "
            f"give one at least every {SLOWEST_WIND / HOUR:g} h"
        )
    recorded = len(survey.wind) * survey.wind_interval / HOUR
    if recorded < SHORTEST_RECORD * hours:
        raise ValueError(
            f"the wind record is too short to plan from: it holds {recorded:.3g} h, and detection within {hours:g} h "
            f"needs at least {SHORTEST_RECORD * hours:g} h; a year of hourly weather is best"
        )


def _laser(survey: FieldSurvey, request: Request) -> np.ndarray | None:
    if request.laser is None:
        return None
    laser = np.array(request.laser, dtype=float)
    if laser.shape != (3,) or not 0 < laser[2] <= MAX_HEIGHT_METRES:
        raise ValueError(f"the laser needs x, y and a height above the ground of up to {MAX_HEIGHT_METRES:g} m")
    centre = np.mean([survey.x, survey.y], axis=1)
    if not np.linalg.norm(laser[:2] - centre) < MAX_SITE_METRES:
        raise ValueError(
            "the laser is far off the site; give its position in the metres of the maps, in which the middle of the "
            f"search area is at x = {centre[0]:.0f}, y = {centre[1]:.0f}"
        )
    return laser


def _check_count(survey: FieldSurvey, request: Request, free: int) -> None:
    if free > MOST_CANDIDATES:
        raise ValueError(f"there are {free:,} candidates, and the limit is {MOST_CANDIDATES:,}")
    if survey.moving.all() and (request.sensors == 0 or not free):
        raise ValueError(
            "the survey has no fixed instrument, so at least one sensor must be added, at a free candidate"
        )
    if (request.sensors or 0) > free:
        where = "" if survey.candidates else " round the edge of the search area"
        raise ValueError(
            f"{request.sensors} sensors were asked for, but the number of free candidates{where} is {free}; "
            "ask for fewer, or list more in `candidates`"
        )
