"""A site with buildings, and its solutions for many wind directions: computed once, shared by the ranks, and cached."""

from collections.abc import Iterator, Sequence
from functools import cache as memoise
from functools import lru_cache
from pathlib import Path

import numpy as np
import shapely
from mpi4py import MPI
from scipy.ndimage import distance_transform_edt

from ....model import operator
from ....running import Progress
from ....survey.obstacles import Block, merged
from ....survey.records import Building, FieldSurvey
from ..stability import USUAL_ROUGHNESS
from . import cache
from .equations import Equations
from .grid import Grid, Grids, Interpolation
from .zones import Approach, capture_rate, disturbed_air, open_air

MARGIN = 1.25  # the grids reach at least this many times as far from the middle as any instrument or source
WAKE_ROOM, HEADROOM = 8.0, 5.0  # and this many heights of the tallest building beyond the buildings, and above ground
FAINTEST = 1e-7  # 1/m²: less than a plume that is a kilometre wide and deep
LOG_STEP = 1e-3  # solutions are stored as logarithms, in whole multiples of this
BEAM_STEP = 0.25  # m between the points that stand for a beam
BATCH = 40  # paths that are solved for at once, which bounds the memory
STAGE = "Solving the flow round the buildings"


class BuiltSite:
    """The buildings, grids and undisturbed wind of a site. It depends on no reading and on no wind record.

    Attributes
    ----------
    blocks
        The merged buildings, in the survey's metres.
    middle
        The point (x, y, 0) about which the grids turn.
    key
        A digest of all this, and of the code that computes a solution.
    """

    def __init__(
        self, buildings: Sequence[Building], approach: Approach, half_width: float, top: float, refinement: float = 1.0
    ) -> None:
        self.blocks, self.middle, self.approach = merged(buildings), _middle(buildings), approach
        centred = [
            Block(shapely.transform(polygon, lambda xy: (xy - self.middle[:2]).round(6)), height)
            for polygon, height in self.blocks
        ]
        self.grids = Grids(centred, half_width, top, refinement)
        solids = (part for polygon, height in centred for part in (polygon.wkb, height))
        self.key = cache.digest(_source_code(), approach, half_width, top, refinement, *solids)

    @staticmethod
    def of(survey: FieldSurvey, refinement: float = 1.0) -> BuiltSite:
        """Return the site of a survey. Its extent is rounded up to a power of 2, so that most edits keep the cache."""
        corners = [(x, y, (survey.height_range or [survey.height])[-1]) for x in survey.x for y in survey.y]
        sources = [(x, y, source.z) for source in survey.sources for x, y in source.outline]
        tracks = survey.readings[["x", "y", "z"]].dropna().to_numpy() if "x" in survey.readings else np.empty((0, 3))
        middle, tallest = _middle(survey.buildings), max(building.height for building in survey.buildings)
        points = np.vstack([survey.starts, survey.ends, tracks, *corners, *sources]) - middle
        radius = max(np.hypot(*(building.outline - middle[:2]).T).max() for building in survey.buildings)
        half_width = _power_of_two(max(MARGIN * np.hypot(*points.T[:2]).max(), radius + WAKE_ROOM * tallest))
        top = _power_of_two(max(HEADROOM * tallest, half_width / 4, 2 * np.nanmax(points[:, 2])))
        approach = Approach(survey.roughness or USUAL_ROUGHNESS, survey.wind_height)
        return _remembered_site(survey.buildings, approach, half_width, top, refinement)

    def equations(self, direction: int) -> Equations:
        """Return the equations round the buildings in one wind. They hold until the next solve on such a grid."""
        grid = self.grids[direction]
        return _equations(grid.shape).set_air(grid, disturbed_air(grid, self.approach, self.grids.radius))

    def parts(self, direction: int, paths: np.ndarray, adjoint: bool) -> Iterator[np.ndarray]:
        """Yield the three parts of each path's solution in one wind, with shape (3, x, y, z), in 1/m².

        They are the gas that there would be with no buildings; the gas that has kept clear of them and their cavities;
        and all the rest of the gas among the buildings. The second is what is left on open ground if gas is removed
        wherever a building would disturb it.
        """
        grid = self.grids[direction]
        air, equations = open_air(grid, self.approach, self.grids.radius), _equations(grid.shape)
        capturing = air._replace(decay=capture_rate(grid, self.approach))
        bare = self.solve(equations.set_air(grid, air), paths, adjoint)
        spared = self.solve(equations.set_air(grid, capturing), paths, adjoint, guesses=bare)
        built = self.solve(self.equations(direction), paths, adjoint, guesses=bare)
        for with_buildings, without, passing in zip(built, bare, spared, strict=True):
            undisturbed = np.minimum(np.minimum(passing, without), with_buildings)
            yield np.maximum([without, undisturbed, with_buildings - undisturbed], 0)

    def solve(
        self, equations: Equations, paths: np.ndarray, adjoint: bool, guesses: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the footprint (paths, x, y, z) of each path, or the plume of a unit source spread along it.

        ``paths`` has shape (paths, 2 ends, 3), in the survey's metres. A solid cell stands for the nearest open one,
        both as a source and in the solutions, so that interpolation needs no special case at a wall.
        """
        shape, interpolation = equations.shape, Interpolation([equations.grid])
        indices = distance_transform_edt(equations.open_shares == 0, return_distances=False, return_indices=True)
        nearest_open = np.ravel_multi_index(tuple(indices), shape)
        sources = np.zeros((len(paths), nearest_open.size))
        for source, (start, end) in zip(sources, paths - self.middle, strict=True):
            cells, weights = interpolation.stencil(points_along(start, end))
            np.add.at(source, nearest_open.take(cells.ravel()), weights.ravel() / len(cells))
        solutions = equations.concentrations(sources.reshape(-1, *shape), adjoint, guesses)
        return solutions.reshape(len(paths), -1).take(nearest_open, axis=1)


class Solutions:
    """For some paths and wind directions, the three parts of the solution that `BuiltSite.parts` gives.

    Parameters
    ----------
    paths
        The ends of each, with shape (paths, 2, 3), in the survey's metres.
    directions
        Indices into `HEADINGS`.
    adjoint
        Whether the paths are instruments, whose footprints are wanted, or sources, whose plumes are.
    ceiling
        The greatest height at which they will be sampled, in metres. What lies above it is not kept.
    comm
        The ranks that share the directions. Each ends with all of them.
    """

    def __init__(
        self,
        site: BuiltSite,
        paths: np.ndarray,
        directions: np.ndarray,
        adjoint: bool,
        ceiling: float,
        comm: MPI.Comm = MPI.COMM_SELF,
        progress: Progress | None = None,
    ) -> None:
        self.site, self.paths, self.directions, self._adjoint = site, paths, directions, adjoint
        grids: list[Grid] = [site.grids[direction] for direction in directions]
        nx, ny, self._all_layers = grids[0].shape
        self._layers = min(int(grids[0].centres[2].searchsorted(ceiling, side="right")) + 2, self._all_layers)
        self._ceiling = grids[0].centres[2][self._layers - 1]
        self._interpolation = Interpolation(grids)
        self._logarithms = np.empty((len(directions), nx * ny * self._layers, len(paths), 3), np.int16)

        failure, self._solved = None, False
        try:
            for at in range(comm.rank, len(directions), comm.size):
                self._load_or_solve(at, progress)
        except Exception as error:  # the other ranks must hear of it, or they would wait for ever
            failure = error
        if failures := [each for each in comm.allgather(failure) if each]:
            raise failure or failures[0]
        for at in range(len(directions)):
            comm.Bcast(self._logarithms[at], root=at % comm.size)
        if self._solved:
            cache.trim()

    def at(self, points: np.ndarray, derivatives: bool = False, dtype: type = np.float64) -> np.ndarray:
        """Sample the solutions at points (n, 3), in the survey's metres, by interpolating their logarithms.

        The shape is (3 parts, n, directions, 1, paths); or 4 in place of 1, with the derivatives in the point.
        """
        relative = np.minimum(points - self.site.middle, [np.inf, np.inf, self._ceiling - 1e-6])
        cells, weights = self._interpolation.stencil(relative, derivatives)
        column, layer = np.divmod(cells, self._all_layers)
        directions, size = self._logarithms.shape[:2]
        kept = column * self._layers + layer + size * np.arange(directions)[:, None]
        corners = self._logarithms.reshape(directions * size, -1).take(kept, axis=0).astype(dtype)
        values = ((LOG_STEP * weights).astype(dtype) @ corners).reshape(*weights.shape[:3], -1, 3)
        values[:, :, 0] = np.exp(values[:, :, 0])
        values[:, :, 1:] *= values[:, :, :1]
        return np.moveaxis(values, -1, 0)

    def _load_or_solve(self, at: int, progress: Progress | None) -> None:
        direction, site, missing = int(self.directions[at]), self.site, []
        keys = [
            cache.digest(site.key, direction, self._adjoint, self._layers, (path - site.middle).round(6))
            for path in self.paths
        ]
        for path, key in enumerate(keys):
            if (stored := cache.load(key)) is None:
                missing.append(path)
            else:
                self._logarithms[at, :, path] = stored.reshape(-1, 3)
        if not missing:
            return
        if progress:
            progress(STAGE, at, len(self.directions))
        for batch in (missing[first : first + BATCH] for first in range(0, len(missing), BATCH)):
            for path, parts in zip(batch, site.parts(direction, self.paths[batch], self._adjoint), strict=True):
                kept = parts[..., : self._layers].reshape(3, -1).T
                self._logarithms[at, :, path] = np.rint(np.log(kept + FAINTEST) / LOG_STEP)
                cache.save(keys[path], self._logarithms[at, :, path])
        self._solved = True


def points_along(start: np.ndarray, end: np.ndarray, step: float = BEAM_STEP) -> np.ndarray:
    """Return the middles (n, 3) of equal pieces of a path, each at most ``step`` metres long. A point has one."""
    count = max(int(np.ceil(np.linalg.norm(end - start) / step)), 1)
    return start + (np.arange(count)[:, None] + 0.5) / count * (end - start)


def _middle(buildings: Sequence[Building]) -> np.ndarray:
    corners = np.vstack([building.outline for building in buildings])
    return np.r_[(corners.min(axis=0) + corners.max(axis=0)) / 2, 0.0]


def _power_of_two(least: float) -> float:
    return float(2 ** np.ceil(np.log2(least)))


@memoise
def _source_code() -> bytes:
    """The code on which a solution depends, so that no release reads another's solutions as its own."""
    files = [Path(__file__).with_name(f"{name}.py") for name in ("grid", "zones", "equations", "site")]
    return b"".join(file.read_bytes() for file in (*files, Path(operator.__file__)))


_remembered_site = lru_cache(maxsize=4)(BuiltSite)
_equations = lru_cache(maxsize=1)(Equations)
