"""Choosing sensors: which eight of 49 places tell most about two heaters whose places are roughly known?

It shows a known noise, which lets exact readings give real error bars, and the solver's Jacobian.
Run it as: python demos/choosing_sensors.py [CELLS]. It draws choosing_sensors.png in the current folder.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *
from firedrake.adjoint import *

import firedrake_leak as leak

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 16
V = FunctionSpace(UnitSquareMesh(cells, cells), "CG", 2)
marks = np.linspace(0.05, 0.95, 7)
candidates = np.array([(x, y) for x in marks for y in marks])
expected_points, expected_rates = [(0.29, 0.72), (0.71, 0.41)], [1.0, 0.6]
noise = 0.005  # the standard deviation of one thermometer


def temperature(mu):
    """A plate that loses heat through its edges."""
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    solve(dot(grad(u), grad(v)) * dx + 3 * u * v * ds == leak.point_source(mu, v), w)
    return w


def fitted(places):
    """Return a solver that has fitted the expected heaters to their own exact readings at these places."""
    sensors, mu = leak.Beams(V, places, places), leak.DiracMeasure(V, expected_points, expected_rates)
    readings = sensors.integrate(temperature(mu))
    set_working_tape(Tape())
    continue_annotation()
    Jhat = ReducedFunctional(sensors.misfit(temperature(mu), readings), Control(mu))
    pause_annotation()
    # Exact readings leave no residuals to estimate the noise from, so we give it.
    solver = leak.SlidingNewton(leak.SparseProblem(Jhat), {"noise": noise, "insert": False})
    solver.solve()
    return solver


# The Jacobian has a row for each candidate, and a column for each rate and coordinate. The covariance of any subset of
# the sensors follows from its rows, with no further PDE solve.
jacobian = fitted(candidates).jacobian()


def covariance(subset):
    """A weak prior, of deviation 1 in each unknown, keeps this finite while there are fewer sensors than unknowns."""
    rows = jacobian[list(subset)] / noise
    return np.linalg.inv(rows.T @ rows + np.eye(6))


def uncertainty(subset):
    """The logarithm of the volume of the confidence ellipsoid. A design that minimises it is called D-optimal."""
    return np.linalg.slogdet(covariance(subset))[1] / 2


# Add sensors greedily: each time, the one that shrinks the ellipsoid most.
chosen = []
for _ in range(8):
    remaining = [i for i in range(len(candidates)) if i not in chosen]
    chosen.append(min(remaining, key=lambda i: uncertainty([*chosen, i])))

# Confirm the design with a solver that has only those sensors, and set it beside random ones.
deviations = np.sqrt(np.diag(fitted(candidates[chosen]).covariance()))
rng = np.random.default_rng(0)
orders = [rng.permutation(len(candidates)) for _ in range(200)]
at_random = np.median([np.sqrt(np.diag(covariance(order[:8]))) for order in orders], axis=0)
print(f"the rates' deviations: {deviations[:2].round(3)} with these sensors, {at_random[:2].round(3)} with random ones")

figure, (plate, curve) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
plate.scatter(*candidates.T, s=10, color="gray", label="candidates")
plate.scatter(*candidates[chosen].T, s=220, color="gold", edgecolor="black", label="chosen, in order")
for rank, place in enumerate(candidates[chosen], start=1):
    plate.annotate(rank, place, ha="center", va="center")
plate.scatter(*np.transpose(expected_points), color="red", marker="x", label="heaters")
plate.set(aspect="equal", xlim=(0, 1), ylim=(0, 1), xlabel="x", ylabel="y")
counts = range(1, 9)
for label, designs in (("chosen sensors", [chosen]), ("random sensors, median", orders)):
    worst = [np.median([np.diag(covariance(each[:n]))[2:].max() ** 0.5 for each in designs]) for n in counts]
    curve.semilogy(counts, worst, marker="o", label=label)
curve.set(xlabel="number of sensors", ylabel="largest deviation of a heater's coordinate")
figure.legend(loc="outside lower center", ncols=5)
figure.savefig("choosing_sensors.png", dpi=90)
