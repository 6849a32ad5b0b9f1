"""Bounded L-BFGS: SciPy's where each rank holds the whole vector, and PETSc's where it is shared out."""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.optimize import Bounds, minimize

MAX_STEPS = 500

#: How many steps the Hessian is built from. Beside a PDE solve, they cost nothing.
MEMORY = 40

#: One quasi-Newton step may gain little though much is left, so progress is judged over this many.
WINDOW = 5

Evaluate = Callable[[np.ndarray], tuple[float, np.ndarray]]


def minimise(
    evaluate: Evaluate,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    diagonal: np.ndarray,
    worthwhile: Callable[[float], float],
    comm: MPI.Comm | None,
    owned: np.ndarray,
    shared: np.ndarray,
) -> int:
    """Descend from ``start`` within bounds, and return the number of steps. ``evaluate`` sees every point tried.

    Parameters
    ----------
    evaluate
        Gives the function, which may be infinite, and its gradient.
    diagonal
        An estimate of the Hessian's diagonal. Unknowns and values are scaled so that the first step is Newton's
        for that matrix.
    worthwhile
        Gives, for the value reached, the least progress for which to go on.
    comm, owned, shared
        If the vector is distributed: its communicator, the entries that this rank answers for, and those of
        which every rank has a copy of rank 0's.
    """
    first, gradient = evaluate(start)
    diagonal = np.where(diagonal > 0, diagonal, 1.0)
    terms = diagonal * (np.clip(start - gradient / diagonal, lower, upper) - start) ** 2
    unit = comm.allreduce(terms[owned].sum()) if comm is not None else terms.sum()
    if unit == 0:
        return 0
    scale = np.sqrt(unit / diagonal)
    low, high = (lower - start) / scale, (upper - start) / scale
    values = [first]

    def scaled(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(np.select([z <= low, z >= high], [lower, upper], start + scale * z))
        # Line searches cannot interpolate an infinity. Any value above the start sends them back.
        return (value - first) / unit if np.isfinite(value) else 1.0, gradient * scale / unit

    def finished(value: float) -> bool:
        values.append(first + unit * value)
        return len(values) > WINDOW and values[-1 - WINDOW] - values[-1] <= worthwhile(values[-1])

    if comm is not None and comm.size > 1:
        _with_petsc(scaled, low, high, finished, comm, owned, shared)
    else:
        _with_scipy(scaled, low, high, finished)
    return len(values) - 1


def _with_scipy(evaluate: Evaluate, low: np.ndarray, high: np.ndarray, finished: Callable[[float], bool]) -> None:
    def callback(intermediate_result: dict[str, float]) -> None:
        if finished(intermediate_result["fun"]):
            raise StopIteration

    options = {"maxiter": MAX_STEPS, "maxcor": MEMORY, "maxls": 8, "ftol": 0.0, "gtol": 0.0}
    bounds = Bounds(low, high)
    minimize(
        evaluate, np.zeros_like(low), jac=True, method="L-BFGS-B", bounds=bounds, callback=callback, options=options
    )


def _with_petsc(
    evaluate: Evaluate,
    low: np.ndarray,
    high: np.ndarray,
    finished: Callable[[float], bool],
    comm: MPI.Comm,
    owned: np.ndarray,
    shared: np.ndarray,
) -> None:
    def vector(entries: np.ndarray) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(entries[owned].clip(PETSc.NINFINITY, PETSc.INFINITY), comm=comm)

    def value_and_gradient(_: PETSc.TAO, point: PETSc.Vec, result: PETSc.Vec) -> float:
        z = np.empty(len(owned))
        z[owned] = point.array_r
        z[shared] = comm.bcast(z[shared])
        value, gradient = evaluate(z)
        result.array[:] = gradient[owned]
        return value

    def test(tao: PETSc.TAO) -> None:
        steps, value, slope, *_ = tao.getSolutionStatus()
        if slope == 0 or steps >= MAX_STEPS or (steps > 0 and finished(value)):
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)

    tao = PETSc.TAO().create(comm)
    tao.setType("bqnls")
    tao.setObjectiveGradient(value_and_gradient, vector(np.zeros_like(low)))
    tao.setVariableBounds(vector(low), vector(high))
    tao.setConvergenceTest(test)
    tao.solve(vector(np.zeros_like(low)))
    tao.destroy()
