"""A plan in words and rows, which the page and the terminal share."""

import math

from ..result import Site
from ..result.plan import Plan
from ..result.records import HOUR
from .numbers import coordinate, counted, duration, figure, percent


def headline(plan: Plan) -> str:
    """Return how many sensors there are, and what share of the leaks they detect."""
    request, added = plan.request, len(plan.added)
    sensors = f"With {counted(added, 'sensor')}"
    if fixed := len(plan.survey.beam_names) - added:
        own = f"the survey's {counted(fixed, 'sensor')}"
        sensors = f"With {own} and {added} more" if added else f"With {own} alone"
    leaks = f"{percent(plan.expected.share)} of leaks of {request.rate:g}\xa0kg/h"
    return f"{sensors}, {leaks} are detected within {request.hours:g}\xa0h"


def summary(plan: Plan) -> list[str]:
    """Return the sentences that follow the headline."""
    request, expected, sentences = plan.request, plan.expected, []
    if request.target is not None:
        goal = f"{request.target:g}\xa0m" if request.objective == "place" else f"{100 * request.target:g}\xa0%"
        fewest = "These are the fewest that were found" if plan.added else "No further sensor is needed"
        sentences.append(f"{fewest} to reach the target of {goal}.")
    if math.isfinite(expected.hours):
        sentences.append(f"Half of the leaks are detected within {duration(expected.hours * HOUR)}.")
    sentences.append(
        f"After {request.hours:g}\xa0h, a leak is placed to within {figure(expected.radius)}\xa0m on average, "
        "counting those that are still undetected."
    )
    if plan.added:
        aim = "the least error in place" if request.objective == "place" else "the most leaks detected in time"
        sentences.append(f"The layout was chosen from {counted(plan.candidates, 'candidate')}, for {aim}.")
    return sentences


def curve_rows(plan: Plan) -> list[dict[str, str]]:
    """Return a row for each number of added sensors, with the chosen one marked."""
    has_own = len(plan.survey.beam_names) > len(plan.added)
    return [
        {
            "added" if has_own else "sensors": f"{'* ' if point is plan.expected else ''}{point.sensors}",
            "detected": percent(point.share),
            "median time": duration(point.hours * HOUR)
            if math.isfinite(point.hours)
            else f"over {plan.request.hours:g}\xa0h",
            "mean radius": f"{figure(point.radius)}\xa0m",
        }
        for point in plan.curve[0 if has_own else 1 :]
    ]


def sensor_rows(plan: Plan) -> list[dict[str, str]]:
    """Return a row for each added sensor, with its position in the maps' metres."""
    survey, site = plan.survey, Site.of(plan.survey)
    first = len(survey.beam_names) - len(plan.added)
    starts, ends = survey.starts[first:], survey.ends[first:]
    places = {"x, y, height (m)": starts} if (starts == ends).all() else {"from (m)": starts, "to (m)": ends}
    return [
        {"sensor": name} | {key: ", ".join(coordinate(x, site) for x in each[n]) for key, each in places.items()}
        for n, name in enumerate(plan.added)
    ]
