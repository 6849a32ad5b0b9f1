"""The plume among buildings: the open-ground plume, corrected by solutions in three dimensions.

The solution for each wind direction, in neutral air, is split into the gas that has kept clear of the buildings, G₁,
and the gas that has been through their wakes, G₂. G₀ is the solution on the same grid with no buildings. With ⟨ ⟩ for
the mean over the directions that the wind swings through in an averaging period, the response is

    P ⟨G₁⟩ / ⟨G₀⟩ + S ⟨G₂⟩.

P is the open-ground plume. It carries the undisturbed gas, for which the grid's errors cancel in the ratio, so the
response is P itself where no building matters. S converts the wakes' gas to the period's wind speed and stability. It
is the cross-wind integral over open ground of gas that starts mixed up to the roofs, over its value in neutral air.
"""

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from ....running import Progress
from ....survey.obstacles import inside_blocks
from ....survey.records import FieldSurvey
from ...observations import Observations, Rows
from ..interface import ALL_ROWS, ModelError, Unknown
from ..open_ground.plume import Plume
from ..stability import SurfaceLayer
from .grid import HEADINGS
from .receptors import Receptors, ReceptorsOfRows
from .site import BuiltSite, Solutions, points_along
from .wakes import MEANDER, NORTH, VERTICAL, WAKE, Wakes, WeatherOfRows

SWING = np.radians(48)  # directions are solved for up to this far from any that was recorded
SKIN_DEPTH = 1.0  # m: a source that leaves through a building's skin is sampled at most this far above its roof
BEAM_SAMPLES = 1.0  # m between the points at which a beam samples a forward solution
VALUES_AT_ONCE = 2**17  # in one array of footprints, which then stays in the processor's cache
MOST_SELECTIONS = 4  # of rows, whose bookkeeping is kept

#: Dispersion models for built-up areas are held to a bias of under a factor of 2 (Hanna and Chang, 2012). That factor
#: is taken as two standard deviations.
WAKE_GAIN = Unknown("gas in wakes, over that computed", "", 1.0, True, 0.0, np.log(2) / 2, 30.0, np.log(4))


class Footprints(NamedTuple):
    """The adjoint solutions that a survey needs, and the paths that they are for."""

    receptors: Receptors
    solutions: Solutions


_footprints: WeakKeyDictionary[FieldSurvey, Footprints] = WeakKeyDictionary()


def footprints_of(survey: FieldSurvey, comm: MPI.Comm = MPI.COMM_SELF, progress: Progress | None = None) -> Footprints:
    """Solve for a survey's footprints, or read them from the cache. They stay in memory while the survey does."""
    if not comm.allreduce(survey in _footprints, op=MPI.LAND):
        site, roofs = BuiltSite.of(survey), {building.name: building.height for building in survey.buildings}
        heights = [roofs[source.name] + SKIN_DEPTH if source.building else source.z for source in survey.sources]
        ceiling = max(*(survey.height_range or [survey.height]), *heights, 0.0)
        receptors = Receptors(survey, site.blocks)
        solutions = Solutions(site, receptors.paths, directions_of(survey), True, ceiling, comm, progress)
        _footprints[survey] = Footprints(receptors, solutions)
    return _footprints[survey]


def plumes_of(survey: FieldSurvey, places: np.ndarray, comm: MPI.Comm = MPI.COMM_SELF) -> Solutions:
    """Solve for the plume of a source at each of these places (n, 3), or read it from the cache."""
    return Solutions(BuiltSite.of(survey), np.stack([places] * 2, axis=1), directions_of(survey), False, np.inf, comm)


def directions_of(survey: FieldSurvey) -> np.ndarray:
    """Return the indices of the `HEADINGS` to which a survey's wind may have swung, with any error of its north."""
    wind, times = survey.wind, survey.readings["time"]
    if len(times):
        margin = survey.reading_interval + survey.wind_interval + 600
        wind = wind[wind["time"].between(times.min() - margin, times.max() + margin)]
    velocity = wind[["east", "north"]].to_numpy() @ [1, 1j]
    degrees = np.unique(np.rint(np.angle(velocity[velocity != 0] if velocity.any() else 1 + velocity, deg=True)))
    return np.flatnonzero((np.cos(HEADINGS[:, None] - np.radians(degrees)) > np.cos(SWING)).any(axis=1))


class PlumeAmongBuildings:
    """The `Transport` of a survey that lists buildings, for one table of observations."""

    #: Readings in the wind tunnels scatter about the model by a third or more. The rest is open ground's, enlarged.
    error = ModelError(gain=0.3, direction=np.radians(4), rate=0.25, place=1.5, height=1.0)

    def __init__(self, survey: FieldSurvey, observations: Observations, layer: SurfaceLayer) -> None:
        self.survey, self.observations, self.site = survey, observations, BuiltSite.of(survey)
        self.open_ground = Plume(survey, observations, layer)
        self.unknowns = (*self.open_ground.unknowns, WAKE_GAIN)
        self._wakes = Wakes(self.site, self.open_ground, layer.roughness)
        self._travel = self._wakes.travel(observations.starts, observations.ends)
        self._selections: dict[Hashable, tuple[WeatherOfRows, ReceptorsOfRows]] = {}

    def response(
        self, place: np.ndarray, parameters: np.ndarray, rows: Rows = ALL_ROWS, derivatives: bool = False
    ) -> np.ndarray:
        """See `Transport.response`."""
        weather, receptors = self._select(rows)
        plume = self.open_ground.response(place, parameters[:WAKE], rows, derivatives)
        weights, (scale, by_mixing) = weather.at(parameters, derivatives)
        parts = self._footprints.solutions.at(place[None], derivatives)[:, 0].transpose(3, 2, 0, 1)
        without, undisturbed, wake = receptors.means(parts, weights[0]).swapaxes(0, 1)
        passed, in_wakes = undisturbed[0] / without[0], scale * wake[0]
        if not derivatives:
            return plume * passed + in_wakes

        def change(of_without: np.ndarray, of_undisturbed: np.ndarray, of_wake: np.ndarray) -> np.ndarray:
            return plume[0] / without[0] * (of_undisturbed - passed * of_without) + scale * of_wake

        result = np.vstack([plume * passed, in_wakes])
        result[0] += in_wakes
        result[1:4] += change(without[1:], undisturbed[1:], wake[1:])
        result[4 + NORTH] += change(*receptors.means(parts[:, 0], weights[1]))
        result[4 + MEANDER] += change(*receptors.means(parts[:, 0], weights[2]))
        result[4 + VERTICAL] += by_mixing * wake[0]
        return result

    def footprints(self, places: np.ndarray, parameters: np.ndarray, rows: Rows = ALL_ROWS) -> np.ndarray:
        """See `Transport.footprints`."""
        (weather, receptors), solutions = self._select(rows), self._footprints.solutions
        result = self.open_ground.footprints(places, parameters[:WAKE], rows)
        weights, scale = (each[0].astype(np.float32) for each in weather.at(parameters))
        step = 1 + VALUES_AT_ONCE // max(len(solutions.directions) * len(solutions.paths), len(scale))
        for chunk in (slice(first, first + step) for first in range(0, len(places), step)):
            parts = solutions.at(places[chunk], dtype=np.float32)[:, :, :, 0].transpose(3, 0, 1, 2)
            without, undisturbed, wake = receptors.means(parts, weights)
            result[chunk] = result[chunk] * undisturbed / without + scale * wake
        return result

    def forward(self, places: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Return the responses (places, rows) from a solve for each place, and not for each instrument."""
        data, directions = self.observations, directions_of(self.survey)
        highest = max(data.starts[:, 2].max(), data.ends[:, 2].max())
        solutions = Solutions(self.site, np.stack([places] * 2, axis=1), directions, False, highest)
        weather = WeatherOfRows(self._wakes, self._travel, data.path, data.period, directions)
        weights, scale = (each[0] for each in weather.at(parameters))
        means, step = np.empty((3, len(places), len(data))), 1 + VALUES_AT_ONCE // (len(directions) * len(places))
        for some in (slice(first, first + step) for first in range(0, len(data), step)):
            paths, path = np.unique(data.path[some], return_inverse=True)
            points = [points_along(data.starts[each], data.ends[each], BEAM_SAMPLES) for each in paths]
            counts = np.array([len(each) for each in points])
            sums = np.add.reduceat(solutions.at(np.vstack(points))[:, :, :, 0], counts.cumsum() - counts, axis=1)
            parts = sums / counts[:, None, None]
            means[..., some] = np.einsum("rd,krdp->kpr", weights[weather.line[some]], parts[:, path])
        plumes = np.vstack([self.open_ground.response(place, parameters[:WAKE]) for place in places])
        return plumes * means[1] / means[0] + scale * means[2]

    def allowed(self, places: np.ndarray) -> np.ndarray:
        """See `Transport.allowed`."""
        return ~inside_blocks(self.site.blocks, places)

    def mean_concentration(
        self, place: np.ndarray, parameters: np.ndarray, ground: np.ndarray, heights: np.ndarray
    ) -> np.ndarray:
        """See `Transport.mean_concentration`. It takes a solve for each wind direction, and is zero in buildings."""
        solutions, periods = plumes_of(self.survey, place[None]), np.arange(len(self.observations.spans))
        distance, height = self._wakes.travel(*[np.c_[ground, np.zeros(len(ground))]] * 2)
        typical = self._wakes.range_of(np.median(distance, keepdims=True))
        weights = self._wakes.swings(periods, typical, parameters, solutions.directions)[0]
        by_stability = weights.T @ self.open_ground.weather.shares / len(periods)  # (directions, stabilities)
        scales = self._wakes.stability_factors(distance, height, parameters)[0] @ by_stability.T
        result = self.open_ground.mean_concentration(place, parameters[:WAKE], ground, heights)
        for level, values in zip(heights, result.T, strict=True):
            points = np.c_[ground, np.full(len(ground), level)]
            without, undisturbed, wake = solutions.at(points)[..., 0, 0]
            passed = (undisturbed @ by_stability.sum(axis=1)) / (without @ by_stability.sum(axis=1))
            values[:] = self.allowed(points) * (values * passed + (scales * wake).sum(axis=1))
        return result

    @cached_property
    def _footprints(self) -> Footprints:
        return footprints_of(self.survey)

    @cached_property
    def _receptor_shares(self) -> tuple[np.ndarray, np.ndarray]:
        return self._footprints.receptors.shares(self.observations.starts)

    def _select(self, rows: Rows) -> tuple[WeatherOfRows, ReceptorsOfRows]:
        """Return the bookkeeping for these rows. A fit asks for the same ones again and again, so it is kept."""
        key = rows.indices(len(self.observations)) if isinstance(rows, slice) else (rows.dtype, rows.tobytes())
        if key not in self._selections:
            if len(self._selections) >= MOST_SELECTIONS:
                del self._selections[next(iter(self._selections))]
            path, period = self.observations.path[rows], self.observations.period[rows]
            weather = WeatherOfRows(self._wakes, self._travel, path, period, self._footprints.solutions.directions)
            receptors, shares = (each[path] for each in self._receptor_shares)
            self._selections[key] = weather, ReceptorsOfRows(receptors, shares, weather.line)
        return self._selections[key]
