"""The points and paths that `plan` may choose from: those that a survey lists, or a ring round its search area."""

from collections.abc import Sequence
from itertools import count

import numpy as np
import shapely

from ..arrays import Array
from ..tables.log import Log
from ..tables.settings import Section
from .frame import Frame
from .layout import read_beams
from .limits import MAX_SITE_METRES
from .obstacles import first_obstructed
from .records import Building, Candidates, FieldSurvey

ON_THE_EDGE, ON_THE_EDGE_AMONG_BUILDINGS = 64, 32  # default candidates; among buildings, each takes its own solves
USUAL_HEIGHT = 2.0  # m: of a default candidate, unless the leaks are higher
SAME_PLACE = 0.05  # m: a candidate so near an instrument is that instrument
SHORTEST_BEAM = 5.0  # m: no default mirror is nearer to its laser


def read_candidates(settings: Section, frame: Frame, buildings: Sequence[Building], log: Log) -> Candidates | None:
    """Return the table that ``candidates`` names, or None if the survey has none."""
    if "candidates" not in settings:
        return None
    names, starts, ends = read_beams(settings, "candidates", frame, log)
    distances = np.linalg.norm(starts[:, :2] - frame.origin, axis=1)
    if distances.max() > MAX_SITE_METRES:
        raise ValueError(
            f"{settings.path}: candidate {names[distances.argmax()]!r} is {distances.max() / 1000:,.0f} km from "
            f"{frame.first_table}; are both in the same system, with their axes in the same order?"
        )
    if hit := first_obstructed(buildings, starts, ends):
        index, building = hit
        problem = "is inside" if (starts[index] == ends[index]).all() else "passes through"
        raise ValueError(
            f"{settings.path}: candidate {names[index]!r} {problem} building {building!r}; "
            "move it, or take it out of the table"
        )
    return Candidates(names, starts, ends)


def free_candidates(survey: FieldSurvey, laser: Array | None = None) -> Candidates:
    """Return the survey's candidates, or else the default ones, less those where it has an instrument already.

    The default ones are points round the edge of the search area. With the position (x, y, height) of a ``laser``, in
    the survey's metres, they are the paths from there to mirrors at those points.
    """
    if survey.candidates and laser is not None:
        raise ValueError("the survey lists `candidates`, so no laser can be given; list the laser's paths among them")
    names, starts, ends = survey.candidates or _round_the_edge(survey, laser)
    ours, theirs = np.stack([starts, ends], axis=1), np.stack([survey.starts, survey.ends], axis=1)[~survey.moving]
    gaps = abs(ours[:, None] - np.r_[theirs, theirs[:, ::-1]]).max(axis=(2, 3))
    free = np.flatnonzero((gaps > SAME_PLACE).all(axis=1))
    if taken := [names[index] for index in free if names[index] in survey.beam_names]:
        raise ValueError(f"candidate {taken[0]!r} has the name of an instrument that stands elsewhere; rename it")
    return Candidates(tuple(names[index] for index in free), starts[free], ends[free])


def search_polygon(survey: FieldSurvey) -> shapely.Polygon:
    """Return the outline of a survey's search area."""
    (west, east), (south, north) = survey.x, survey.y
    return shapely.Polygon(survey.boundary) if survey.boundary else shapely.box(west, south, east, north)


def _round_the_edge(survey: FieldSurvey, laser: Array | None) -> Candidates:
    """Return evenly spaced points, or the paths to them, without those that a building obstructs."""
    number = ON_THE_EDGE_AMONG_BUILDINGS if survey.buildings else ON_THE_EDGE
    points = shapely.line_interpolate_point(
        search_polygon(survey).exterior, np.arange(number) / number, normalized=True
    )
    ends = np.c_[shapely.get_coordinates(points).round(1), np.full(number, max(USUAL_HEIGHT, survey.height))]
    starts, usable = ends, np.ones(number, dtype=bool)
    if laser is not None:
        if hit := first_obstructed(survey.buildings, laser[None], laser[None]):
            raise ValueError(f"the laser is inside building {hit[1]!r}; check its position and its height")
        starts, ends[:, 2] = np.tile(laser, (number, 1)), laser[2]
        usable = np.linalg.norm(ends - starts, axis=1) >= SHORTEST_BEAM
    usable &= [not first_obstructed(survey.buildings, starts[[n]], ends[[n]]) for n in range(number)]
    unused = (name for n in count(1) if (name := f"{'P' if laser is None else 'M'}{n}") not in survey.beam_names)
    return Candidates(tuple(next(unused) for _ in range(usable.sum())), starts[usable], ends[usable])
