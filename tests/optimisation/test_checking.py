"""The numerical checks of a tape: what they refuse, what they only warn of, and what they pass in silence."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from firedrake.adjoint import EnsembleReducedFunctional
from pyadjoint import AdjFloat, Block, Control, ReducedFunctional, stop_annotating

import firedrake_leak as leak
from firedrake_leak.model.readings import record
from firedrake_leak.running import private_tape, run

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Rod:
    """Three steps of the heat equation on an interval, in which each test changes one thing."""

    def __init__(self, comm=fd.COMM_WORLD):
        mesh = fd.UnitIntervalMesh(20, comm=comm)
        self.V, self.R = fd.FunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "R", 0)
        self.sensors = leak.Beams(self.V, *[np.linspace(0.1, 0.9, 9)] * 2)

    def tape(self, *, wall=None, plain=False, in_place=False, after=None, parameters=None, start=(), **options):
        """``wall(f)`` is the boundary value for a Real function f that counts the steps, or for the control k."""
        u, v, new = fd.TrialFunction(self.V), fd.TestFunction(self.V), fd.Function(self.V)
        old = new if in_place else fd.Function(self.V)
        old.assign(1.0)
        self.mu, self.k = leak.DiracMeasure(self.V, *start), fd.Function(self.R, val=0.05)
        self.weight, clock, J = fd.Constant(1.0), fd.Function(self.R), 0
        with private_tape():
            a = (u * v + self.k * inner(grad(u), grad(v))) * dx
            L = old * v * dx + leak.point_source(self.mu, v)
            bc = fd.DirichletBC(self.V, wall(clock, self.k) if wall else 0, 1)
            solver = fd.LinearVariationalSolver(
                fd.LinearVariationalProblem(a, L, new, bc), solver_parameters=parameters
            )
            for step in range(3):
                clock.assign(step + 1.0)
                fd.solve(a == L, new, bc, solver_parameters=parameters) if plain else solver.solve()
                J += self.sensors.misfit(after(new) if after else new, np.full(9, 3.0))
                old.assign(new)
            J += fd.assemble(self.weight * (self.k - 1) ** 2 * dx)
            return ReducedFunctional(J, [Control(self.mu), Control(self.k)], **options)


@pytest.fixture(scope="module")
def rod():
    return Rod()


def check(Jhat, **parameters):
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat, 1.0), {"max_iterations": 0, **parameters})
    solver.solve()
    return solver.history[0]


def running_sum():
    totals = {}

    def after(u):
        total = totals.setdefault("total", fd.Function(u.function_space(), name="dose"))
        total += u
        return total

    return after


def limiter(u):
    u.dat.data[:] *= 0.7
    return u


class Doubling(Block):
    """A user's own block, whose adjoint has a factor of its own."""

    def __init__(self, factor):
        super().__init__()
        self.factor = factor

    def recompute_component(self, inputs, *unused):
        return inputs[0]._ad_mul(2.0)

    def evaluate_adj_component(self, inputs, adj_inputs, *unused):
        return adj_inputs[0]._ad_mul(self.factor)


def doubled(factor):
    def after(u):
        with stop_annotating():
            twice = u._ad_mul(2.0)
        return record(Doubling(factor), [u], twice)

    return after


def clipped(u):
    return fd.Function(u.function_space()).interpolate(fd.max_value(u, 1.0))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wall": lambda clock, k: clock}, "a replay.*boundary value changes"),
        ({"wall": lambda clock, k: 2 * clock, "plain": True}, "a replay.*any expression in a DirichletBC"),
        ({"wall": lambda clock, k: k}, "gradient in control 1.*depends on a control"),
        ({"after": running_sum()}, r"a replay.*dose seems to be updated by \+="),
        ({"after": limiter}, "a replay.*through .dat"),
        ({"in_place": True}, "gradient in control 0.*takes it for a mere first guess"),
        ({"after": doubled(1.0)}, "gradient in control 0.*wrong adjoint"),
    ],
)
def test_a_gross_mismatch_is_refused_with_its_cause_every_time(rod, change, cause):
    Jhat = rod.tape(**change)
    for _ in range(2):
        with pytest.raises(ValueError, match=cause):
            check(Jhat)
    assert check(Jhat, check_tape=False).evaluations == 1


def test_a_fault_is_still_found_after_the_user_s_own_replays(rod):
    Jhat = rod.tape(after=limiter)
    Jhat([leak.DiracMeasure(rod.V, [0.3], [1.0]), fd.Function(rod.R, val=0.1)])
    with pytest.warns(UserWarning, match="a replay.*through .dat"):
        check(Jhat)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"wall": lambda clock, k: clock, "plain": True},
        {"after": clipped},
        {"after": doubled(2.0)},
        {"parameters": {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-7}, "plain": True},
        {"start": ([0.3], [1.0]), "scale": 1e-9},
    ],
)
def test_a_sound_tape_passes_in_silence_for_a_few_sweeps(rod, change):
    first = check(rod.tape(**change))
    assert first.evaluations + first.derivatives <= (12 if "parameters" in change else 8)


@pytest.mark.parametrize("meddling", ["replay", "new guess", "own values", "update"])
def test_nor_does_it_matter_what_was_done_with_the_controls_since(rod, meddling):
    Jhat = rod.tape()
    other = [leak.DiracMeasure(rod.V, [0.3], [1.0]), fd.Function(rod.R, val=0.1)]
    if meddling in ("new guess", "own values"):
        rod.mu.assign(other[0])
        rod.k.assign(other[1])
    if meddling == "update":
        for control, value in zip(Jhat.controls, other, strict=True):
            control.update(value)
    elif meddling != "own values":
        Jhat(other)
    assert check(Jhat).leaks == (meddling != "own values")


def test_a_tape_that_was_made_at_an_exact_fit_is_not_refused_for_its_rounding(rod):
    def misfit(mu, readings=None):
        u, v, w = fd.TrialFunction(rod.V), fd.TestFunction(rod.V), fd.Function(rod.V).assign(0.3)
        fd.solve((u * v + inner(grad(u), grad(v))) * dx == leak.point_source(mu, v), w)
        return rod.sensors.integrate(w) if readings is None else rod.sensors.misfit(w, readings)

    mu = leak.DiracMeasure(rod.V, [0.33], [1.0])
    readings = misfit(mu)
    with private_tape():
        Jhat = ReducedFunctional(misfit(mu, readings), Control(mu))
    assert check(Jhat).objective == pytest.approx(1.0)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-1])
def test_a_loose_solve_gets_at_most_a_warning(rod, tolerance):
    Jhat = rod.tape(parameters={"ksp_type": "cg", "pc_type": "none", "ksp_rtol": tolerance}, plain=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check(Jhat)
    assert all("too loose" in str(each.message) for each in caught)
    assert caught or tolerance < 0.1


def test_what_may_be_meant_gets_only_a_warning(rod):
    Jhat = rod.tape()
    rod.weight.assign(50.0)
    with pytest.warns(UserWarning, match="a Constant was changed"):
        check(Jhat)
    with pytest.warns(UserWarning, match="gradient in control 1.*callback"):
        check(rod.tape(derivative_cb_post=lambda _, slopes, __: [slopes[0], slopes[1]._ad_mul(0.1)]))
    with pytest.warns(UserWarning, match="gradient in control"):
        check(rod.tape(after=doubled(1.9)))


def test_a_wrong_gradient_that_vanishes_with_its_control_is_found(rod):
    class Squaring(Block):
        def recompute_component(self, inputs, *unused):
            return AdjFloat(float(inputs[0]) ** 2)

        def evaluate_adj_component(self, inputs, adj_inputs, *unused):
            return float(inputs[0]) * adj_inputs[0]

    Jhat, x = rod.tape(), AdjFloat(0.0)
    with private_tape():
        fd.adjoint.set_working_tape(Jhat.tape)
        J = Jhat.functional + record(Squaring(), [x], AdjFloat(0.0))
        Jhat = ReducedFunctional(J, [*Jhat.controls, Control(x)])
    with pytest.raises(ValueError, match="gradient in control 2"):
        check(Jhat)


def test_the_package_s_own_tapes_are_not_checked(rod):
    _, solver = run("newton", leak.SparseProblem(rod.tape(after=limiter), 1.0), "", None, max_iterations=0)
    assert solver.history[0].evaluations == 1


def test_a_value_error_from_the_user_s_model_is_let_through(rod, method):
    def fail(values):
        if len(values[0]):
            raise ValueError("a slip of mine")

    with pytest.raises(ValueError, match="a slip of mine"):
        method(leak.SparseProblem(rod.tape(eval_cb_pre=fail), 1.0), {"check_tape": False}).solve()


def test_a_step_to_a_negative_diffusivity_is_still_only_too_long(yard):
    Jhat = yard.functional(lambda mu, k, speed: [mu, k], air=yard.air(k=1.0), start=(yard.points, yard.rates))
    tried = []
    Jhat.eval_cb_pre = lambda values: tried.append(float(values[1]))
    _, k = leak.SlidingNewton(leak.SparseProblem(Jhat), {"insert": False}).solve()
    assert min(tried) < 0
    assert float(k) == pytest.approx(yard.k, rel=0.05)


def shared(Jhat, ensemble):
    return EnsembleReducedFunctional(Jhat.functional, list(Jhat.controls), ensemble, tape=Jhat.tape)


@pytest.mark.parallel(2)
def test_an_ensemble_is_checked_on_every_member_and_takes_gauss_newton_steps():
    ensemble = fd.Ensemble(fd.COMM_WORLD, 1)
    rod, rank = Rod(ensemble.comm), ensemble.ensemble_comm.rank
    for change, cause in [({"after": limiter}, "a replay"), ({"in_place": True}, "gradient in control 0")]:
        with pytest.raises(ValueError, match=cause):
            check(shared(rod.tape(**change if rank else {}), ensemble))

    def shot(mu, member):
        """Member 0 uses our own model, and member 1 its own solve, with another weight."""
        model = leak.ConvectionDiffusion(rod.V, 0.1 * (1 + member), None, decay=1.0)
        readings = model.observe(leak.DiracMeasure(rod.V, [0.33], [1.0]), rod.sensors)
        readings += np.random.default_rng(member).normal(0, 0.01, 9)
        if member == 0:
            return 3 * model.misfit(mu, rod.sensors, None, readings)
        u, v, w = fd.TrialFunction(rod.V), fd.TestFunction(rod.V), fd.Function(rod.V)
        fd.solve((u * v + 0.2 * inner(grad(u), grad(v))) * dx == leak.point_source(mu, v), w)
        return rod.sensors.misfit(w, readings) + 5

    answers = []
    for members in ([rank], [0, 1]):
        mu = leak.DiracMeasure(rod.V)
        with private_tape():
            Jhat = ReducedFunctional(sum(shot(mu, member) for member in members), [Control(mu)])
        solver = leak.SlidingNewton(leak.SparseProblem(Jhat if len(members) == 2 else shared(Jhat, ensemble)))
        (found,) = solver.solve()
        parts = found.rates, found.points, solver.objective, solver.jacobian(), 1e6 * solver.covariance()
        answers.append(np.concatenate([np.ravel(part) for part in parts]))
    assert answers[0] == pytest.approx(answers[1], rel=1e-3, abs=1e-6)
