"""The parts of an iteration, each against something independent."""

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

import firedrake_leak as leak
from firedrake_leak.optimisation.iterate import Iterate
from firedrake_leak.optimisation.merging import merge
from firedrake_leak.optimisation.newton.linear_model import minimise_quadratic
from firedrake_leak.optimisation.objective import Objective
from firedrake_leak.optimisation.probes import rate_curvature
from firedrake_leak.optimisation.proximal.backtracking import Trial, backtrack
from firedrake_leak.optimisation.proximal.radon import radon_step
from firedrake_leak.optimisation.proximal.sketched_merging import merge_on_sketch
from firedrake_leak.optimisation.proximal.transport import transport


def leaks(points, rates):
    return Iterate(np.array(points, dtype=float), np.array(rates, dtype=float), np.empty(0))


@pytest.fixture
def objective(yard):
    return Objective(leak.SparseProblem(yard.functional(), 0.02))


@pytest.mark.parametrize("signs", [[1], [-1], [1, -1]])
@pytest.mark.parametrize("seed", range(20))
def test_the_radon_step_equals_a_general_solvers(seed, signs):
    rng = np.random.default_rng(seed)
    n, tau, alpha = rng.integers(1, 8), 10 ** rng.uniform(-1, 1), rng.choice([0, 0.5])
    rates, v = rng.random(n) * (rng.random(n) < 0.8) * rng.choice(signs, n), rng.normal(0, 1, n)
    parts, slopes = np.maximum(np.r_[rates, -rates], 0), np.r_[v, -v] + alpha  # the positive and the negative parts

    def smooth(z):  # of each part's rise and fall
        return np.r_[slopes, -slopes] @ z + z.sum() ** 2 / (2 * tau), np.r_[slopes, -slopes] + z.sum() / tau

    bounds = [(0, None if sign in signs else 0) for sign in np.repeat([1, -1], n)] + [(0, part) for part in parts]
    z = minimize(smooth, np.zeros(4 * n), jac=True, bounds=bounds, method="SLSQP", options={"ftol": 1e-14}).x
    assert radon_step(rates, v, alpha, tau, signs) == pytest.approx(rates + [1, -1, -1, 1] @ z.reshape(4, n), abs=1e-5)


@pytest.mark.parametrize("derivative", [-30.0, 0.4, 30.0])
def test_the_other_controls_proximal_step_equals_a_general_solvers(yard, derivative):
    others = Objective(yard.problem()).others
    x, sigma = 0.5, 0.2

    def model(y):
        return derivative * y + 0.1 / 2 * (y - 0.33) ** 2 + (y - x) ** 2 / (2 * sigma)

    general = minimize_scalar(model, bounds=(0, 1), options={"xatol": 1e-10}).x
    assert others.proximal_step(*np.array([[x], [derivative], [sigma]])) == pytest.approx(general, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_newton_step_meets_its_optimality_conditions_however_it_is_scaled(seed):
    rng = np.random.default_rng(seed)
    scale, root = 10 ** rng.uniform(-6, 6, 6), rng.normal(size=(9, 6))
    matrix, gradient, lower, upper = root.T @ root, 3 * rng.normal(size=6), -rng.random(6), rng.random(6)
    d = scale * minimise_quadratic(matrix * np.outer(scale, scale), gradient * scale, lower / scale, upper / scale)
    assert np.clip(d - gradient - matrix @ d, lower, upper) == pytest.approx(d, abs=1e-9)


def test_a_probe_measures_the_squared_response_of_a_leak(yard, objective):
    x, point = leaks([yard.points[0]], [0.5]), yard.points[1]
    response = yard.model(*yard.air()).observe(leak.DiracMeasure(yard.V, [point], [1]), yard.beams)
    v = objective.derivative(x.with_leak(point)).at_leaks[-1]
    assert rate_curvature(objective, x, point, v) == pytest.approx(response @ response, rel=1e-6)


def test_a_transport_that_is_far_too_long_is_retried_until_it_descends(yard, objective):
    x = leaks(yard.points + 0.04, yard.rates)
    moved, length, retries = backtrack(objective, x, lambda t: transport(objective, x, t), 10.0)
    assert retries > 0
    assert length < 10
    assert objective(moved) < objective(x)
    assert np.array_equal(moved.rates, x.rates)
    assert np.linalg.norm(moved.points - yard.points) < np.linalg.norm(x.points - yard.points)


def test_backtracking_stays_put_if_no_length_descends(yard, objective):
    x = leaks(yard.points, yard.rates)
    uphill = Trial(x.but(rates=2 * x.rates), first_order=-1.0, penalty=0.5)
    assert backtrack(objective, x, lambda _: uphill, 1.0)[:2] == (x, 1.0)


def test_a_split_leak_merges_at_its_centre_of_mass(yard, objective):
    first, second = yard.points
    merged = merge(objective, leaks([first - 0.01, second, first + 0.03], [0.75, 0.6, 0.25]), 0.1, 0.0)
    assert merged.points == pytest.approx(yard.points)
    assert merged.rates == pytest.approx(yard.rates)


def test_true_leaks_merge_only_within_the_radius_and_the_allowance(yard, objective):
    x = leaks(yard.points, yard.rates)
    one = merge(objective, x, 1.0, np.inf)
    assert one.rates == pytest.approx([1.6])
    assert len(merge(objective, x, 0.4, np.inf)) == 2
    assert len(merge(objective, x, 1.0, 0.1 * (objective(one) - objective(x)))) == 2


def test_a_leak_on_a_dirichlet_wall_is_dropped(yard, objective):
    x = leaks([*yard.points, (0, 0.4)], [*yard.rates, 0.3])
    assert merge(objective, x, 0.0, 0.0).points == pytest.approx(yard.points)


def test_a_sketch_merges_the_same_leaks_with_one_evaluation(yard, objective):
    first, second = yard.points
    x = leaks([first - 0.01, second - 0.01, first + 0.03, second + 0.01], [0.75, 0.3, 0.25, 0.3])
    objective.derivative(x)
    before = objective.calls["evaluations"]
    merged = merge_on_sketch(objective, x, 1.0, 0.0, seed=0)
    assert objective.calls["evaluations"] - before == 1
    assert (merged.points, merged.rates) == (pytest.approx(yard.points), pytest.approx(yard.rates))


def test_mergers_that_a_sketch_misjudges_are_undone(yard, objective, monkeypatch):
    monkeypatch.setattr(objective.curvature, "sketch", lambda values, seed: [])  # all mergers seem to be free
    first, second = yard.points
    x = leaks([first - 0.001, second, first + 0.001], [0.5, 0.6, 0.5])
    cost = objective(merge(objective, x, 1.0, np.inf)) - objective(x)
    assert merge_on_sketch(objective, x, 1.0, cost / 2, seed=0).rates == pytest.approx(yard.rates)
