"""The model against closed forms, and what it refuses."""

import json

import firedrake as fd
import numpy as np
import pandas as pd
import pyadjoint
import pytest
from scipy.special import k0

from firedrake_leak import Beams, ConvectionDiffusion, DiracMeasure, read_survey
from firedrake_leak.fem import PointBasis, linear


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


def error(u, exact):
    """The root mean square of ``u - exact(x)`` at random points: ``errornorm`` would compile a kernel for each."""
    V = u.function_space()
    points = np.random.default_rng(0).random((2000, V.mesh().coordinates.function_space().value_size))
    return np.sqrt(np.mean((PointBasis(V, points).values(u) - exact(points)) ** 2))


def line(cells, degree=2):
    return fd.FunctionSpace(fd.UnitIntervalMesh(cells), "CG", degree)


@pytest.mark.parametrize(
    ("scheme", "order", "steps"), [("backward-euler", 1, 8), ("sdirk2", 2, 4), ("forward-euler", 1, 48)]
)
def test_order_in_time(scheme, order, steps):
    """A wave that travels and fades, under a wind and a diffusivity that change, with moving boundary values."""
    V, t = line(4, degree=4), fd.Constant(0.0)
    (x,) = fd.SpatialCoordinate(V.mesh())

    def exact(x, t, maths):
        return maths.exp(-0.01 * (t + t**2 / 2) - 0.5 * t) * maths.sin(x - t**2 / 2)

    errors, bc = [], fd.DirichletBC(V, exact(x, t, fd), "on_boundary")
    for n in (steps, 2 * steps, 4 * steps):
        options = {"decay": 0.5, "u0": fd.sin(x), "time": t, "dt": 1 / n, "scheme": scheme}
        (u,) = ConvectionDiffusion(V, 0.01 * (1 + t), t, bc, **options).states(DiracMeasure(V), [1.0])
        errors.append(error(u, lambda points: exact(points[:, 0], 1.0, np)))
    assert orders(errors) == pytest.approx([order] * 2, abs=0.3)


@pytest.mark.parametrize(("dimension", "degree"), [(1, 1), (2, 1), (2, 2), (3, 2)])
def test_order_in_space(dimension, degree):
    """A steady boundary layer, ``exp(c . x / k)``."""
    errors, c = [], [1.0, -0.5, 0.7][:dimension]
    for n in (3, 6) if dimension == 3 else (8, 16):
        mesh = [fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh][dimension - 1](*[n] * dimension)
        V, exact = fd.FunctionSpace(mesh, "CG", degree), fd.exp(fd.dot(fd.as_vector(c), fd.SpatialCoordinate(mesh)) * 2)
        (u,) = ConvectionDiffusion(V, 0.5, c, fd.DirichletBC(V, exact, "on_boundary")).states(DiracMeasure(V))
        errors.append(error(u, lambda points: np.exp(2 * points @ c)))
    assert orders(errors) == pytest.approx([degree + 1], abs=0.15)


def test_a_point_source_between_uneven_steps_matches_the_series():
    V, times, n = line(40), np.array([0.0, 0.013, 0.2, 0.07, 0.5]), np.pi * np.arange(1, 2000, 2)
    steps = np.diff(0.5 * np.linspace(0, 1, 61) ** 2)
    model = ConvectionDiffusion(V, 0.3, None, fd.DirichletBC(V, 0, "on_boundary"), dt=steps)
    series = 2 * (1 - np.exp(-0.3 * np.outer(times, n**2))) @ (4 * np.sin(0.37 * n) / (0.3 * n**3))
    assert model.observe(DiracMeasure(V, [0.37], [2]), Beams(V, [0], [1]), times)[:, 0] == pytest.approx(
        series, rel=1e-3
    )


def test_an_open_plume_matches_the_bessel_function():
    V = fd.FunctionSpace(fd.UnitSquareMesh(40, 40), "CG", 2)
    source, sensors, c = np.array([0.31, 0.42]), np.array([[0.6, 0.5], [0.7, 0.7], [0.5, 0.4]]), np.array([0.8, 0.6])
    model, gap = ConvectionDiffusion(V, 0.03, c, open_boundary=True), sensors - source
    exact = np.exp(gap @ c / 0.06) * k0(np.linalg.norm(gap, axis=1) / 0.06) / (2 * np.pi * 0.03)
    assert model.observe(DiracMeasure(V, source, [1]), Beams(V, sensors, sensors)) == pytest.approx(exact, rel=2e-3)


def test_stabilisation_damps_wiggles_and_leaves_the_source_in_place():
    V = fd.FunctionSpace(fd.UnitSquareMesh(20, 20), "CG", 2)
    mu, bc = DiracMeasure(V, [0.41, 0.52], [1]), fd.DirichletBC(V, 0, (1, 2))
    x, y = fd.SpatialCoordinate(V.mesh())
    rough, smooth = (ConvectionDiffusion(V, 5e-4, (1, 0), bc, stabilisation=s) for s in (0, 0.01))
    upwind = [fd.assemble(fd.conditional(x < 0.25, m.states(mu)[0] ** 2, 0) * fd.dx) for m in (rough, smooth)]
    assert upwind[1] < 1e-3 * upwind[0]
    # The centre of mass of a young plume has moved half as far as the wind.
    (u,) = ConvectionDiffusion(V, 5e-4, (1, 0), bc, stabilisation=0.01, dt=0.01).states(mu, [0.2])
    assert [fd.assemble(u * w * fd.dx) / 0.2 for w in (1, x, y)] == pytest.approx([1, 0.51, 0.52], abs=2e-4)


@pytest.mark.parametrize("name", ["box-1", "box-2"])
def test_the_reference_readings(cases, name):
    survey, truth = read_survey(cases / name / "survey.toml"), json.loads((cases / name / "truth.json").read_text())
    exact = pd.read_csv(cases / name / "noise-free.csv").pivot(index="time", columns="beam", values="integral")
    V = fd.FunctionSpace(fd.RectangleMesh(31, 31, 0.5, 0.5), "CG", 2)
    mu = DiracMeasure(V, [(q["x"], q["y"]) for q in truth["leaks"]], [q["rate"] for q in truth["leaks"]])
    model = ConvectionDiffusion(V, truth["diffusivity"], truth["wind"], fd.DirichletBC(V, 0, (1, 2)))
    readings = model.observe(mu, Beams(V, survey.starts, survey.ends), survey.times)
    assert np.linalg.norm(readings - exact) < 0.007 * np.linalg.norm(exact)


def test_forward_euler_refuses_exactly_the_unstable_steps():
    V = line(20, degree=1)  # the largest eigenvalue of linear elements is 12 k / h^2
    mu, beams, limit = DiracMeasure(V, [0.3], [1]), Beams(V, [0], [1]), 2 / (12 * 0.1 * 20**2)
    stable, unstable = (ConvectionDiffusion(V, 0.1, None, scheme="forward-euler", dt=f * limit) for f in (0.98, 1.02))
    assert stable.observe(mu, beams, [1.0]) == pytest.approx(1.0)
    with pytest.raises(ValueError, match=r"longest stable step is about 0\.00417"):
        unstable.observe(mu, beams, [1.0])


def test_the_paper_s_beam_rule_converges_to_the_exact_one():
    errors = []
    for n in (8, 32):
        V = fd.FunctionSpace(fd.UnitSquareMesh(n, n), "CG", 2)
        u = fd.Function(V).interpolate(fd.exp(fd.SpatialCoordinate(V.mesh())[1]))
        rough = Beams(V, [0.1, 0.26], [0.9, 0.26], segments=4 * n)
        assert rough.integrate(fd.Function(V).assign(1)) == pytest.approx([0.8])
        errors.append(abs(rough.integrate(u)[0] - 0.8 * np.exp(0.26)))
    assert 0 < errors[1] < errors[0] / 3


@pytest.mark.parametrize("times", [None, [0.1, 0.2]])
def test_the_solvers_for_large_problems_agree_with_lu(monkeypatch, times):
    V = fd.FunctionSpace(fd.UnitCubeMesh(4, 4, 4), "CG", 2)
    mu, beams = DiracMeasure(V, [0.3, 0.4, 0.5], [1]), Beams(V, [0, 0, 0], [1, 0.8, 1])

    def gradient():
        with pyadjoint.set_working_tape():
            pyadjoint.continue_annotation()
            model = ConvectionDiffusion(V, 0.1, (1, 0, 0.3), fd.DirichletBC(V, 0, 1))
            J = model.misfit(mu, beams, times, np.zeros(1 if times is None else (2, 1)))
            return pyadjoint.compute_derivative(J, pyadjoint.Control(mu)).dat.data_ro

    direct = gradient()
    monkeypatch.setitem(linear.DIRECT_LIMIT, 3, 0)
    assert 0 < np.linalg.norm(gradient() - direct) < 1e-7 * np.linalg.norm(direct)


def test_solver_parameters_reach_petsc():
    V = line(30)
    model = ConvectionDiffusion(V, 1, None, solver_parameters={"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2})
    with pytest.raises(fd.ConvergenceError, match="DIVERGED"):
        model.states(DiracMeasure(V, [0.3], [1]), [1])


def test_every_way_to_write_the_same_air_gives_the_same_readings():
    V = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 2)
    mu, beams = DiracMeasure(V, [0.3, 0.4], [1]), Beams(V, [0, 0], [1, 1])
    real = fd.Function(fd.FunctionSpace(V.mesh(), "R", 0), val=1.0)
    for ways in (
        [(1, None), (1.0, 0), (np.float32(1), (0, 0)), (1, fd.as_vector([0, 0]))],
        [(1, np.array([1, 0])), (fd.Constant(1), fd.Constant((1, 0))), (real, [real, 0]), (np.eye(2), (1, 0))],
    ):
        readings = [ConvectionDiffusion(V, k, c).observe(mu, beams, [0.1]).item() for k, c in ways]
        assert readings == pytest.approx([readings[0]] * len(ways), rel=1e-12)
    with pytest.raises(TypeError, match=r"diffusivity k must be made of numbers .* not '0\.1'"):
        ConvectionDiffusion(V, "0.1", None)


def test_what_was_made_before_the_mesh_moved_is_refused():
    V = line(4)
    mu, beams, model = DiracMeasure(V, [0.3], [1]), Beams(V, [0], [1]), ConvectionDiffusion(V, 1, None)
    V.mesh().coordinates.dat.data[:] *= 2
    for stale, call in [
        ("beams", lambda: beams.integrate(fd.Function(V))),
        ("beams", lambda: ConvectionDiffusion(V, 1, None).observe(mu, beams, [1])),
        ("model", lambda: model.observe(mu, Beams(V, [0], [2]), [1])),
    ]:
        with pytest.raises(ValueError, match=f"make the {stale} again"):
            call()
    assert ConvectionDiffusion(V, 1, None).observe(mu, Beams(V, [0], [2]), [3]) == pytest.approx(3)


def test_bad_input_names_its_cause():
    V = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 2)
    mu, beams, model = DiracMeasure(V), Beams(V, [0, 0], [1, 1]), ConvectionDiffusion(V, 1, (0, 0))
    x = fd.SpatialCoordinate(V.mesh())[0]
    for cause, call in {
        "beam 1, from .* leaves the mesh": lambda: Beams(V, [0, 0], [[1, 1], [1.001, 0.5]]),
        r"ends\[0\] is not finite": lambda: Beams(V, [0, 0], [np.nan, 1]),
        "a start and an end": lambda: Beams(V, np.zeros((2, 2)), np.ones((3, 2))),
        "must be positive, but it falls to 0": lambda: ConvectionDiffusion(V, 0, None),
        "must be positive, but it falls to -0.3": lambda: ConvectionDiffusion(V, x - 0.5, None),
        "must be positive, but it falls to -1": lambda: ConvectionDiffusion(V, [[1, 2], [2, 1]], None),
        "is not finite": lambda: ConvectionDiffusion(V, 1, (np.nan, 0)),
        r"wind c must have shape \(2,\)": lambda: ConvectionDiffusion(V, 1, (1, 2, 3)),
        "unknown scheme": lambda: ConvectionDiffusion(V, 1, None, scheme="euler"),
        "continuous": lambda: ConvectionDiffusion(fd.FunctionSpace(V.mesh(), "DG", 1), 1, None),
        "no steady state": lambda: model.observe(mu, beams),
        r"times\[1\] is -1": lambda: model.observe(mu, beams, [1, -1]),
        "readings have shape": lambda: model.misfit(mu, beams, [1, 2], np.zeros((1, 2))),
        "is infinite": lambda: model.misfit(mu, beams, [1], [[np.inf]]),
        "not negative": lambda: model.misfit(mu, beams, [1], [[0]], weights=-1),
        "reach time 0.5": lambda: ConvectionDiffusion(V, 1, None, dt=[0.2, 0.3]).observe(mu, beams, [1]),
        "different function spaces": lambda: model.observe(DiracMeasure(line(2)), beams, [1]),
    }.items():
        with pytest.raises(ValueError, match=cause):
            call()
