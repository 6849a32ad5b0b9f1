"""The residuals of one term of a sum of squares, at the values that are on the tape, and their derivatives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from firedrake import Cofunction, Function
from mpi4py import MPI

from ...fem.values import is_real, local_values, set_local_values


class Rows(Protocol):
    """Some of the residuals r of ½‖r‖². Every method is collective, and every rank gets all the rows."""

    def columns(self, bundles: Mapping[Any, list], count: int) -> np.ndarray:
        """Return r, and beside it its derivative in each of ``count`` directions.

        ``bundles`` has each variable's tangent in each direction, where None stands for zero.
        """

    def seeds(self, rng: np.random.Generator) -> Iterator[tuple[Any, Any]]:
        """Yield each variable with its adjoint value, for a sum of the residuals with random signs."""


@dataclass(frozen=True)
class PointRows:
    """Σ ``weights`` × ``errors``²/2, where each of k errors is taken at each of p points; the shapes are (k, p).

    Attributes
    ----------
    partials
        For each variable, the errors' derivatives in its c components at the same point, with shape (k, p, c).
    comm
        The ranks among which the points are shared out, if they are.
    """

    weights: np.ndarray
    errors: np.ndarray
    partials: Mapping[Any, np.ndarray]
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF)

    def columns(self, bundles: Mapping[Any, list], count: int) -> np.ndarray:
        """See `Rows`. An error that has no weight has no row."""
        columns = np.zeros((*self.errors.shape, 1 + count))
        columns[..., 0] = self.errors
        for variable, partials in self.partials.items():
            for column, tangent in enumerate(bundles.get(variable, ()), start=1):
                if tangent is not None:
                    entries = local_values(tangent) if isinstance(tangent, Function) else np.asarray(tangent, float)
                    columns[..., column] += np.sum(partials * entries.reshape(-1, partials.shape[2]), axis=2)
        used = self.weights > 0
        return np.concatenate(self.comm.allgather(np.sqrt(self.weights[used])[:, None] * columns[used]))

    def seeds(self, rng: np.random.Generator) -> Iterator[tuple[Any, Any]]:
        """See `Rows`."""
        signs = random_signs(rng, self.weights.size, self.comm).reshape(self.weights.shape) * np.sqrt(self.weights)
        for variable, partials in self.partials.items():
            seed = np.einsum("kp,kpc->pc", signs, np.where(self.weights[..., None] > 0, partials, 0.0))
            yield variable, self._as_adjoint(variable.output, seed)

    def _as_adjoint(self, value: Any, seed: np.ndarray) -> Any:
        """Return an array as the adjoint of a variable that has this value."""
        if isinstance(value, Function):
            entries = np.array([self.comm.allreduce(seed.sum())]) if is_real(value) else seed.ravel()
            return set_local_values(Cofunction(value.function_space().dual()), entries)
        return seed.item() if isinstance(value, float) else seed.reshape(value.array.shape)


def random_signs(rng: np.random.Generator, count: int, comm: MPI.Comm) -> np.ndarray:
    """Return this rank's share of random signs. Every rank draws all, so that the generators stay in step."""
    shares = comm.allgather(count)
    return np.split(rng.choice([-1.0, 1.0], sum(shares)), np.cumsum(shares))[comm.rank]
