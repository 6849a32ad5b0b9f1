"""The wind and the gas on one grid, by finite volumes written in UFL and solved by PETSc.

The wind is the first guess u₀ less the gradient of a potential, which makes it conserve mass (Sherman, 1978):

    u = u₀ - M ∇φ,    div u = 0.

The gas obeys the steady equation ``u·∇c - div(K ∇c) = q``. The unknowns are constant in each cell, so this is the
plugin's `transport_form` with the fluxes between cells added. Those follow Patankar's (1980) power law, which is
central where diffusion dominates and upwind where the wind does, so no concentration is negative. No air or gas crosses
the ground, the sides, the top or a building's skin. Clean air enters upwind, and all leaves downwind.
"""

from typing import Any, Self

import numpy as np
from firedrake import (
    COMM_SELF,
    ConvergenceError,
    ExtrudedMesh,
    FacetNormal,
    Function,
    FunctionSpace,
    RectangleMesh,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    VectorFunctionSpace,
    as_vector,
    assemble,
    avg,
    conditional,
    dot,
    dS_h,
    dS_v,
    ds_v,
    dx,
    jump,
    max_value,
    min_value,
)
from firedrake.petsc import PETSc
from pyadjoint import stop_annotating
from scipy.linalg import eigh

from ....model.operator import transport_form
from .grid import Grid
from .zones import Air

INLET, OUTLET = 1, 2  # the mesh's markers of its upwind and downwind ends
ONE_POINT = {"quadrature_degree": 0}  # which is exact, since every integrand is constant on its cell or face
WIND_TOLERANCE, GAS_TOLERANCE = 1e-6, 1e-5  # of the residual, relative to the right-hand side
MOST_ITERATIONS, GMRES_RESTART = 2000, 100

#: M: how readily the wind is corrected along x, y and z. The last sets the downwash behind a building.
MOBILITIES = (1.0, 1.0, 4.0)


class Equations:
    """A mesh, its forms and its matrices, which serve every grid of one shape in turn. It is private to its rank.

    Arrays have the shape (x, y, z) of the grid. Cells are numbered in that order too, so that an incomplete
    factorisation sweeps along the wind, and is nearly exact wherever the air does not turn back.
    """

    @stop_annotating()
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = nx, ny, nz = shape
        ground = RectangleMesh(nx, ny, nx, ny, quadrilateral=True, reorder=False, comm=COMM_SELF)
        self.mesh = mesh = ExtrudedMesh(ground, nz, 1.0)
        self.space = space = FunctionSpace(mesh, "DQ", 0)
        self._centre = centre = Function(VectorFunctionSpace(mesh, "DQ", 0)).interpolate(SpatialCoordinate(mesh))
        self._vertex_indices = np.rint(mesh.coordinates.dat.data_ro).astype(int).T
        self._cell_indices = centre.dat.data_ro.astype(int).T
        self.cell_of_node = np.ravel_multi_index(tuple(self._cell_indices), shape)
        self._air = share, speed, horizontal, vertical, decay = [Function(space) for _ in Air._fields]
        self._potential = potential = Function(space)

        u, v, n = TrialFunction(space), TestFunction(space), FacetNormal(mesh)
        between, guess, solid = dS_v + dS_h, as_vector([speed, 0, 0]), conditional(share > 0, 0, 1)
        opening, distance = min_value(share("+"), share("-")), abs(dot(jump(centre), n("+")))
        mobility = sum(each * n("+")[axis] ** 2 for axis, each in enumerate(MOBILITIES))
        guessed_flux, to_outlet = opening * dot(avg(guess), n("+")), SpatialCoordinate(mesh)[0] - centre[0]
        self._laplacian = opening * mobility / distance * jump(u) * jump(v) * between
        self._laplacian += MOBILITIES[0] / to_outlet * u * v * ds_v(OUTLET) + solid * u * v * dx
        self._convergence = -guessed_flux * jump(v) * between - dot(guess, n) * v * ds_v((INLET, OUTLET))

        velocity = dot(avg(guess), n("+")) + mobility * jump(potential) / distance  # from the side "+" to the side "-"
        flux = opening * velocity
        self._gas = transport_form(u, v, 0, guess, decay=decay + solid, open_boundary=True)
        self._gas += (max_value(-flux, 0) * v("+") - max_value(flux, 0) * v("-")) * jump(u) * between
        for diffusivity, faces in ((horizontal, dS_v), (vertical, dS_h)):
            conductance = avg(diffusivity) / distance
            damping = max_value(1 - abs(velocity) / conductance / 10, 0) ** 5
            self._gas += opening * conductance * damping * jump(u) * jump(v) * faces
        self._assembled: dict[int, Any] = {}

    @stop_annotating()
    def set_air(self, grid: Grid, air: Air) -> Self:
        """Move the mesh onto this grid, make the wind conserve mass, and assemble the gas's matrix."""
        self.grid, self.open_shares = grid, np.broadcast_to(air.open_shares, self.shape)
        for axis in range(3):
            self.mesh.coordinates.dat.data[:, axis] = grid.edges[axis][self._vertex_indices[axis]]
            self._centre.dat.data[:, axis] = grid.centres[axis][self._cell_indices[axis]]
        for function, values in zip(self._air, air, strict=True):
            function.dat.data[:] = np.broadcast_to(values, self.shape).ravel()[self.cell_of_node]
        self._potential.dat.data[:] = 0
        if np.ndim(air.speed) > 1:  # a plain profile conserves mass as it is
            right = self._on_grid(assemble(self._convergence, form_compiler_parameters=ONE_POINT))
            solver = _krylov(self._assemble(self._laplacian), "cg", WIND_TOLERANCE)
            solver.pc.setType("python")
            solver.pc.setPythonContext(_OpenGroundInverse(grid, self.open_shares > 0))
            _solve(solver, right, potential := np.zeros(self.shape))
            self._potential.dat.data[:] = potential.ravel()[self.cell_of_node]
            solver.destroy()
        self.matrix = self._assemble(self._gas)
        return self

    def concentrations(
        self, sources: np.ndarray, adjoint: bool = False, guesses: np.ndarray | None = None
    ) -> np.ndarray:
        """Solve for each of the right-hand sides (n, x, y, z), which hold the rate of release in each cell.

        With ``adjoint`` they hold each cell's weight in an instrument's reading, and the solution is its footprint: the
        reading that a unit source in each cell gives. The unit is 1/m², as the wind has unit speed.
        """
        matrix = self.matrix.transpose(PETSc.Mat()) if adjoint else self.matrix.copy()
        solutions = np.zeros(sources.shape) if guesses is None else guesses * (self.open_shares > 0)
        solver = _krylov(matrix, "bcgs", GAS_TOLERANCE)
        solver.pc.setType("ilu")
        for source, solution in zip(sources, solutions, strict=True):
            _solve(solver, source, solution)
        solver.destroy()
        matrix.destroy()
        return solutions

    def face_velocities(self) -> list[np.ndarray]:
        """The flux of air through each face over its whole area, along x, y and z. Each has one more along its axis."""
        potential, speed = self._on_grid(self._potential), self._on_grid(self._air[1])
        velocities = []
        for axis, centres in enumerate(self.grid.centres):
            phi, share, guess = (np.moveaxis(each, axis, -1) for each in (potential, self.open_shares, speed))
            velocity = np.zeros((*phi.shape[:-1], len(centres) + 1))
            correction = -MOBILITIES[axis] * np.diff(phi) / np.diff(centres)
            velocity[..., 1:-1] = (axis == 0) * (guess[..., 1:] + guess[..., :-1]) / 2 + correction
            velocity[..., 1:-1] *= np.minimum(share[..., 1:], share[..., :-1])
            if axis == 0:
                velocity[..., 0] = guess[..., 0]
                velocity[..., -1] = guess[..., -1] + MOBILITIES[0] * phi[..., -1] / (
                    self.grid.edges[0][-1] - centres[-1]
                )
            velocities.append(np.moveaxis(velocity, -1, axis))
        return velocities

    def wind(self) -> np.ndarray:
        """The mean velocity (x, y, z, 3) in each cell, along the grid's axes."""
        faces = enumerate(self.face_velocities())
        return np.stack([(np.delete(each, 0, axis) + np.delete(each, -1, axis)) / 2 for axis, each in faces], axis=-1)

    def _on_grid(self, function: Any) -> np.ndarray:
        values = np.empty(self.shape)
        values.ravel()[self.cell_of_node] = function.dat.data_ro
        return values

    def _assemble(self, form: Any) -> PETSc.Mat:
        """The form's matrix, in the grid's order."""
        kept = self._assembled.get(id(form))
        matrix = assemble(form, tensor=kept, mat_type="aij", form_compiler_parameters=ONE_POINT)
        self._assembled[id(form)] = matrix
        order = PETSc.IS().createGeneral(np.argsort(self.cell_of_node).astype(PETSc.IntType), comm=COMM_SELF)
        return matrix.petscmat.permute(order, order)


class _OpenGroundInverse:
    """A preconditioner for the potential: the exact inverse of its matrix when there is no building.

    That matrix is a sum of tensor products, so the eigenvectors along each axis diagonalise it (Lynch et al., 1964).
    """

    def __init__(self, grid: Grid, is_open: np.ndarray) -> None:
        self._is_open, self._modes, eigenvalues = is_open, [], []
        for axis, (edges, centres) in enumerate(zip(grid.edges, grid.centres, strict=True)):
            differences = np.diff(np.eye(len(centres)), axis=0)
            stiffness = differences.T @ (differences / np.diff(centres)[:, None])
            stiffness[-1, -1] += (axis == 0) / (edges[-1] - centres[-1])
            values, vectors = eigh(stiffness, np.diag(np.diff(edges)))
            eigenvalues.append(values * MOBILITIES[axis])
            self._modes.append(vectors)
        self._eigenvalues = sum(np.ix_(*eigenvalues))

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        """The call that PETSc makes."""
        x, y, z = self._modes
        spectrum = _along_axes(x.T, y.T, z.T, residual.array_r.reshape(self._is_open.shape) * self._is_open)
        correction.array[:] = (_along_axes(x, y, z, spectrum / self._eigenvalues) * self._is_open).ravel()


def _along_axes(x: np.ndarray, y: np.ndarray, z: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Multiply an array by one square matrix along each of its three axes."""
    return y @ (x @ (values.reshape(-1, len(z)) @ z.T).reshape(len(x), -1)).reshape(values.shape)


def _krylov(matrix: PETSc.Mat, method: str, tolerance: float) -> PETSc.KSP:
    solver = PETSc.KSP().create(COMM_SELF)
    solver.setOperators(matrix)
    solver.setType(method)
    solver.setTolerances(rtol=tolerance, max_it=MOST_ITERATIONS)
    solver.setInitialGuessNonzero(True)
    return solver


def _solve(solver: PETSc.KSP, right: np.ndarray, solution: np.ndarray) -> None:
    """Improve a guess at the solution, in place. If the quick method breaks down, GMRES starts afresh."""
    vectors = [PETSc.Vec().createWithArray(each.ravel(), comm=COMM_SELF) for each in (right, solution)]
    solver.solve(*vectors)
    if solver.reason < 0:
        vectors[1].zeroEntries()
        solver.setType("gmres")
        solver.setGMRESRestart(GMRES_RESTART)
        solver.solve(*vectors)
    if solver.reason < 0:
        raise ConvergenceError(f"the flow round the buildings did not converge (PETSc's reason {solver.reason})")
