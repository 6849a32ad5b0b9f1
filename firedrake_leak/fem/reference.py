"""An element's basis on its reference cell, as polynomials that NumPy evaluates in bulk."""

from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
from FIAT import create_quadrature
from finat.physically_mapped import PhysicallyMappedElement
from scipy.spatial import ConvexHull


class ReferenceElement:
    """The basis functions of a scalar element, and the half-spaces that bound its cell.

    Attributes
    ----------
    normals, offsets
        The cell is the set of points with ``normals @ xi <= offsets``.
    powers
        One row of exponents for each monomial in ``2 xi - 1``; the constant comes first.
    coefficients
        Column ``i`` expands basis function ``i`` in those monomials.
    samples
        A lattice on the cell, fine enough to tell the element's functions apart.
    """

    def __init__(self, element: Any) -> None:
        if isinstance(element, PhysicallyMappedElement) or element.value_shape:
            raise ValueError(f"{type(element).__name__} elements are not supported: use a scalar Lagrange space")
        self._cell = element.cell
        self.vertices = np.array(element.cell.get_vertices(), dtype=float)
        self.centre = self.vertices.mean(axis=0)
        self.dimension = self.vertices.shape[1]
        self.normals, self.offsets = _half_spaces(self.vertices)

        degree = int(np.max(element.degree))
        self.samples = self._lattice(max(degree, 1))
        simplex = len(self.vertices) == self.dimension + 1
        powers = np.array(list(product(range(degree + 1), repeat=self.dimension)))
        self.powers = powers[powers.sum(axis=1) <= degree] if simplex else powers
        self.degree = int(self.powers.sum(axis=1).max())

        points = self._lattice(2 * degree + 1)
        table = _tabulate(element, points)
        self.coefficients = np.linalg.lstsq(self.monomials(points), table, rcond=None)[0]
        if not np.allclose(self.values(points), table, rtol=0, atol=1e-9):
            raise ValueError("the element is not polynomial on each cell: use a Lagrange space")

    @cached_property
    def inverse_mass(self) -> np.ndarray:
        """The inverse of the mass matrix on the reference cell."""
        rule = create_quadrature(self._cell, 2 * int(self.powers.max()))
        values = self.values(np.array(rule.get_points()))
        return np.linalg.inv(values.T * rule.get_weights() @ values)

    def monomials(self, xi: np.ndarray, *along: int) -> np.ndarray:
        """Each monomial at each point, differentiated once along every axis listed."""
        powers, factor = self.powers.copy(), np.ones(len(self.powers))
        for axis in along:
            factor *= 2 * powers[:, axis]
            powers[:, axis] = np.maximum(powers[:, axis] - 1, 0)
        for axis in range(self.dimension):
            factor = factor * np.vander(2 * xi[:, axis] - 1, powers.max() + 1, increasing=True)[:, powers[:, axis]]
        return factor

    def values(self, xi: np.ndarray) -> np.ndarray:
        """The basis, with shape (points, nodes)."""
        return self.monomials(xi) @ self.coefficients

    def gradients(self, xi: np.ndarray) -> np.ndarray:
        """The basis's gradients in reference coordinates, with shape (points, nodes, dimension)."""
        return np.stack([self.monomials(xi, axis) @ self.coefficients for axis in range(self.dimension)], axis=-1)

    def excess(self, xi: np.ndarray) -> np.ndarray:
        """How far each point is outside the cell; negative inside."""
        return (xi @ self.normals.T - self.offsets).max(axis=1)

    def _lattice(self, divisions: int) -> np.ndarray:
        points = np.array(list(product(np.linspace(0, 1, divisions + 1), repeat=self.dimension)))
        return points[self.excess(points) < 1e-12]


def reference_element(space: Any) -> ReferenceElement:
    """The reference element of a function space, or of one component of a vector space."""
    element = space.finat_element
    return _build(getattr(element, "base_element", element))


_build = cache(ReferenceElement)


def _tabulate(element: Any, points: np.ndarray) -> np.ndarray:
    """The basis at the points. FIAT has no product of three elements, so products are multiplied out here."""
    element = getattr(element, "product", element)
    if not hasattr(element, "factors"):
        return element.fiat_equivalent.tabulate(0, points)[(0,) * points.shape[1]].T
    table = np.ones((len(points), 1))
    for factor in element.factors:
        own, points = np.hsplit(points, [factor.cell.get_spatial_dimension()])
        table = (table[:, :, None] * _tabulate(factor, own)[:, None]).reshape(len(table), -1)
    return table


def _half_spaces(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if vertices.shape[1] == 1:
        return np.array([[-1.0], [1.0]]), np.array([0.0, 1.0])
    planes = ConvexHull(vertices).equations
    planes = np.unique(np.round(planes / np.abs(planes[:, :-1]).max(axis=1, keepdims=True)), axis=0)
    return planes[:, :-1], -planes[:, -1]
