"""Sinks, forces and rates in time; on discontinuous and periodic spaces; and through another library's time stepper."""

import firedrake as fd
import irksome  # it refuses to be imported once a form has been compiled
import numpy as np
import pytest
from firedrake import dx, grad, inner
from pyadjoint import Control, ReducedFunctional

import firedrake_leak as leak
from firedrake_leak.running import private_tape

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS = np.array([[0.31, 0.66], [0.72, 0.33]])
LATTICE = [(x, y) for x in np.linspace(0.09, 0.92, 5) for y in np.linspace(0.07, 0.9, 5)]


def misfit(read, truth, noise=0.0):
    """The sum of squares against what ``read`` yields for the truth, as functions on a mesh of points."""
    data, mu, rng = list(read(truth)), leak.DiracMeasure(truth.function_space()), np.random.default_rng(0)
    for each in data:
        each.dat.data[:] += rng.normal(0, noise * each.dat.data_ro.std(), each.dat.data_ro.shape)
    with private_tape():
        J = sum(fd.assemble(inner(u - d, u - d) * dx) for u, d in zip(read(mu), data, strict=True))
        return ReducedFunctional(J, Control(mu))


def assert_is(found, truth, distance, share):
    order = np.argsort(found.points[:, 0])
    assert found.points[order] == pytest.approx(truth.points, abs=distance), found
    assert found.rates[order] == pytest.approx(truth.rates, abs=share * np.abs(truth.rates).max()), found


@pytest.mark.parametrize("curvature", [None, False], ids=["Gauss-Newton", "quasi-Newton"])
@pytest.mark.parametrize("alpha", [None, 0.02])
@pytest.mark.parametrize(("bounds", "rates"), [((None, None), [1, -0.6]), ((None, 0), [-1, -0.6])])
def test_newton_finds_rates_of_the_signs_allowed(yard, bounds, rates, alpha, curvature):
    truth = leak.DiracMeasure(yard.V, yard.points, rates)
    readings = np.random.default_rng(0).normal(yard.model(*yard.air()).observe(truth, yard.beams), yard.noise)
    Jhat = yard.functional(readings=readings)
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat, alpha, bounds, curvature=curvature))
    found = solver.solve()
    assert solver.converged
    assert solver.objective == pytest.approx(Jhat(found) + (alpha or 0) * np.abs(found.rates).sum())
    near = np.linalg.norm(found.points - yard.points[:, None], axis=2) < 0.05
    assert near @ found.rates == pytest.approx(rates, abs=0.03)
    assert alpha or len(found) == 2


def test_sinks_alone_cannot_explain_sources(yard):
    with pytest.warns(UserWarning, match="leaves 100% .* A source near"):
        assert len(leak.SlidingNewton(leak.SparseProblem(yard.functional(), bounds=(None, 0))).solve()) == 0


@pytest.fixture(scope="module")
def plate():
    """Two forces on a clamped elastic plate, and the misfit of its displacements."""
    mesh = fd.UnitSquareMesh(6, 6)
    V, P = fd.VectorFunctionSpace(mesh, "CG", 2), fd.VectorFunctionSpace(fd.VertexOnlyMesh(mesh, LATTICE), "DG", 0)

    def read(mu):
        u, v, displacement = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
        a = (2 * inner(fd.sym(grad(u)), grad(v)) + fd.div(u) * fd.div(v)) * dx
        problem = fd.LinearVariationalProblem(
            a, leak.point_source(mu, v), displacement, fd.DirichletBC(V, 0, "on_boundary")
        )
        fd.LinearVariationalSolver(problem).solve()
        yield fd.assemble(fd.interpolate(displacement, P))

    truth = leak.DiracMeasure(V, POINTS, [[1.0, -0.5], [-0.3, -0.8]])
    return misfit(read, truth, 0.005), truth


def test_two_point_forces_in_elasticity(plate):
    Jhat, truth = plate
    Jhat(0 * truth)
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat, bounds=(None, None)))
    assert_is(solver.solve(), truth, 0.005, 0.02)
    assert solver.covariance().shape == (8, 8)


@pytest.mark.parametrize(("bounds", "curvature"), [((None, None), None), ((None, 0), None), ((None, None), False)])
def test_with_alpha_forces_meet_the_conditions_for_the_euclidean_norm(plate, bounds, curvature):
    (Jhat, truth), alpha = plate, 0.01
    Jhat(0 * truth if curvature is None else truth)
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat, alpha, bounds, curvature=curvature), {"tolerance": 0.02})
    found = solver.solve()
    sizes, v, mesh = np.linalg.norm(found.rates, axis=1), Jhat.derivative(), truth.function_space().mesh()
    assert solver.reason == "optimal"
    assert solver.objective == pytest.approx(Jhat(found) + alpha * sizes.sum())

    def pull(points):
        return np.minimum(
            -fd.PointEvaluator(mesh, points, tolerance=1e-10).evaluate(v), np.inf if bounds[1] is None else 0
        )

    assert np.linalg.norm(pull(np.random.default_rng(0).random((3000, 2))), axis=1).max() < 1.03 * alpha
    assert pull(found.points) / alpha == pytest.approx(found.rates / sizes[:, None], abs=0.03)


def test_a_source_through_irksome():
    mesh = fd.UnitSquareMesh(6, 6)
    V, P = fd.FunctionSpace(mesh, "CG", 2), fd.FunctionSpace(fd.VertexOnlyMesh(mesh, LATTICE), "DG", 0)

    def read(mu):
        t, dt = (fd.Function(fd.FunctionSpace(mesh, "R", 0), val=value) for value in (0.0, 0.2))
        u, v = fd.Function(V), fd.TestFunction(V)
        F = (irksome.Dt(u) * v + 0.1 * inner(grad(u), grad(v))) * dx - leak.point_source(mu, (1 + t) * v)
        stepper = irksome.TimeStepper(F, irksome.RadauIIA(2), t, dt, u, bcs=fd.DirichletBC(V, 0, "on_boundary"))
        for _ in range(2):
            stepper.advance()
            t.assign(t + dt)
            yield fd.assemble(fd.interpolate(u, P))

    truth = leak.DiracMeasure(V, POINTS[:1], [1.0])
    solver = leak.SlidingNewton(leak.SparseProblem(misfit(read, truth, 0.005)))
    assert_is(solver.solve(), truth, 0.003, 0.01)
    assert solver.history[-1].jacobians > 0


@pytest.mark.parametrize("degree", [0, 1])
def test_wells_where_the_derivative_jumps_from_cell_to_cell(degree):
    mesh = fd.UnitSquareMesh(10, 10)
    W = fd.FunctionSpace(mesh, "RT", degree + 1) * fd.FunctionSpace(mesh, "DG", degree)
    P = fd.FunctionSpace(fd.VertexOnlyMesh(mesh, LATTICE), "DG", 0)

    def read(mu):
        (u, p), (w, q), solution = fd.TrialFunctions(W), fd.TestFunctions(W), fd.Function(W)
        a = (inner(u, w) - p * fd.div(w) + fd.div(u) * q) * dx
        fd.LinearVariationalSolver(fd.LinearVariationalProblem(a, leak.point_source(mu, q), solution)).solve()
        yield fd.assemble(fd.interpolate(solution[2], P))

    truth = leak.DiracMeasure(W.sub(1), [(0.37, 0.68), (0.62, 0.36)], [1.0, -0.6])
    found = leak.SlidingNewton(leak.SparseProblem(misfit(read, truth, 0.005), bounds=(None, None))).solve()
    assert_is(found, truth, 0.01 if degree else 0.05, 0.03)


@pytest.mark.parametrize("curvature", [None, False], ids=["Gauss-Newton", "quasi-Newton"])
def test_a_leak_slides_across_a_periodic_seam(curvature):
    V = fd.FunctionSpace(fd.PeriodicUnitSquareMesh(6, 6, direction="x"), "CG", 2)
    sensors, model = leak.Beams(V, LATTICE, LATTICE), leak.ConvectionDiffusion(V, 1.0, None, decay=10.0)
    truth, mu = (leak.DiracMeasure(V, [(x, 0.4)], [1.0]) for x in (0.96, 0.03))
    with private_tape():
        Jhat = ReducedFunctional(model.misfit(mu, sensors, None, model.observe(truth, sensors)), Control(mu))
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat, curvature=curvature), {"insert": False})
    assert_is(solver.solve(), truth, 1e-3, 1e-3)
    assert solver.reason == "optimal"


def test_a_fit_that_cannot_reach_its_minimum_is_not_called_optimal(yard):
    def fail(mu):
        if mu.rates.sum() > 0.5:
            raise fd.ConvergenceError

    Jhat = yard.functional(start=(yard.points, [0.2, 0.2]), eval_cb_pre=fail)
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat), {"insert": False})
    solver.solve()
    assert (solver.reason, solver.converged) == ("stalled", False)
