"""The field model of one survey: its transport, its noise and its search area, put together."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..survey.records import FieldSurvey
from .noise.calibration import Calibration
from .noise.likelihood import Record
from .search.area import Area
from .search.objective import Objective
from .transport.plume import Plume
from .transport.stability import SurfaceLayer, surface_layer
from .windows import Windows, reach_of

FEWEST_CELLS, MOST_CELLS = 50, 300  # of the search area's mesh, which has four nodes for each
MOST_FOOTPRINTS = 4e7  # nodes times readings, which bounds the memory

PLUME_DEPTH = 0.1  # roughly, as a share of the distance travelled
LARGE = 3.0  # times the rate that would give the readings' whole range if its gas were spread over the whole site


def origin_of(survey: FieldSurvey) -> np.ndarray:
    """The middle of the search area, on the ground. The model measures from there, so that UTM costs it no digits."""
    return np.r_[np.mean([survey.x, survey.y], axis=1), 0.0]


def area_of(survey: FieldSurvey, readings: int) -> Area:
    """The search area, with as fine a mesh as suits so many readings."""
    origin = origin_of(survey)
    bounds = np.transpose([survey.x, survey.y, survey.height_range or (survey.height, survey.height)]) - origin
    area = Area(bounds, (np.r_[survey.starts, survey.ends] - origin)[:, :2], MOST_CELLS)
    area.cells = int(np.clip(MOST_FOOTPRINTS / (4 * len(area.heights) * readings), FEWEST_CELLS, MOST_CELLS))
    return area


class Site:
    """The model of these windows of a survey. That of the noise is made when it is first needed."""

    def __init__(self, survey: FieldSurvey, windows: Windows, layer: SurfaceLayer | None = None) -> None:
        self.survey, self.windows, self.origin = survey, windows, origin_of(survey)
        self.layer = layer or surface_layer(survey, windows.spans, windows.speeds)
        self.plume = Plume(survey, windows.spans, self.layer, self.origin[:2], reach_of(survey))

    @cached_property
    def record(self) -> Record:
        """The readings that are present."""
        return Record(self.windows.times, self.windows.readings)

    @cached_property
    def calibration(self) -> Calibration:
        """Of the noise."""
        return Calibration(self.record, 1 / self.windows.speeds)

    @cached_property
    def objective(self) -> Objective:
        """With the first guess of the noise."""
        survey, windows, reach = self.survey, self.windows, reach_of(self.survey)
        thinnest = np.mean(survey.ppm_per_unit_rate(windows.times) / windows.speeds) / (PLUME_DEPTH * reach**2)
        first = self.calibration.first()
        spread = max(np.ptp(np.quantile(self.record.values, [0.01, 0.99])), first.noise.floor.max())
        return Objective(self.plume, first, float(LARGE * spread / thinnest))
