"""The discrete equation ``M du/dt + A u = f``: its matrices, boundary values and factorisations."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, DirichletBC, Function, FunctionSpace, TensorFunctionSpace, assemble, dx, interpolate
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...fem.cells import cells_of
from ...fem.errors import OutOfRange
from ...fem.linear import LinearSolver, Workspace, without_zeros
from ...fem.values import is_real, local_values
from .assembly import SAME_PATTERN, Assembly, Perturbation
from .boundary import Boundary, boundary_value
from .coefficients import Coefficients
from .time_grid import Stage

FACTORISATIONS = 4  # kept at once, for steps of different lengths
BATCH = 2**16  # numbers gathered before a constant matrix acts on them: few enough to stay in cache


class System:
    """What a sweep needs from the equation, at the coefficients' current values. Every method is collective.

    States are arrays over this rank's nodes; a two-dimensional array holds one state in each row.
    """

    def __init__(
        self,
        form: ufl.Form,
        diffusivity: Any,
        bcs: Sequence[DirichletBC],
        time: Any,
        solver_parameters: Mapping[str, Any] | None,
    ) -> None:
        test, trial = form.arguments()
        self.space = V = test.function_space()
        self.comm, self.size = V.comm, len(local_values(Function(V)))
        self.batch = BATCH * V.comm.size // V.dim()  # in states
        self.boundary_values = [boundary_value(bc) for bc in bcs]
        self.coefficients = Coefficients(V.comm, [form, *self.boundary_values], time)
        self.assembly = Assembly(form, self.coefficients)
        self.boundary = Boundary(V, bcs, self.coefficients)
        self._diffusivity, self._mass_form = self.coefficients.substitute(diffusivity), trial * test * dx
        self.solver_parameters = solver_parameters
        self._solvers: dict[tuple, LinearSolver] = {}  # the most recently used comes last

    @cached_property
    def _mass(self) -> PETSc.Mat:
        return without_zeros(assemble(self._mass_form, mat_type="aij").petscmat)

    @cached_property
    def _workspace(self) -> Workspace:
        return Workspace(self._mass)

    def mass(self, states: np.ndarray) -> np.ndarray:
        """``M`` times each state."""
        return self._workspace.multiply(self._mass, states)

    def transport(self, time: float, states: np.ndarray, transpose: bool = False) -> np.ndarray:
        """``A`` times each state."""
        return self._workspace.multiply(self.assembly.matrix(time), states, transpose)

    def pair(self, i: int, time: float, states: np.ndarray, adjoints: np.ndarray) -> float:
        """This rank's share of the sum over rows of ``adjoint . dA/dp_i state``."""
        derivative = self.assembly.derivative(i, time)
        return 0.0 if derivative is None else self._workspace.pair(adjoints, derivative, states)

    def variation(self, change: Perturbation, time: float, state: np.ndarray, transpose: bool = False) -> np.ndarray:
        """The derivative of ``A`` along a change of the coefficients, times a state."""
        result = np.zeros(state.shape)
        for i, amount in change.items():
            if (derivative := self.assembly.derivative(i, time)) is not None:
                result += amount * self._workspace.multiply(derivative, state, transpose)
        return result

    def solver(self, stage: Stage) -> LinearSolver:
        """The solver for ``shift M + implicit A``, with the identity in the rows of fixed nodes."""
        moment = self.assembly.key(stage.time)
        key = (moment, stage.shift, stage.implicit)
        if (solver := self._solvers.pop(key, None)) is None:
            self.check_diffusivity(stage.time)
            solver = self._spare_solver(moment, steady=stage.shift == 0)
            solver.set_matrix(self._stage_matrix(stage))
        self._solvers[key] = solver
        return solver

    def check_diffusivity(self, time: float) -> None:
        """Refuse a diffusivity that is not positive (definite) at the centre of every cell."""
        k = self._diffusivity
        self.coefficients.set_time(time)
        if not k.ufl_shape and (is_real(k) or isinstance(k, Constant)):
            least = float(k)
        else:
            values = assemble(self._cell_diffusivity).dat.data_ro
            finite = np.where(np.isfinite(values), values, -1e300)
            if k.ufl_shape:
                finite = finite.reshape(-1, *k.ufl_shape)
                finite = np.linalg.eigvalsh((finite + finite.swapaxes(1, 2)) / 2)
            least = self.comm.allreduce(finite.min(initial=np.inf), MPI.MIN)
        if not least > 0:
            raise OutOfRange(f"the diffusivity must be positive, but it falls to {least:g}")

    @cached_property
    def _cell_diffusivity(self) -> Any:
        space = TensorFunctionSpace if self._diffusivity.ufl_shape else FunctionSpace
        return interpolate(self._diffusivity, space(self.space.mesh(), "DG", 0))

    def _spare_solver(self, moment: tuple, steady: bool) -> LinearSolver:
        """A solver whose matrix is no longer needed, since it has its symbolic factorisation; or else a new one."""
        for key in self._solvers:
            if (key[1] == 0) == steady and (key[0] != moment or len(self._solvers) >= FACTORISATIONS):
                return self._solvers.pop(key)
        return LinearSolver(self.comm, self.solver_parameters, cells_of(self.space.mesh()).dimension, steady)

    @cached_property
    def _parts(self) -> tuple[PETSc.Mat, PETSc.Mat, PETSc.Vec, PETSc.Vec]:
        """Room for a stage's matrix; ``M`` in the sparsity of ``A``; the indicators of free and of fixed nodes."""
        matrix, mass = (self.assembly.matrix(0.0).duplicate() for _ in range(2))
        mass.axpy(1.0, self._mass, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        free, fixed = matrix.createVecs()
        fixed.array_w[:] = np.isin(np.arange(self.size), self.boundary.fixed)
        free.array_w[:] = 1 - fixed.array_r
        return matrix, mass, free, fixed

    def _stage_matrix(self, stage: Stage) -> PETSc.Mat:
        matrix, mass, free, fixed = self._parts
        self.assembly.matrix(stage.time).copy(matrix, SAME_PATTERN)
        matrix.scale(stage.implicit)
        matrix.axpy(stage.shift, mass, SAME_PATTERN)
        matrix.diagonalScale(L=free)
        matrix.setDiagonal(fixed, PETSc.InsertMode.ADD_VALUES)
        return matrix
