"""The field model of one survey: its meshes, and what is believed of the air before any reading is seen."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Ensemble, FunctionSpace, TensorRectangleMesh
from pyadjoint import stop_annotating

from ..fem import Region
from ..survey.records import FieldSurvey
from .transport.dispersion import Air, Dispersion
from .transport.footprints import Footprints
from .transport.vertical import ROUGHNESS
from .windows import Windows

SEARCH_CELLS, FIT_CELLS = 500, 4000
GRADING = 0.5  # cells double in size at this share of the beams' extent beyond them

KARMAN = 0.4
SCHMIDT = 0.64  # the turbulent Schmidt number: gas mixes faster than momentum
SIGMA_W = 1.25  # the vertical wind's deviation in a neutral surface layer, in friction velocities
USUAL_LENGTH = 0.2  # m: horizontal diffusivity over speed, for eddies smaller than the plume
USUAL_MEANDER = 0.12  # radians

PLUME_DEPTH = 0.1  # roughly, as a share of the distance travelled
LARGE = 3.0  # times the rate that would give the readings' whole range if its gas were spread over the whole site

#: The priors' standard deviations. An anemometer aligned with a compass is within a few degrees.
AIR_DOUBT = Air(horizontal=1.0, vertical=0.6, turn=np.radians(3), meander=0.8)
AIR_LOWEST = Air(horizontal=np.log(0.02), vertical=np.log(0.003), turn=-np.pi / 4, meander=np.log(0.04))
AIR_HIGHEST = Air(horizontal=np.log(5.0), vertical=np.log(1.0), turn=np.pi / 4, meander=np.log(1.0))


class Site:
    """A survey in coordinates whose origin is the middle of the search area, so that UTM's size costs no digits.

    Each rank is one member of an ``Ensemble``, and has its own copy of the meshes.

    Attributes
    ----------
    usual_air
        The centre of the priors.
    large_rate
        The mean of each rate's exponential prior. It is far above any rate that the readings suggest, and only rules
        out vast leaks whose gas all but misses the beams.
    """

    def __init__(self, survey: FieldSurvey, windows: Windows, comm: Any) -> None:
        self.survey, self.windows, self.ensemble = survey, windows, Ensemble(comm, 1)
        self.origin = np.mean([survey.x, survey.y], axis=1)
        self.half_widths = np.ptp([survey.x, survey.y], axis=1) / 2
        self._ends = np.array([survey.starts, survey.ends]) - np.r_[self.origin, 0]
        self.dispersion = Dispersion(self._ends[0], self._ends[1], windows.exposure, survey.height, survey.wind_height)

        if windows.turbulence is None:
            friction = KARMAN / np.log1p(survey.wind_height / ROUGHNESS)
        else:
            friction = float(np.median(windows.turbulence)) / SIGMA_W
        usual = np.log(USUAL_LENGTH), np.log(KARMAN * friction / SCHMIDT), 0.0, np.log(USUAL_MEANDER)
        self.usual_air = Air(*np.clip(usual, AIR_LOWEST, AIR_HIGHEST))

        reach, times = windows.exposure.ranges[-1], windows.times
        thinnest = np.mean(survey.ppm_per_unit_rate(times) / windows.speeds) / (PLUME_DEPTH * reach**2)
        self.large_rate = float(LARGE * np.ptp(np.nanpercentile(windows.readings, [1, 99])) / thinnest) or np.inf

    @cached_property
    def coarse(self) -> Footprints:
        """For what concerns every place at once: the search, and the detection limit."""
        return Footprints(self._space(SEARCH_CELLS), self.dispersion, self.ensemble)

    @cached_property
    def fine(self) -> Footprints:
        """For fitting leaks whose places are roughly known."""
        return Footprints(self._space(FIT_CELLS), self.dispersion)

    @cached_property
    def region(self) -> Region:
        """The whole of the coarse mesh."""
        return Region(self.coarse.space)

    def axes(self, cells: int) -> list[np.ndarray]:
        """The lines of a grid of about so many cells, which grow with their distance from the beams."""
        ends = self._ends[..., :2].reshape(-1, 2)
        extent = max(np.ptp(ends, axis=0).max(), self.half_widths.max() / 10)
        places = np.linspace(-self.half_widths, self.half_widths, 201)
        beyond = abs(places - np.clip(places, ends.min(axis=0), ends.max(axis=0)))
        density = 1 / (1 + (beyond[1:] + beyond[:-1]) / (2 * GRADING * extent))
        stretched = np.cumsum(np.r_[[[0, 0]], density * np.diff(places, axis=0)], axis=0)
        counts = np.clip(np.round(stretched[-1] * np.sqrt(cells / stretched[-1].prod())), 2, cells // 2).astype(int)
        return [
            np.interp(np.linspace(0, s[-1], n + 1), s, x) for s, x, n in zip(stretched.T, places.T, counts, strict=True)
        ]

    @stop_annotating()
    def _space(self, cells: int) -> Any:
        mesh = TensorRectangleMesh(*self.axes(cells), quadrilateral=True, comm=self.ensemble.comm)
        return FunctionSpace(mesh, "CG", 2)
