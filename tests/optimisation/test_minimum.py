"""What the solvers find, and that they descend on the way."""

from itertools import pairwise

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import firedrake_leak as leak

ALPHA = 0.02
LATTICE = np.stack(np.meshgrid(*[np.linspace(0, 1, 81)] * 2), axis=-1).reshape(-1, 2)


def assert_descends(history):
    for before, after in pairwise(history):
        assert after.objective <= before.objective + after.allowance + 1e-11 * before.objective
    assert history[-1].objective < history[0].objective / 10


def evaluate(f, points):
    """The values of f, by Firedrake's own evaluation."""
    return fd.PointEvaluator(f.function_space().mesh(), points, tolerance=1e-10).evaluate(f)


def test_all_solvers_reach_the_same_minimum_where_v_is_at_least_minus_alpha(yard):
    """F is convex in μ, so these conditions on v prove the minimum. The basic method nears it only as 1/iterations."""
    alpha, objectives = 0.5, []
    for method, curvature, tolerance in [
        (leak.SlidingNewton, None, 1e-3),
        (leak.SlidingNewton, False, 1e-3),
        (leak.SlidingForwardBackward, None, 1e-3),
        (leak.ForwardBackward, None, 0.02),
    ]:
        Jhat = yard.functional()
        solver = method(leak.SparseProblem(Jhat, alpha, curvature=curvature), {"tolerance": tolerance})
        mu = solver.solve()
        assert (solver.reason, solver.converged) == ("optimal", True)
        assert_descends(solver.history)

        objective, v = Jhat(mu) + alpha * mu.rates.sum(), Jhat.derivative()
        assert solver.objective == pytest.approx(objective, rel=1e-12)
        assert evaluate(v, LATTICE).min() >= -alpha * (1 + tolerance)
        assert evaluate(v, mu.points) == pytest.approx(-alpha, rel=tolerance)
        objectives.append(objective)
    assert objectives[1:3] == pytest.approx([objectives[0]] * 2, rel=1e-6)
    assert objectives[3] == pytest.approx(objectives[0], rel=0.01)


def test_the_objective_never_rises_beyond_allowances_whose_sum_is_finite(yard, method):
    solver = method(yard.problem(), {"max_iterations": 60})
    solver.solve()
    assert_descends(solver.history)
    for before, entry in pairwise(solver.history):
        assert 0 <= entry.allowance <= (entry.iteration % 10 == 0) * before.objective / entry.iteration**1.1


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("curvature", [None, False], ids=["Gauss-Newton", "quasi-Newton"])
def test_newton_finds_the_number_of_leaks_and_the_wind(yards, dimension, curvature):
    yard = yards(dimension)
    solver = leak.SlidingNewton(yard.problem(None, curvature=curvature))
    mu, speed = solver.solve()
    assert (solver.reason, len(mu)) == ("no further leak", 2)
    assert (solver.history[-1].jacobians > 0) == (curvature is None)
    assert_descends(solver.history)
    yard.assert_found(mu, 0.01, 0.02)
    assert float(speed) == pytest.approx(yard.speed, rel=0.05)


@pytest.mark.parametrize("dimension", [1, 3])
def test_sliding_finds_leaks_in_one_and_three_dimensions(yards, dimension):
    yard = yards(dimension)
    problem = leak.SparseProblem(yard.functional(), 0.1)
    yard.assert_found(leak.SlidingForwardBackward(problem, {"max_iterations": 100}).solve(), 0.05, 0.1)


@pytest.mark.parametrize("curvature", [None, False], ids=["Gauss-Newton", "quasi-Newton"])
def test_newton_finds_no_leak_in_noise(yard, curvature):
    noise = np.random.default_rng(0).normal(0, yard.noise, len(yard.beams))
    solver = leak.SlidingNewton(leak.SparseProblem(yard.functional(readings=noise), curvature=curvature))
    assert (len(solver.solve()), solver.reason) == (0, "no further leak")


@pytest.mark.parametrize(("alpha", "signal"), [(100, 1), (ALPHA, 0), (0, 0)])
def test_no_leak_is_the_minimum_if_alpha_is_large_or_nothing_is_read(yard, method, alpha, signal):
    solver = method(leak.SparseProblem(yard.functional(readings=signal * yard.readings), alpha))
    assert (solver.solve().points.shape, solver.reason) == ((0, 2), "optimal")


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_units_of_the_functional_do_not_matter(yard, method, scale):
    def history(scale):
        problem = leak.SparseProblem(yard.functional(of=lambda J: scale * J), scale * ALPHA)
        solver = method(problem, {"max_iterations": 4})
        solver.solve()
        return [entry.objective / scale for entry in solver.history]

    assert history(scale) == pytest.approx(history(1.0), rel=1e-5)


def test_min_gain_tidies_the_result_of_a_forward_backward_method(yard):
    start = [(0.28, 0.66), (0.71, 0.33), (0.5, 0.9), (0.33, 0.66)], [0.8, 0.6, 0.001, 0.2]
    problem = leak.SparseProblem(yard.functional(start=start), ALPHA)
    solver = leak.ForwardBackward(problem, {"max_iterations": 0, "min_gain": 0.01})
    mu = solver.solve()
    assert (mu.points, mu.rates) == (pytest.approx(yard.points, abs=1e-3), pytest.approx(yard.rates, abs=2e-3))
    assert solver.objective == pytest.approx(problem.reduced_functional(mu) + ALPHA * mu.rates.sum())


def test_newton_meets_the_optimality_conditions_where_the_minimum_has_leaks_as_small_as_the_noise(yard):
    Jhat, alpha = yard.functional(), 0.002
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat, alpha), {"tolerance": 0.005})
    assert len(solver.solve()) > 4
    assert solver.reason == "optimal"
    assert evaluate(Jhat.derivative(), LATTICE).min() >= -1.005 * alpha
    assert solver.history[-1].jacobians < 100


def test_a_start_with_wrong_idle_doubled_and_negative_leaks_is_put_right(yard, method):
    start = [(0.3, 0.6), (0.3, 0.6), (0.8, 0.8), (0.5, 0.1), (0.0, 0.5), (0.1, 0.1)], [0.4, 0.4, 0.5, 0, 1, -1]
    solver = method(leak.SparseProblem(yard.functional(start=start), ALPHA), {"max_iterations": 150})
    yard.assert_found(solver.solve(), 0.07, 0.1)
    assert solver.history[0].leaks == 4


def test_newton_does_not_fit_rounding_with_a_vast_leak_on_a_dirichlet_wall(yard):
    start = [yard.points[0], (1 - 1e-15, 0.3)], [1, 1]
    assert len(leak.SlidingNewton(leak.SparseProblem(yard.functional(start=start)), {"insert": False}).solve()) == 1


def test_newton_removes_leaks_that_are_not_justified(yard):
    start = [*yard.points, (0.8, 0.8), (0.3, 0.7)], [0.5, 0.5, 0.3, 0.5]
    assert len(leak.SlidingNewton(leak.SparseProblem(yard.functional(start=start))).solve()) == 2


@pytest.mark.parametrize(
    ("parameters", "count", "reason"),
    [
        ({"max_leaks": 1}, 1, "max_leaks"),
        ({"min_gain": 1e6}, 0, "no further leak"),
        ({"model_error": 0.5}, 1, "no further leak"),
        ({"insert": False}, 0, "optimal"),
    ],
)
def test_newtons_choice_of_leaks_can_be_limited(yard, parameters, count, reason):
    solver = leak.SlidingNewton(leak.SparseProblem(yard.functional()), parameters)
    assert (len(solver.solve()), solver.reason) == (count, reason)


def test_newton_fits_given_leaks_without_inserting(yard):
    problem = leak.SparseProblem(yard.functional(start=(yard.points + 0.05, [0.5, 0.5])))
    yard.assert_found(leak.SlidingNewton(problem, {"insert": False}).solve(), 0.005, 0.01)


@pytest.mark.parametrize("shape", ["box", "disc"])
def test_leaks_stay_in_their_region(yard, method, shape):
    x, y = fd.SpatialCoordinate(yard.V.mesh())
    region = [(0.35, 0.9), (0.1, 0.9)] if shape == "box" else fd.gt((x - 0.29) ** 2 + (y - 0.66) ** 2, 0.2**2)
    problem = leak.SparseProblem(yard.functional(start=(yard.points, [0.1, 0.1])), ALPHA, region=region)
    solver = method(problem, {"max_iterations": 3 if method is leak.SlidingNewton else 20})
    points = solver.solve().points
    assert_descends(solver.history)
    if shape == "box":
        assert points[:, 0].min() == pytest.approx(0.35, abs=1e-12)
    else:  # Cells whose centres are in the disc are out of bounds.
        assert np.linalg.norm(points - yard.points[0], axis=1).min() > 0.1


@pytest.mark.parametrize(("bounds", "weight"), [((0, 1), 3.0), ((0.4, 1), 0.0), ((0.35, 0.35), 3.0)])
def test_bounds_and_priors_give_the_minimum_in_another_control(yard, method, bounds, weight):
    Jhat = yard.functional(lambda mu, k, speed: [speed, mu], start=(yard.points, yard.rates), air=yard.air(speed=0.3))
    solver = method(leak.SparseProblem(Jhat, ALPHA, [bounds, None], [(0.4, weight), None]), {"max_iterations": 60})
    speed, mu = solver.solve()

    def objective(speed):
        return Jhat([fd.Function(yard.R, val=speed), mu]) + weight / 2 * (speed - 0.4) ** 2 + ALPHA * mu.rates.sum()

    assert bounds[0] <= float(speed) <= bounds[1]
    assert solver.objective == pytest.approx(objective(float(speed)))
    assert float(speed) == pytest.approx(minimize_scalar(objective, bounds=bounds).x, abs=2e-3)


def test_a_step_on_which_the_model_fails_is_shortened(yard, method):
    def fail(mu):
        if mu.rates.max(initial=0) > 0.3 and len(mu) == 1:
            failures.append(mu)
            raise fd.ConvergenceError

    failures = []
    solver = method(leak.SparseProblem(yard.functional(eval_cb_pre=fail), ALPHA), {"max_iterations": 20})
    solver.solve()
    assert failures
    assert_descends(solver.history)


def test_a_control_that_the_functional_does_not_use_goes_to_its_prior_or_stays(yard, method, caplog):
    Jhat = yard.functional(lambda mu, k, speed: [mu, *yard.air(1, 2)], start=(yard.points, yard.rates / 2))
    solver = method(leak.SparseProblem(Jhat, ALPHA, priors=[None, None, (5, 1)]), {"max_iterations": 40})
    mu, idle, pulled = solver.solve()
    assert (float(idle), float(pulled)) == pytest.approx((1, 5))
    yard.assert_found(mu, 0.1, 0.2)
    assert len(caplog.records) <= 1


def test_fixed_steps_are_taken_as_given(yard):
    tau, sigma, problem = 0.01, 0.02, yard.problem()
    Jhat, start = problem.reduced_functional, [leak.DiracMeasure(yard.V, [(0.4, 0.57)], [1]), yard.air(speed=0.33)[1]]
    Jhat(start)
    v, slope = Jhat.derivative()
    mu, speed = leak.ForwardBackward(problem, {"tau": tau, "sigma": sigma, "max_iterations": 1}).solve()
    assert mu.rates == pytest.approx([1, -tau * (evaluate(v, LATTICE).min() + ALPHA)], rel=1e-3)
    assert float(speed) == pytest.approx(0.33 - sigma * slope.dat.data_ro.item() / (1 + sigma * 0.1))

    Jhat(start)
    mu, _ = leak.SlidingForwardBackward(problem, {"tau": tau, "theta": 0.1, "max_iterations": 1}).solve()
    around = np.array([0.4, 0.57]) + 1e-6 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    ahead, behind = evaluate(v, around).reshape(2, 2)
    assert mu.points[0] - [0.4, 0.57] == pytest.approx(-0.1 * tau * (ahead - behind) / 2e-6, rel=1e-4)
