"""The forward–backward methods with sinks, and with rates of either sign."""

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import Control, ReducedFunctional

import firedrake_leak as leak
from firedrake_leak.running import private_tape


@pytest.mark.parametrize("method", [leak.ForwardBackward, leak.SlidingForwardBackward])
def test_sinks_mirror_sources(yard, method):
    sources, sinks = (
        method(leak.SparseProblem(yard.functional(readings=readings), 0.02, bounds), {"max_iterations": 12}).solve()
        for readings, bounds in [(yard.readings, (0, None)), (-yard.readings, (None, 0))]
    )
    assert len(sources) > 1
    assert (sinks.points, -sinks.rates) == (pytest.approx(sources.points), pytest.approx(sources.rates))


def test_with_either_sign_the_minimum_has_v_within_alpha_of_zero(yard):
    """F is convex in μ, so |v| ≤ α everywhere, with v = −α sign(β) at the leaks, proves the minimum."""
    alpha, truth = 0.5, leak.DiracMeasure(yard.V, yard.points, [1, -0.6])
    readings = yard.model(*yard.air()).observe(truth, yard.beams)
    Jhat = yard.functional(readings=readings, start=(yard.points, [0.1, 0.1]))  # one must change its sign
    problem = leak.SparseProblem(Jhat, alpha, (None, None))
    basic, sliding = leak.ForwardBackward(problem, {"max_iterations": 30}), leak.SlidingForwardBackward(problem)
    basic.solve()
    mu, v = sliding.solve(), Jhat.derivative()
    assert sliding.reason == "optimal"
    assert basic.objective == pytest.approx(sliding.objective, rel=0.1)
    assert np.abs(v.dat.data_ro).max() <= 1.001 * alpha
    at_leaks = fd.PointEvaluator(yard.V.mesh(), mu.points, tolerance=1e-10).evaluate(v)
    assert at_leaks == pytest.approx(-alpha * np.sign(mu.rates), rel=1e-3)
    near = np.linalg.norm(mu.points - yard.points[:, None], axis=2) < 0.1
    assert near @ mu.rates == pytest.approx(truth.rates, abs=0.25)


def test_rates_that_are_vectors_are_left_to_newton(yard):
    W = fd.VectorFunctionSpace(yard.V.mesh(), "CG", 1)
    mu, w = leak.DiracMeasure(W), fd.Function(W)
    with private_tape():
        Jhat = ReducedFunctional(fd.assemble(fd.action(leak.point_source(mu, fd.TestFunction(W)), w)), Control(mu))
    with pytest.raises(ValueError, match="SlidingNewton takes vectors"):
        leak.ForwardBackward(leak.SparseProblem(Jhat, 1.0))
