"""The geometry of the cells that this rank owns, and the search for points in them."""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from .polytopes import solve_each
from .reference import reference_element

NEWTON_STEPS = 8  # to invert the map of a cell that is not affine
TIE_BREAK = np.array([1.0, np.sqrt(2) - 0.7, np.pi - 2.9])  # a direction that no mesh lines up with


class Location(NamedTuple):
    """Where points lie. ``cells`` is -1 unless this rank owns the point; ``found`` is the same on every rank."""

    cells: np.ndarray
    xi: np.ndarray
    found: np.ndarray


def cell_nodes(space: Any) -> np.ndarray:
    """The local node numbers of each owned cell. An extruded mesh's columns are unrolled, bottom first."""
    mesh = space.mesh()
    nodes = space.cell_node_map().values[: mesh.cell_set.size]
    if not mesh.extruded:
        return nodes
    if mesh.variable_layers or mesh.extruded_periodic:
        raise ValueError("extruded meshes with variable layers or periodic columns are not supported")
    return (nodes[:, None] + np.arange(mesh.layers - 1)[:, None] * space.offset).reshape(-1, nodes.shape[1])


class Cells:
    """Each owned cell as a map from the reference cell. Get one from :func:`cells_of`."""

    def __init__(self, mesh: Any) -> None:
        space = mesh.coordinates.function_space()
        self.comm = mesh.comm
        self.element = reference_element(space)
        self.dimension = self.element.dimension
        if space.value_size != self.dimension:
            raise ValueError("a surface or curve embedded in a higher dimension is not supported")
        coordinates = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, self.dimension)
        self.coordinates = mesh.coordinates.dat.data_ro.copy()

        # Cells are held relative to their centres, which keeps full precision far from the origin.
        nodes = coordinates[cell_nodes(space)]
        self.centres = self.element.values(self.element.centre[None])[0] @ nodes
        self.nodes = nodes - self.centres[:, None]
        self.jacobians = self.nodes.swapaxes(1, 2) @ self.element.gradients(self.element.centre[None])[0]
        self.inverses = np.linalg.inv(self.jacobians)
        outline = self.element.values(self.element.samples) @ self.nodes
        self.radii = np.abs(outline).max(axis=(1, 2), initial=0)
        self.lower, self.upper = self.centres + outline.min(axis=1), self.centres + outline.max(axis=1)

        corners = self.comm.allgather((self.lower.min(axis=0, initial=np.inf), self.upper.max(axis=0, initial=-np.inf)))
        #: The lower and upper corners of the whole mesh's bounding box.
        self.bounds = np.array([np.min(corners, axis=0)[0], np.max(corners, axis=0)[1]])

        #: How far rounding may have moved any coordinate.
        self.rounding = rounding = 32 * np.finfo(float).eps * np.abs(self.centres).max(initial=0)
        self.tolerances = 1e-10 + rounding * np.abs(self.inverses).max(axis=(1, 2), initial=0)
        flat = (self.element.samples - self.element.centre) @ self.jacobians.swapaxes(1, 2)
        bend = np.abs(outline - flat).max(axis=(1, 2), initial=0)
        self.affine = bool(self.comm.allreduce(bool((bend <= rounding + 1e-13 * self.radii).all()), MPI.LAND))
        curved = len(self.element.samples) > len(self.element.vertices)
        self._margins = 1e-8 * self.radii + 4 * rounding + curved * bend

        # One tree for each size of cell, so that a graded mesh gives as few candidates as a uniform one.
        sizes = np.floor(np.log2(self.radii))
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        self._trees = [(g, KDTree(self.centres[g]), (self.radii + self._margins)[g].max()) for g in groups]

    def position(self, cells: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Physical coordinates of one reference point in each of the cells."""
        return self.centres[cells] + self.displacement(cells, xi)

    def displacement(self, cells: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The same, measured from each cell's centre."""
        return np.einsum("ne,ned->nd", self.element.values(xi), self.nodes[cells])

    def jacobian(self, cells: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The derivative of :meth:`position` with respect to ``xi``."""
        return self.jacobians[cells] if self.affine else self.nodes[cells].swapaxes(1, 2) @ self.element.gradients(xi)

    def pull_back(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Reference coordinates of one point for each of the cells; NaN if the map cannot be inverted there."""
        inverses, target = self.inverses[cells], points - self.centres[cells]
        xi = self.element.centre + np.einsum("nij,nj->ni", inverses, target)
        if self.affine:
            return xi
        for _ in range(NEWTON_STEPS):
            xi = np.clip(xi, -1, 2)
            miss = np.einsum("nij,nj->ni", inverses, target - self.displacement(cells, xi))
            xi = xi + solve_each(inverses @ self.jacobian(cells, xi), miss)
        return np.where((np.abs(miss).max(axis=1) < 1e-7)[:, None], xi, np.nan)

    def around(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs (point, cell) such that the cell's bounding box holds the point."""
        which, cells = _join([_pairs(points, centres, group, radius) for group, centres, radius in self._trees])
        margins, at = self._margins[cells, None], points[which]
        inside = ((at >= self.lower[cells] - margins) & (at <= self.upper[cells] + margins)).all(axis=1)
        return which[inside], cells[inside]

    def along(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs (segment, cell) that include every cell that a segment touches."""
        found = []
        for group, centres, radius in self._trees:
            counts = np.ceil(np.abs(ends - starts).max(axis=1) / radius).astype(int) + 1
            segments, fractions = midpoints(counts)
            samples = starts[segments] + fractions[:, None] * (ends - starts)[segments]
            which, cells = _pairs(samples, centres, group, 1.5 * radius)
            found.append(np.divmod(np.unique(segments[which] * len(self.centres) + cells), len(self.centres)))
        return _join(found)

    def locate(self, points: np.ndarray, allowed: np.ndarray | None = None) -> Location:
        """Give each point to one cell of one rank, among the cells ``allowed``. Collective.

        A point that several cells share goes to the first of them in a fixed direction, whatever the partition.
        """
        which, cells = self.around(points)
        xi = self.pull_back(cells, points[which])
        inside = self.element.excess(xi) <= self.tolerances[cells]
        if allowed is not None:
            inside &= allowed[cells]
        which, cells, xi = which[inside], cells[inside], xi[inside]
        won, found = elect(self.comm, len(points), which, self.centres[cells] @ TIE_BREAK[: self.dimension])
        location = Location(np.full(len(points), -1), np.zeros(points.shape), found)
        location.cells[which[won]], location.xi[which[won]] = cells[won], xi[won]
        return location


def cells_of(mesh: Any) -> Cells:
    """The mesh's cells, kept on the mesh and rebuilt if its coordinates have changed. Collective."""
    cells = getattr(mesh, "_leak_cells", None)
    current = cells is not None and np.array_equal(cells.coordinates, mesh.coordinates.dat.data_ro)
    if not mesh.comm.allreduce(current, MPI.LAND):
        mesh._leak_cells = Cells(mesh)
    return mesh._leak_cells


def check_unmoved(mesh: Any, cells: Cells, made: str) -> None:
    """Refuse to go on with something that was made from cells that have moved since. Collective."""
    if cells_of(mesh) is not cells:
        raise ValueError(f"the mesh has moved: make {made} again")


def elect(comm: MPI.Comm, count: int, which: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose, for each of ``count`` items, the one bid with the lowest key on any rank.

    Bid ``i`` is for item ``which[i]``. Returns this rank's winning bids, and which items had a bid anywhere.
    """
    order = np.lexsort((keys, which))
    best = order[np.unique(which[order], return_index=True)[1]]
    lowest = np.full(count, np.inf)
    lowest[which[best]] = keys[best]
    comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
    best = best[keys[best] == lowest[which[best]]]
    winner = np.full(count, comm.size)
    winner[which[best]] = comm.rank
    comm.Allreduce(MPI.IN_PLACE, winner, MPI.MIN)
    return best[winner[which[best]] == comm.rank], winner < comm.size


def midpoints(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut unit interval ``i`` into ``counts[i]`` equal parts; give each part's interval and midpoint."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner] + 0.5) / counts[owner]


def _pairs(points: np.ndarray, centres: KDTree, cells: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)  # it serves once, so it is built in haste
    near = tree.sparse_distance_matrix(centres, radius, p=np.inf, output_type="ndarray")
    return near["i"], cells[near["j"]]


def _join(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    none = np.zeros(0, dtype=int)
    return np.concatenate([none, *(p[0] for p in pairs)]), np.concatenate([none, *(p[1] for p in pairs)])
