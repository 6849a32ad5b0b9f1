"""The plume among buildings: the open-ground plume, corrected by solutions in three dimensions.

The solution for each wind direction, in neutral air, is split into the gas that has kept clear of the buildings, G₁,
and the gas that has been through their wakes, G₂. G₀ is the solution on the same grid with no buildings. With ⟨ ⟩ for
the mean over the directions that the wind swings through in an averaging period, the response is

    P ⟨G₁⟩ / ⟨G₀⟩ + S ⟨G₂⟩.

P is the open-ground plume. It carries the undisturbed gas, for which the grid's errors cancel in the ratio, so the
response is P itself where no building matters. S converts the wakes' gas to the period's wind speed and stability. It
is the cross-wind integral over open ground of gas that starts mixed up to the roofs, over its value in neutral air.
"""

from __future__ import annotations

from collections.abc import Iterator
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
from .receptors import Receptors
from .site import BuiltSite, Solutions, points_along
from .wakes import MEANDER, NORTH, VERTICAL, WAKE, Wakes

SWING = np.radians(52)  # directions are solved for up to this far from any that was recorded
SKIN_DEPTH = 1.0  # m: a source that leaves through a building's skin is sampled at most this far above its roof
BEAM_SAMPLES = 1.0  # m between the points at which a beam samples a forward solution
VALUES_AT_ONCE = 2**18  # places times directions times receptors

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


def directions_of(survey: FieldSurvey) -> np.ndarray:
    """Return the indices of the `HEADINGS` to which a survey's wind may have swung, with any error of its north."""
    wind, times = survey.wind, survey.readings["time"]
    if len(times):
        margin = survey.reading_interval + survey.wind_interval + 600
        wind = wind[wind["time"].between(times.min() - margin, times.max() + margin)]
    degrees = np.unique(np.rint(np.degrees(np.arctan2(wind["north"], wind["east"]))))
    return np.flatnonzero((np.cos(HEADINGS[:, None] - np.radians(degrees)) > np.cos(SWING)).any(axis=1))


class PlumeAmongBuildings:
    """The `Transport` of a survey that lists buildings, for one table of observations."""

    #: In wind tunnels the model scatters about twice as widely as the open-ground plume does in the field.
    error = ModelError(gain=0.4, direction=np.radians(4), rate=0.25, place=1.5, height=1.0)

    def __init__(self, survey: FieldSurvey, observations: Observations, layer: SurfaceLayer) -> None:
        self.survey, self.observations, self.site = survey, observations, BuiltSite.of(survey)
        self.open_ground = Plume(survey, observations, layer)
        self.unknowns = (*self.open_ground.unknowns, WAKE_GAIN)
        self._wakes = Wakes(self.site, self.open_ground, layer.roughness)
        self._distances, self._heights = self._wakes.travel(observations.starts, observations.ends)
        self._shares: tuple[np.ndarray, np.ndarray] | None = None

    def response(
        self, place: np.ndarray, parameters: np.ndarray, rows: Rows = ALL_ROWS, derivatives: bool = False
    ) -> np.ndarray:
        """See `Transport.response`."""
        solutions = footprints_of(self.survey).solutions
        plume = self.open_ground.response(place, parameters[:WAKE], rows, derivatives)
        parts = solutions.at(place[None], derivatives)[:, 0]  # (3 parts, directions, 1 or 4, receptors)
        weights, which = self._swings(rows, parameters, solutions.directions, derivatives)
        means = np.zeros((len(which), len(weights), 3, parts.shape[2]))
        by_receptor = parts.transpose(3, 1, 0, 2).reshape(parts.shape[3], parts.shape[1], -1)
        for receptor, some, shares in self._receptors_of(rows):
            sums = shares[:, None] * (weights[:, which[some]] @ by_receptor[receptor])
            means[some] += sums.swapaxes(0, 1).reshape(len(some), *means.shape[1:])
        scale, by_mixing = self._scales(rows, parameters)
        without, undisturbed, wake = means[:, 0].transpose(1, 2, 0)
        passed = undisturbed[0] / without[0]
        if not derivatives:
            return plume * passed + scale * wake

        def change(of_without: np.ndarray, of_undisturbed: np.ndarray, of_wake: np.ndarray) -> np.ndarray:
            return plume[0] * (of_undisturbed - passed * of_without) / without[0] + scale * of_wake

        result = np.vstack([plume * passed, scale * wake[0]])
        result[0] += scale * wake[0]
        result[1:4] += change(without[1:], undisturbed[1:], wake[1:])
        result[[4 + NORTH, 4 + MEANDER]] += change(*means[:, 1:, :, 0].T)
        result[4 + VERTICAL] += by_mixing * wake[0]
        return result

    def footprints(self, places: np.ndarray, parameters: np.ndarray, rows: Rows = ALL_ROWS) -> np.ndarray:
        """See `Transport.footprints`."""
        solutions = footprints_of(self.survey).solutions
        result = self.open_ground.footprints(places, parameters[:WAKE], rows)
        weights, which = self._swings(rows, parameters, solutions.directions)
        scale = self._scales(rows, parameters)[0].astype(np.float32)[:, None]
        groups = [
            (receptor, some, (shares[:, None] * weights[0, which[some]]).astype(np.float32))
            for receptor, some, shares in self._receptors_of(rows)
        ]
        step = 1 + VALUES_AT_ONCE // max(len(solutions.directions) * len(solutions.paths), len(which) // 4)
        for chunk in (slice(first, first + step) for first in range(0, len(places), step)):
            parts = solutions.at(places[chunk], dtype=np.float32)[:, :, :, 0].transpose(3, 2, 0, 1)
            means = np.zeros((len(which), 3 * parts.shape[3]), np.float32)
            for receptor, some, weighted in groups:
                means[some] += weighted @ parts[receptor].reshape(parts.shape[1], -1)
            without, undisturbed, wake = np.split(means, 3, axis=1)
            result[chunk] = (result[chunk].T * (undisturbed / without) + scale * wake).T
        return result

    def forward(self, places: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Return the responses (places, rows) from a solve for each place, and not for each instrument."""
        data, directions = self.observations, directions_of(self.survey)
        highest = max(data.starts[:, 2].max(), data.ends[:, 2].max())
        solutions = Solutions(self.site, np.stack([places] * 2, axis=1), directions, False, highest)
        weights, which = self._swings(ALL_ROWS, parameters, directions)
        means, step = np.empty((3, len(data), len(places))), 1 + VALUES_AT_ONCE // (len(directions) * len(places))
        for some in (slice(first, first + step) for first in range(0, len(data), step)):
            paths, path = np.unique(data.path[some], return_inverse=True)
            points = [points_along(data.starts[each], data.ends[each], BEAM_SAMPLES) for each in paths]
            counts = np.array([len(each) for each in points])
            sums = np.add.reduceat(solutions.at(np.vstack(points))[:, :, :, 0], counts.cumsum() - counts, axis=1)
            parts = sums / counts[:, None, None]
            means[:, some] = np.einsum("rd,krdp->krp", weights[0, which[some]], parts[:, path])
        plumes = np.vstack([self.open_ground.response(place, parameters[:WAKE]) for place in places])
        return plumes * (means[1] / means[0]).T + self._scales(ALL_ROWS, parameters)[0] * means[2].T

    def allowed(self, places: np.ndarray) -> np.ndarray:
        """See `Transport.allowed`."""
        return ~inside_blocks(self.site.blocks, places)

    def mean_concentration(
        self, place: np.ndarray, parameters: np.ndarray, ground: np.ndarray, heights: np.ndarray
    ) -> np.ndarray:
        """See `Transport.mean_concentration`. It takes a solve for each wind direction, and is zero in buildings."""
        directions, periods = directions_of(self.survey), np.arange(len(self.observations.spans))
        solutions = Solutions(self.site, np.array([[place, place]]), directions, False, heights.max())
        distance, height = self._wakes.travel(*[np.c_[ground, np.zeros(len(ground))]] * 2)
        typical = np.median(distance, keepdims=True)
        weights = self._wakes.swings(periods, self._wakes.range_of(typical), parameters, directions)[0]
        by_stability = weights.T @ self.open_ground.weather.shares / len(periods)  # (directions, stabilities)
        scales = self._wakes.stability_factors(distance, height, parameters)[0] @ by_stability.T
        result = self.open_ground.mean_concentration(place, parameters[:WAKE], ground, heights)
        for level, values in zip(heights, result.T, strict=True):
            points = np.c_[ground, np.full(len(ground), level)]
            without, undisturbed, wake = solutions.at(points)[..., 0, 0]
            passed = (undisturbed @ by_stability.sum(axis=1)) / (without @ by_stability.sum(axis=1))
            values[:] = self.allowed(points) * (values * passed + (scales * wake).sum(axis=1))
        return result

    def _swings(
        self, rows: Rows, parameters: np.ndarray, directions: np.ndarray, derivatives: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the different weights of the directions that these rows have, and which of them each row has."""
        data = self.observations
        ranges = self._wakes.range_of(self._distances)[data.path[rows]]
        pairs, which = np.unique(ranges * len(data.spans) + data.period[rows], return_inverse=True)
        ranges, periods = np.divmod(pairs, len(data.spans))
        return self._wakes.swings(periods, ranges, parameters, directions, derivatives), which

    def _scales(self, rows: Rows, parameters: np.ndarray) -> np.ndarray:
        """Return S for each row, in ppm m² per kg/h, and its derivative in the vertical mixing: shape (2, rows)."""
        paths, which = np.unique(self.observations.path[rows], return_inverse=True)
        factors = self._wakes.stability_factors(self._distances[paths], self._heights[paths], parameters)
        shares = self.open_ground.weather.shares[self.observations.period[rows]]
        return np.einsum("krs,rs->kr", factors[:, which], shares)

    def _receptors_of(self, rows: Rows) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each receptor, the positions among these rows of those that use it, and its weight in each."""
        if self._shares is None:
            self._shares = footprints_of(self.survey).receptors.shares(self.observations.starts)
        receptors, weights = (each[self.observations.path[rows]] for each in self._shares)
        row, neighbour = np.nonzero(weights)
        used = receptors[row, neighbour].astype(np.int16)  # which NumPy sorts in linear time
        order = np.argsort(used, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(used[order])) + 1) if len(order) else ():
            yield int(used[group[0]]), row[group], weights[row[group], neighbour[group]]
