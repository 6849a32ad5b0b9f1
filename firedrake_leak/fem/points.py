"""A function space's basis at given points."""

from functools import cached_property
from typing import Any
from zlib import crc32

import numpy as np
from firedrake import Cofunction, Function
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy import sparse

from .cells import Location, cell_nodes, cells_of
from .reference import reference_element
from .spaces import scalar_space


def check_space(V: Any, vectors: bool = False) -> None:
    """Refuse anything but a finite element space of scalars, or of ``vectors`` if they are allowed."""
    if not hasattr(V, "ufl_element") or isinstance(V, Function):
        raise TypeError(f"expected a Firedrake FunctionSpace, not {type(V).__name__}")
    if len(V) > 1:
        raise ValueError("the function space must be scalar, not mixed: give one of its parts, such as W.sub(1)")
    element = V.ufl_element()
    if element.family() == "Real" or len(V.value_shape) > vectors:
        kinds = "scalar or a VectorFunctionSpace" if vectors else "scalar"
        raise ValueError(f"the function space must be {kinds}, such as FunctionSpace(mesh, 'CG', 2)")
    if "Piola" in element.mapping():
        raise ValueError(f"{element.family()} elements are Piola-mapped, which is not supported: use 'CG' or 'DG' ones")


def check_same(comm: MPI.Comm, name: str, *arrays: ArrayLike) -> None:
    """Refuse, on every rank, arrays that differ between ranks. Collective."""
    if comm.size == 1:
        return
    # Adding zero makes -0.0 and 0.0 alike.
    digests = comm.allgather([crc32((np.asarray(array, dtype=float) + 0.0).tobytes()) for array in arrays])
    if odd := [rank for rank, digest in enumerate(digests) if digest != digests[0]]:
        raise ValueError(
            f"the {name} differ between ranks 0 and {odd[0]}, but every rank must give all of them: "
            "seed a random generator alike on every rank, or broadcast them"
        )


def as_points(V: Any, points: ArrayLike, name: str = "points") -> np.ndarray:
    """A new (n, d) array of finite coordinates, the same on every rank. Collective."""
    dimension = V.mesh().coordinates.function_space().value_size
    array = np.array(points, dtype=float)
    check_same(V.comm, name, array)
    if array.size == 0 or (array.ndim < 2 and dimension in (1, array.size)):
        array = array.reshape(-1, dimension)
    if array.ndim != 2 or array.shape[1] != dimension:
        raise ValueError(f"{name} must have shape (n, {dimension}) on this mesh, not {array.shape}")
    if (bad := np.flatnonzero(~np.isfinite(array).all(axis=1))).size:
        raise ValueError(f"{name}[{bad[0]}] is not finite: {array[bad[0]].tolist()}")
    return array


def total(comm: MPI.Comm, local: ArrayLike) -> np.ndarray:
    """The sum of an array over all ranks."""
    array = np.array(local, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, array)
    return array


class PointBasis:
    """The basis functions of ``V`` that do not vanish at each point, with their values and gradients.

    The points are the same on every rank, and exactly one rank owns each. Every method is collective. On a vector
    space, values and weights have a second axis for the components.

    Attributes
    ----------
    owned
        Whether this rank owns the point. The rows of the arrays below are zero where it does not.
    nodes, phi
        Local node numbers and basis values, with shape (points, nodes in a cell).
    """

    def __init__(self, V: Any, points: ArrayLike, location: Location | None = None) -> None:
        self.space, self.points = V, as_points(V, points)
        self._cells, self._element = cells_of(V.mesh()), reference_element(V)
        self.location = location = location or self._cells.locate(self.points)
        if (lost := np.flatnonzero(~location.found)).size:
            raise ValueError(f"point {lost[0]}, {self.points[lost[0]].tolist()}, is outside the mesh")
        self.owned = location.cells >= 0
        self._where = location.cells[self.owned], location.xi[self.owned]
        self.nodes = self._pad(cell_nodes(V)[self._where[0]])
        self.phi = self._pad(self._element.values(self._where[1]))

    @cached_property
    def dphi(self) -> np.ndarray:
        """The basis's gradients, with shape (points, nodes in a cell, dimension)."""
        return self._pad(self._element.gradients(self._where[1]) @ np.linalg.inv(self._cells.jacobian(*self._where)))

    def holds(self, points: ArrayLike) -> bool:
        """Whether this is still the basis at these points: neither they nor the mesh have moved."""
        return np.array_equal(self.points, points) and self._cells is cells_of(self.space.mesh())

    def values(self, f: Function) -> np.ndarray:
        """The values of ``f``, in the order of the points."""
        return total(self.space.comm, np.einsum("ne...,ne->n...", self._nodal(f), self.phi))

    def gradients(self, f: Function) -> np.ndarray:
        """The gradients of ``f``, with the coordinate as the last axis."""
        return total(self.space.comm, np.einsum("ne...,ned->n...d", self._nodal(f), self.dphi))

    def dipoles(self) -> tuple[np.ndarray, np.ndarray]:
        """Stencils that differentiate exactly: ``grad(f)(points[i]) = f(stencils[i]) @ weights[i]`` in this space.

        Each stencil lies well inside its point's cell. The shapes are (points, stencil, dimension).
        """
        element, (cells, xi) = self._element, self._where
        inside = element.centre + (element.samples - element.centre) / 2
        stencils = self._cells.position(np.repeat(cells, len(inside)), np.tile(inside, (len(cells), 1)))
        weights = np.linalg.pinv(element.values(inside)).T @ self.dphi
        return total(self.space.comm, self._pad(stencils.reshape(len(xi), *inside.shape))), total(
            self.space.comm, weights
        )

    def scatter(self, weights: ArrayLike) -> Cofunction:
        """The functional ``v -> sum(weights * v(points))``: the transpose of :meth:`values`."""
        functional = Cofunction(self.space.dual())
        functional.dat.data_wo[:] = self.load(weights)
        return functional

    def load(self, weights: ArrayLike) -> np.ndarray:
        """This rank's entries of :meth:`scatter`."""
        return self._matrix @ np.asarray(weights, dtype=float)

    @cached_property
    def _matrix(self) -> sparse.csc_array:
        return self.rows(self.phi).tocsc()

    def rows(self, entries: np.ndarray, columns: np.ndarray | None = None) -> sparse.csr_array:
        """This rank's rows of the matrix (nodes, columns) to which point ``i`` adds ``entries[i]`` in ``columns[i]``.

        By default each point has a column of its own.
        """
        columns = np.arange(len(self.points)) if columns is None else columns
        shape = (self.space.dof_dset.size, int(columns.max(initial=-1)) + 1)
        nodes, values = self.nodes[self.owned].ravel(), entries[self.owned].ravel()
        columns = np.repeat(columns[self.owned], self.nodes.shape[1])
        if self.space.comm.size == 1 or shape[1] == 0:
            return sparse.csr_array((values, (nodes, columns)), shape=shape)
        # A cell's nodes may belong to other ranks: PETSc's assembly sends the entries there.
        matrix = PETSc.Mat().create(self.space.comm)
        matrix.setSizes(((shape[0], None), (None, shape[1])))
        matrix.setType("aij")
        rows = scalar_space(self.space).dof_dset.lgmap.apply(nodes.astype(PETSc.IntType))
        matrix.setPreallocationCOO(rows, columns.astype(PETSc.IntType))
        matrix.setValuesCOO(values)
        local = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=shape)
        matrix.destroy()
        return local

    def _nodal(self, f: Function) -> np.ndarray:
        if f.function_space() != self.space:
            raise ValueError("the function is not in the space that the points were located in")
        return self._pad(f.dat.data_ro_with_halos[self.nodes[self.owned]])

    def _pad(self, rows: np.ndarray) -> np.ndarray:
        padded = np.zeros((len(self.points), *rows.shape[1:]), dtype=rows.dtype)
        padded[self.owned] = rows
        return padded
