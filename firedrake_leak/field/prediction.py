"""The readings that given leaks would cause, with nothing fitted."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..survey.limits import MAX_BUILT_SITE_METRES, MAX_HEIGHT_METRES, MAX_SITE_METRES
from ..survey.obstacles import first_obstructed
from ..survey.records import FieldSurvey
from .observations import Observations
from .transport.buildings.plume import PlumeAmongBuildings
from .transport.choice import transport_for
from .transport.stability import surface_layer
from .transport.wind import Track


def predict(survey: FieldSurvey, points: ArrayLike, rates: ArrayLike) -> Array:
    """Return the ppm above the background that steady leaks would add to each of a survey's readings.

    The wind is taken as recorded, and the mixing as theory gives it. The gas goes round the survey's buildings if it
    lists any. The survey's known sources are not added.

    Parameters
    ----------
    survey
        A field survey, from ``read_survey``. Only the times and places of its readings are used.
    points
        Each leak's x, y and height above the ground, in the survey's metres, with shape (leaks, 3).
    rates
        Each leak's rate in kg/h, with shape (leaks,).

    Returns
    -------
    One value for each row of ``survey.readings``.

    Raises
    ------
    ValueError
        If the shapes do not agree, or a leak is under the ground, inside a building or far off the site.
    """
    if not isinstance(survey, FieldSurvey):
        raise TypeError(f"predict needs a field survey from read_survey, not {type(survey).__name__}")
    places, kg_h = _checked(survey, points, rates)
    if survey.readings.empty or not len(places):
        return np.zeros(len(survey.readings))
    survey = _reaching(survey, places)
    observations, order = _each_reading(survey)
    transport = transport_for(survey, observations, surface_layer(survey, observations.spans, observations.speeds))
    parameters, ppm = np.array([unknown.centre for unknown in transport.unknowns]), np.empty(len(order))
    if isinstance(transport, PlumeAmongBuildings) and len(places) <= len(observations.starts):
        ppm[order] = kg_h @ transport.forward(places, parameters)
    else:
        ppm[order] = sum(rate * transport.response(at, parameters)[0] for at, rate in zip(places, kg_h, strict=True))
    return ppm


def _checked(survey: FieldSurvey, points: ArrayLike, rates: ArrayLike) -> tuple[Array, Array]:
    places, kg_h = np.array(points, dtype=float, ndmin=2), np.array(rates, dtype=float, ndmin=1)
    places = places if places.size else np.empty((0, 3))
    if places.shape[1:] != (3,) or kg_h.shape != places.shape[:1]:
        raise ValueError(
            "points must have the shape (leaks, 3), for x, y and height, and rates the shape (leaks,); "
            f"they have {places.shape} and {kg_h.shape}"
        )
    limit = MAX_BUILT_SITE_METRES if survey.buildings else MAX_SITE_METRES
    offsets = places[:, :2] - np.mean([survey.x, survey.y], axis=1)
    rules = {
        "a rate that is negative or not finite": np.isfinite(kg_h) & (kg_h >= 0),
        f"a place that is not within {limit / 1000:g} km of the search area": np.hypot(*offsets.T) <= limit,
        f"a height outside 0 to {MAX_HEIGHT_METRES:g} m": (places[:, 2] >= 0) & (places[:, 2] <= MAX_HEIGHT_METRES),
    }
    for problem, kept in rules.items():
        if not kept.all():
            raise ValueError(f"the leak at {tuple(places[kept.argmin()].tolist())} has {problem}")
    if survey.buildings and (hit := first_obstructed(survey.buildings, places, places)):
        raise ValueError(f"the leak at {tuple(places[hit[0]].tolist())} is inside building {hit[1]!r}")
    return places, kg_h


def _reaching(survey: FieldSurvey, places: Array) -> FieldSurvey:
    """The survey, with its search area enlarged if need be, since a transport is sized to cover that."""
    ranges = np.array([survey.x, survey.y, survey.height_range or (survey.height, survey.height)])
    low, high = np.minimum(ranges[:, 0], places.min(axis=0)), np.maximum(ranges[:, 1], places.max(axis=0))
    x, y, heights = zip(low.tolist(), high.tolist(), strict=True)
    return survey if (ranges == [x, y, heights]).all() else replace(survey, x=x, y=y, height_range=heights)


def _each_reading(survey: FieldSurvey) -> tuple[Observations, np.ndarray]:
    """A table with a row for every reading, over that reading's own interval; and the reading that each row is."""
    order = np.argsort(survey.readings["time"].to_numpy(), kind="stable")
    readings, wind = survey.readings.iloc[order], survey.wind
    times, period = np.unique(readings["time"].to_numpy(), return_inverse=True)
    spans = times[:, None] + survey.reading_interval * np.array([-0.5, 0.5])
    velocity, instrument = wind[["east", "north"]].to_numpy() @ [1, 1j], readings["beam"].to_numpy()
    mean_velocity, speeds = (
        Track(wind["time"].to_numpy(), values, survey.wind_interval).mean(*spans.T)
        for values in (velocity, abs(velocity))
    )
    places = readings.reindex(columns=["x", "y", "z"]).to_numpy(dtype=float)
    moving = ~np.isnan(places[:, 0])
    observations = Observations(
        period_length=survey.reading_interval,
        spans=spans,
        velocity=mean_velocity,
        speeds=speeds,
        starts=np.r_[survey.starts, places[moving]],
        ends=np.r_[survey.ends, places[moving]],
        instruments=len(survey.beam_names),
        period=period,
        path=np.where(moving, len(survey.beam_names) + moving.cumsum() - 1, instrument),
        instrument=instrument,
        ppm=readings["ppm"].to_numpy(),
        bound=np.zeros(len(readings), dtype=int),
    )
    return observations, order
