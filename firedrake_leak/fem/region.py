"""A part of a mesh: the nearest point in it, and the exact minima of a function over it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import FacetNormal, Function, FunctionSpace, assemble
from mpi4py import MPI
from numpy.typing import ArrayLike
from pyadjoint import stop_annotating
from pyop2 import op2

from .cells import TIE_BREAK, cell_nodes, cells_of, elect
from .marking import WHOLE, marked
from .points import as_points, check_space, total
from .polytopes import minimise_quadratics
from .reference import reference_element

REFINEMENTS = 20  # most Newton steps in a cell where one is not exact
INSET = 1e-6  # the share of a cell by which a discontinuous function's minimum is kept off its edge
PROBE = 1e-4  # the share of a cell by which a point is pushed, to find the walls that hold it

Expansion = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""From one reference point in each cell to an objective's values, gradients and Hessians there."""


class Region:
    """The whole mesh of ``V``, or part of it. Every method is collective.

    Parameters
    ----------
    where
        ``None`` for the whole mesh; a box ``[(low, high), ...]``, which may cut through cells; one or more ids of
        cells or, if no cell has them, of the boundary; a measure such as ``dx(1)`` or ``ds(3)``; or a UFL condition,
        which selects the cells at whose centres it holds.

    Attributes
    ----------
    bounds, diameter
        The lower and upper corners of the bounding box, and the distance between them.
    cell_size
        The mean width of a cell.
    on_boundary, is_whole
        Whether the region is made of facets, and whether it is all of the mesh.
    """

    def __init__(self, V: Any, where: Any = None) -> None:
        check_space(V)
        self.space, self.comm = V, V.comm
        self._cells, self._element, self._nodes = cells_of(V.mesh()), reference_element(V), cell_nodes(V)
        cells = self._cells
        self._box = _as_box(where, cells.dimension)
        self._cut = np.zeros(len(self._nodes), dtype=bool)
        # The region is made of pieces: each is a cell, in `_members`, or one facet of that cell.
        if where is None or self._box is not None:
            low, high = cells.bounds if self._box is None else self._box
            meets = (cells.upper >= low - cells.rounding) & (cells.lower <= high + cells.rounding)
            self._members = np.flatnonzero(meets.all(axis=1))
            self._facets = np.full(len(self._members), WHOLE)
            self._cut = ((cells.lower < low) | (cells.upper > high)).any(axis=1)
        else:
            self._members, self._facets = marked(V.mesh(), where)
        self._allowed = np.isin(np.arange(len(self._nodes)), self._members)

        lower, upper = cells.lower[self._members], cells.upper[self._members]
        sums = [len(lower), (upper - lower).max(axis=1).sum(), (self._facets != WHOLE).sum()]
        count, widths, facets = total(self.comm, sums)
        if count == 0:
            raise ValueError(f"the region {where} holds no cell of the mesh, and no part of its boundary")
        self.on_boundary, self.is_whole = bool(facets), where is None
        if self.on_boundary:
            pieces, samples = np.nonzero(self._on_facets(cells.element.samples))
            lower = upper = cells.position(self._members[pieces], cells.element.samples[samples])
        corners = np.array(self.comm.allgather((lower.min(axis=0, initial=np.inf), upper.max(axis=0, initial=-np.inf))))
        self.bounds = self._clip(np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)]))
        self.diameter = float(np.linalg.norm(self.bounds[1] - self.bounds[0]))
        self.cell_size = float(widths / count)

    def contains(self, points: ArrayLike) -> np.ndarray:
        """Whether each point is in the region."""
        points = as_points(self.space, points)
        if self.on_boundary:
            return np.linalg.norm(self.clamp(points) - points, axis=1) <= 1e-9 * self.cell_size
        return self._cells.locate(points, self._allowed).found & (self._clip(points) == points).all(axis=1)

    def clamp(self, points: ArrayLike) -> np.ndarray:
        """The nearest point of the region to each point."""
        given = as_points(self.space, points)
        clamped = np.clip(given, *self.bounds)
        for i in range(len(given)) if self.on_boundary else np.flatnonzero(~self.contains(clamped)):
            clamped[i] = self._nearest(given[i])
        return clamped

    def blocked(self, points: np.ndarray, *, both_ways: bool = False) -> np.ndarray:
        """For each point of the region, the orthogonal projection on the directions in which it meets a wall.

        The shape is (n, d, d). With ``both_ways``, only the directions in which the region is flat count.
        """
        count, dimension = points.shape
        push = PROBE * self.cell_size * np.eye(dimension)
        pushed = (points[:, None, None] + np.array([push, -push])).reshape(-1, dimension)
        ahead, behind = (pushed - self.clamp(pushed)).reshape(count, 2, dimension, dimension).swapaxes(0, 1)
        # The share of a push that is refused is 1 across a flat region, and ½ at a wall that has room on one side.
        refused = np.round((ahead - behind) / (2 * PROBE * self.cell_size), 6)
        shares, axes = np.linalg.eigh((refused + refused.swapaxes(1, 2)) / 2)
        return np.einsum("nik,nk,njk->nij", axes, shares > (0.75 if both_ways else 0.25), axes)

    def centres_near(self, point: np.ndarray, count: int) -> np.ndarray:
        """The centres of the cells that are nearest to a point, nearest first."""

        def nearest(centres: np.ndarray) -> np.ndarray:
            beside = point + 1e-6 * self.cell_size * TIE_BREAK[: len(point)]
            return centres[np.argsort(np.linalg.norm(centres - beside, axis=1))[:count]]

        centres = self._cells.centres[np.unique(self._members)]
        return self.clamp(nearest(np.concatenate(self.comm.allgather(nearest(centres)))))

    def across_seams(self, points: np.ndarray) -> np.ndarray:
        """The same points, but those on the seam of a periodic mesh are given the coordinates of its other side."""
        if not self._seams.any() or len(points) == 0:
            return points
        (low, high), near = self.bounds, 1e-9 * self.cell_size
        other = np.select(
            [self._seams & (points <= low + near), self._seams & (points >= high - near)], [high, low], points
        )
        return np.where(self.contains(other)[:, None], other, points)

    @cached_property
    @stop_annotating()
    def _seams(self) -> np.ndarray:
        """Whether the mesh is periodic along each axis, and the region reaches round: no boundary faces that way."""
        mesh, cells = self.space.mesh(), self._cells
        if mesh.coordinates.ufl_element() in ufl.H1:
            return np.zeros(cells.dimension, dtype=bool)
        walls = [ufl.ds_v, ufl.ds_t, ufl.ds_b] if mesh.extruded else [ufl.ds]
        areas = np.array([sum(assemble(abs(n) * ds) for ds in walls) for n in FacetNormal(mesh)])
        whole = (self.bounds == cells.bounds).all(axis=0)
        return whole & (areas <= 1e-9 * self.cell_size ** (cells.dimension - 1))

    def minima(self, f: Function, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The global minimum of ``f``, then up to ``count - 1`` other local minima, lowest first: (points, values).

        Exact for linear and quadratic elements on simplices. Other elements start from a lattice in each cell and
        refine by Newton's method.
        """
        element, cells = self._element, self._members
        nodal = f.dat.data_ro_with_halos[self._nodes[cells]]
        if not self.comm.allreduce(bool(np.isfinite(nodal).all()), MPI.LAND):
            raise ValueError("the function to minimise is not finite")
        polynomials = nodal @ element.coefficients.T
        sampled = polynomials @ element.monomials(element.samples).T
        if self.on_boundary:
            sampled[~self._on_facets(element.samples)] = np.inf
        lowest, whole = sampled.min(axis=1), ~self._cut[cells]

        # No monomial exceeds 1 on the cell, which bounds each cell's minimum from below and rules out nearly all.
        ceiling = self.comm.allreduce(lowest[whole].min(initial=np.inf), MPI.MIN)
        chosen = polynomials[:, 0] - np.abs(polynomials[:, 1:]).sum(axis=1) < ceiling
        chosen |= _first(np.where(whole, lowest, np.inf), self._order(cells))
        start = element.samples[sampled.argmin(axis=1)]
        if count > 1:
            lowest[~whole] = self._polish(np.flatnonzero(~whole), polynomials[~whole], start[~whole])[1]
            local = self._local_minima(lowest)
        else:
            local = np.zeros_like(chosen)
        chosen |= local
        points, values = self._polish(np.flatnonzero(chosen), polynomials[chosen], start[chosen])
        least = self.comm.allreduce(values.min(initial=np.inf), MPI.MIN)  # a rank's own lowest may lie on a slope
        keep = local[chosen] | (_first(values, self._order(cells[chosen])) & (values == least))
        return self._distinct(points[keep], values[keep], count)

    def _polish(self, pieces: np.ndarray, polynomials: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        element, axes = self._element, range(self._cells.dimension)

        def expansion(xi: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            def at(*along: int) -> np.ndarray:
                return np.einsum("nm,nm->n", element.monomials(xi, *along), polynomials)

            return at(), np.array([at(i) for i in axes]).T, np.array([[at(i, j) for i in axes] for j in axes]).T

        exact = element.degree <= 2 and (self._cells.affine or self._box is None)
        points, values = self._minimise(pieces, start, expansion, exact)
        if self.space.ufl_element() not in ufl.H1:  # On an edge, the point might be given to the neighbouring cell.
            centres = self._cells.position(self._members[pieces], self._centres(pieces))
            points = self._clip(points + (INSET if element.degree else 1.0) * (centres - points))
        return points, values

    def _nearest(self, point: np.ndarray) -> np.ndarray:
        geometry, cells = self._cells, self._members
        lower, upper = geometry.lower[cells] - point, geometry.upper[cells] - point
        farthest = np.linalg.norm(np.maximum(-lower, upper), axis=1)[~self._cut[cells]]
        reach = self.comm.allreduce(farthest.min(initial=np.inf), MPI.MIN)
        pieces = np.flatnonzero(np.linalg.norm(np.clip(0, lower, upper), axis=1) <= reach)
        cells = cells[pieces]

        def expansion(xi: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            gap, jacobian = geometry.position(cells, xi) - point, geometry.jacobian(cells, xi)
            return (gap**2).sum(axis=1) / 2, np.einsum("ni,nij->nj", gap, jacobian), jacobian.swapaxes(1, 2) @ jacobian

        points, distances = self._minimise(pieces, self._centres(pieces), expansion, geometry.affine)
        won, _ = elect(self.comm, 1, np.zeros(len(cells), dtype=int), distances)
        return total(self.comm, points[won].sum(axis=0))

    def _minimise(
        self, pieces: np.ndarray, xi: np.ndarray, expansion: Expansion, exact: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Minimise on each piece by damped quadratic steps. A cell that misses the box gives an infinite value."""
        cells = self._members[pieces]
        value, gradient, hessian = expansion(xi)
        points = self._cells.position(cells, xi)
        value = np.where((self._clip(points) == points).all(axis=1), value, np.inf)
        damping = np.ones(len(cells))
        for _ in range(1 if exact else REFINEMENTS):
            step = damping[:, None] * minimise_quadratics(hessian, gradient, *self._constraints(pieces, xi))
            if self._box is not None and not self._cells.affine:  # the box's walls are curved in such a cell
                step = self._cells.pull_back(cells, self._clip(self._cells.position(cells, xi + step))) - xi
            trial = expansion(xi + step)
            better = (trial[0] < value) & (self._element.excess(xi + step) < 1e-9)
            for kept, new in zip((xi, value, gradient, hessian), (xi + step, *trial), strict=True):
                kept[better] = new[better]
            damping = np.where(better, 1.0, damping / 4)
            if not (np.abs(step) > 1e-9).any():
                break
        return self._clip(self._cells.position(cells, xi)), value

    def _on_facets(self, xi: np.ndarray) -> np.ndarray:
        """Whether each of these reference points lies on each piece's facet, with shape (pieces, points)."""
        return (np.abs(xi @ self._element.normals.T - self._element.offsets) < 1e-12).T[self._facets]

    def _centres(self, pieces: np.ndarray) -> np.ndarray:
        """The reference coordinates of the centres of these pieces."""
        if not self.on_boundary:
            return np.tile(self._element.centre, (len(pieces), 1))
        corners = self._on_facets(self._element.vertices)[pieces]
        return corners @ self._element.vertices / corners.sum(axis=1, keepdims=True)

    def _constraints(self, pieces: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The half-spaces that keep a step from ``xi`` inside the cell and the box, or on the facet."""
        element, cells = self._element, self._members[pieces]
        normals, offsets = np.tile(element.normals, (len(cells), 1, 1)), element.offsets - xi @ element.normals.T
        if self.on_boundary:
            inward = -element.normals[self._facets[pieces], None]
            return np.concatenate([normals, inward], axis=1), np.c_[offsets, np.zeros(len(cells))]
        if self._box is None or not self._cut[cells].any():
            return normals, offsets
        radii = self._cells.radii[cells, None]
        rows, points = self._cells.jacobian(cells, xi) / radii[:, None], self._cells.position(cells, xi)
        room = np.minimum(np.c_[points - self._box[0], self._box[1] - points] / radii, 10)
        return np.concatenate([normals, -rows, rows], axis=1), np.c_[offsets, room]

    def _local_minima(self, lowest: np.ndarray) -> np.ndarray:
        """Which cells are no higher than any cell with which they share a vertex, on any rank."""
        space = self.space if self.space.ufl_element() in ufl.H1 else FunctionSpace(self.space.mesh(), "CG", 1)
        nodes, floor = cell_nodes(space)[self._members], Function(space).dat
        data = floor.data_wo_with_halos
        data[:] = np.inf
        np.minimum.at(data, nodes, lowest[:, None])
        floor.local_to_global_begin(op2.MIN)
        floor.local_to_global_end(op2.MIN)
        floor.halo_valid = False
        size = self.comm.allreduce(np.abs(lowest[np.isfinite(lowest)]).max(initial=0), MPI.MAX)
        return lowest <= floor.data_ro_with_halos[nodes].min(axis=1) + 1e-13 * size

    def _distinct(self, points: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest candidates of all ranks, at least a cell apart."""

        def select(points: np.ndarray, values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
            left, kept = np.lexsort((points @ TIE_BREAK[: points.shape[1]], values)), list[int]()
            left = left[np.isfinite(values[left])]
            while len(left) and len(kept) < most:
                kept.append(left[0])
                left = left[np.linalg.norm(points[left] - points[left[0]], axis=1) > self.cell_size]
            return points[kept], values[kept]

        gathered = self.comm.allgather(select(points, values, 2 * count - 1))
        return select(np.concatenate([g[0] for g in gathered]), np.concatenate([g[1] for g in gathered]), count)

    def _order(self, cells: np.ndarray) -> np.ndarray:
        return self._cells.centres[cells] @ TIE_BREAK[: self._cells.dimension]

    def _clip(self, points: np.ndarray) -> np.ndarray:
        return points if self._box is None else np.clip(points, *self._box)


def _first(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """A mask of the one lowest value; ``order`` settles ties."""
    mask = values == values.min(initial=np.inf)
    return mask & (order == order[mask].min(initial=np.inf))


def _as_box(where: Any, dimension: int) -> np.ndarray | None:
    if where is None or isinstance(where, ufl.core.expr.Expr | ufl.Measure) or np.ndim(where) < 2:
        return None
    box = np.array(where, dtype=float).T
    if box.shape != (2, dimension) or not (box[0] <= box[1]).all():
        raise ValueError(f"a box needs (low, high) for each of {dimension} axes, not {where}")
    return box
