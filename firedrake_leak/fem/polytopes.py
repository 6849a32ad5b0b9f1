"""Many small problems at once: linear systems, and quadratics over polytopes."""

from itertools import combinations

import numpy as np

FEASIBLE = 1e-12  # slack on constraints whose normals are of order one


def solve_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve a stack of well-scaled systems; a singular one gives NaN."""
    regular = np.abs(np.linalg.det(np.nan_to_num(matrices))) > 1e-13
    safe = np.where(regular[..., None, None], matrices, np.eye(matrices.shape[-1]))
    return np.where(regular[..., None], np.linalg.solve(safe, vectors[..., None])[..., 0], np.nan)


def minimise_quadratics(
    hessians: np.ndarray, gradients: np.ndarray, normals: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """For each row, the global minimiser of ``g.x + x.H.x / 2`` over the bounded set ``normals @ x <= offsets``.

    The quadratics need not be convex. The minimiser is a stationary point of the interior, a face, an edge or a vertex,
    so all of those are tried. A row whose polytope is empty gives NaN.
    """
    count, constraints, dimension = normals.shape
    scale = np.maximum(np.abs(hessians).max(axis=(1, 2), initial=0), 1e-12 * np.abs(gradients).max(axis=1, initial=0))
    scale = np.where(scale > 0, scale, 1.0)
    hessians, gradients = hessians / scale[:, None, None], gradients / scale[:, None]

    stationary = []
    for size in range(dimension + 1):
        active = np.array(list(combinations(range(constraints), size)), dtype=int)
        system = np.zeros((count, len(active), dimension + size, dimension + size))
        right = np.zeros(system.shape[:-1])
        if size < dimension:
            system[..., :dimension, :dimension], right[..., :dimension] = hessians[:, None], -gradients[:, None]
        system[..., dimension:, :dimension] = normals[:, active]
        system[..., :dimension, dimension:] = normals[:, active].swapaxes(-1, -2)
        right[..., dimension:] = offsets[:, active]
        stationary.append(solve_each(system, right)[..., :dimension])
    points = np.concatenate(stationary, axis=1)

    feasible = (points @ normals.swapaxes(1, 2) <= offsets[:, None] + FEASIBLE).all(axis=2)
    values = np.einsum("nsi,nsi->ns", points, gradients[:, None] + points @ hessians / 2)
    best = points[np.arange(count), np.where(feasible, values, np.inf).argmin(axis=1)]
    return np.where(feasible.any(axis=1)[:, None], best, np.nan)
