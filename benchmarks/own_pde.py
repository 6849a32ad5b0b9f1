"""The plugin on a user's own solves: the sweeps that it needs, how it counts leaks, and its error bars.

Usage: python -m benchmarks own_pde [speed|count|mesh] [DRAWS]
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

POINTS, RATES = np.array([[0.31, 0.66], [0.72, 0.33]]), np.array([1.0, 0.6])
NOISE = 0.02  # as a share of the readings' root mean square
STEPS = 10

#: For each way to read the plate, the most replays and adjoints allowed, with the checks of the tape.
MOST_SWEEPS = {"16 sensors": 44, "the whole plate, dx": 60, "its insulated walls, ds": 60}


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


def heat_loop(data: str) -> dict:
    """Find two sources in a plate, from one of the kinds of data in `MOST_SWEEPS`."""
    mesh = fd.UnitSquareMesh(16, 16)
    V, sensors = fd.FunctionSpace(mesh, "CG", 2), fd.FunctionSpace(fd.VertexOnlyMesh(mesh, lattice(4)), "DG", 0)
    at_points, on_wall = "sensors" in data, "ds" in data

    def readings(mu):
        u, v, old, new, dt = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V), fd.Function(V), 1 / STEPS
        a, L = (u * v + dt * 0.1 * inner(grad(u), grad(v))) * dx, old * v * dx + dt * leak.point_source(mu, v)
        bc = [] if on_wall else fd.DirichletBC(V, 0, "on_boundary")
        solver = fd.LinearVariationalSolver(fd.LinearVariationalProblem(a, L, new, bc, constant_jacobian=True))
        for _ in range(STEPS):
            solver.solve()
            old.assign(new)
            yield fd.assemble(fd.interpolate(new, sensors)) if at_points else new

    seen = [each.copy(deepcopy=True) for each in readings(leak.DiracMeasure(V, POINTS, RATES))]
    size, rng = np.sqrt(np.mean([each.dat.data_ro**2 for each in seen])), np.random.default_rng(0)
    for each in seen:
        each.dat.data[:] += rng.normal(0, NOISE * size, each.dat.data_ro.shape)
    measure, nodes = (fd.ds, len(fd.DirichletBC(V, 0, "on_boundary").nodes)) if on_wall else (dx, V.dim())
    Jhat = taped(
        lambda mu: sum(fd.assemble((u - d) ** 2 * measure) for u, d in zip(readings(mu), seen, strict=True)), V
    )
    start = time.process_time()
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat), {"readings": None if at_points else STEPS * nodes})
    found, last = solver.solve(), solver.history[-1]
    work = {"seconds": time.process_time() - start, "sweeps": last.evaluations + last.derivatives}
    return work | {
        "tangents": last.jacobians,
        "leaks": len(found),
        "error": cdist(POINTS, found.points).min(axis=1).max(),
    }


def speed() -> bool:
    """Print the work in the heat loop, and return whether it is within the limits."""
    rows, holds = [], True
    for data, most in MOST_SWEEPS.items():
        run = heat_loop(data)
        holds &= run["sweeps"] <= most and run["leaks"] == 2
        rows.append(
            [data, run["sweeps"], most, run["tangents"], f"{run['seconds']:.1f}", run["leaks"], f"{run['error']:.4f}"]
        )
    print_table(["data", "replays and adjoints", "limit", "Jacobians", "CPU seconds", "leaks", "furthest out"], rows)
    return holds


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


def mesh_error(draws: int = 40) -> None:
    """Print how often the 95 % intervals hold on coarse meshes, without and with a mesh twice as fine."""

    def plate(cells):
        V = fd.FunctionSpace(fd.UnitSquareMesh(cells, cells), "CG", 2)
        model = leak.ConvectionDiffusion(V, 1.0, None, fd.DirichletBC(V, 0, "on_boundary"))
        return V, model, leak.Beams(V, lattice(6), lattice(6))

    (fine, true_model, true_sensors), rows = plate(96), []
    for cells in (8, 16):
        plates, plain, refined = [plate(cells), plate(2 * cells)], [], []
        for draw in range(draws):
            rng = np.random.default_rng(draw)
            truth = leak.DiracMeasure(fine, POINTS + rng.uniform(-0.08, 0.08, (2, 2)), RATES)
            exact = true_model.observe(truth, true_sensors)
            data = rng.normal(exact, NOISE / 4 * np.sqrt(np.mean(exact**2)))
            Jhat, finer = (taped(lambda mu, m=m, s=s, d=data: m.misfit(mu, s, None, d), V) for V, m, s in plates)
            found = (
                solver := leak.SlidingNewton(leak.SparseProblem(Jhat), {"max_leaks": 2, "check_fit": False})
            ).solve()
            if len(found) == 2:
                order = linear_sum_assignment(cdist(found.points, truth.points))[1]
                errors = np.abs(np.r_[found.rates - truth.rates[order], (found.points - truth.points[order]).ravel()])
                plain.extend(errors <= 1.96 * np.sqrt(np.diag(solver.covariance())))
                refined.extend(errors <= 1.96 * np.sqrt(np.diag(solver.covariance(finer))))
        rows.append([f"{cells} × {cells}", len(plain) // 6, f"{np.mean(plain):.0%}", f"{np.mean(refined):.0%}"])
    print_table(["cells", "draws with two leaks", "in the 95 % interval", "the same, with `refined`"], rows)


if __name__ == "__main__":
    chosen, *numbers = sys.argv[1:] or ["speed"]
    sys.exit(not speed() if chosen == "speed" else {"count": count, "mesh": mesh_error}[chosen](*map(int, numbers)))
