"""A measure in pyadjoint's own optimisers, where its rates and coordinates are ordinary unknowns; and in a pickle."""

import pickle
import subprocess
import sys
from importlib.util import find_spec

import firedrake as fd
import firedrake.adjoint  # without it, an assembled number is not taped
import numpy as np
import pytest
from firedrake import dx, grad, inner
from pyadjoint import Control, MinimizationProblem, ReducedFunctional, ROLSolver, TAOSolver, minimize
from pyadjoint.reduced_functional_numpy import ReducedFunctionalNumPy

import firedrake_leak as leak
from firedrake_leak.running import private_tape

POINTS, RATES = np.array([[0.29, 0.66], [0.71, 0.31]]), np.array([1.0, 0.6])
GUESS = POINTS + np.array([[0.03, -0.02], [-0.02, 0.03]]), [0.8, 0.8]
ROL_PARAMETERS = {
    "General": {"Secant": {"Type": "Limited-Memory BFGS", "Maximum Storage": 20}},
    "Step": {"Type": "Line Search", "Line Search": {"Descent Method": {"Type": "Quasi-Newton Method"}}},
    "Status Test": {"Gradient Tolerance": 1e-7, "Step Tolerance": 1e-12, "Iteration Limit": 200},
}


class Room:
    """Two sources and a diffusivity, seen by 40 beams."""

    def __init__(self):
        mesh = fd.UnitSquareMesh(8, 8)
        self.V, self.R = fd.FunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "R", 0)
        rng = np.random.default_rng(0)
        self.beams = leak.Beams(self.V, *rng.random((2, 40, 2)))
        exact = self.model(0.1).observe(leak.DiracMeasure(self.V, POINTS, RATES), self.beams)
        self.readings = rng.normal(exact, 0.002)
        problem = leak.SparseProblem(self.functional(()), bounds=[None, (0.01, 1)])
        self.minimum = flat(leak.SlidingNewton(problem).solve())

    def model(self, k):
        return leak.ConvectionDiffusion(self.V, k, (0.3, 0), fd.DirichletBC(self.V, 0, "on_boundary"))

    def functional(self, start=GUESS, **options):
        mu, k = leak.DiracMeasure(self.V, *start), fd.Function(self.R, val=0.12)
        with private_tape():
            J = self.model(k).misfit(mu, self.beams, None, self.readings)
            return ReducedFunctional(J, [Control(mu), Control(k)], **options)


@pytest.fixture(scope="module")
def room():
    return Room()


def flat(values):
    mu, k = values
    order = np.argsort(mu.points[:, 0])
    return np.r_[mu.rates[order], mu.points[order].ravel(), float(k)]


def with_scipy(Jhat):
    low, high = Jhat.controls[0].control.bounds()
    return minimize(Jhat, bounds=[[low, 0.01], [high, 1.0]], options={"ftol": 1e-14, "gtol": 1e-8, "maxcor": 20})


def with_plain_bounds(Jhat):
    return minimize(Jhat, bounds=[[0.0, 0.01], [10.0, 1.0]], options={"ftol": 1e-14, "gtol": 1e-8, "maxcor": 20})


def bounded(Jhat):
    return MinimizationProblem(Jhat, bounds=[Jhat.controls[0].control.bounds(), (0.01, 1.0)])


def with_tao(Jhat, kind="bqnls"):
    return TAOSolver(bounded(Jhat), {"tao_type": kind, "tao_gatol": 1e-6, "tao_grtol": 0}).solve()


def with_tao_s_hessians(Jhat):
    return with_tao(Jhat, "bntr")


def with_rol(Jhat):
    pytest.importorskip("ROL")
    return ROLSolver(bounded(Jhat), ROL_PARAMETERS).solve()


def assert_reaches_the_minimum(room, optimiser):
    assert room.minimum == pytest.approx(np.r_[RATES, POINTS.ravel(), 0.1], abs=0.02)
    assert flat(optimiser(room.functional())) == pytest.approx(room.minimum, abs=1e-4)


@pytest.mark.parametrize("optimiser", [with_scipy, with_plain_bounds, with_tao, with_tao_s_hessians, with_rol])
def test_each_optimiser_reaches_the_minimum_that_sliding_newton_finds(room, optimiser):
    assert_reaches_the_minimum(room, optimiser)


@pytest.mark.parallel(2)
def test_on_two_ranks():
    room = Room()
    for optimiser in (with_scipy, with_tao, *([with_rol] if find_spec("ROL") else [])):
        assert_reaches_the_minimum(room, optimiser)


@pytest.mark.parametrize("optimiser", [with_scipy, with_tao])
def test_an_optimiser_goes_on_from_sources_that_only_a_replay_has_put_on_the_tape(room, optimiser):
    Jhat = room.functional(())
    rough = [leak.DiracMeasure(room.V, *GUESS), fd.Function(room.R, val=0.12)]
    before = Jhat(rough)
    found = optimiser(Jhat)
    assert len(found[0]) == 2
    assert Jhat(found) < before
    direction = [found[0], fd.Function(room.R)]  # a result is an ordinary measure, also as a direction
    Jhat(rough)
    assert Jhat.tlm(direction) == pytest.approx(found[0]._ad_dot(Jhat.derivative()[0]))


def test_a_measure_that_is_held_stays_as_it_is(room):
    found, k = with_scipy(room.functional((POINTS, RATES), derivative_components=[1]))
    assert flat([found, k]) == pytest.approx(np.r_[RATES, POINTS.ravel(), 0.1], abs=1e-3)
    assert (found.points.tolist(), found.rates.tolist()) == (POINTS.tolist(), RATES.tolist())


@pytest.mark.parametrize("outside", [0.0, 0.5])
def test_gradient_and_hessian_in_two_measures_match_differences(room, outside):
    """One is of dipoles, and the other goes through arithmetic. A coordinate outside the mesh has no effect."""
    V, v = room.V, fd.TestFunction(room.V)
    mu, nu = leak.DiracMeasure(V, POINTS, RATES), leak.DiracMeasure(fd.VectorFunctionSpace(V.mesh(), "CG", 2))
    nu.assign(leak.DiracMeasure(nu.function_space(), [(0.55, 0.78)], [(0.1, -0.2)]))
    u = fd.Function(V)
    with private_tape():
        L = leak.point_source(2 * mu, v) + leak.point_source(nu, grad(v))
        fd.solve((inner(grad(fd.TrialFunction(V)), grad(v)) + fd.TrialFunction(V) * v) * dx == L, u)
        Jhat = ReducedFunctionalNumPy(
            ReducedFunctional(room.beams.misfit(u, room.readings), [Control(mu), Control(nu)])
        )
    x = Jhat.get_controls()
    assert x.tolist() == [*RATES, *POINTS.ravel(), 0.1, -0.2, 0.55, 0.78]
    x[4] += outside
    step = np.random.default_rng(0).normal(size=len(x))
    (ahead, slope_ahead), (behind, slope_behind) = ((Jhat(x + h * step), Jhat.derivative()) for h in (1e-5, -1e-5))
    Jhat(x)
    assert Jhat.derivative() @ step == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)
    assert (Jhat.derivative()[4] == 0) == bool(outside)
    assert Jhat.hessian(step) == pytest.approx((slope_ahead - slope_behind) / 2e-5, rel=1e-5, abs=1e-6)


def test_a_pickled_measure_finds_its_space_again(room):
    twin = leak.DiracMeasure(fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 2))
    Jhat, mu = room.functional(), leak.DiracMeasure(room.V, POINTS, RATES)
    copy, k = pickle.loads(pickle.dumps(mu)), fd.Function(room.R, val=0.1)
    assert copy.function_space() is room.V != twin.function_space()
    assert Jhat([copy, k]) == Jhat([mu, k])
    assert pickle.loads(pickle.dumps(Jhat.controls[0].control)).rates.tolist() == GUESS[1]


UNPICKLE = """
import pickle, sys
import firedrake as fd, pytest
import firedrake_leak as leak

mu = pickle.load(sys.stdin.buffer)
assert mu.rates.tolist() == [1.0, 0.6]
other = leak.DiracMeasure(fd.FunctionSpace(fd.RectangleMesh(8, 8, 2, 1), "CG", 2))
with pytest.raises(ValueError, match="unpickled.*DiracMeasure.V, mu.points, mu.rates."):
    mu.function_space()
own = leak.DiracMeasure(fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 2))
assert len(own + mu) == 2
"""


def test_in_another_process_a_pickled_measure_joins_a_space_like_its_own(room, pytestconfig):
    pickled = pickle.dumps(leak.DiracMeasure(room.V, POINTS, RATES))
    subprocess.run([sys.executable, "-c", UNPICKLE], input=pickled, check=True, cwd=pytestconfig.rootpath)
