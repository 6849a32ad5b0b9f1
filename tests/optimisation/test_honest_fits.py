"""Answers that do not hang on a first guess; warnings of a poor fit; known noise; and error bars."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import ds, dx, grad, inner
from pyadjoint import Control, ReducedFunctional

import firedrake_leak as leak
from firedrake_leak.running import private_tape

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS, RATES = np.array([[0.34, 0.68], [0.71, 0.27]]), np.array([1.0, 0.6])
PLACES = [(x, y) for x in np.linspace(0.1, 0.9, 6) for y in np.linspace(0.1, 0.9, 6)]


class Plate:
    """A plate that loses heat to the air at its edges, with 36 thermometers."""

    def __init__(self, cells=8, turn=((1, 0), (0, 1))):
        self.mesh, places = fd.UnitSquareMesh(cells, cells), np.array(PLACES) @ turn
        self.mesh.coordinates.dat.data[:] = self.mesh.coordinates.dat.data_ro @ turn
        self.V, self.R = fd.FunctionSpace(self.mesh, "CG", 2), fd.FunctionSpace(self.mesh, "R", 0)
        self.sensors, self.v = leak.Beams(self.V, places, places), fd.TestFunction(self.V)

    def state(self, mu, ambient=None):
        u, v, w = fd.TrialFunction(self.V), self.v, fd.Function(self.V)
        L = leak.point_source(mu, v) + (0 if ambient is None else 3 * ambient * v * ds)
        fd.LinearVariationalSolver(
            fd.LinearVariationalProblem(inner(grad(u), grad(v)) * dx + 3 * u * v * ds, L, w)
        ).solve()
        return w

    def measure(self, points=POINTS, rates=RATES):
        return leak.DiracMeasure(self.V, points, rates)

    def readings(self, *source, noise=0.002):
        return np.random.default_rng(0).normal(self.sensors.integrate(self.state(self.measure(*source))), noise)

    def tape(self, readings, *others, start=((), ()), misfit=None):
        mu = self.measure(*start)
        with private_tape():
            J = (misfit or self.sensors.misfit)(self.state(mu, *others), readings)
            return ReducedFunctional(J, [Control(each) for each in (mu, *others)])

    def slopes(self, mu, columns):
        """The readings' derivatives in some of the rates and coordinates, by differences."""
        x, n = np.r_[mu.rates, mu.points.ravel()], len(mu)
        at = lambda x: self.readings(x[n:].reshape(n, 2), x[:n], noise=0)  # noqa: E731
        return np.transpose([(at(x + step) - at(x - step)) / 2e-6 for step in 1e-6 * np.eye(3 * n)[columns]])


@pytest.fixture(scope="module")
def plate():
    return Plate()


def solved(Jhat, parameters=None, **statement):
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat, **statement), parameters)
    return solver, *solver.solve()


def assert_is_truth(mu, share=0.03):
    order = np.argsort(mu.points[:, 0])
    assert mu.points[order] == pytest.approx(POINTS, abs=share / 2), mu
    assert mu.rates[order] == pytest.approx(RATES, abs=share), mu


@pytest.mark.parametrize(("guess", "curvature"), [(0.0, None), (1000.0, None), (0.0, False)])
def test_a_poor_guess_of_an_offset_hides_no_leak(plate, guess, curvature):
    Jhat = plate.tape(plate.readings() + 293, fd.Function(plate.R, val=guess))
    _, mu, ambient = solved(Jhat, curvature=curvature)
    assert_is_truth(mu)
    assert float(ambient) == pytest.approx(293, abs=0.01)


def test_a_leak_that_a_field_has_swallowed_is_found(monkeypatch):
    """Whether a field hides a leak from the ordinary search depends on details, so here that search is blinded."""
    add_leak = leak.SlidingNewton._add_leak
    monkeypatch.setattr(leak.SlidingNewton, "_add_leak", lambda s, x, *rest: None if len(x) else add_leak(s, x, *rest))
    V = fd.FunctionSpace(fd.UnitSquareMesh(6, 6), "CG", 2)
    sensors, bc = leak.Beams(V, PLACES, PLACES), fd.DirichletBC(V, 0, "on_boundary")
    truth, mu, m = (
        leak.DiracMeasure(V, POINTS, RATES),
        leak.DiracMeasure(V),
        fd.Function(fd.FunctionSpace(V.mesh(), "CG", 1)),
    )
    model = leak.ConvectionDiffusion(V, fd.exp(m), None, bc)
    readings = np.random.default_rng(0).normal(model.observe(truth, sensors), 0.001)
    with private_tape():
        J = model.misfit(mu, sensors, None, readings) + 1e-4 * fd.assemble((inner(grad(m), grad(m)) + m**2) * dx)
        Jhat = ReducedFunctional(J, [Control(mu), Control(m)])
    _, mu, _ = solved(Jhat, {"tolerance": 0.2, "max_leaks": 2})
    assert mu.points[np.argsort(-mu.rates)] == pytest.approx(POINTS, abs=0.02)


@pytest.mark.parametrize("curvature", [None, False])
def test_a_fit_that_needs_a_sink_says_so_and_where(plate, curvature):
    with pytest.warns(UserWarning, match=r"leaves \d+% .*A sink near \(0\.[678]\d*, 0\.[23]\d*\).*either sign"):
        solved(plate.tape(plate.readings(POINTS, [1.0, -0.6])), curvature=curvature)


def test_a_fit_that_needs_a_source_outside_the_region_or_a_control_past_its_bound_says_so(plate):
    with pytest.warns(UserWarning, match="A source near .* outside the region"):
        solved(plate.tape(plate.readings()), region=[(0, 0.4), (0.5, 1)])
    with pytest.warns(UserWarning, match="Control 1 is held at its lower bound"):
        solved(plate.tape(plate.readings() - 1, fd.Function(plate.R)), bounds=[None, (0, 1)])


def test_much_noise_is_questioned_until_it_is_given_and_too_little_fails_the_test(plate):
    readings = plate.readings(POINTS[:1], [1.0], noise=0.15)
    with pytest.warns(UserWarning, match=r'leaves \d+% of the misfit.*parameters\["noise"\]'):
        solved(plate.tape(readings))
    assert len(solved(plate.tape(readings), {"noise": 0.15})[1]) == 1
    with pytest.warns(UserWarning, match=r"residuals are [23]\.?\d* times the noise"):
        solved(plate.tape(readings, start=(POINTS[:1], [1.0])), {"noise": 0.05, "insert": False})


@pytest.mark.parametrize("point", [(0.697, 0.446), (0.53, 0.217)])
def test_one_source_is_not_split_in_two_to_fit_the_mesh_s_error(plate, point):
    _, mu = solved(plate.tape(Plate(40).readings([point], [1.0], noise=1e-4)))
    assert mu.rates == pytest.approx([1.0], abs=0.02)


def test_a_split_that_gains_too_much_to_be_undone_is_warned_of(plate):
    with pytest.warns(UserWarning, match="less than a cell apart.*finer mesh"):
        solved(plate.tape(Plate(40).readings([(0.382, 0.472)], [1.0], noise=1e-4)))


def test_two_sources_in_neighbouring_cells_stay_two_if_the_readings_show_it(plate):
    pair = [(0.42, 0.52), (0.55, 0.47)], [0.5, 0.5]
    assert solved(plate.tape(plate.readings(*pair, noise=1e-5)))[1].rates == pytest.approx([0.5, 0.5], abs=0.02)


def test_two_leaks_that_cannot_be_told_apart_are_said_to_be_so(plate):
    pair = [(0.49, 0.52), (0.52, 0.51)], [0.5, 0.5]
    with pytest.warns(UserWarning, match="cannot tell leaks 0 and 1 apart.*their sum, (1|0.99)"):
        solved(plate.tape(plate.readings(*pair, noise=0), start=pair), {"insert": False, "noise": 0.01})


@pytest.mark.parametrize("written", ["beams", "scaled", "points"])
def test_exact_data_and_a_known_noise_give_real_error_bars_however_the_misfit_is_written(plate, written):
    P = fd.FunctionSpace(fd.VertexOnlyMesh(plate.mesh, PLACES), "DG", 0)
    exact = fd.assemble(fd.interpolate(plate.state(plate.measure()), P))
    misfit = {
        "beams": plate.sensors.misfit,
        "scaled": lambda u, readings: 40 * plate.sensors.misfit(u, readings) + 3,
        "points": lambda u, _: fd.assemble(0.3 * (fd.assemble(fd.interpolate(u, P)) - exact) ** 2 * dx),
    }[written]
    solver, mu = solved(plate.tape(plate.readings(noise=0), misfit=misfit), {"noise": 0.002})
    assert_is_truth(mu, 1e-4)
    expected, jacobian = plate.slopes(mu, slice(None)), solver.jacobian()
    assert np.sort(jacobian, axis=0) == pytest.approx(np.sort(expected, axis=0), abs=1e-6)
    assert solver.covariance() == pytest.approx(0.002**2 * np.linalg.inv(expected.T @ expected), rel=1e-3, abs=1e-10)


def test_without_a_sum_of_squares_there_is_no_jacobian(plate):
    solver, _ = solved(plate.tape(plate.readings()), {"max_iterations": 0}, curvature=False)
    with pytest.raises(ValueError, match="there is no Jacobian"):
        solver.jacobian()


@pytest.mark.parametrize("region", [[(0, 1), (0, 0)], 3, ds(3), "on_boundary", [(0, 1), (0, 1)]], ids=str)
def test_a_source_on_a_wall_has_error_bars_along_the_wall_alone(plate, region):
    """In the last case the wall is an active bound: the readings are extrapolated to a source just beyond it."""
    readings = 2 * plate.readings([(0.4, 0.0)], [1.0], noise=0) - plate.readings([(0.4, 0.002)], [1.0], noise=0)
    solver, mu = solved(plate.tape(readings), {"noise": 0.002}, region=region)
    assert np.r_[mu.rates, mu.points.ravel()] == pytest.approx([1.0, 0.4, 0.0], abs=0.01)
    along, expected = plate.slopes(mu, [0, 1]), np.zeros((3, 3))
    expected[:2, :2] = 0.002**2 * np.linalg.inv(along.T @ along)
    assert solver.covariance() == pytest.approx(expected, rel=1e-3, abs=1e-20)


def test_a_source_slides_along_a_slanted_wall(plate):
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    readings = plate.readings([(0.4, 0.0)], [1.0])
    straight, expected = solved(plate.tape(readings), region=3)
    solver, mu = solved(Plate(turn=turn).tape(readings), region=3)
    assert mu.points == pytest.approx(expected.points @ turn, abs=1e-5)
    assert np.linalg.eigvalsh(solver.covariance()) == pytest.approx(np.linalg.eigvalsh(straight.covariance()), rel=0.01)


def test_a_control_at_its_bound_counts_as_held(plate):
    readings, answers = plate.readings() - 0.003, []
    for bounds in ((0, 1), (0, 0)):
        solver, _, _ = solved(plate.tape(readings, fd.Function(plate.R)), {"noise": 0.002}, bounds=[None, bounds])
        answers.append(np.sort(np.diag(solver.covariance())))
    assert answers[0] == pytest.approx(answers[1], rel=0.01)
    assert answers[0][0] == 0


def test_a_refined_functional_brings_the_mesh_s_error_into_the_error_bars():
    coarse, fine, point = Plate(4), Plate(8), [(0.37, 0.63)]
    readings = Plate(40).readings(point, [1.0], noise=0)
    solver, mu = solved(coarse.tape(readings), {"noise": 1e-4, "max_leaks": 1, "check_fit": False})
    errors = np.abs(np.r_[mu.rates - 1, (mu.points - point).ravel()])
    plain, widened = (1.96 * np.sqrt(np.diag(solver.covariance(each))) for each in (None, fine.tape(readings)))
    assert (errors > plain).any()
    assert (errors < widened).all() and widened.max() < 5 * errors.max()
    with pytest.raises(ValueError, match="same kinds of control"):
        solver.covariance(fine.tape(readings, fd.Function(fine.R)))


def test_two_measures_are_found_together(yard):
    """Sources that run all the time, and a sink that runs only in the second of two winds."""
    truth = yard.points, yard.rates, [(0.6, 0.8)], [-0.5]
    calm, windy = (yard.model(*yard.air(speed=speed)) for speed in (0.0, 0.3))
    always, extra = leak.DiracMeasure(yard.V, *truth[:2]), leak.DiracMeasure(yard.V, *truth[2:])
    exact = calm.observe(always, yard.beams), windy.observe(always + extra, yard.beams)
    first, second = np.random.default_rng(0).normal(exact, yard.noise)
    mu, nu = leak.DiracMeasure(yard.V), leak.DiracMeasure(yard.V)
    with private_tape():
        J = calm.misfit(mu, yard.beams, None, first) + windy.misfit(mu + nu, yard.beams, None, second)
        Jhat = ReducedFunctional(J, [Control(mu), Control(nu)])
    solver, mu, nu = solved(Jhat, bounds=[None, (None, 0)])
    assert (solver.reason, solver.history[-1].leaks) == ("no further leak", 3)
    assert solver.objective == pytest.approx(Jhat([mu, nu]))
    yard.assert_found(mu, 0.01, 0.02)
    errors, deviations = (
        np.r_[nu.rates + 0.5, (nu.points - truth[2]).ravel()],
        np.sqrt(np.diag(solver.covariance()))[6:],
    )
    assert (np.abs(errors) < 4 * deviations).all() and deviations.max() < 0.01
    with pytest.raises(ValueError, match="several measures can share neither an alpha"):
        leak.SparseProblem(Jhat, 0.1)
