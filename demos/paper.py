"""The two experiments of Dang and Valkonen (2026), solved by the basic, the sliding and the Newton method.

Each minimises the paper's objective: the mean square misfit, α times the total rate, and a pull of the diffusivity
and the wind toward their noisy measurements. docs/paper.md sets the results beside the paper's.
Run it as: python demos/paper.py 1, or with --help for the options.
"""

import argparse
import sys
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("experiment", type=int, choices=(1, 2))
parser.add_argument("--iterations", type=int, default=500, help="the most for each (default: 500; the paper: 20000)")
parser.add_argument("--methods", nargs="+", choices=("basic", "sliding", "newton"), help="default: all three")
parser.add_argument("--lipschitz", type=float, metavar="L", help="use the paper's fixed steps: τ = 0.99/L, θ = 100")
parser.add_argument("--nodes", type=int, default=32, help="mesh vertices along each side (default: 32)")
parser.add_argument("--steps", type=int, default=50, help="time steps, each with a reading (default: 50)")
parser.add_argument("--shortcut", action="store_true", help="get the readings from 12 solves, for long runs")
parser.add_argument("--out", type=Path, default=Path("out/paper"), help="the figures' folder (default: out/paper)")
parser.add_argument("--resume", action="store_true", help="keep checkpoints in that folder, and go on from them")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)
del sys.argv[1:]  # or PETSc would take them for its own

import numpy as np
from firedrake import *
from firedrake.adjoint import *
from paper_figures import draw_concentrations, draw_convergence
from paper_shortcut import Shortcut, fit_weights

import firedrake_leak as leak

# --- The experiment ---------------------------------------------------------------------------------------------------

true_k, speed, angle, true_points, true_rates = {
    1: (0.01, 0.5, np.radians(30), [(0.1, 0.3), (0.4, 0.25), (0.25, 0.13)], [0.08, 0.05, 0.06]),
    2: (0.02, 0.1, np.radians(120), [(0.2, 0.3), (0.4, 0.1)], [0.15, 0.04]),
}[options.experiment]
true_air = np.array([true_k, speed * np.cos(angle), speed * np.sin(angle)])
times = np.arange(1, options.steps + 1) / options.steps

# Four lasers each look at ten mirrors on each wall of the square [0, 0.5]².
lasers = [(x, y) for x in (0.1, 0.4) for y in (0.1, 0.4)]
mirrors = [point for wall in (0, 0.5) for s in 0.5 * np.arange(1, 11) / 11 for point in ((s, wall), (wall, s))]
starts, ends = np.repeat(lasers, len(mirrors), axis=0), np.tile(mirrors, (len(lasers), 1))


def square(nodes):
    mesh = RectangleMesh(nodes - 1, nodes - 1, 0.5, 0.5)
    return FunctionSpace(mesh, "CG", 2), FunctionSpace(mesh, "R", 0)


def equation(V, k, cx, cy, model=leak.ConvectionDiffusion, **keywords):
    """Gas is absorbed at the left and right walls, and reflected at the others."""
    return model(V, k, as_vector([cx, cy]), bcs=DirichletBC(V, 0, (1, 2)), **keywords)


# --- The measurements -------------------------------------------------------------------------------------------------

# Simulate on a finer mesh, lest the inversion profit from sharing its errors. The noise is 1 % on the readings,
# 2 % on the diffusivity and 20 % on the wind.
rng = np.random.default_rng(options.experiment)
fine, R = square(2 * options.nodes + 1)
truth = leak.DiracMeasure(fine, true_points, true_rates)
nature = equation(fine, *(Function(R, val=value) for value in true_air))
exact = nature.observe(truth, leak.Beams(fine, starts, ends), times)
readings = rng.normal(exact, 0.01 * np.sqrt(np.mean(exact**2)))
air_noise = [0.02 * true_k, 0.2 * speed, 0.2 * speed]
measured_air = rng.normal(true_air, air_noise)

# --- The problem ------------------------------------------------------------------------------------------------------

V, R = square(options.nodes)
start = [leak.DiracMeasure(V), *(Function(R, val=value) for value in measured_air)]
mu, *air = start
beams, model = leak.Beams(V, starts, ends), equation(V, *air)
if options.shortcut:
    model = equation(V, *air, Shortcut, weights=fit_weights(equation, beams, times, air, air_noise, rng))

continue_annotation()
J = model.misfit(mu, beams, times, readings) / readings.size
pause_annotation()

Jhat = ReducedFunctional(J, [Control(control) for control in start])
problem = leak.SparseProblem(
    Jhat,
    alpha=1.5e-6,
    bounds=[(0, None), (0.001, 1), (-1, 1), (-1, 1)],
    priors=[None, *zip(measured_air, (3, 0.0005, 0.0005), strict=True)],
)

# --- The three methods ------------------------------------------------------------------------------------------------

methods = {"basic": leak.ForwardBackward, "sliding": leak.SlidingForwardBackward, "newton": leak.SlidingNewton}
moments = [0, 0.2, 0.5, 0.7, 1]
solvers, results, pictures = {}, {}, {"true": (truth, nature.states(truth, np.r_[moments, times])[: len(moments)])}
print(f"true: k = {true_k}, c = {true_air[1:].round(4)}; measured: {measured_air.round(4)}")

for name in options.methods or methods:
    parameters = {"max_iterations": options.iterations, "tolerance": 0.01}
    if options.lipschitz and name != "newton":
        parameters |= {"tau": 0.99 / options.lipschitz} | ({"theta": 100} if name == "sliding" else {})
    if options.resume:
        parameters["checkpoint"] = options.out / f"experiment-{options.experiment}-{name}.h5"

    Jhat(start)  # A solver starts from the values on the tape, where the one before has left its answer.
    solver = solvers[name] = methods[name](problem, parameters)
    found, *found_air = results[name] = solver.solve()
    fitted = equation(V, *found_air)
    pictures[name] = found, fitted.states(found, np.r_[moments, times])[: len(moments)]

    last, (k, cx, cy) = solver.history[-1], map(float, found_air)
    print(f"\n{name}: stopped on {solver.reason!r} after {last.iteration} iterations and {last.cpu_time:.0f} s")
    print(f"  objective {solver.objective:.6e}, k = {k:.5f}, c = ({cx:.4f}, {cy:.4f})")
    if options.shortcut:
        misfit = fitted.misfit(found, beams, times, readings) / readings.size
        print(f"  without the shortcut: objective {solver.objective + misfit - Jhat(results[name]):.6e}")
    for entry in (solver.history[n] for n in (100, 1000, 5000, 10_000) if n < last.iteration):
        print(f"  after {entry.iteration} iterations: objective {entry.objective:.6e}, {entry.leaks} leaks")
    gaps = np.linalg.norm(found.points - truth.points[:, None], axis=2)
    for point, rate, gap in zip(true_points, true_rates, gaps, strict=True):
        near = found.rates * (gap < 0.05)
        report = f"{near.sum():.4f}, the largest {near.max():.4f} at {gap[near.argmax()]:.4f}" if near.any() else "none"
        print(f"  within 0.05 of the leak of {rate} at {point}: {report}")
    print(f"  elsewhere: {found.rates[gaps.min(axis=0) >= 0.05].sum():.4f}; {len(found)} leaks in all")

draw_concentrations(pictures, moments, truth).savefig(options.out / f"paper-{options.experiment}-gas.png")
draw_convergence(solvers).savefig(options.out / f"paper-{options.experiment}-convergence.png")
print(f"\nThe figures are in {options.out}")
