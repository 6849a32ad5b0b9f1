"""How the wind's swings and the air's stability act on the solutions, which are for steady winds in neutral air."""

import numpy as np
import shapely
from scipy.interpolate import CubicSpline

from ..open_ground.plume import FREEDOM, Plume
from ..open_ground.vertical import LADDER, vertical_modes
from .grid import HEADINGS
from .site import BuiltSite
from .zones import LEAST_SPREAD

NARROWEST = 0.4 * HEADINGS[1]  # swings that are narrower would not bridge the gap between two directions
NORTH, MEANDER, VERTICAL, WAKE = 0, 1, 2, 4  # positions among the parameters, of which open ground has the first four


class Wakes:
    """How the weather of each averaging period acts on gas that has been through the buildings' wakes."""

    def __init__(self, site: BuiltSite, open_ground: Plume, roughness: float) -> None:
        self._blocks, self.weather, self._ranges = site.blocks, open_ground.weather, open_ground._ranges
        volumes = [polygon.area * height for polygon, height in site.blocks]
        self._depth = min(float(np.average([block.height for block in site.blocks], weights=volumes)), open_ground.lid)
        self._heights = self._depth * (np.arange(8) + 0.5) / 8
        self._modes = vertical_modes(open_ground.lid, site.approach.wind_height, roughness)
        self._neutral = vertical_modes(open_ground.lid, site.approach.wind_height, site.approach.roughness)

    def travel(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far the gas on each path has come from the buildings, and the path's height, in metres.

        The distance is the harmonic mean over the buildings, as the nearest give most gas, plus their height.
        """
        places = shapely.points((starts + ends)[:, :2] / 2)
        distances = np.array([polygon.distance(places) for polygon, _ in self._blocks]) + self._depth
        return 1 / (1 / distances).mean(axis=0), np.minimum((starts + ends)[:, 2] / 2, self._depth / 2)

    def range_of(self, distances: np.ndarray) -> np.ndarray:
        """Return the index of the nearest of the ranges for which the open-ground plume has its trajectories."""
        return abs(np.log(distances)[:, None] - self._ranges).argmin(axis=1)

    def swings(
        self,
        periods: np.ndarray,
        ranges: np.ndarray,
        parameters: np.ndarray,
        directions: np.ndarray,
        derivatives: bool = False,
    ) -> np.ndarray:
        """Return the share of each period that the wind spends in each direction: shape (1, periods, directions).

        With ``derivatives``, those in the error of north and in the meander follow along the first axis. The swings
        are those of open ground, less the spread that the solutions already have.
        """
        weather = self.weather
        unrecorded = np.exp(2 * parameters[MEANDER]) * weather.unrecorded[periods]
        beyond = np.maximum(weather.variances[periods, ranges][:, None] + unrecorded - LEAST_SPREAD**2, 0)
        variance = np.hypot(beyond, NARROWEST**2)
        off = HEADINGS[directions] - (weather.headings[periods, ranges][:, None] + parameters[NORTH])
        off -= 2 * np.pi * np.rint(off / (2 * np.pi))
        share = 1 / (1 + off * off / (FREEDOM * variance))
        weights = share * share * share * np.sqrt(share)  # its power is (`FREEDOM` + 1) / 2
        weights /= weights.sum(axis=1, keepdims=True)
        if not derivatives:
            return weights[None]
        by_north = (FREEDOM + 1) / FREEDOM * share * off / variance  # of the logarithm, before normalising
        changes = weights * [by_north, by_north * off * (unrecorded * beyond / variance**2)]
        return np.concatenate([weights[None], changes - weights * changes.sum(axis=2, keepdims=True)])

    def stability_factors(self, distances: np.ndarray, heights: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Return S for each stability of the `LADDER`, and its derivative in the mixing: (2, n, stabilities)."""
        neutral = self._integrals(self._neutral, distances, heights)[0][:, LADDER == 0]
        integrals = self._integrals(self._modes, distances * np.exp(parameters[VERTICAL]), heights)
        return np.exp(parameters[WAKE]) * integrals / neutral

    def _integrals(
        self, layer: tuple[np.ndarray, CubicSpline], distances: np.ndarray, heights: np.ndarray
    ) -> np.ndarray:
        """The cross-wind integral of a source that is spread up to the roofs, and its derivative in log distance."""
        decays, modes = layer
        exponents = -decays * distances[:, None, None]
        terms = modes(self._heights).mean(axis=0) * modes(heights) * np.exp(exponents)
        return np.stack([terms.sum(axis=2), (terms * exponents).sum(axis=2)])


class WeatherOfRows:
    """The `Wakes` of some rows of a table of observations.

    Parameters
    ----------
    travel
        What `Wakes.travel` gives for all of the table's paths.
    path, period
        Of each row.

    Attributes
    ----------
    line
        For each row, its line in the table of weights. Rows share a line if they have one period and a similar range.
    """

    def __init__(
        self,
        wakes: Wakes,
        travel: tuple[np.ndarray, np.ndarray],
        path: np.ndarray,
        period: np.ndarray,
        directions: np.ndarray,
    ) -> None:
        paths, self._path = np.unique(path, return_inverse=True)
        self._wakes, self._directions, self._travel = wakes, directions, (travel[0][paths], travel[1][paths])
        self._shares, periods = wakes.weather.shares[period], len(wakes.weather.shares)
        pairs, self.line = np.unique(
            wakes.range_of(self._travel[0])[self._path] * periods + period, return_inverse=True
        )
        self._ranges, self._periods = np.divmod(pairs, periods)
        self._key: tuple[bytes, bool] | None = None

    def at(self, parameters: np.ndarray, derivatives: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the table of `Wakes.swings`; and S for each row, with its derivative in the mixing: shape (2, rows).

        S is in ppm m² per kg/h. The last answer is kept, as every leak of a fit has the same parameters.
        """
        if self._key not in ((parameters.tobytes(), True), key := (parameters.tobytes(), derivatives)):
            weights = self._wakes.swings(self._periods, self._ranges, parameters, self._directions, derivatives)
            factors = self._wakes.stability_factors(*self._travel, parameters).take(self._path, axis=1)
            self._key, self._answer = key, (weights, np.einsum("krs,rs->kr", factors, self._shares))
        return self._answer
