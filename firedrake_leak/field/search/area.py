"""Where leaks are sought: the search area's meshes, in coordinates whose origin is its middle."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import COMM_SELF, Function, FunctionSpace, TensorBoxMesh, TensorRectangleMesh, VectorFunctionSpace
from numpy.typing import ArrayLike
from pyadjoint import stop_annotating

from ...fem import Region

GRADING = 0.5  # cells double in size at this share of the beams' extent beyond them
HEIGHT_STEP = 2.0  # m, between the heights that a scan tries
MOST_HEIGHTS = 3


class _Box(Region):
    """A region that fills its bounds, so that no cell need be found to keep a point inside."""

    def clamp(self, points: ArrayLike) -> np.ndarray:
        return np.clip(points, *self.bounds)


class Area:
    """A box of places (x, y, height), with meshes of about so many ``cells`` that are finest among the ``beams``.

    Attributes
    ----------
    beams
        Their starts, and then their ends, on the ground.
    bounds
        The lower and upper corners.
    dimension
        Of the measure: 2 if the height is known, or else 3.
    """

    def __init__(self, bounds: np.ndarray, beams: np.ndarray, cells: int) -> None:
        self.bounds, self.beams, self.cells = bounds, beams, cells
        self.sides = np.ptp(bounds, axis=0)
        self.dimension, self.diagonal = 2 + int(self.sides[2] > 0), float(np.linalg.norm(self.sides[:2]))
        count = int(np.clip(round(self.sides[2] / HEIGHT_STEP), 1, MOST_HEIGHTS))
        self.heights = bounds[0, 2] + self.sides[2] * (np.arange(count) + 0.5) / count

    def widened(self, margin: float) -> Area:
        """With so many more metres on every side."""
        return Area(self.bounds + margin * np.outer([-1, 1], [1, 1, 0]), self.beams, 16)

    def places(self, points: np.ndarray) -> np.ndarray:
        """A measure's points, with their heights."""
        return points if self.dimension == 3 else np.c_[points, np.full(len(points), self.bounds[0, 2])]

    def distance_to(self, beam: int, place: np.ndarray) -> float:
        """From a place to the nearest point of a beam, on the ground."""
        start, end = self.beams.reshape(2, -1, 2)[:, beam] - place[:2]
        along = np.clip(start @ (start - end) / max((end - start) @ (end - start), 1e-12), 0, 1)
        return float(np.linalg.norm(start + along * (end - start)))

    def axes(self, cells: int) -> list[np.ndarray]:
        """The lines of a grid of about so many cells, which grow with their distance from the beams."""
        extent = max(np.ptp(self.beams, axis=0).max(), self.sides.max() / 20)
        places = np.linspace(self.bounds[0, :2], self.bounds[1, :2], 201)
        beyond = abs(places - np.clip(places, self.beams.min(axis=0), self.beams.max(axis=0)))
        density = 1 / (1 + (beyond[1:] + beyond[:-1]) / (2 * GRADING * extent))
        stretched = np.cumsum(np.r_[[[0, 0]], density * np.diff(places, axis=0)], axis=0)
        counts = np.clip(np.round(stretched[-1] * np.sqrt(cells / stretched[-1].prod())), 2, cells // 2).astype(int)
        return [
            np.interp(np.linspace(0, s[-1], n + 1), s, x) for s, x, n in zip(stretched.T, places.T, counts, strict=True)
        ]

    @cached_property
    @stop_annotating()
    def ground(self) -> Region:
        """The area on the ground, with quadratic elements."""
        mesh = TensorRectangleMesh(*self.axes(self.cells), quadrilateral=True, comm=COMM_SELF)
        return _Box(FunctionSpace(mesh, "CG", 2))

    @cached_property
    @stop_annotating()
    def region(self) -> Region:
        """Where the measure lives."""
        if self.dimension == 2:
            return self.ground
        mesh = TensorBoxMesh(*self.axes(self.cells // 4), self.bounds[:, 2], comm=COMM_SELF)
        return _Box(FunctionSpace(mesh, "CG", 2))

    @cached_property
    def nodes(self) -> np.ndarray:
        """The places (heights, nodes of the ground, 3) that a scan tries."""
        ground = nodes_of(self.ground.space)
        return np.array([np.c_[ground, np.full(len(ground), height)] for height in self.heights])


@stop_annotating()
def nodes_of(space: Any) -> np.ndarray:
    """The positions of a space's nodes."""
    mesh = space.mesh()
    return Function(VectorFunctionSpace(mesh, space.ufl_element())).interpolate(mesh.coordinates).dat.data_ro.copy()
