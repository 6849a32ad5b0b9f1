"""What the solvers read off anyone's tape: residuals and their Jacobian, the count, error bars, and what is unsound."""

import logging

import firedrake as fd
import numpy as np
import pytest
from checkpoint_schedules import Revolve
from firedrake import dx, grad, inner
from pyadjoint import AdjFloat, Block, Control, ReducedFunctional, get_working_tape

import firedrake_leak as leak
from firedrake_leak.model.readings import record
from firedrake_leak.optimisation.iterate import Iterate
from firedrake_leak.optimisation.objective import Objective
from firedrake_leak.running import private_tape

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS, RATES = np.array([[0.31, 0.66], [0.72, 0.33]]), np.array([1.0, 0.6])


class Square:
    """Poisson's equation, or a few steps of a nonlinear heat equation, seen by a lattice of point sensors."""

    def __init__(self, comm=fd.COMM_WORLD, across=5):
        self.mesh = fd.UnitSquareMesh(6, 6, comm=comm)
        self.V, self.R = fd.FunctionSpace(self.mesh, "CG", 2), fd.FunctionSpace(self.mesh, "R", 0)
        self.bc, self.v = fd.DirichletBC(self.V, 0, "on_boundary"), fd.TestFunction(self.V)
        self.places = [(x, y) for x in np.linspace(0.12, 0.9, across) for y in np.linspace(0.1, 0.87, across)]
        self.beams = leak.Beams(self.V, self.places, self.places)
        self.P = fd.FunctionSpace(fd.VertexOnlyMesh(self.mesh, self.places), "DG", 0)
        self.model = leak.ConvectionDiffusion(self.V, 1.0, None, self.bc)

    def state(self, mu, k=1.0):
        u = fd.Function(self.V)
        fd.solve(
            k * inner(grad(fd.TrialFunction(self.V)), grad(self.v)) * dx == leak.point_source(mu, self.v), u, self.bc
        )
        return u

    def steps(self, mu, k, steps=range(3), lagged=False):
        u, old, v = fd.Function(self.V), fd.Function(self.V), self.v
        decay = 30 * (old if lagged else u) * u
        F = ((10 * (u - old) + decay) * v + k * inner(grad(u), grad(v))) * dx - leak.point_source(mu, v)
        solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(F, u, self.bc), solver_parameters={"snes_rtol": 1e-12}
        )
        for _ in steps:
            solver.solve()
            old.assign(u)
            yield u

    def readings(self, rates=RATES, noise=1e-3, seed=0):
        exact = self.model.observe(leak.DiracMeasure(self.V, POINTS, rates), self.beams)
        return np.random.default_rng(seed).normal(exact, noise)

    def at_sensors(self, values):
        """Values in the order of the places, as a function on the sensors' mesh."""
        f = fd.Function(self.P)
        where = self.P.mesh().coordinates.dat.data_ro
        f.dat.data_wo[:] = np.asarray(values)[np.abs(where[:, None] - self.places).sum(axis=2).argmin(axis=1)]
        return f

    def read(self, u):
        return fd.assemble(fd.interpolate(u, self.P))

    def tape(self, misfit, *others, start=(), **options):
        mu = leak.DiracMeasure(self.V, *start)
        with private_tape():
            return ReducedFunctional(misfit(mu, *others), [Control(each) for each in (mu, *others)], **options)

    def own(self, readings):
        return self.tape(lambda mu: self.beams.misfit(self.state(mu), readings))


@pytest.fixture(scope="module")
def square():
    return Square()


def assert_is_least_squares(Jhat, readings, others=()):
    """½‖r‖² is the functional less a constant, Jᵀr is its gradient, and J is the derivative of r."""
    objective, x = Objective(leak.SparseProblem(Jhat)), Iterate(POINTS + 0.03, RATES * 1.2, np.array(others))
    residuals, jacobian = objective.linearise(x)
    assert objective.readings == readings and readings in (None, len(residuals))
    assert residuals @ residuals / 2 + objective.offset == pytest.approx(Jhat(objective.values(x)), rel=1e-9)
    assert jacobian.T @ residuals == pytest.approx(objective.gradient(x, np.ones(2)).vector(), rel=1e-6, abs=1e-12)
    step = 1e-6 * np.random.default_rng(0).normal(size=len(x.vector()))
    ahead, behind = (objective.linearise(x.like(x.vector() + sign * step))[0] for sign in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(jacobian @ step, rel=1e-4, abs=1e-11)


MISFITS = {
    "beams, scaled and shifted": (25, lambda s, u, d: 7 + s.beams.misfit(u, np.full(25, 0.1)) / 3 - 2),
    "beams with gaps": (5, lambda s, u, d: s.beams.misfit(u, np.tile([0.1, *[np.nan] * 4], 5))),
    "points": (25, lambda s, u, d: fd.assemble(0.5 * ((s.read(u) - d) / 0.01) ** 2 * dx) / fd.assemble(d**2 * dx)),
    "points, a product": (25, lambda s, u, d: fd.assemble((d * inner(e := fd.exp(s.read(u)) - d, e) + 1) * dx)),
    "points, masked": (12, lambda s, u, d: fd.assemble(fd.conditional(d > 13.5, abs(s.read(u) - 1) ** 2, 0) * dx)),
    "points, a norm": (25, lambda s, u, d: fd.norm(s.read(u) - d) ** 2 / 2),
    "floats": (
        2,
        lambda s, u, d: (fd.assemble(u * dx) - 1) ** 2 + 3 * np.square(fd.assemble(u.dx(0) * u * u * dx + u * dx)),
    ),
}


@pytest.mark.parametrize("name", MISFITS)
def test_the_residuals_of_each_kind_of_misfit(square, name):
    (readings, misfit), data = MISFITS[name], square.at_sensors(np.arange(1.0, 26))
    assert_is_least_squares(square.tape(lambda mu: misfit(square, square.state(mu), data)), readings)


def weight(u):
    return fd.Constant([3.0, 1.0])[0] / fd.exp(
        fd.Function(fd.FunctionSpace(u.function_space().mesh(), "R", 0), val=0.5)
    )


INTEGRALS = {
    "cells": lambda u, d, x: weight(u) * (u - d) ** 2 * dx + 2 * dx(u.function_space().mesh()),
    "two walls, and a weighted gradient": lambda u, d, x: (
        (u.dx(0) - d) ** 2 * fd.ds((1, 3)) + x * inner(grad(u), grad(u)) * dx
    ),
    "a mask and a rule of its own": lambda u, d, x: fd.conditional(x < 0.4, (u - fd.sin(x)) ** 2, 0) * dx(degree=4),
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_the_residuals_of_integrals_over_cells_and_over_the_boundary(square, name):
    x, data = fd.SpatialCoordinate(square.mesh)[0], square.state(leak.DiracMeasure(square.V, POINTS, RATES))
    assert_is_least_squares(square.tape(lambda mu: fd.assemble(INTEGRALS[name](square.state(mu), data, x))), None)


def test_data_that_are_known_everywhere_get_gauss_newton_steps_and_error_bars(square):
    """With m independent readings of noise σ spread over a unit area, the information is m/σ² ∫ a aᵀ."""
    data = square.state(leak.DiracMeasure(square.V, POINTS[:1], [1.0]))
    Jhat = square.tape(lambda mu: fd.assemble((square.state(mu) - data) ** 2 * dx))
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat), {"readings": 50, "noise": 1e-3})
    (mu,), last = solver.solve(), solver.history[-1]
    assert np.r_[mu.rates, mu.points.ravel()] == pytest.approx([1.0, *POINTS[0]], abs=1e-4)
    assert last.evaluations + last.derivatives < 40
    assert np.linalg.inv(solver.covariance())[0, 0] == pytest.approx(50 / 1e-3**2 * fd.assemble(data**2 * dx), rel=1e-3)


def loop(square, mu, k, gain, unused, schedule=None, lagged=False):
    tape = get_working_tape()
    if schedule:
        tape.enable_checkpointing(schedule)
    J = fd.assemble(5 * (k - 0.9) ** 2 * dx)
    for u in square.steps(mu, k, tape.timestepper(iter(range(3))), lagged):
        J += fd.assemble((square.read(fd.Function(square.R).assign(gain) * u) - 0.05) ** 2 * dx)
    return J


def scalars(square):
    return fd.Function(square.R, val=1.0), AdjFloat(1.0), fd.Function(square.R, val=3.0)


@pytest.mark.parametrize("schedule", [None, Revolve])
def test_the_residuals_of_a_nonlinear_loop_with_a_penalty_and_scalar_controls(square, schedule):
    Jhat = square.tape(lambda *controls: loop(square, *controls, schedule and schedule(3, 2)), *scalars(square))
    assert_is_least_squares(Jhat, 76, [0.8, 1.1, 3.0])


def test_an_adjoint_that_a_schedule_has_spoilt_is_refused(square):
    Jhat = square.tape(lambda *controls: loop(square, *controls, Revolve(3, 2), lagged=True), *scalars(square))
    with pytest.raises(ValueError, match="wrong under this checkpointing schedule"):
        leak.SlidingNewton(leak.SparseProblem(Jhat)).solve()


@pytest.mark.parametrize(
    "misfit", [lambda e: e**4, lambda e: abs(e), lambda e: e**2 - e, lambda e: -(e**2), lambda e: e**2 / (1 + e**2)]
)
def test_other_integrands_are_not_taken_for_squares(square, misfit):
    objective = Objective(
        leak.SparseProblem(square.tape(lambda mu: fd.assemble(misfit(square.read(square.state(mu)) - 1) * dx)))
    )
    assert (objective.curvature, objective.readings) == (None, None)


def test_a_norm_over_the_domain_is_not_taken_for_one_reading(square):
    Jhat = square.tape(lambda mu: (2 * fd.norm(square.state(mu) - 1)) ** 2)
    assert Objective(leak.SparseProblem(Jhat)).readings is None


def test_nine_sensors_find_no_leak_in_noise():
    square = Square(across=3)
    for seed in range(3):
        assert (
            len(leak.SlidingNewton(leak.SparseProblem(square.own(square.readings(0 * RATES, seed=seed)))).solve()[0])
            == 0
        )


def test_too_few_readings_to_judge_a_leak_are_not_passed_off_as_none(square):
    readings = np.where(np.arange(25) < 3, square.readings(), np.nan)
    Jhat = square.tape(lambda mu: square.model.misfit(mu, square.beams, None, readings))
    with pytest.warns(UserWarning, match="3 readings are too few"):
        leak.SlidingNewton(leak.SparseProblem(Jhat)).solve()


def test_any_tape_gives_the_answer_and_the_covariance_of_our_own_model(square, caplog):
    readings = square.readings()
    data, answers = square.at_sensors(readings), []
    for misfit, curvature in [
        (lambda mu, unused: square.model.misfit(mu, square.beams, None, readings), None),
        (lambda mu, unused: 1e3 + 40 * fd.assemble((square.read(square.state(mu)) - data) ** 2 * dx), None),
        (lambda mu, unused: square.model.misfit(mu, square.beams, None, readings), False),
    ]:
        solver = leak.SlidingNewton(leak.SparseProblem(Jhat := square.tape(misfit, AdjFloat(2)), curvature=curvature))
        with caplog.at_level(logging.INFO, "firedrake_leak"):
            mu, _ = solver.solve()
        covariance = solver.covariance()
        assert (solver.history[-1].jacobians > 0) == (curvature is None)
        assert solver.objective == pytest.approx(Jhat([mu, 2.0]), rel=1e-12)
        assert covariance[-1].tolist() == [0] * 6 + [np.inf]
        order = np.argsort(-mu.rates)
        order = np.r_[order, 2 + np.add.outer(2 * order, [0, 1]).ravel()]
        answers.append((np.r_[mu.rates, mu.points.ravel()][order], covariance[np.ix_(order, order)]))
    assert "SlidingNewton iteration 1: objective" in caplog.text

    def predicted(x):
        return square.model.observe(leak.DiracMeasure(square.V, x[2:].reshape(2, 2), x[:2]), square.beams)

    best = answers[0][0]
    jacobian = np.transpose([(predicted(best + step) - predicted(best - step)) / 2e-6 for step in 1e-6 * np.eye(6)])
    expected = np.sum((predicted(best) - readings) ** 2) / (25 - 6 - 2) * np.linalg.inv(jacobian.T @ jacobian)
    deviations = np.sqrt(np.diag(expected))
    assert (np.abs(best - np.r_[RATES, POINTS.ravel()]) < 4 * deviations).all()
    for found, covariance in answers:
        assert (found - best) / deviations == pytest.approx(0, abs=0.05)
        assert (covariance - expected) / np.outer(deviations, deviations) == pytest.approx(0, abs=0.01)


def test_a_tape_that_cannot_tell_its_readings_says_what_it_assumes(square):
    seen = square.state(leak.DiracMeasure(square.V, POINTS[:1], [1.0]))
    problem = leak.SparseProblem(square.tape(lambda mu: fd.assemble((square.state(mu) - seen) ** 2 * dx)))
    with pytest.warns(UserWarning, match=r'100 are assumed.*parameters\["readings"\]'):
        leak.SlidingNewton(problem, {"max_iterations": 1, "max_leaks": 0}).solve()
    solver = leak.SlidingNewton(problem, {"max_iterations": 1, "max_leaks": 0, "readings": 12})
    with pytest.raises(RuntimeError, match="call solve"):
        solver.covariance()
    solver.solve()
    assert solver.covariance().shape == (0, 0)


class Doubling(Block):
    """A user's own block, with an adjoint and no tangent."""

    def recompute_component(self, inputs, *unused):
        return inputs[0]._ad_mul(2.0)

    def evaluate_adj_component(self, inputs, adj_inputs, *unused):
        return adj_inputs[0]._ad_mul(2.0)


class WronglyDoubling(Doubling):
    def evaluate_tlm_component(self, inputs, tlm_inputs, *unused):
        return tlm_inputs[0]


@pytest.mark.parametrize(("block", "cause"), [(Doubling, "has no tangent"), (WronglyDoubling, "different derivatives")])
def test_a_block_without_a_true_tangent_leaves_quasi_newton_steps(square, block, cause):
    def misfit(mu):
        return square.beams.misfit(record(block(), [square.state(mu)], fd.Function(square.V)), square.readings())

    solver = leak.SlidingNewton(leak.SparseProblem(square.tape(misfit)), {"max_iterations": 1})
    with pytest.warns(UserWarning, match=cause):
        solver.solve()
    assert solver.history[1].objective < solver.history[0].objective / 5


def with_changing_constant(square, mu):
    weight, u, J = fd.Constant(1.0), fd.Function(square.V), 0
    for _ in range(2):
        fd.solve(fd.TrialFunction(square.V) * square.v * dx == leak.point_source(mu, weight * square.v), u)
        J += fd.assemble(u * dx)
        weight.assign(0.0)
    return J


def with_stale_matrix(square, mu):
    k, u, new = fd.Function(square.R), fd.Function(square.V), fd.Function(square.V)
    a, L = k * fd.TrialFunction(square.V) * square.v * dx, u * square.v * dx + leak.point_source(mu, square.v)
    solver = fd.LinearVariationalSolver(fd.LinearVariationalProblem(a, L, new, constant_jacobian=True))
    for value in (1.0, 2.0):
        k.assign(value)
        solver.invalidate_jacobian()
        solver.solve()
        u.assign(new)
    return fd.assemble(u * dx)


def with_edited_measure(square, mu):
    first = fd.assemble(square.state(mu) * dx)
    mu.rates *= 0.5
    return first + fd.assemble(square.state(mu) * dx)


def with_cofunction_in_a_sum(square, mu):
    u = fd.Function(square.V)
    fd.solve(fd.TrialFunction(square.V) * square.v * dx == square.v * dx + leak.point_source(mu), u)
    return fd.assemble(u * dx)


def with_cofunction_added(square, mu):
    u = fd.Function(square.V)
    fd.NonlinearVariationalSolver(fd.NonlinearVariationalProblem(u * square.v * dx + leak.point_source(mu), u)).solve()
    return fd.assemble(u * dx)


@pytest.mark.parametrize(
    ("misfit", "cause"),
    [
        (with_changing_constant, "a Constant is assigned to"),
        (with_stale_matrix, "constant_jacobian=True, but"),
        (with_edited_measure, "rates were edited"),
        (with_cofunction_in_a_sum, r"point_source\(mu, v\)"),
        (with_cofunction_added, r"sign or a factor.*point_source\(mu, v\)"),
        (lambda square, mu: AdjFloat(square.beams.integrate(square.state(mu)).sum()), "does not depend.*NumPy"),
    ],
)
def test_a_tape_that_is_not_its_program_is_refused(square, misfit, cause):
    with pytest.raises(ValueError, match=cause):
        leak.SparseProblem(square.tape(lambda mu: misfit(square, mu), start=(POINTS, RATES)))


def test_readings_put_in_one_function_after_another_behind_the_tape_s_back_are_noticed(square):
    def misfit(mu):
        u, data, J = square.read(square.state(mu)), fd.Function(square.P, name="data"), 0
        for value in (1.0, 2.0):
            data.dat.data[:] = value
            J += fd.assemble((u - data) ** 2 * dx)
        return J

    with pytest.warns(UserWarning, match="data was changed through .dat"):
        leak.SparseProblem(square.tape(misfit))


def test_a_derivative_that_is_zero_everywhere_is_not_passed_off_as_no_leak(square):
    Jhat = square.tape(lambda mu: fd.assemble((square.read(square.state(mu)) ** 2 - 1) ** 2 * dx))
    with pytest.warns(UserWarning, match="zero everywhere"):
        leak.SlidingNewton(leak.SparseProblem(Jhat)).solve()


@pytest.mark.parametrize("held", ["measure", "wind"])
def test_derivative_components_hold_the_other_controls(yard, method, held):
    options = {"start": (yard.points, yard.rates), "air": yard.air(speed=0.35)}
    Jhat = yard.functional(lambda mu, k, speed: [mu, speed], derivative_components=[int(held == "measure")], **options)
    solver = method(leak.SparseProblem(Jhat, 0.02), {"max_iterations": 40 if held == "measure" else 12})
    mu, speed = solver.solve()
    variances = np.diag(solver.covariance())
    assert solver.objective == pytest.approx(Jhat([mu, speed]) + 0.02 * mu.rates.sum())
    if held == "measure":
        assert (mu.points.tolist(), mu.rates.tolist()) == (yard.points.tolist(), yard.rates.tolist())
        assert float(speed) == pytest.approx(yard.speed, rel=0.01)
        assert (variances > 0).tolist() == [False] * 6 + [True]
    else:
        assert (float(speed), variances[-1]) == (0.35, 0)
        assert solver.objective < solver.history[0].objective


def test_derivative_components_out_of_order_are_refused(yard):
    with pytest.raises(ValueError, match="rising order"):
        leak.SparseProblem(yard.functional(lambda mu, k, speed: [mu, k], derivative_components=(1, 0)))


@pytest.mark.parallel(2)
def test_on_two_ranks():
    answers = []
    for square in (Square(), Square(fd.COMM_SELF)):
        data = square.at_sensors(square.readings())
        Jhat = square.tape(lambda mu, s=square, d=data: fd.assemble((s.read(s.state(mu)) - d) ** 2 * dx))
        (mu,) = (solver := leak.SlidingNewton(leak.SparseProblem(Jhat))).solve()
        answers.append(np.r_[np.sort(mu.rates), np.sort(np.diag(solver.covariance()))])
    assert answers[0] == pytest.approx(answers[1], rel=1e-3)

    square, rank = Square(), fd.COMM_WORLD.rank
    for differing in (
        lambda: leak.DiracMeasure(square.V, POINTS[: 1 + rank], RATES[: 1 + rank]),
        lambda: leak.DiracMeasure(square.V, POINTS, RATES + rank),
        lambda: leak.Beams(square.V, POINTS + rank / 10, POINTS),
        lambda: leak.SparseProblem(square.own(square.readings(seed=rank))),
    ):
        with pytest.raises(ValueError, match="differ between ranks 0 and 1"):
            differing()
