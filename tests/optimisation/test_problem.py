"""Stating a problem: what is refused, and when Gauss–Newton steps are possible."""

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import AdjFloat, Control, MinimizationProblem, ReducedFunctional
from pyadjoint.optimization.optimization_solver import OptimizationSolver

import firedrake_leak as leak
from firedrake_leak.optimisation.iterate import Iterate
from firedrake_leak.optimisation.newton.linear_model import LinearModel
from firedrake_leak.optimisation.objective import Objective
from firedrake_leak.running import private_tape


@pytest.fixture(scope="module")
def Jhat(yards):
    return yards(2).functional(lambda mu, k, speed: [mu, k])


def test_the_types_are_pyadjoints(Jhat, method):
    problem = leak.SparseProblem(Jhat, 0.1)
    assert isinstance(problem, MinimizationProblem)
    assert isinstance(method(problem), OptimizationSolver)
    assert method(problem, {"max_iterations": 7}).parameters["max_iterations"] == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": -1}, "alpha must be None or a finite number"),
        ({"alpha": np.nan}, "alpha must be None or a finite number"),
        ({"bounds": [(0, 1)]}, "one entry for each of the 2 controls, but has 1"),
        ({"bounds": [None, 3]}, r"bounds\[1\] must be None or \(lower, upper\)"),
        ({"bounds": [(-1, None), None]}, "control 0 is the measure, whose bounds"),
        ({"bounds": [None, (2, 1)]}, "control 1 needs a lower bound that is at most"),
        ({"bounds": [None, (np.nan, 1)]}, "control 1 needs a lower bound that is at most"),
        ({"bounds": [None, ("0", 1)]}, "lower bound of control 1 must be a number"),
        ({"priors": [(0, 1), None]}, "control 0 is the measure, which takes no prior"),
        ({"priors": [None, (0.1, -1)]}, "control 1 needs a finite weight"),
        ({"priors": [None, (np.nan, 1)]}, "control 1 needs a finite centre"),
        ({"priors": [None, (0.1, None)]}, r"priors\[1\] needs both a centre and a weight"),
        ({"region": [(2, 3), (0, 1)]}, "holds no cell"),
    ],
)
def test_a_bad_statement_is_refused(Jhat, arguments, message):
    with pytest.raises(ValueError, match=message):
        leak.SparseProblem(Jhat, **arguments)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        (lambda mu, k, speed: k, "one control must be a DiracMeasure, but 0 are"),
        (lambda mu, k, speed: [mu, leak.DiracMeasure(mu.function_space())], "does not depend on the measure"),
        (lambda mu, k, speed: [mu, fd.Constant(1.0)], "control 1 is a Constant"),
        (lambda mu, k, speed: [mu, k, k], "controls 1 and 2 are the same"),
    ],
)
def test_bad_controls_are_refused(yard, controls, message):
    with pytest.raises(ValueError, match=message):
        leak.SparseProblem(yard.functional(controls))


def test_a_functional_that_was_not_taped_is_refused(yard):
    mu = leak.DiracMeasure(yard.V)
    J = yard.model(*yard.air()).misfit(mu, yard.beams, None, yard.readings)
    with pytest.raises(ValueError, match=r"does not depend on the measure.*continue_annotation"):
        leak.SparseProblem(ReducedFunctional(J, Control(mu)))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"max_iteration": 5}, "did you mean 'max_iterations'"),
        ({"max_iterations": -1}, "must be a whole number"),
        ({"max_iterations": 2.5}, "must be a whole number"),
        ({"tolerance": 0}, "must be a number > 0"),
        ({"callback": "print"}, "must be a function"),
    ],
)
def test_a_bad_parameter_is_refused(Jhat, method, parameters, message):
    with pytest.raises(ValueError, match=message):
        method(leak.SparseProblem(Jhat, 0.1), parameters)


def test_a_solver_says_what_it_lacks(Jhat):
    with pytest.raises(TypeError, match="solves a SparseProblem"):
        leak.SlidingNewton(Jhat)
    with pytest.raises(ValueError, match="needs a problem with alpha"):
        leak.SlidingForwardBackward(leak.SparseProblem(Jhat))
    with pytest.raises(ValueError, match="one step for each of the 1 controls"):
        leak.ForwardBackward(leak.SparseProblem(Jhat, 0.1), {"sigma": [1, 2]})


def test_bounds_and_priors_may_be_any_kind_of_number(yard, Jhat):
    bounds, priors = [(0, np.inf), [fd.Constant(0.01), np.int64(1)]], [None, (yard.air()[0], AdjFloat(2))]
    others = Objective(leak.SparseProblem(Jhat, 0, bounds, priors)).others
    assert np.r_[others.lower, others.upper, others.centre, others.stiffness].tolist() == [0.01, 1, 0.1, 2]


@pytest.mark.parametrize("of", [lambda J: J**2, lambda J: J * J, lambda J: -J, lambda J: J / (1 + J)])
def test_a_function_of_the_misfit_is_not_taken_for_a_sum_of_squares(yard, of):
    assert Objective(leak.SparseProblem(yard.functional(of=of))).curvature is None


def test_a_weighted_sum_of_misfits_has_a_curvature_with_the_tapes_value_and_gradient(yard):
    mu, (k, speed) = leak.DiracMeasure(yard.V), yard.air()
    with private_tape():
        one, two = (yard.model(k, speed).misfit(mu, yard.beams, None, b) for b in (yard.readings, yard.readings[::-1]))
        Jhat = ReducedFunctional(sum([3 * one, two / 7, one]), [Control(k), Control(mu)], scale=0.5)
    objective = Objective(leak.SparseProblem(Jhat))
    x = Iterate(yard.points + 0.03, yard.rates, np.array([0.12]))
    residuals, jacobian = objective.curvature.linearise(objective.values(x))
    model, tape = LinearModel.of(objective, x, residuals, jacobian), objective.derivative(x)
    gradient = Iterate(x.rates[:, None] * tape.slopes, tape.at_leaks, tape.others).vector()
    assert objective.curvature_scale * residuals @ residuals / 2 == pytest.approx(objective(x))
    assert objective.curvature_scale * model.gradient == pytest.approx(gradient, rel=1e-3)
    assert objective.curvature.responses(objective.values(x), x.points) == pytest.approx(jacobian[:, :2], rel=1e-3)
