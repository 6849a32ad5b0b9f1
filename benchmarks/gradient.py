"""One misfit and gradient on the paper's problem: the fused block, the plain tape, and bare PETSc."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
from firedrake import dot, dx, grad
from firedrake.petsc import PETSc

from firedrake_leak.model.stepping.time_grid import GAMMA

from .measuring import median_seconds
from .paper_problem import AIR, Problem

ROUNDS = 5  # the ways take turns, so that a change in the machine's speed touches them all


def bare_petsc(problem: Problem) -> Callable[[int], None]:
    """One LU, and as many solves each way as the block makes. Assembly is not counted."""
    u, v = fd.TrialFunction(problem.V), fd.TestFunction(problem.V)
    form = problem.steps / GAMMA * u * v + AIR[0] * dot(grad(u), grad(v)) + dot(fd.as_vector(AIR[1:]), grad(u)) * v
    matrix = fd.assemble(form * dx, bcs=problem.bc).petscmat
    x, b = matrix.createVecs()
    b.set(1.0)

    def work(_: int) -> None:
        factors = PETSc.PC().create(PETSc.COMM_SELF)
        factors.setOperators(matrix)
        factors.setType("lu")
        factors.setFactorSolverType("petsc")
        factors.setFactorOrdering("nd")
        factors.setUp()
        for solve in (factors.apply, factors.applyTranspose):
            for _ in range(2 * problem.steps):
                solve(b, x)
        factors.destroy()

    return work


def seconds() -> dict[str, float]:
    """CPU seconds for each way, after checking that the block and the tape agree."""
    problem = Problem()
    plain, euler = problem.plain("sdirk2"), problem.plain("backward-euler")
    (ours, our_slopes), (theirs, their_slopes) = (problem.gradient(Jhat, -0.1) for Jhat in (problem.fused, plain))
    gaps = [
        np.linalg.norm(a.dat.data_ro - b.dat.data_ro) / np.linalg.norm(b.dat.data_ro)
        for a, b in zip(our_slopes, their_slopes, strict=True)
    ]
    if not (gap := max(abs(ours / theirs - 1), *gaps)) < 1e-10:
        raise AssertionError(f"the block and the plain tape differ by {gap:.1e}")
    ways = {
        "block": (lambda i: problem.gradient(problem.fused, i / 100), 7),
        "bare": (bare_petsc(problem), 7),
        "tape": (lambda i: problem.gradient(plain, i / 100), 1),
        "euler tape": (lambda i: problem.gradient(euler, i / 100), 1),
    }
    # The first round also fills caches, which the median leaves out.
    rounds = [[median_seconds(work, repeats, first=10 * i) for work, repeats in ways.values()] for i in range(ROUNDS)]
    return dict(zip(ways, np.median(rounds, axis=0).tolist(), strict=True)) | {"gap": gap}
