"""The plugin on a user's own solves: its speed in a heat loop, how it counts leaks, and its error bars.

Usage: python -m benchmarks own_pde [speed|count] [DRAWS]
"""

import sys
import time

import firedrake as fd
import numpy as np
from firedrake import dx, grad, inner
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation, set_working_tape
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import firedrake_leak as leak

from .measuring import print_table
from .released import Unavailable, on_released, on_today

POINTS, RATES = np.array([[0.31, 0.66], [0.72, 0.33]]), np.array([1.0, 0.6])
NOISE = 0.02  # as a share of the readings' root mean square
STEPS, MOST_SWEEPS, LEAST_SPEED_UP = 10, 100, 4


def lattice(across: int) -> list[tuple[float, float]]:
    """Sensors in the unit square."""
    marks = (np.arange(across) + 0.5) / across
    return [(x, y) for x in marks for y in marks]


def taped(misfit, V) -> ReducedFunctional:
    """A function of the measure, on a tape of its own."""
    set_working_tape()
    mu = leak.DiracMeasure(V)
    continue_annotation()
    Jhat = ReducedFunctional(misfit(mu), Control(mu))
    pause_annotation()
    return Jhat


def heat_loop(source: str) -> dict:
    """Find two sources from 16 sensors, with the source as a "form" or through its "riesz" representation."""
    mesh = fd.UnitSquareMesh(16, 16)
    V, sensors = fd.FunctionSpace(mesh, "CG", 2), fd.FunctionSpace(fd.VertexOnlyMesh(mesh, lattice(4)), "DG", 0)

    def readings(mu):
        u, v, old, new, dt = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V), fd.Function(V), 1 / STEPS
        load = leak.point_source(mu, v) if source == "form" else leak.point_source(mu).riesz_representation() * v * dx
        a, L = (u * v + dt * 0.1 * inner(grad(u), grad(v))) * dx, old * v * dx + dt * load
        bc = fd.DirichletBC(V, 0, "on_boundary")
        solver = fd.LinearVariationalSolver(fd.LinearVariationalProblem(a, L, new, bc, constant_jacobian=True))
        for _ in range(STEPS):
            solver.solve()
            old.assign(new)
            yield fd.assemble(fd.interpolate(new, sensors))

    data, rng = list(readings(leak.DiracMeasure(V, POINTS, RATES))), np.random.default_rng(0)
    size = np.sqrt(np.mean([each.dat.data_ro**2 for each in data]))
    for each in data:
        each.dat.data[:] += rng.normal(0, NOISE * size, 16)
    Jhat = taped(lambda mu: sum(fd.assemble((u - d) ** 2 * dx) for u, d in zip(readings(mu), data, strict=True)), V)
    start = time.process_time()
    found = (solver := leak.SlidingNewton(leak.SparseProblem(Jhat))).solve()
    last, error = solver.history[-1], cdist(POINTS, found.points).min(axis=1).max()
    sweeps = last.evaluations + last.derivatives
    return {"seconds": time.process_time() - start, "sweeps": sweeps, "leaks": len(found), "error": error}


def speed() -> bool:
    """Print the work in the heat loop beside the released code's, and return whether it is within the limits."""
    runs = {f"today, {source}": on_today(heat_loop, source, warm_up=True) for source in ("form", "riesz")}
    holds = all(run["sweeps"] <= MOST_SWEEPS and run["leaks"] == 2 for run in runs.values())
    try:
        runs["released, riesz"] = on_released(heat_loop, "riesz", warm_up=True)
    except Unavailable as error:
        print(f"Skipped the released code: {error}")
    before = runs.get("released, riesz", {"seconds": np.nan})["seconds"]
    rows = [
        [
            name,
            run["sweeps"],
            f"{run['seconds']:.1f}",
            f"{before / run['seconds']:.1f}×",
            run["leaks"],
            f"{run['error']:.4f}",
        ]
        for name, run in runs.items()
    ]
    print_table(["code, source", "replays and adjoints", "CPU seconds", "speed-up", "leaks", "furthest out"], rows)
    return holds and not any(before < LEAST_SPEED_UP * run["seconds"] for name, run in runs.items() if "today" in name)


def count(draws: int = 40) -> None:
    """Print how often noise passes for a leak, whether the count is our own model's, and how often intervals hold."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(12, 12), "CG", 2)
    bc, v, rows = fd.DirichletBC(V, 0, "on_boundary"), fd.TestFunction(V), []
    model = leak.ConvectionDiffusion(V, 1.0, None, bc)

    def state(mu):
        a, u = inner(grad(fd.TrialFunction(V)), grad(v)) * dx, fd.Function(V)
        fd.LinearVariationalSolver(fd.LinearVariationalProblem(a, leak.point_source(mu, v), u, bc)).solve()
        return u

    def solved(misfit):
        solver = leak.SlidingNewton(leak.SparseProblem(taped(misfit, V)))
        return solver.solve(), solver

    for across in (3, 6, 30):
        sensors, leaks = leak.Beams(V, lattice(across), lattice(across)), 1 if across == 3 else 2
        alarms, alike, right, held = 0, 0, 0, []
        for draw in range(draws):
            rng = np.random.default_rng([across, draw])
            truth = leak.DiracMeasure(V, POINTS[:leaks] + rng.uniform(-0.08, 0.08, (leaks, 2)), RATES[:leaks])
            exact = model.observe(truth, sensors)
            noise = rng.normal(0, NOISE * np.sqrt(np.mean(exact**2)), exact.shape)
            alarms += len(solved(lambda mu, s=sensors, d=noise: s.misfit(state(mu), d))[0]) > 0
            ours, _ = solved(lambda mu, s=sensors, d=exact + noise: model.misfit(mu, s, None, d))
            found, solver = solved(lambda mu, s=sensors, d=exact + noise: s.misfit(state(mu), d))
            alike, right = alike + (len(found) == len(ours)), right + (len(found) == leaks)
            if len(found) == leaks:
                order = linear_sum_assignment(cdist(found.points, truth.points))[1]
                errors = np.r_[found.rates - truth.rates[order], (found.points - truth.points[order]).ravel()]
                held.extend(np.abs(errors) <= 1.96 * np.sqrt(np.diag(solver.covariance())))
        rows.append([len(sensors), *(f"{n} of {draws}" for n in (alarms, alike, right)), f"{np.mean(held):.1%}"])
        print(*rows[-1], sep=", ", file=sys.stderr, flush=True)
    print_table(["sensors", "leaks in noise", "count as our model's", "right count", "in the 95 % interval"], rows)


if __name__ == "__main__":
    chosen, *numbers = sys.argv[1:] or ["speed"]
    sys.exit(count(*map(int, numbers)) if chosen == "count" else not speed())
