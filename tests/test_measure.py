"""The measure as a pyadjoint control, on tapes that know nothing of our model."""

import copy
import gc
import subprocess
import sys

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from pyadjoint import Control, ReducedFunctional, taylor_test

from firedrake_leak import Beams, DiracMeasure, point_source
from firedrake_leak.fem import PointBasis


@pytest.fixture(scope="module")
def V():
    return fd.FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 2)


def taped(mu):
    V = mu.function_space()
    beams = Beams(V, [0.1, 0.2], [[0.9, 0.9], [1, 0.3], [0.2, 1]])
    pyadjoint.continue_annotation()
    u, v = fd.Function(V), fd.TestFunction(V)
    residual = (1 + u**2) * fd.dot(fd.grad(u), fd.grad(v)) * fd.dx - point_source(mu)
    problem = fd.NonlinearVariationalProblem(residual, u, fd.DirichletBC(V, 0, "on_boundary"))
    fd.NonlinearVariationalSolver(problem, solver_parameters={"snes_rtol": 1e-13, "snes_atol": 1e-14}).solve()
    J = beams.misfit(u, [0.1, np.nan, 0.3])
    pyadjoint.pause_annotation()
    return ReducedFunctional(J, Control(mu))


def test_derivative_and_tangent_through_a_nonlinear_solve(V):
    mu, h = DiracMeasure(V, [[0.3, 0.4], [0.5, 0.5]], [1, 2]), DiracMeasure(V, [[0.7, 0.2], [0.25, 0.6]], [2, -1])
    Jhat = taped(mu)
    assert taylor_test(Jhat, mu, h) > 1.95
    Jhat(mu)
    v = Jhat.derivative()
    assert isinstance(v, fd.Function)
    assert Jhat.tlm(h) == pytest.approx(PointBasis(V, h.points).values(v) @ h.rates)

    step = np.array([[1e-6, -2e-6], [0, 0]])
    ahead, behind = (Jhat(DiracMeasure(V, mu.points + sign * step, mu.rates)) for sign in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(PointBasis(V, mu.points).gradients(v)[0] @ step[0], rel=1e-5)


def test_the_source_as_a_function_can_be_scaled_and_goes_through_plain_solves(V):
    mu, h = DiracMeasure(V, [[0.3, 0.4]], [1]), DiracMeasure(V, [[0.7, 0.2]], [2])
    u, v = fd.Function(V), fd.TestFunction(V)
    pyadjoint.continue_annotation()
    fd.solve(fd.TrialFunction(V) * v * fd.dx == 0.5 * point_source(mu).riesz_representation() * v * fd.dx, u)
    J = Beams(V, [0.1, 0.2], [0.9, 0.9]).misfit(u, [0.1])
    pyadjoint.pause_annotation()
    assert fd.assemble(u * fd.dx) == pytest.approx(0.5)
    assert taylor_test(ReducedFunctional(J, Control(mu)), mu, h) > 1.95


def test_the_number_of_points_may_change(V):
    Jhat, three = taped(DiracMeasure(V)), DiracMeasure(V, [[0.3, 0.4], [0.5, 0.5], [0.8, 0.1]], [1, 2, 3])
    replayed = Jhat(three)
    assert Jhat(DiracMeasure(V)) == pytest.approx((0.1**2 + 0.3**2) / 2)
    pyadjoint.set_working_tape(pyadjoint.Tape())
    assert replayed == pytest.approx(taped(three).functional)


def test_a_source_on_an_edge_or_vertex_counts_once(V):
    mu = DiracMeasure(V, [[0.5, 0.5], [0.25, 0.3], [0, 0], [1, 0.6]], [1, 10, 100, 1000])
    assert point_source(mu).dat.data_ro.sum() == pytest.approx(1111)


def test_nothing_goes_stale_when_points_move_in_place(V):
    mu = DiracMeasure(V, [[0.3, 0.4]], [1])
    taped(mu)
    kept = copy.deepcopy(mu)
    mu.points[0], mu.rates[0] = (0.6, 0.7), 2
    assert (kept.points.tolist(), kept.rates.tolist()) == ([[0.3, 0.4]], [1])
    fresh = DiracMeasure(V, [[0.6, 0.7]], [2])
    assert np.array_equal(point_source(mu).dat.data_ro, point_source(fresh).dat.data_ro)
    Jhat = taped(mu)
    assert Jhat(Jhat.controls[0].tape_value()) == pytest.approx(Jhat(fresh))


def test_replays_keep_no_old_measures(V):
    def alive():
        gc.collect()
        return sum(type(thing) in (DiracMeasure, PointBasis) for thing in gc.get_objects())

    Jhat, counts = taped(DiracMeasure(V)), []
    for rounds in (2, 6):
        for x in np.linspace(0.2, 0.8, rounds):
            Jhat(DiracMeasure(V, [[x, 0.5]], [1]))
            Jhat.derivative()
        counts.append(alive())
    assert counts[1] <= counts[0]


@pytest.mark.parametrize(
    ("points", "rates", "cause"),
    [
        ([[0.5, 1.2]], [1], "outside the mesh"),
        ([[0.5, np.nan]], [1], "not finite"),
        ([[0.5, 0.5]], [np.nan], "must be finite"),
        ([[0.5, 0.5]], [1, 2], "as many rates"),
        ([[0.5, 0.5, 0.5]], [1], r"shape \(n, 2\)"),
    ],
)
def test_bad_measures(V, points, rates, cause):
    with pytest.raises(ValueError, match=cause):
        DiracMeasure(V, points, rates)


def test_pyadjoint_s_own_drivers_say_why_they_cannot_carry_a_measure(V):
    with pytest.raises(TypeError, match="SparseProblem"):
        pyadjoint.minimize(taped(DiracMeasure(V)))


def test_importing_changes_nothing(pytestconfig):
    script = """
import os, sys, firedrake_leak
assert not {"firedrake", "numpy"} & set(sys.modules)
import firedrake, pyadjoint
tape, environment = pyadjoint.get_working_tape(), dict(os.environ)
from firedrake_leak import *
assert pyadjoint.get_working_tape() is tape and not pyadjoint.annotate_tape() and dict(os.environ) == environment
assert "firedrake.adjoint" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=pytestconfig.rootpath)
