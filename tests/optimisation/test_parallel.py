"""The solvers on a distributed mesh."""

import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import Control, ReducedFunctional

import firedrake_leak as leak
from firedrake_leak.running import private_tape

METHODS = leak.ForwardBackward, leak.SlidingForwardBackward, leak.SlidingNewton
WORLD = fd.COMM_WORLD


def flat(values):
    mu, speed = values
    order = np.lexsort(mu.points.T.round(4))
    return np.r_[mu.points[order].ravel(), mu.rates[order], float(speed)]


def gives_the_serial_answer(shared, alone):
    cases = [(method, {}, 12) for method in METHODS[:2]]
    cases += [(leak.SlidingNewton, statement, 9) for statement in ({}, {"alpha": None})]
    cases += [(leak.SlidingNewton, {"alpha": None, "curvature": False}, 9)]
    for method, statement, limit in cases:
        ours, serial = (method(yard.problem(**statement), {"max_iterations": limit}) for yard in (shared, alone))
        found = flat(ours.solve())
        assert all(np.array_equal(found, other) for other in WORLD.allgather(found))
        assert found == pytest.approx(flat(serial.solve()), abs=1e-4), (method, statement)
        assert (ours.objective, ours.reason) == (pytest.approx(serial.objective, rel=1e-5), serial.reason)


def fits_a_field_and_resumes(shared, alone, folder):
    def solve(yard, method, **parameters):
        W = fd.VectorFunctionSpace(yard.V.mesh(), "DG", 0)
        mu, f, wanted = leak.DiracMeasure(yard.V, yard.points, yard.rates), fd.Function(W), fd.Function(W)
        wanted.interpolate(fd.SpatialCoordinate(yard.V.mesh()))
        with private_tape():
            J = yard.model(*yard.air()).misfit(mu, yard.beams, None, yard.readings)
            Jhat = ReducedFunctional(J + fd.assemble((f - wanted) ** 2 * fd.dx) / 2, [Control(mu), Control(f)])
        solver = method(leak.SparseProblem(Jhat, 0.02, [None, (None, 0.3)], [None, (0, 1)]), parameters)
        found = solver.solve()[1].dat.data_ro
        return solver.objective, found, np.minimum(wanted.dat.data_ro / 2, 0.3)

    for method, limit in ((leak.SlidingForwardBackward, 24), (leak.SlidingNewton, 2)):
        path, serial = folder / f"{method.__name__}.h5", solve(alone, method, max_iterations=limit)[0]
        stored, restored = (solve(shared, method, max_iterations=limit // 2, checkpoint=path)[1] for _ in range(2))
        assert np.array_equal(restored, stored)
        plain, resumed = (solve(shared, method, max_iterations=limit, checkpoint=each) for each in (None, path))
        for objective, found, expected in (plain, resumed):
            assert found == pytest.approx(expected, abs=1e-3)
            assert objective == pytest.approx(serial, rel=1e-4)
        # Parallel sums come in no fixed order. L-BFGS magnifies that, so even two plain runs of it differ.
        if method is not leak.SlidingNewton:
            assert resumed[1] == pytest.approx(plain[1], abs=1e-7)


def stops_on_all_ranks_if_one_asks(shared):
    def interrupt(entry):
        if WORLD.rank == 1:
            signal.raise_signal(signal.SIGINT)

    def stop(entry):
        if WORLD.rank == 1:
            raise StopIteration

    for callback, reason in ((interrupt, "interrupted"), (stop, "callback")):
        solver = leak.SlidingNewton(shared.problem(), {"callback": callback})
        solver.solve()
        assert (solver.reason, len(solver.history)) == (reason, 2)


def recovers_from_a_step_that_the_model_refuses(shared):
    def refuse(mu):
        if mu.rates.sum() > 0.3:
            raise ArithmeticError

    problem = leak.SparseProblem(shared.functional(eval_cb_pre=refuse), 0.02)
    assert 0 < leak.ForwardBackward(problem, {"max_iterations": 1}).solve().rates.sum() <= 0.3


@pytest.mark.parallel([2, 3])
def test_on_several_ranks(yards):
    """One test for all, since starting the ranks costs more than any part."""
    shared, alone = yards(2), yards(2, alone=True)
    folder = Path(WORLD.bcast(tempfile.mkdtemp() if WORLD.rank == 0 else None))
    gives_the_serial_answer(shared, alone)
    fits_a_field_and_resumes(shared, alone, folder)
    stops_on_all_ranks_if_one_asks(shared)
    recovers_from_a_step_that_the_model_refuses(shared)
    if WORLD.rank == 0:
        shutil.rmtree(folder)


FAILING = """
from firedrake import *
from firedrake.adjoint import *
import firedrake_leak as leak
from firedrake_leak.optimisation import interrupts

def fail(mu):
    if len(mu) and COMM_WORLD.rank == 1:
        raise ArithmeticError("only this rank fails")

interrupts.PATIENCE = 0.5
V = FunctionSpace(UnitIntervalMesh(8), "CG", 2)
mu, model = leak.DiracMeasure(V), leak.ConvectionDiffusion(V, 1, None, DirichletBC(V, 0, "on_boundary"))
continue_annotation()
J = model.misfit(mu, leak.Beams(V, [0.2], [0.7]), None, [1.0])
leak.SlidingNewton(leak.SparseProblem(ReducedFunctional(J, Control(mu), eval_cb_pre=fail), alpha=0.0)).solve()
"""


def test_an_error_on_one_rank_ends_all_of_them():
    command = ["mpiexec", "-n", "2", sys.executable, "-c", FAILING]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300, cwd=Path(leak.__file__).parents[1])
    assert ended.returncode != 0
    assert "ArithmeticError: only this rank fails" in ended.stderr
