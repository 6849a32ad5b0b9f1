"""A point source as a form, wherever a form can stand; and the uses of the ``Cofunction`` that go through it."""

import warnings

import firedrake as fd
import firedrake.adjoint  # without it, an assembled number is not taped
import numpy as np
import pyadjoint
import pytest
from checkpoint_schedules import Revolve, SingleDiskStorageSchedule, SingleMemoryStorageSchedule
from firedrake import dx, grad, inner
from pyadjoint import AdjFloat, Control, ReducedFunctional, continue_annotation, pause_annotation, taylor_to_dict

from firedrake_leak import Beams, DiracMeasure, point_source

POINTS, RATES = np.array([[0.31, 0.62], [0.5, 0.5], [0.33, 0.6]]), np.array([1.0, -0.4, 2.0])


@pytest.fixture(scope="module")
def V():
    return fd.FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 2)


def rough(space):
    f = fd.Function(space)
    for part in f.subfunctions:
        part.dat.data_wo[:] = np.random.default_rng(0).random(part.dat.data_ro.shape)
    return f


def bent_quadrilaterals():
    mesh = fd.UnitSquareMesh(3, 3, quadrilateral=True)
    mesh.coordinates.dat.data[:, 0] *= 1 + mesh.coordinates.dat.data_ro[:, 1] / 3
    return mesh


def prisms():
    return fd.ExtrudedMesh(fd.UnitSquareMesh(2, 2), 2)


@pytest.mark.parametrize(
    ("mesh", "family"), [(lambda: fd.UnitIntervalMesh(5), "DG"), (bent_quadrilaterals, "CG"), (prisms, "CG")]
)
def test_the_form_is_the_cofunction(mesh, family):
    V = fd.FunctionSpace(mesh(), family, 2)
    mu = DiracMeasure(V, np.c_[POINTS, [0.2, 0.5, 0.9]][:, : V.mesh().geometric_dimension], RATES)
    form = point_source(mu, fd.TestFunction(V))
    assert type(form) is fd.Form
    assert fd.assemble(form).dat.data_ro == pytest.approx(point_source(mu).dat.data_ro, abs=1e-12)


@pytest.mark.parametrize("part", ["pressure", "weighted gradient", "flux"])
def test_value_and_derivative_are_exact_for_any_expression_of_a_mixed_test_function(V, part):
    mesh, points = V.mesh(), POINTS[[0, 2]]
    W = fd.FunctionSpace(mesh, "RT", 2) * fd.FunctionSpace(mesh, "DG", 1)
    x, w = fd.SpatialCoordinate(mesh), rough(W)
    space, rates, of = {
        "pressure": (W.sub(1), [1.0, -2.0], lambda u, p: p),
        "weighted gradient": (V, [1.0, -2.0], lambda u, p: x[0] ** 2 * (p + p.dx(1))),
        "flux": (fd.VectorFunctionSpace(mesh, "CG", 1), [[1.0, 3.0], [-2.0, 0.5]], lambda u, p: u),
    }[part]
    exact = fd.VectorFunctionSpace(mesh, "DG", 3) if part == "flux" else fd.FunctionSpace(mesh, "DG", 3)
    expected = fd.PointEvaluator(mesh, points).evaluate(fd.Function(exact).interpolate(of(*fd.split(w))))
    mu = DiracMeasure(space, points[:1], rates[:1])
    form = point_source(mu, of(*fd.TestFunctions(W)))
    continue_annotation()
    Jhat = ReducedFunctional(fd.assemble(fd.action(form, w)), Control(mu))
    pause_annotation()
    both = DiracMeasure(space, points, rates)
    assert Jhat(both) == pytest.approx(np.vdot(expected, rates), rel=1e-10)
    assert both._ad_dot(v := Jhat.derivative()) == pytest.approx(np.vdot(expected, rates), rel=1e-10)
    assert (v.function_space() == space) == (part == "pressure")


def heat(V, source, steps=range(3), plain_solve=False):
    """The squared size of the state after some steps, with the source in the usual place."""
    u, v, old, new = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V), fd.Function(V)
    a, L = (u * v + 0.1 * inner(grad(u), grad(v))) * dx, old * v * dx + source(v)
    solver = fd.LinearVariationalSolver(fd.LinearVariationalProblem(a, L, new))
    for _ in steps:
        fd.solve(a == L, new) if plain_solve else solver.solve()
        old.assign(new)
    return fd.assemble(new**2 * dx)


SOURCES = {
    "form": lambda mu: lambda v: -0.1 * point_source(mu, v),
    "scaled cofunction": lambda mu: lambda v: -0.1 * point_source(mu),
    "riesz": lambda mu: lambda v: -0.1 * point_source(mu).riesz_representation() * v * dx,
    "arithmetic": lambda mu: lambda v: point_source(mu.copy() / 5 - 0.3 * mu, v),
}


@pytest.mark.parametrize("plain_solve", [False, True])
@pytest.mark.parametrize("source", SOURCES)
def test_value_gradient_and_hessian_in_a_heat_loop(V, source, plain_solve):
    """The functional is a quadratic form Q(μ), so its derivative along μ is 2Q, and so is its Hessian's."""
    mu, h = DiracMeasure(V), DiracMeasure(V, POINTS, RATES)
    expected = heat(V, lambda v: -0.1 * point_source(h))
    continue_annotation()
    Jhat = ReducedFunctional(heat(V, SOURCES[source](mu), plain_solve=plain_solve), Control(mu))
    pause_annotation()
    assert Jhat(h) == pytest.approx(expected, rel=1e-9)
    assert h._ad_dot(Jhat.derivative()) == pytest.approx(2 * expected, rel=1e-9)
    assert h._ad_dot(Jhat.hessian(h)) == pytest.approx(2 * expected, rel=1e-9)


@pytest.mark.parametrize("sign", [lambda source: -source, lambda source: -1 * source, lambda source: source])
def test_a_cofunction_with_a_sign_is_a_right_hand_side(V, sign):
    mu, u = DiracMeasure(V, POINTS, RATES), fd.Function(V)
    continue_annotation()
    problem = fd.LinearVariationalProblem(fd.TrialFunction(V) * fd.TestFunction(V) * dx, sign(point_source(mu)), u)
    fd.LinearVariationalSolver(problem).solve()
    Jhat = ReducedFunctional(fd.assemble(u * dx), Control(mu))
    assert Jhat.derivative().dat.data_ro == pytest.approx(sign(1.0))


@pytest.mark.parametrize(
    ("schedule", "source"),
    [
        (lambda: Revolve(3, 2), "form"),
        (SingleMemoryStorageSchedule, "form"),
        (SingleDiskStorageSchedule, "form"),
        (SingleDiskStorageSchedule, "riesz"),
    ],
)
def test_under_a_checkpointing_schedule(V, schedule, source, tmp_path):
    expected = heat(V, SOURCES["form"](DiracMeasure(V, POINTS, RATES)))
    tape, mesh = pyadjoint.get_working_tape(), fd.UnitSquareMesh(4, 4)
    continue_annotation()
    try:
        if schedule is SingleDiskStorageSchedule:
            fd.adjoint.enable_disk_checkpointing(str(tmp_path))
            mesh = fd.adjoint.checkpointable_mesh(mesh)
        tape.enable_checkpointing(schedule())
        V = fd.FunctionSpace(mesh, "CG", 2)
        mu, h = DiracMeasure(V, [(0.9, 0.1)], [1.0]), DiracMeasure(V, POINTS, RATES)  # pyadjoint loses a J of 0.0
        Jhat = ReducedFunctional(heat(V, SOURCES[source](mu), tape.timestepper(iter(range(3)))), Control(mu))
        pause_annotation()
        assert Jhat(h) == pytest.approx(expected, rel=1e-9)
        assert h._ad_dot(Jhat.derivative()) == pytest.approx(2 * expected, rel=1e-9)
    finally:
        fd.adjoint.pause_disk_checkpointing()


def test_a_form_follows_assignments_and_refuses_to_be_taped_after_an_edit(V):
    mu = DiracMeasure(V)
    total = fd.action(point_source(mu, fd.TestFunction(V)), fd.Function(V).assign(1.0))
    mu.assign(DiracMeasure(V, POINTS, RATES))
    mu *= 2
    assert fd.assemble(total) == pytest.approx(2 * RATES.sum())
    mu.rates[0] = 7
    continue_annotation()
    with pytest.raises(ValueError, match=r"edited after point_source.*mu\.assign"):
        fd.assemble(total)


def test_measures_add_scale_copy_and_assign(V):
    mu, nu = DiracMeasure(V, POINTS[:2], [1, 2]), DiracMeasure(V, POINTS[1:], [10, 20])
    combined = sum([np.float64(2) * mu, -nu / 2])
    assert (combined.points.tolist(), combined.rates.tolist()) == (POINTS.tolist(), [2, -1, -10])
    kept = mu.copy()
    assert mu.assign(nu) is mu
    mu.rates[0] = 0
    assert (kept.rates.tolist(), nu.rates.tolist(), mu.rates.tolist()) == ([1, 2], [10, 20], [0, 20])
    with pytest.raises(ValueError, match="different function spaces"):
        mu + DiracMeasure(fd.FunctionSpace(V.mesh(), "CG", 1))
    with pytest.raises(TypeError):
        mu * nu


def test_a_measure_times_a_control_has_first_and_second_derivatives(V):
    mu, factor, v = DiracMeasure(V, POINTS, RATES), AdjFloat(1.5), fd.TestFunction(V)
    controls = [Control(mu), Control(factor)]
    continue_annotation()
    mu *= factor
    mu += DiracMeasure(V, [(0.7, 0.2)], [1.0])
    J = fd.assemble(fd.action(point_source(mu, v) + point_source(mu, v.dx(0)), rough(V))) ** 2
    pause_annotation()
    values, direction = [each.tape_value() for each in controls], [DiracMeasure(V, [(0.2, 0.1)], [3.0]), AdjFloat(2)]
    orders = taylor_to_dict(ReducedFunctional(J, controls), values, direction)
    assert min(orders["R1"]["Rate"]) > 1.9
    assert min(orders["R2"]["Rate"]) > 2.9


def test_what_cannot_be_a_source_is_refused_by_name(V):
    mu, mesh = DiracMeasure(V), V.mesh()
    for v in (fd.TrialFunction(V), fd.Function(V), V):
        with pytest.raises(TypeError, match="must be a test function"):
            point_source(mu, v)
    with pytest.raises(ValueError, match=r"shape of one rate, \(\), not \(2,\)"):
        point_source(mu, grad(fd.TestFunction(V)))
    with pytest.raises(ValueError, match="different meshes"):
        point_source(mu, fd.TestFunction(fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 1)))
    for family in ("DG L2", "RT"):
        with pytest.raises(ValueError, match="Piola-mapped"):
            DiracMeasure(fd.FunctionSpace(mesh, family, 1))
    with pytest.raises(ValueError, match="Piola-mapped"):
        Beams(fd.FunctionSpace(mesh, "DG L2", 1), POINTS, POINTS)
    with pytest.raises(ValueError, match=r"not mixed.*W\.sub"):
        DiracMeasure(V * V)
    with pytest.raises(ValueError, match=r"in shape \(3, 2\), not \(1, 3\)"):
        DiracMeasure(fd.VectorFunctionSpace(mesh, "CG", 1), POINTS, RATES)


def test_a_shape_derivative_is_refused():
    mesh = fd.UnitSquareMesh(2, 2)
    V, shift = fd.FunctionSpace(mesh, "CG", 2), fd.Function(mesh.coordinates.function_space())
    continue_annotation()
    mesh.coordinates.assign(mesh.coordinates + shift)
    J = fd.assemble(fd.action(point_source(DiracMeasure(V, POINTS, RATES), fd.TestFunction(V)), rough(V)))
    with pytest.raises(NotImplementedError, match="shape derivative"):
        ReducedFunctional(J, Control(shift)).derivative()


@pytest.mark.parametrize("wavelet", [0.0, -1.0])
@pytest.mark.parametrize("way", ["form", "cofunction"])
def test_a_wavelet_may_be_a_plain_zero_or_minus_one(V, wavelet, way):
    mu, u, v, total = DiracMeasure(V), fd.Function(V), fd.TestFunction(V), 0
    continue_annotation()
    for value in (wavelet, 0.5):
        L = point_source(mu, value * v) if way == "form" else fd.Cofunction(V.dual()).assign(value * point_source(mu))
        fd.LinearVariationalSolver(fd.LinearVariationalProblem(fd.TrialFunction(V) * v * dx, L, u)).solve()
        total += fd.assemble(u * dx)
    assert ReducedFunctional(total, Control(mu))(DiracMeasure(V, POINTS[:1], [1.0])) == pytest.approx(wavelet + 0.5)


def test_the_steps_of_a_loop_share_one_density_until_the_measure_or_the_tape_changes(V):
    def densities():
        return sum(type(block).__name__ == "DensityBlock" for block in pyadjoint.get_working_tape().get_blocks())

    def total():
        return fd.assemble(fd.action(point_source(mu, fd.TestFunction(V)), one))

    mu, one = DiracMeasure(V, POINTS, RATES), fd.Function(V).assign(1.0)
    control = Control(mu)
    continue_annotation()
    J = total() + total()
    assert densities() == 1
    mu *= 3
    Jhat = ReducedFunctional(J + total(), control)
    assert (densities(), Jhat(DiracMeasure(V, POINTS[:1], [1.0]))) == (2, pytest.approx(5))
    pyadjoint.get_working_tape().clear_tape()
    total()
    assert densities() == 1


def test_what_is_no_polynomial_on_a_cell_is_refused_or_warned_of(V):
    mesh, v, mu = V.mesh(), fd.TestFunction(V), DiracMeasure(V, POINTS[:1], [1.0])
    x, one = fd.SpatialCoordinate(mesh)[0], fd.Function(V).assign(1.0)
    with pytest.raises(ValueError, match="macro element"):
        point_source(mu, fd.TestFunction(fd.FunctionSpace(mesh, "CG", 2, variant="alfeld")))
    with pytest.raises(ValueError, match="must not jump inside a cell"):
        point_source(DiracMeasure(V), fd.conditional(x < 0.251, 0.0, 1.0) * v)
    with pytest.warns(UserWarning, match="differs from a polynomial"):
        point_source(mu, fd.exp(-1e3 * (x - 0.3) ** 2) * v)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for factor, value in [(fd.conditional(x < 0.25, 0.0, 2.0), 2), (1 / x, 1 / 0.31)]:
            assert fd.assemble(fd.action(point_source(mu, factor * v), one)) == pytest.approx(value, rel=1e-3)
