"""PETSc's matrices and solvers, acting on NumPy arrays of this rank's rows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from firedrake import ConvergenceError
from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import OptionsManager

# Most unknowns worth factorising, by dimension: fill-in grows much faster in three dimensions.
DIRECT_LIMIT = {1: 10**8, 2: 10**6, 3: 30_000}
PETSC_LU_LIMIT = 200_000  # below this, PETSc's own LU solves several times faster than MUMPS
ROUNDING = 1e-14  # of the largest entry in a row

_solves = 0


def count_solves() -> int:
    """How many right-hand sides every :class:`LinearSolver` in this process has solved so far."""
    return _solves


def default_parameters(unknowns: int, ranks: int, dimension: int = 2, steady: bool = False) -> dict[str, Any]:
    """PETSc options that suit a convection-diffusion matrix of this size."""
    if unknowns <= DIRECT_LIMIT[dimension]:
        direct = {"ksp_type": "preonly", "pc_type": "lu"}
        if ranks == 1 and unknowns <= PETSC_LU_LIMIT:
            return direct | {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd"}
        return direct | {"pc_factor_mat_solver_type": "mumps" if PETSc.Sys.hasExternalPackage("mumps") else None}
    # A time step's mass matrix keeps the system well conditioned; without it, multigrid is needed. Blocks that overlap
    # keep the number of iterations from growing with the ranks.
    preconditioner = "gamg" if steady else "asm" if ranks > 1 else "ilu"
    return {"ksp_type": "gmres", "ksp_rtol": 1e-10, "ksp_max_it": 2000, "pc_type": preconditioner}


def without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """A copy that multiplies faster: often a quarter of the entries are zero but for rounding."""
    starts, columns, values = matrix.getValuesCSR()
    sizes = np.abs(values)
    kept = sizes > ROUNDING * np.repeat(np.maximum.reduceat(sizes, starts[:-1]), np.diff(starts))
    csr = np.r_[0, np.cumsum(kept)][starts].astype(PETSc.IntType), columns[kept], values[kept]
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


class Workspace:
    """Two PETSc vectors through which arrays pass, one row at a time."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        sizes = matrix.getSizes()[0]
        self._arrays = np.zeros((2, sizes[0]))
        self._given, self._result = (PETSc.Vec().createWithArray(a, sizes, comm=matrix.comm) for a in self._arrays)

    def map(self, action: Callable[[PETSc.Vec, PETSc.Vec], None], rows: np.ndarray) -> np.ndarray:
        """Apply ``action(x, y)`` to a vector, or to each row of a two-dimensional array."""
        results, arrays = np.empty(rows.shape), self._arrays
        for i in range(len(rows)) if rows.ndim > 1 else [...]:
            arrays[0] = rows[i]
            self._given.stateIncrease()  # or PETSc would reuse the norm of the last row
            action(self._given, self._result)
            results[i] = arrays[1]
        return results

    def multiply(self, matrix: PETSc.Mat, rows: np.ndarray, transpose: bool = False) -> np.ndarray:
        """The matrix, or its transpose, times each row."""
        return self.map(matrix.multTranspose if transpose else matrix.mult, rows)

    def pair(self, left: np.ndarray, matrix: PETSc.Mat, right: np.ndarray) -> float:
        """This rank's share of the sum of ``left[i] . matrix right[i]``, from one product with a dense block."""
        block = PETSc.Mat().createDense((self._given.getSizes(), (None, len(right))), array=right.T, comm=matrix.comm)
        product = matrix.matMult(block)
        share = np.vdot(left, product.getDenseArray(readonly=True).T)
        product.destroy()
        block.destroy()
        return float(share)


class LinearSolver:
    """A PETSc solver that is given one matrix after another, all with the same sparsity.

    The ordering and the symbolic factorisation are computed once.

    Parameters
    ----------
    solver_parameters
        PETSc options, flat or nested as Firedrake takes them. If they name a ``ksp_type`` or a ``pc_type`` they replace
        the defaults of :func:`default_parameters`; otherwise they add to them.
    dimension, steady
        What the defaults need to know about the problem.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        solver_parameters: Mapping[str, Any] | None = None,
        dimension: int = 2,
        steady: bool = False,
    ) -> None:
        self._comm, self._parameters, self._problem = comm, dict(solver_parameters or {}), (dimension, steady)
        self.ksp: PETSc.KSP = None

    def set_matrix(self, matrix: PETSc.Mat) -> None:
        """Take a copy of the matrix, and factorise it or build its preconditioner."""
        if self.ksp is None:
            self._create(matrix)
        else:
            matrix.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.ksp.setOperators(self._matrix)
        with self._options.inserted_options():
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()

    def solve(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Solve for one right-hand side, or for each row of ``b``."""
        solve = self.ksp.solveTranspose if transpose else self.ksp.solve

        def checked(right: PETSc.Vec, solution: PETSc.Vec) -> None:
            global _solves
            _solves += 1
            solve(right, solution)
            if (reason := self.ksp.getConvergedReason()) < 0:
                name = next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)
                raise ConvergenceError(f"the linear solver failed ({name}): check the model, or set solver_parameters")

        return self._workspace.map(checked, b)

    def _create(self, matrix: PETSc.Mat) -> None:
        self._matrix, self._workspace = matrix.copy(), Workspace(matrix)
        parameters = self._parameters
        if not parameters.keys() & {"ksp_type", "pc_type"}:
            defaults = default_parameters(matrix.getSize()[0], self._comm.size, *self._problem)
            parameters = {key: value for key, value in defaults.items() if value is not None} | parameters
        self._options = OptionsManager(parameters, None)
        self.ksp = PETSc.KSP().create(self._comm)
        self.ksp.setOperators(self._matrix)
        self._options.set_from_options(self.ksp)
