"""The fused block against the step-by-step tape, Taylor remainders and finite differences."""

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from checkpoint_schedules import Revolve
from firedrake import dot, dx, grad
from pyadjoint import Control, ReducedFunctional, taylor_test, taylor_to_dict

from firedrake_leak import Beams, ConvectionDiffusion, DiracMeasure, point_source
from firedrake_leak.fem import PointBasis, count_solves
from firedrake_leak.model import krylov

TIMES = np.array([0.05, 0.1, 0.15, 0.3])


class Box:
    """A small problem whose controls are the measure, a diffusivity and two components of the wind."""

    def __init__(self, comm=fd.COMM_WORLD):
        self.mesh = fd.UnitSquareMesh(5, 5, comm=comm)
        self.V, self.R = fd.FunctionSpace(self.mesh, "CG", 2), fd.FunctionSpace(self.mesh, "R", 0)
        rng = np.random.default_rng(0)
        self.beams = Beams(self.V, rng.random((6, 2)), rng.random((6, 2)))
        self.readings = 0.1 * rng.random((len(TIMES), 6))
        self.mu = DiracMeasure(self.V, [[0.33, 0.44], [0.71, 0.63]], [1, 0.5])
        self.k, self.cx, self.cy = self.reals(0.1, 0.5, -0.3)
        self.c, self.controls = fd.as_vector([self.cx, self.cy]), [self.mu, self.k, self.cx, self.cy]
        self.direction = [DiracMeasure(self.V, [[0.5, 0.2]], [0.7]), *self.reals(0.2, 1, 2)]
        self.bc = fd.DirichletBC(self.V, 0, (1, 2))

    def reals(self, *values):
        return [fd.Function(self.R, val=value) for value in values]

    def reduced(self, functional, controls=None):
        with pyadjoint.set_working_tape():
            pyadjoint.continue_annotation()
            J = functional()
            pyadjoint.pause_annotation()
            return ReducedFunctional(J, [Control(control) for control in controls or self.controls])

    def fused(self, controls=None, times=TIMES, weights=None, **options):
        def functional():
            model = ConvectionDiffusion(self.V, **{"k": self.k, "c": self.c, "bcs": self.bc} | options)
            return model.misfit(self.mu, self.beams, times, self.readings[0 if times is None else ...], weights)

        return self.reduced(functional, controls)

    def plain(self, tableau):
        """A Runge-Kutta method in its textbook form, with one taped Firedrake solve for each slope."""
        u, trial, v = fd.Function(self.V), fd.TrialFunction(self.V), fd.TestFunction(self.V)
        source, J = point_source(self.mu), 0

        def a(w):
            return (self.k * dot(grad(w), grad(v)) + dot(self.c, grad(w)) * v) * dx

        slopes, known, solved = [fd.Function(self.V) for _ in tableau], fd.Function(self.V), fd.Function(self.V)
        diagonal = fd.Function(self.R)
        problem = fd.LinearVariationalProblem(trial * v * dx + a(diagonal * trial), source - a(known), solved, self.bc)
        solver = fd.LinearVariationalSolver(problem)
        for dt, readings in zip(np.diff(TIMES, prepend=0), self.readings, strict=True):
            for i, row in enumerate(tableau):
                known.assign(sum((fd.Constant(dt * row[j]) * slopes[j] for j in range(i)), u))
                diagonal.assign(float(dt * row[i]))
                solver.solve()
                slopes[i].assign(solved)
            u.assign(sum((fd.Constant(dt * b) * slope for b, slope in zip(tableau[-1], slopes, strict=True)), u))
            J += self.beams.misfit(u, readings)
        return J


@pytest.fixture
def box():
    return Box()


def flat(derivatives):
    return [derivative.dat.data_ro.copy() for derivative in derivatives]


def assert_same(ours, theirs, tolerance=1e-10):
    for a, b in zip(flat(ours), flat(theirs), strict=True):
        assert np.linalg.norm(a - b) <= tolerance * np.linalg.norm(b)


def assert_orders(Jhat, values, direction):
    rates = taylor_to_dict(Jhat, values, direction)
    assert min(rates["R1"]["Rate"]) > 1.9
    assert min(rates["R2"]["Rate"]) > 2.9
    slope = sum(h._ad_dot(d) for h, d in zip(direction, Jhat.derivative(), strict=True))
    assert Jhat.tlm(direction) == pytest.approx(slope, rel=1e-10)


GAMMA = 1 - 1 / np.sqrt(2)


@pytest.mark.parametrize(("scheme", "tableau"), [("backward-euler", [[1]]), ("sdirk2", [[GAMMA], [1 - GAMMA, GAMMA]])])
def test_the_block_equals_the_plain_tape(box, scheme, tableau):
    fused, plain = box.fused(scheme=scheme), box.reduced(lambda: box.plain(tableau))
    assert len(fused.tape.get_blocks()) == 2
    for values in (box.controls, [box.direction[0], *box.reals(0.05, -0.2, 0.6)]):
        assert fused(values) == pytest.approx(plain(values), rel=1e-10)
        assert_same(fused.derivative(), plain.derivative())


@pytest.mark.parametrize("which", range(4))
def test_taylor_order_two_in_each_control(box, which):
    assert taylor_test(box.fused([box.controls[which]]), [box.controls[which]], [box.direction[which]]) > 1.95


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"times": None},
        {"scheme": "forward-euler", "dt": 0.0025},
        {"dt": 0.04, "weights": np.arange(6), "u0": 0.2},
    ],
    ids=["default", "steady", "explicit", "between steps"],
)
def test_taylor_order_three_with_the_hessian(box, options):
    box.readings[0, 2] = np.nan
    assert_orders(box.fused(**options), box.controls, box.direction)


def test_taylor_order_three_where_the_matrix_is_not_affine_in_the_wind(box):
    """Each pair of controls needs kernels of its own, so one control turns the wind and changes k with it."""
    controls, air = [box.mu, box.cx], {"k": box.cx / 5, "c": (box.cx, box.cx - 0.8)}
    Jhat = box.fused(controls, **air, stabilisation=0.05, open_boundary=True, bcs=None)
    assert_orders(Jhat, controls, box.direction[::2])


def test_fields_that_vary_in_space_and_time_as_controls(box):
    (x, y), t = fd.SpatialCoordinate(box.mesh), fd.Constant(0.0)
    Q, W = fd.FunctionSpace(box.mesh, "CG", 1), fd.VectorFunctionSpace(box.mesh, "CG", 1)
    rng = np.random.default_rng(1)
    fields = [fd.Function(space) for space in (Q, W, box.V)]
    direction = [f.copy(deepcopy=True) for f in fields]
    for f in fields + direction:
        f.dat.data[:] = rng.random(f.dat.data.shape)
    log_k, wind, u0 = fields
    controls = [*fields, box.cx, box.mu]
    Jhat = box.fused(
        controls,
        k=0.05 * fd.exp(log_k) * (1 + t),
        c=wind + box.c * fd.sin(5 * t) * y,
        bcs=fd.DirichletBC(box.V, t * (x + y), 1),
        decay=box.cx**2,
        u0=u0,
        time=t,
    )
    assert_orders(Jhat, controls, [*direction, box.direction[2], box.direction[0]])
    assert float(t) == 0


def test_pyadjoint_minimises_over_diffusivity_and_wind(box):
    truth = (0.13, 0.3, -0.1)
    box.readings = ConvectionDiffusion(box.V, truth[0], truth[1:], box.bc).observe(box.mu, box.beams, TIMES)
    bounds = [[0.01, -1, -1], [1, 1, 1]]
    found = pyadjoint.minimize(box.fused(box.controls[1:]), bounds=bounds, tol=1e-14)
    assert [float(value) for value in found] == pytest.approx(truth, rel=1e-4)


def test_replays_leave_the_user_s_values_and_other_tapes_alone(box):
    model = ConvectionDiffusion(box.V, box.k, box.c, box.bc)
    Jhat = box.reduced(lambda: model.misfit(box.mu, box.beams, TIMES, box.readings))
    before, values = model.observe(box.mu, box.beams, TIMES), [box.direction[0], *box.reals(0.2, 0, 0.1)]
    Jhat(values)
    assert np.array_equal(model.observe(box.mu, box.beams, TIMES), before)
    other = Box().fused()
    other([DiracMeasure(other.controls[0].function_space(), [[0.5, 0.2]], [0.7]), *values[1:]])
    assert_same(Jhat.derivative(), other.derivative())


def test_a_control_that_is_not_used_has_zero_derivative(box):
    spare = [*box.reals(1.0), DiracMeasure(box.V)]
    assert not np.concatenate(flat(box.fused([box.mu, *spare]).derivative()[1:])).any()


def test_a_gradient_costs_one_sweep_each_way(box):
    Jhat, values = box.fused(), [box.direction[0], *box.reals(0.2, 0, 0.1)]
    before = count_solves()
    Jhat(values), Jhat(values), Jhat.derivative()
    assert count_solves() - before == 2 * 2 * len(TIMES)


@pytest.mark.parametrize("states", [4, 9, 30])
def test_checkpointing_trades_solves_for_memory_and_changes_nothing(box, states):
    whole, lean = box.fused(dt=0.01), box.fused(dt=0.01, memory=8 * box.V.dim() * states)
    before = count_solves()
    derivatives = lean.derivative()
    assert count_solves() - before > 2 * 60
    assert_same(derivatives, whole.derivative(), 1e-13)
    assert_same(lean.hessian(box.direction), whole.hessian(box.direction), 1e-13)


def test_under_revolve_a_coefficient_may_be_derived_in_an_earlier_step(box):
    def functional(schedule):
        tape, w, J = pyadjoint.get_working_tape(), fd.Function(box.V), 0.0
        if schedule:
            tape.enable_checkpointing(schedule)
        for step in tape.timestepper(iter(range(4))):
            if step == 0:
                k = fd.Function(box.R).assign(2 * box.k)
            if step == 2:
                J += ConvectionDiffusion(box.V, k, box.c, box.bc).misfit(box.mu, box.beams, TIMES, box.readings)
            else:
                J += box.beams.misfit(w.assign(w + 1), box.readings[0])
        return J

    plain, lean = box.reduced(lambda: functional(None)), box.reduced(lambda: functional(Revolve(4, 2)))
    assert lean(box.direction) == pytest.approx(plain(box.direction))
    assert_same(lean.derivative(), plain.derivative())


def curvature_of(Jhat):
    return Jhat.tape.get_blocks()[-1].curvature(Jhat.controls)


def test_the_jacobian_gives_the_tape_s_gradient(box):
    box.readings[1, 1] = np.nan
    values = [box.cy, box.mu, box.k]
    Jhat = box.fused(values, weights=np.arange(6), u0=0.1)
    curvature = curvature_of(Jhat)
    residuals, jacobian = curvature.linearise(values)
    dcy, v, dk = Jhat.derivative()
    at = PointBasis(box.V, box.mu.points)
    gradient = np.r_[at.values(v), (box.mu.rates[:, None] * at.gradients(v)).ravel(), *flat([dcy, dk])]
    assert residuals @ residuals / 2 == pytest.approx(Jhat.functional)
    assert jacobian.T @ residuals == pytest.approx(gradient)
    assert curvature.responses(values, box.mu.points) == pytest.approx(jacobian[:, :2])
    assert at.values(curvature.sensitivity(values)) == pytest.approx(np.linalg.norm(jacobian[:, :2], axis=0), rel=0.5)


@pytest.mark.parametrize("scheme", ["sdirk2", "backward-euler"])
def test_one_krylov_space_stands_in_for_many_steps(box, scheme, monkeypatch):
    curvature = curvature_of(box.fused(scheme=scheme, dt=np.repeat([0.001, 0.002], 100)))

    def jacobian():
        before = count_solves()
        columns = np.c_[curvature.linearise(box.controls)[1], curvature.responses(box.controls, [0.2, 0.9])]
        return columns, count_solves() - before

    quick, few = jacobian()
    monkeypatch.setattr(krylov, "LARGEST", np.inf)
    exact, many = jacobian()
    assert few < many / 4
    assert (np.linalg.norm(quick - exact, axis=0) < curvature.tolerance * np.linalg.norm(exact, axis=0)).all()


def test_the_exact_sweep_takes_over_where_the_krylov_space_is_too_small(box, monkeypatch):
    curvature, found = curvature_of(box.fused(dt=0.005)), []
    for largest in (12, np.inf):
        monkeypatch.setattr(krylov, "LARGEST", largest)
        found.append(curvature.linearise(box.controls)[1])
    assert np.array_equal(*found)


def test_no_jacobian_is_offered_when_a_control_acts_indirectly(box):
    def functional():
        model = ConvectionDiffusion(box.V, box.k, [fd.Function(box.R).assign(2 * box.k), 0], box.bc)
        return model.misfit(box.mu, box.beams, TIMES, box.readings)

    Jhat = box.reduced(functional, [box.mu, box.k])
    assert curvature_of(Jhat) is None
    assert taylor_test(Jhat, [box.mu, box.k], box.direction[:2]) > 1.9


def test_a_boundary_value_as_a_control_is_refused(box):
    with pytest.raises(NotImplementedError, match="boundary value"):
        box.fused([box.cx], bcs=fd.DirichletBC(box.V, box.cx, 1)).derivative()


@pytest.mark.parallel(3)
def test_ranks_give_the_serial_answer():
    def summary(box, **options):
        Jhat = box.fused(dt=0.05, **options)
        first, second = Jhat.derivative(), Jhat.hessian(box.direction)
        pairings = [h._ad_dot(d) for ds in (first, second) for h, d in zip(box.direction, ds, strict=True)]
        return np.r_[Jhat.functional, pairings, curvature_of(Jhat).linearise(box.controls)[1].ravel()]

    serial, box = summary(Box(fd.COMM_SELF)), Box()
    assert summary(box) == pytest.approx(serial, rel=1e-9)
    with pytest.raises(ValueError, match="readings or their weights differ between ranks"):
        box.fused(weights=1 + box.mesh.comm.rank)
    gmres = {"ksp_type": "gmres", "ksp_rtol": 1e-12, "pc_type": "bjacobi"}
    assert summary(box, solver_parameters=gmres, memory=6 * 8 * 100) == pytest.approx(serial, rel=1e-7, abs=1e-10)
