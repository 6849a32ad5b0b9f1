"""The objective on a tape, where the plugin's `SlidingNewton` fits the leaks as a measure, and all else as scalars."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from firedrake import COMM_SELF, Function, FunctionSpace, TensorBoxMesh, TensorRectangleMesh, VectorFunctionSpace
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, Block, Control, ReducedFunctional, stop_annotating
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..fem import Region
from ..measure import DiracMeasure
from ..model.readings import record
from ..optimisation import SparseProblem
from ..running import private_tape, run
from .area import SearchArea
from .posterior import Objective
from .sources import Explanation

ROUGH, FINE = 0.2, 0.005  # a fit ends when its next step promises less than this, in the logarithm of the posterior


class AreaRegion(Region):
    """The search area as the region of a measure, on a mesh of about so many nodes.

    Its coordinates are measured from the area's centre, so that UTM costs the mesh no digits. It has three dimensions
    only if the leaks' height is sought.
    """

    @stop_annotating()
    def __init__(self, area: SearchArea, nodes: int) -> None:
        self._area, self.dimension = area, 2 + int(area.sides[2] > 0)
        x, y = (line - middle for line, middle in zip(area.lines(nodes), area.centre, strict=False))
        if self.dimension == 2:
            mesh = TensorRectangleMesh(x, y, quadrilateral=True, comm=COMM_SELF)
        else:
            mesh = TensorBoxMesh(x, y, area.bounds[:, 2] - area.centre[2], comm=COMM_SELF)
        super().__init__(FunctionSpace(mesh, "CG", 2))

    def places(self, points: ArrayLike) -> np.ndarray:
        """Return the places (n, 3) of a measure's points."""
        return self._area.centre + np.asarray(points) @ np.eye(self.dimension, 3)

    def points(self, places: np.ndarray) -> np.ndarray:
        """Return the measure's points for these places (n, 3)."""
        return np.clip((places - self._area.centre)[:, : self.dimension], *self.bounds)

    def clamp(self, points: ArrayLike) -> np.ndarray:
        """Return the nearest points at which a leak can be."""
        return self.points(self._area.clamp(self.places(points)))

    @stop_annotating()
    def nodes(self) -> np.ndarray:
        """Return the places of the nodes of the measure's space."""
        mesh = self.space.mesh()
        coordinates = Function(VectorFunctionSpace(mesh, self.space.ufl_element())).interpolate(mesh.coordinates)
        return self.places(coordinates.dat.data_ro)


@lru_cache(maxsize=1)
def _region_of(area: SearchArea) -> AreaRegion:
    """Return a coarse region. The fits never insert a leak, and the responses do not come from the mesh."""
    return AreaRegion(area, 16)


class ObjectiveBlock(Block):
    """From a measure and some scalars to the `Objective`. It is also its own `Curvature`.

    Each atom of the measure is a leak, with the rate of its longest event. The scalars are the other unknowns that are
    free to move. The derivative in the measure is the adjoint plume of a steady leak.
    """

    noise_known = True

    def __init__(self, objective: Objective, start: Explanation) -> None:
        super().__init__()
        model, layout = objective.model, start.layout()
        self._objective, self._start, self.region = objective, start, _region_of(model.area)
        limits = np.array([np.zeros(len(start.vector())), np.full(len(start.vector()), np.inf)])
        limits[:, -len(start.parameters) :] = model.limits
        for source, (_, place) in layout.items():
            limits[:, place] = model.area.limits(source) if source.is_sought else 0
        atoms = [np.r_[layout[leak][0][np.diff(leak.events).argmax()], layout[leak][1]] for leak in start.leaks]
        self._atoms = np.reshape(atoms, (-1, 4)).astype(int)
        self._scalars = np.setdiff1d(np.flatnonzero(limits[0] < limits[1]), self._atoms)
        self.bounds = [None, *map(tuple, limits.T[self._scalars])]
        vector = np.clip(start.vector(), *limits)
        points = self.region.points(vector[self._atoms[:, 1:]])
        measure = DiracMeasure(self.region.space, points, vector[self._atoms[:, 0]])
        self.controls = [measure, *map(AdjFloat, vector[self._scalars])]

    def explanation(self, values: Sequence[Any]) -> tuple[Explanation, np.ndarray]:
        """Return the explanation that these controls stand for, and the index of each of their entries in it."""
        vector, places, atoms = self._start.vector(), self.region.places(values[0].points), self._atoms
        if len(places) < len(atoms):  # the solver has dropped a leak, and the others keep their order
            kept = linear_sum_assignment(cdist(vector[atoms[:, 1:]], places))[0]
            vector[atoms[:, 0]], atoms = 0.0, atoms[kept]
        vector[atoms], vector[self._scalars] = np.c_[values[0].rates, places], np.array(values[1:], dtype=float)
        return self._start.at(vector), np.r_[
            atoms[:, 0], atoms[:, 1 : 1 + self.region.dimension].ravel(), self._scalars
        ]

    def recompute_component(self, inputs: list, *unused: Any) -> AdjFloat:
        return AdjFloat(self._objective(self.explanation(inputs)[0]))

    def prepare_evaluate_adj(self, inputs: list, adj_inputs: list, *unused: Any) -> np.ndarray:
        return self._objective.quadratic(self.explanation(inputs)[0])[0][self._scalars]

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, variable: Any, idx: int, prepared: Any) -> Any:
        if idx:
            return float(adj_inputs[0]) * float(prepared[idx - 1])
        model, likelihood, x = self._objective.model, self._objective.likelihood, self.explanation(inputs)[0]
        gradient = likelihood(model.signal(x)).gradient / likelihood.noise.inflation
        plume = model.transport.footprints(self.region.nodes(), x.parameters) @ gradient + 1 / model.large_rate
        return Function(self.region.space, val=float(adj_inputs[0]) * plume)

    def linearise(self, values: list) -> tuple[np.ndarray, np.ndarray]:
        """Return residuals r and a square J, such that Jᵀr is the gradient and JᵀJ the information."""
        x, order = self.explanation(values)
        gradient, information = self._objective.quadratic(x)
        scales = np.sqrt(np.diag(information)[order])
        eigenvalues, axes = np.linalg.eigh(information[np.ix_(order, order)] / np.outer(scales, scales))
        roots = np.sqrt(np.maximum(eigenvalues, 1e-12))
        return (gradient[order] / scales) @ axes / roots, roots[:, None] * axes.T * scales


def fit(objective: Objective, x: Explanation, enough: float = ROUGH) -> Explanation:
    """Return the nearest minimum of the objective. Events, and sources, whose rate falls to zero are dropped."""
    if not x.sources:
        return replace(x, parameters=objective.model.centre)
    block: Any = ObjectiveBlock(objective, x)  # no leak is inserted, so as a curvature it needs only `linearise`
    size = block.recompute_component(block.controls)
    with private_tape():
        functional = ReducedFunctional(record(block, block.controls, size), list(map(Control, block.controls)))
    problem = SparseProblem(functional, 0.0, block.bounds, region=block.region, curvature=block)
    tolerance = float(np.sqrt(enough / (abs(float(size)) + 1)))
    fitted = block.explanation(run("newton", problem, "Fitting", None, insert=False, tolerance=tolerance)[0])[0]
    flowing = (source.flowing() for source in fitted.sources)
    return replace(fitted, sources=tuple(source for source in flowing if len(source.rates)))
