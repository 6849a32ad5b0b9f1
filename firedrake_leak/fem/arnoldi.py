"""Arnoldi's method, for vectors that are shared out over ranks."""

from collections.abc import Callable, Iterator

import numpy as np
from mpi4py import MPI

from .points import total

Map = Callable[[np.ndarray], np.ndarray]


def arnoldi(
    comm: MPI.Comm, apply: Map, vector: np.ndarray, most: int, metric: Map = lambda vector: vector
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Grow a basis of the Krylov space of ``vector``, orthonormal in the inner product ``x . metric(y)``.

    After each new member it yields the basis, a row for each; the operator's matrix on it; and the norm of ``vector``.
    It ends after ``most`` members, or when the space is invariant.
    """
    basis, matrix = np.empty((most, len(vector))), np.zeros((most + 1, most))
    length = norm = float(np.sqrt(total(comm, vector @ metric(vector))))
    for j in range(most):
        if norm <= 1e-12 * np.abs(matrix).max():
            return
        basis[j] = vector / norm
        vector = apply(basis[j])
        for _ in range(2):  # a second pass restores the orthogonality that rounding spoils
            overlaps = total(comm, basis[: j + 1] @ metric(vector))
            vector = vector - overlaps @ basis[: j + 1]
            matrix[: j + 1, j] += overlaps
        matrix[j + 1, j] = norm = float(np.sqrt(total(comm, vector @ metric(vector))))
        yield basis[: j + 1], matrix[: j + 1, : j + 1], length
