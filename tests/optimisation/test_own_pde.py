"""Tapes of ordinary Firedrake solves, which use nothing of our model."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from pyadjoint import AdjFloat, Control, ReducedFunctional, continue_annotation, pause_annotation

import firedrake_leak as leak

POINTS, RATES = np.array([[0.31], [0.74]]), np.array([1.0, 0.5])


@pytest.fixture(scope="module")
def V():
    return fd.FunctionSpace(fd.UnitIntervalMesh(24), "CG", 2)


def heat(mu, k):
    """Two steps of the heat equation, with one factorisation."""
    V = mu.function_space()
    u, trial, v = fd.Function(V), fd.TrialFunction(V), fd.TestFunction(V)
    left, right = (50 * trial * v + k * inner(grad(trial), grad(v))) * dx, 50 * u * v * dx + leak.point_source(mu)
    new = fd.Function(V)
    solver = fd.LinearVariationalSolver(fd.LinearVariationalProblem(left, right, new, constant_jacobian=True))
    for _ in range(2):
        solver.solve()
        u.assign(new)
    return u


def reaction(mu, k):
    """A steady state with cubic decay, which is as strong as the linear."""
    V = mu.function_space()
    u, v = fd.Function(V), fd.TestFunction(V)
    residual = (k * inner(grad(u), grad(v)) + (20 * u + 400 * u**3) * v) * dx - leak.point_source(mu)
    problem = fd.NonlinearVariationalProblem(residual, u)
    fd.NonlinearVariationalSolver(problem, solver_parameters={"snes_rtol": 1e-12}).solve()
    return u


def tape(V, equation, k=None):
    """The squared distance from the true state, relative to its size; ``k`` is a control if it is given."""
    true_k = fd.Function(fd.FunctionSpace(V.mesh(), "R", 0), val=0.1)
    seen, mu = equation(leak.DiracMeasure(V, POINTS, RATES), true_k), leak.DiracMeasure(V)
    size = fd.assemble((seen - fd.Function(V)) ** 2 * dx)
    continue_annotation()
    coefficient = true_k if k is None else fd.Function(true_k.function_space()).assign(k)
    J = fd.assemble((equation(mu, coefficient) - seen) ** 2 * dx) / size
    pause_annotation()
    return ReducedFunctional(J, [Control(mu)] if k is None else [Control(mu), Control(k)])


def assert_found(mu, distance, share):
    assert (np.abs(mu.points.T - POINTS) < distance) @ mu.rates == pytest.approx(RATES, rel=share), mu


@pytest.mark.parametrize("equation", [heat, reaction])
def test_each_solver_finds_the_leaks(V, method, equation):
    solver = method(
        leak.SparseProblem(tape(V, equation), 1e-3, curvature=False), {"max_iterations": 30, "tolerance": 0.1}
    )
    (mu,) = solver.solve()
    assert_found(mu, 0.05, 0.1)
    last = solver.history[-1]
    assert last.objective < 0.005
    assert last.pde_solves == (2 if equation is heat else 1) * (last.evaluations + last.derivatives)


def test_newton_counts_the_leaks_and_fits_a_plain_float(V):
    mu, k = leak.SlidingNewton(leak.SparseProblem(tape(V, heat, AdjFloat(0.13)), bounds=[None, (0.01, 1)])).solve()
    assert len(mu) == 2
    assert_found(mu, 1e-3, 1e-2)
    assert isinstance(k, AdjFloat)
    assert k == pytest.approx(0.1, rel=1e-2)
