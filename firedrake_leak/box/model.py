"""A box survey on one mesh: its model, its tape and its minimisation problem."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from firedrake import COMM_SELF, COMM_WORLD, DirichletBC, Function, FunctionSpace, RectangleMesh
from mpi4py import MPI
from pyadjoint import Control, ReducedFunctional

from ..measure import DiracMeasure
from ..model.beams import Beams
from ..model.convection_diffusion import ConvectionDiffusion
from ..model.curvature import LeastSquares
from ..model.forward_map import forcing_for
from ..model.krylov import krylov_readings
from ..optimisation import SparseProblem
from ..running import private_tape
from ..survey.records import SIDES, BoxSurvey

STEPS = 50  # the fewest time steps over the whole survey
STABILISATION = 0.01  # used only where wind crosses the gap between nodes faster than gas diffuses over it
LEAST_DIFFUSIVITY = 0.01  # as a share of the measured one
JACOBIAN_TOLERANCE = 1e-3  # no finer than the mesh's own error
READINGS_TOLERANCE = 1e-5  # far finer than the difference between two meshes
LEAST_SHARED = 20_000  # vertices; on a smaller mesh, ranks would spend longer talking than solving


class Estimate(NamedTuple):
    """Leaks, and the air that carries them: the diffusivity and the wind's two components. It belongs to no mesh."""

    points: np.ndarray
    rates: np.ndarray
    air: np.ndarray

    @classmethod
    def measured(cls, survey: BoxSurvey) -> Estimate:
        """No leaks, in the air as it was measured."""
        return cls(np.zeros((0, 2)), np.zeros(0), np.array([survey.diffusivity, *survey.wind]))


class BoxModel:
    """The survey's equation on quadratic triangles with the given numbers of vertices.

    Attributes
    ----------
    deviations, free
        The standard deviations of the measured air, and the places of those that are not zero, which are fitted.
    """

    def __init__(self, survey: BoxSurvey, nodes: tuple[int, int], comm: MPI.Comm | None) -> None:
        (left, right), (bottom, top) = survey.x, survey.y
        self.survey, self.nodes, self.times = survey, nodes, survey.times - survey.start
        mesh = RectangleMesh(nodes[0] - 1, nodes[1] - 1, right, top, left, bottom, comm=comm or COMM_WORLD)
        self.space, self._reals = FunctionSpace(mesh, "CG", 2), FunctionSpace(mesh, "R", 0)
        self.cell_size = max((right - left) / (nodes[0] - 1), (top - bottom) / (nodes[1] - 1))
        self.beams = Beams(self.space, survey.starts, survey.ends)
        self.deviations = np.array([survey.diffusivity_sd, survey.wind_sd, survey.wind_sd])
        self.free = np.flatnonzero(self.deviations)
        self.steps = _steps(self.times)

        self._air = [Function(self._reals, val=value) for value in Estimate.measured(survey).air]
        sides = [SIDES.index(side) + 1 for side in survey.zero_on]
        bc = DirichletBC(self.space, 0, sides) if sides else None
        windy = np.hypot(*survey.wind) * self.cell_size / 2 > 2 * survey.diffusivity
        self._equation = ConvectionDiffusion(
            self.space, self._air[0], self._air[1:], bc, stabilisation=STABILISATION * windy
        )

    def equation(self, estimate: Estimate, dt: Any = None) -> ConvectionDiffusion:
        """The model, from now on in this estimate's air. It takes our own time steps unless others are given."""
        for function, value in zip(self._air, estimate.air, strict=True):
            function.dat.data_wo[:] = value
        return self._equation._with_steps(self.steps if dt is None else dt)

    def observe(self, estimate: Estimate, dt: Any = None) -> np.ndarray:
        """The readings that an estimate predicts."""
        return self.equation(estimate, dt).observe(self.measure(estimate), self.beams, self.times)

    def approximate(self, estimate: Estimate, dt: Any) -> np.ndarray:
        """The same readings to within `READINGS_TOLERANCE`, from a Krylov space in place of all the time steps."""
        equation = self.equation(estimate, dt)
        forward_map = equation._forward_map(self.beams, self.times)
        forcing = forcing_for(forward_map.system, equation._inputs(self.measure(estimate)))
        return krylov_readings(forward_map, forcing, READINGS_TOLERANCE)[0]

    def measure(self, estimate: Estimate) -> DiracMeasure:
        """An estimate's leaks on this mesh."""
        return DiracMeasure(self.space, estimate.points, estimate.rates)

    def values(self, estimate: Estimate) -> list[Any]:
        """An estimate as the values of our controls."""
        return [self.measure(estimate), *(Function(self._reals, val=value) for value in estimate.air[self.free])]

    def estimate(self, values: list[Any]) -> Estimate:
        """The inverse of `values`."""
        air = Estimate.measured(self.survey).air
        air[self.free] = [float(value) for value in values[1:]]
        return Estimate(values[0].points, values[0].rates, air)

    def tape(self, readings: np.ndarray, dt: Any = None) -> ReducedFunctional:
        """The misfit to these readings, as a function of the leaks and the air that is not known exactly."""
        mu, equation = DiracMeasure(self.space), self.equation(Estimate.measured(self.survey), dt)
        for function in self._air:  # so that no two tapes share a variable
            function.clear_block_variable()
        with private_tape():
            misfit = equation.misfit(mu, self.beams, self.times, readings)
            return ReducedFunctional(misfit, [Control(mu), *(Control(self._air[i]) for i in self.free)])

    @cached_property
    def functional(self) -> ReducedFunctional:
        """The misfit to the survey's readings."""
        return self.tape(self.survey.readings)

    @cached_property
    def curvature(self) -> LeastSquares:
        """Its residuals and their Jacobian."""
        return curvature_of(self.functional)

    def problem(
        self, start: Estimate, noise: float, alpha: float | None = None, readings: np.ndarray | None = None
    ) -> SparseProblem:
        """The most probable leaks and air, given the survey's readings or these, with this much noise.

        Solvers begin at ``start``.
        """
        functional = self.functional if readings is None else self.tape(readings)
        for control, value in zip(functional.controls, self.values(start), strict=True):
            control.update(value)
        measured = Estimate.measured(self.survey).air
        bounds = [(LEAST_DIFFUSIVITY * measured[0], None) if i == 0 else None for i in self.free]
        priors = [(measured[i], (noise / self.deviations[i]) ** 2) for i in self.free]
        return SparseProblem(functional, alpha, [None, *bounds], [None, *priors], curvature=curvature_of(functional))


def curvature_of(functional: ReducedFunctional) -> LeastSquares:
    """The residuals and Jacobian of a functional from `BoxModel.tape`."""
    curvature = functional.tape.get_blocks()[-1].curvature(functional.controls)
    curvature.tolerance = JACOBIAN_TOLERANCE
    return curvature


def box_model(survey: BoxSurvey, nodes: tuple[int, int], comm: MPI.Comm | None) -> BoxModel:
    """A model that is partitioned over the ranks if it is large. If not, each rank has all of it."""
    return BoxModel(survey, nodes, comm if nodes[0] * nodes[1] >= LEAST_SHARED else COMM_SELF)


def _steps(times: np.ndarray) -> np.ndarray:
    """Steps that land on evenly spaced readings. Uneven ones are interpolated, to save factorisations."""
    gaps = np.diff(np.unique(np.r_[0.0, times]))
    if len(np.unique(np.round(gaps / gaps.max(), 9))) > 2:
        count = max(2 * STEPS, len(gaps))
        return np.full(count, times.max() / count)
    parts = np.ceil(gaps * STEPS / times.max() - 1e-6).astype(int).clip(1)
    return np.repeat(gaps / parts, parts)
