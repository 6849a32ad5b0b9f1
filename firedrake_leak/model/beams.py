"""Laser beams: line integrals of a finite element function."""

from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from firedrake import Cofunction, Function
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, Block

from ..fem.cells import cells_of, check_unmoved
from ..fem.lines import gauss_rule, midpoint_rule
from ..fem.points import PointBasis, as_points, check_same, check_space, total
from ..fem.reference import reference_element
from .readings import Readings, SumOfSquaresBlock, record


class Beams:
    """Straight beams, each of which reads the integral of the concentration along its length.

    Each beam is cut where it crosses from one cell to the next, and a Gauss rule integrates each piece exactly. A beam
    whose ends coincide is a point sensor: it reads the value at that point.

    Parameters
    ----------
    V
        A scalar function space, on a mesh in one, two or three dimensions.
    starts, ends
        The beams' ends, with shape (beams, d); one point serves for all. Under MPI every rank gives all the beams.
    segments
        Use Dang and Valkonen's approximate rule instead: cut each beam into this many equal segments, and spread each
        one's length evenly over the nodes of the cell that holds its midpoint.

    Attributes
    ----------
    starts, ends, lengths
        Read-only arrays, one row for each beam.
    """

    def __init__(self, V: Any, starts: ArrayLike, ends: ArrayLike, *, segments: int | None = None) -> None:
        check_space(V)
        self._space = V
        first, last = as_points(V, starts, "starts"), as_points(V, ends, "ends")
        if min(len(first), len(last)) == 0 or (len(first) != len(last) and min(len(first), len(last)) > 1):
            raise ValueError(f"each beam needs a start and an end, but there are {len(first)} and {len(last)}")
        if segments is not None and not (isinstance(segments, Integral) and segments >= 1):
            raise ValueError(f"segments must be a whole number from 1 up, not {segments!r}")
        self.starts, self.ends = (np.array(ends) for ends in np.broadcast_arrays(first, last))
        self.lengths = np.linalg.norm(self.ends - self.starts, axis=1)
        for array in (self.starts, self.ends, self.lengths):
            array.flags.writeable = False

        self._cells = cells = cells_of(V.mesh())
        if segments is None:
            rule = gauss_rule(cells, self.starts, self.ends, reference_element(V).degree)
        else:
            rule = midpoint_rule(len(self), segments)
        points = self.starts[rule.lines] + rule.fractions[:, None] * (self.ends - self.starts)[rule.lines]
        location = cells.locate(points)
        lost = np.r_[rule.lines[~location.found], np.flatnonzero(~cells.locate(np.r_[self.starts, self.ends]).found)]
        if lost.size:
            i = (lost % len(self)).min()
            raise ValueError(f"beam {i}, from {self.starts[i].tolist()} to {self.ends[i].tolist()}, leaves the mesh")

        basis = PointBasis(V, points, location)
        shares = basis.phi if segments is None else np.full(basis.phi.shape, 1 / basis.phi.shape[1])
        weights = rule.weights * np.where(self.lengths > 0, self.lengths, 1.0)[rule.lines]
        self._transpose = basis.rows(weights[:, None] * shares, rule.lines).tocsc()
        self._columns = self._transpose.T

    def __len__(self) -> int:
        return len(self.starts)

    def function_space(self) -> Any:
        """The space whose functions the beams read."""
        return self._space

    @property
    def matrix(self) -> PETSc.Mat:
        """The sparse matrix from a function's values to the integrals. Collective on first use."""
        return self._matrix

    @cached_property
    def _matrix(self) -> PETSc.Mat:
        local = self._transpose.tocsr()
        csr = (local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data)
        sizes = ((local.shape[0], None), (None, len(self)))
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._space.comm).transpose(PETSc.Mat())

    def integrate(self, u: Function) -> np.ndarray:
        """The integral of ``u`` along each beam. Not taped."""
        if not isinstance(u, Function) or u.function_space() != self._space:
            raise ValueError("the beams read only Functions in the space that they were made for")
        check_unmoved(self._space.mesh(), self._cells, "the beams")
        return total(self._space.comm, self._read(u.dat.data_ro))

    def misfit(self, u: Function, readings: ArrayLike, weights: ArrayLike | None = None) -> AdjFloat:
        """The taped ``sum(weights * (integrate(u) - readings)**2) / 2``. A reading that is NaN is left out."""
        squares = SumOfSquaresBlock((len(self),), readings, weights)
        check_same(self._space.comm, "readings or their weights", squares.readings, squares.weights)
        return squares.apply(record(IntegrationBlock(self), [u], Readings(self.integrate(u))))

    def _read(self, states: np.ndarray) -> np.ndarray:
        """This rank's share of the integrals of one state, or of each row of states."""
        return (self._columns @ states.T).T

    def _spread(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of :meth:`_read`."""
        return (self._transpose @ weights.T).T


class IntegrationBlock(Block):
    """The linear map from a function to its readings."""

    def __init__(self, beams: Beams) -> None:
        super().__init__()
        self.beams = beams

    def recompute_component(self, inputs: list, *unused: Any) -> Readings:
        return Readings(self.beams.integrate(inputs[0]))

    def evaluate_tlm_component(self, inputs: list, tlm_inputs: list, *unused: Any) -> np.ndarray:
        return self.beams.integrate(tlm_inputs[0])

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, *unused: Any) -> Cofunction:
        adjoint = Cofunction(self.beams.function_space().dual())
        adjoint.dat.data_wo[:] = self.beams._spread(adj_inputs[0])
        return adjoint

    def evaluate_hessian_component(self, inputs: list, hessian_inputs: list, *unused: Any) -> Cofunction:
        return self.evaluate_adj_component(inputs, hessian_inputs)
