"""A source whose rate changes in time: find a heater in a plate, and its power in each of five periods.

It shows a time loop of your own, rates with several components, sensors on a VertexOnlyMesh, and progress by logging.
Run it as: python demos/changing_rate.py [CELLS]. It draws changing_rate.png in the current folder.
"""

import sys
from logging import basicConfig, getLogger

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *
from firedrake.adjoint import *

import firedrake_leak as leak

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 16
periods, steps_each, dt = 5, 2, 0.1
marks = np.linspace(0.125, 0.875, 4)

mesh = UnitSquareMesh(cells, cells)
V, R = FunctionSpace(mesh, "CG", 2), FunctionSpace(mesh, "R", 0)
sensors = FunctionSpace(VertexOnlyMesh(mesh, [(x, y) for x in marks for y in marks]), "DG", 0)

# A measure on a vector space has a row of rates at each point: here, one for each period.
W = VectorFunctionSpace(mesh, "CG", 2, dim=periods)


# The source is Σ βᵢ · (weights × v)(ξᵢ), and the weights pick out the present period. They are Functions in a Real
# space, since the tape does not follow a Constant that changes. Other weights would give other shapes in time.
def temperatures(mu):
    """Take backward Euler steps of the heat equation, and yield what the sensors read after each."""
    u, v, old, new = TrialFunction(V), TestFunction(V), Function(V), Function(V)
    weights = [Function(R) for _ in range(periods)]
    a = (u * v + dt * 0.1 * dot(grad(u), grad(v))) * dx
    L = old * v * dx + dt * leak.point_source(mu, as_vector([w * v for w in weights]))
    problem = LinearVariationalProblem(a, L, new, DirichletBC(V, 0, "on_boundary"), constant_jacobian=True)
    solver = LinearVariationalSolver(problem)
    for period in range(periods):
        for index, weight in enumerate(weights):
            weight.assign(float(index == period))
        for _ in range(steps_each):
            solver.solve()
            old.assign(new)
            yield assemble(interpolate(new, sensors))


# The heater warms up, is switched off for a period, and comes on again. The readings have 2 % of noise.
truth = leak.DiracMeasure(W, points=[(0.43, 0.56)], rates=[[0.5, 1.5, 1.0, 0.0, 0.8]])
readings, rng = list(temperatures(truth)), np.random.default_rng(mesh.comm.rank)
noise = 0.02 * np.sqrt(np.mean([assemble(each**2 * dx) for each in readings]) / len(marks) ** 2)
for each in readings:
    each.dat.data[:] += rng.normal(0, noise, each.dat.data_ro.shape)

# Tape the loop once, with no source, summing the squared errors over the steps.
mu = leak.DiracMeasure(W)
continue_annotation()
J = sum(assemble((u - reading) ** 2 * dx) for u, reading in zip(temperatures(mu), readings, strict=True))
pause_annotation()

# The solver reports each iteration to the logger "firedrake_leak". By default, no component of a rate is negative.
basicConfig(format="%(message)s")
getLogger("firedrake_leak").setLevel("INFO")
solver = leak.SlidingNewton(leak.SparseProblem(ReducedFunctional(J, Control(mu))))
found = solver.solve()
errors = 1.96 * np.sqrt(np.diag(solver.covariance()))[: found.rates.size].reshape(found.rates.shape)
for (x, y), rates in zip(found.points, found.rates, strict=True):
    print(f"a source at ({x:.3f}, {y:.3f}), with the rates {rates.round(2)}")

# Draw the rates, with their 95 % intervals.
edges = dt * steps_each * np.arange(periods + 1)
figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
axes.stairs(truth.rates[0], edges, baseline=None, color="black", label="true")
for rates, error in zip(found.rates, errors, strict=True):
    axes.errorbar((edges[1:] + edges[:-1]) / 2, rates, error, fmt=".", capsize=4, color="tab:red", label="found")
axes.set(xlabel="time", ylabel="rate")
axes.legend()
figure.savefig("changing_rate.png", dpi=90)
