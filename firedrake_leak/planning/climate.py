"""A wind record, as the number of readings that each hour would have in each state of the wind.

A *state* is a class of speed and stability, with a direction. A few hundred states stand for a record of any length, so
the transport is evaluated only for those. A slow record hides how the wind swings from one reading to the next. Its
readings are spread over directions by the variance that the transport itself expects inside one record. So hourly and
minute records of the same wind give much the same plan.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from ..field.observations import CALM, SHORTEST_PERIOD, observe
from ..field.transport.stability import surface_layer
from ..field.transport.wind import unrecorded_variance
from ..result.records import HOUR
from ..survey.records import FieldSurvey

DIRECTIONS = 48  # their step of 7.5° is less than the standard deviation of a plume's direction in one reading
SPEED_RATIO = 1.8  # from one class of speed to the next
NEAR_NEUTRAL = 0.01  # 1/m: beyond this 1/L the air is stable, or unstable
LEAST_COVER = 0.5  # a step with less of its wind recorded is a gap


@dataclass(frozen=True, eq=False)
class Climate:
    """The wind at a site, in steps of up to an hour. Gaps in the record are closed up, and calms have no readings.

    Attributes
    ----------
    survey
        The site with a made-up wind, whose records are the states: all `DIRECTIONS` of one class, and then the next.
    readings
        How many readings one instrument gives in each step and state, with shape (steps, states).
    period, step
        The seconds over which `monitor` averages one reading, and the seconds in a step.
    calm
        The share of the recorded time in which the wind is too light to use.
    stability
        Where the stability of the air came from, in words.
    """

    survey: FieldSurvey
    readings: sparse.csr_array
    period: float
    step: float
    calm: float
    stability: str

    @property
    def hours(self) -> float:
        """The length of the record, less its gaps."""
        return self.readings.shape[0] * self.step / HOUR


def climate_of(survey: FieldSurvey, hours: float) -> Climate:
    """Return the climate of a survey that has beams and no readings, in steps that divide so many hours."""
    period = observe(with_wind(survey, np.ones(2), SHORTEST_PERIOD), planned=True).period_length
    step, times = hours * HOUR / math.ceil(hours), survey.wind["time"].to_numpy()
    data = observe(_with_farthest_beam(survey), planned=True)
    if not len(data):
        raise ValueError(f"the wind is under {CALM:g} m/s throughout its record, so there is nothing to plan from")
    layer = surface_layer(survey, data.spans, data.speeds)
    hidden = unrecorded_variance(survey, data.spans, layer.stability, layer.roughness, 1 / data.speeds)

    # The moments of the readings, in each step that has a wind record; and the period of that record at each.
    per_step, origin = max(round(step / period), 1), times[0] - survey.wind_interval / 2
    parts = math.ceil(2 * survey.wind_interval / step)
    steps = np.unique((times[:, None] - times[0] + survey.wind_interval * (np.arange(parts) + 0.5) / parts) // step)
    moments = origin + step * (steps[:, None] + (np.arange(per_step) + 0.5) / per_step)
    recorded = _nearest(times, moments, max(survey.wind_interval, period) / 2) >= 0
    kept = recorded.mean(axis=1) >= LEAST_COVER
    record = _nearest(data.times, moments[kept], data.period_length / 2)
    row, column = np.nonzero(record >= 0)
    record = record[row, column]

    # The readings inside one record take evenly spaced quantiles of a normal distribution of directions.
    inside = int(np.clip(round(data.period_length / period), 1, per_step))
    headings = np.angle(data.velocity[record]) + np.sqrt(hidden[record]) * ndtri((column % inside + 0.5) / inside)
    direction = np.rint(headings * DIRECTIONS / (2 * np.pi)).astype(int) % DIRECTIONS

    classes, speeds, stabilities = _classes(data.speeds, layer.stability)
    readings = sparse.coo_array(
        (np.full(len(row), step / per_step / period, np.float32), (row, classes[record] * DIRECTIONS + direction)),
        shape=(kept.sum(), len(speeds) * DIRECTIONS),
    )
    velocity = np.outer(speeds, np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)).ravel()
    states = with_wind(survey, velocity, period, stabilities.repeat(DIRECTIONS), spacing=round(HOUR / period))
    calm = max(1 - len(row) / max(int(recorded[kept].sum()), 1), 0.0)
    return Climate(replace(states, roughness=layer.roughness), readings.tocsr(), period, step, calm, layer.source.name)


def with_wind(
    survey: FieldSurvey, velocity: np.ndarray, interval: float, stability: np.ndarray | float = 0.0, spacing: int = 1
) -> FieldSurvey:
    """Return the survey in its mean air, with a record of this wind: east + i north in m/s, and 1/L in 1/m.

    Each record is a mean over ``interval`` seconds, and the next comes ``spacing`` intervals later.
    """
    columns = {
        "time": interval * (spacing * np.arange(len(velocity)) + 0.5),
        "east": velocity.real,
        "north": velocity.imag,
        "up": np.nan,
        "obukhov": 1 / np.where(np.abs(stability) > 1e-9, stability, 1e-9),
    }
    wind = pd.DataFrame(columns | {name: survey.wind[name].mean() for name in ("temperature", "pressure")})
    return replace(survey, wind=wind, wind_interval=interval, reading_interval=interval)


def _classes(speeds: np.ndarray, stability: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the class of each period; and of each class, the harmonic mean speed and the mean of 1/L."""
    band = np.floor(np.log(speeds / CALM) / np.log(SPEED_RATIO))
    kind = np.digitize(stability, [-NEAR_NEUTRAL, NEAR_NEUTRAL])
    _, classes, counts = np.unique(3 * band + kind, return_inverse=True, return_counts=True)
    mean_speeds = np.maximum(counts / np.bincount(classes, 1 / speeds), 1.001 * CALM)  # rounding must not make a calm
    return classes, mean_speeds, np.bincount(classes, stability) / counts


def _nearest(times: np.ndarray, moments: np.ndarray, reach: float) -> np.ndarray:
    """Return the index of the nearest of these sorted times to each moment, or -1 if it is beyond ``reach`` seconds."""
    index = np.searchsorted((times[1:] + times[:-1]) / 2, moments)
    return np.where(abs(times[index] - moments) <= 1.001 * reach, index, -1)


def _with_farthest_beam(survey: FieldSurvey) -> FieldSurvey:
    """Return the survey with one beam only. It has the same averaging periods, in a far smaller table."""
    corners = np.add.outer(survey.x, 1j * np.array(survey.y)).ravel()
    places = np.stack([survey.starts, survey.ends])[..., :2] @ [1, 1j]
    beam = [int(abs(places[..., None] - corners).max(axis=(0, 2)).argmax())]
    return replace(survey, beam_names=survey.beam_names[:1], starts=survey.starts[beam], ends=survey.ends[beam])
