"""Wells of both signs in Darcy flow: find where water is pumped in and out, from the head in a few boreholes.

It shows a source in one equation of a mixed system, rates of either sign, sensors on a VertexOnlyMesh, and error bars.
Run it as: python demos/wells.py [CELLS]. It draws wells.png in the current folder.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *
from firedrake.adjoint import *
from firedrake.pyplot import tripcolor

import firedrake_leak as leak

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 16
marks = np.linspace(0.08, 0.92, 6)
boreholes = [(x, y) for x in marks for y in marks]


def spaces(cells):
    """Flux and head in Raviart–Thomas elements, and the boreholes as a mesh of points."""
    mesh = UnitSquareMesh(cells, cells)
    W = FunctionSpace(mesh, "RT", 3) * FunctionSpace(mesh, "DG", 2)
    return W, FunctionSpace(VertexOnlyMesh(mesh, boreholes), "DG", 0)


# The flux is u = −K∇p, and its divergence is the wells: ∇·u = μ. The ground grows more permeable toward the top.
# Rivers on the left and right hold the head at zero, and nothing flows through the other two sides.
# The measure lives on the head's space, and its source goes with that equation's test function.
def head(W, mu):
    (u, p), (w, q) = TrialFunctions(W), TestFunctions(W)
    K = exp(SpatialCoordinate(W.mesh())[1])
    a = (dot(u, w) / K - p * div(w) + div(u) * q) * dx
    solution = Function(W)
    solve(a == leak.point_source(mu, q), solution, DirichletBC(W.sub(0), 0, (3, 4)))
    return solution.subfunctions[1]


# Simulate one well that injects and two that extract, on a finer mesh, and add 1 % of noise.
true_points, true_rates = [(0.33, 0.67), (0.68, 0.34), (0.66, 0.81)], [1.0, -0.7, -0.4]
fine, _ = spaces(2 * cells + 1)
truth = head(fine, leak.DiracMeasure(fine.sub(1), true_points, true_rates))
exact = PointEvaluator(truth.function_space().mesh(), boreholes).evaluate(truth)
readings = np.random.default_rng(0).normal(exact, 0.01 * np.sqrt(np.mean(exact**2)))

# A VertexOnlyMesh orders its points in its own way, so the readings go in through its input ordering.
W, P = spaces(cells)
as_given = Function(FunctionSpace(P.mesh().input_ordering, "DG", 0))
as_given.dat.data_wo[:] = readings[: len(as_given.dat.data_ro)]  # under MPI, the first rank holds them all
observed = assemble(interpolate(as_given, P))

# An integral over the boreholes is a sum of squares, from which the solver reads the residuals and their number.
mu = leak.DiracMeasure(W.sub(1))
continue_annotation()
J = assemble((assemble(interpolate(head(W, mu), P)) - observed) ** 2 * dx)
pause_annotation()

# Bounds of (None, None) let a rate have either sign.
solver = leak.SlidingNewton(leak.SparseProblem(ReducedFunctional(J, Control(mu)), bounds=(None, None)))
found = solver.solve()

# The covariance has the rates first, and then each well's coordinates.
rate_errors, place_errors = np.split(1.96 * np.sqrt(np.diag(solver.covariance())), [len(found)])
for rate, error, (x, y), (ex, ey) in zip(
    found.rates, rate_errors, found.points, place_errors.reshape(-1, 2), strict=True
):
    print(f"a well of {rate:+.3f} ± {error:.3f} at ({x:.3f} ± {ex:.3f}, {y:.3f} ± {ey:.3f})")

# Draw the head that the wells found would give.
figure, axes = plt.subplots(figsize=(6, 4.8), layout="constrained")
figure.colorbar(tripcolor(head(W, found), axes=axes, cmap="RdBu_r", vmin=-0.25, vmax=0.25), label="head")
axes.scatter(*np.transpose(boreholes), s=12, color="gray", label="boreholes")
axes.scatter(*found.points.T, s=200 * abs(found.rates), color="gold", edgecolor="black", label="found")
axes.scatter(*np.transpose(true_points), color="black", marker="x", label="true")
axes.set(aspect="equal", xlim=(0, 1), ylim=(0, 1), xlabel="x", ylabel="y")
figure.legend(loc="outside lower center", ncols=3)
figure.savefig("wells.png", dpi=90)
