"""Leaks in a yard with a building, in a wind that is computed to flow round it.

It shows a Gmsh mesh with a hole, a wind that varies in space, open boundaries, several steady states in one misfit,
and a search confined to a region. Lengths are in metres and times in seconds. This wind has no wake: wakes.py goes on
to the model that a survey with buildings gets.
Run it as: python demos/building.py [REFINEMENTS]. It draws building.png in the current folder.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *
from firedrake.adjoint import *
from firedrake.pyplot import quiver, tripcolor

import firedrake_leak as leak

# The yard is 60 m by 40 m, and the building covers [24, 36] × [15, 25]: see building.geo.
FENCE = 1
refinements = int(sys.argv[1]) if len(sys.argv) > 1 else 1
meshes = MeshHierarchy(Mesh(str(Path(__file__).with_name("building.msh"))), refinements + 1)

# Lasers at two corners look at mirrors on the fence. No beam may pass through the building.
mirrors = [(0, 40), (8, 40), (16, 40), (24, 40), (60, 0), (60, 7), (60, 14), (60, 20)]
starts = [(1, 1)] * len(mirrors) + [(59, 39)] * len(mirrors)
ends = mirrors + [(60 - x, 40 - y) for x, y in mirrors]

# Readings are taken in six steady winds of 2 m/s.
angles = np.radians(np.arange(15, 360, 60))
breezes = 2 * np.column_stack([np.cos(angles), np.sin(angles)])


def wind(V, breeze):
    """Potential flow: the breeze at the fence, and nothing through the walls."""
    potential, w = Function(V), TestFunction(V)
    at_fence = DirichletBC(V, dot(Constant(breeze), SpatialCoordinate(V.mesh())), FENCE)
    solve(dot(grad(potential), grad(w)) * dx == 0, potential, at_fence)
    return Function(VectorFunctionSpace(V.mesh(), "DG", 1)).interpolate(grad(potential))


def models(V, k):
    """One model for each wind. Gas leaves freely where the wind blows out, and none blows in."""
    return [leak.ConvectionDiffusion(V, k, wind(V, breeze), open_boundary=True) for breeze in breezes]


# Simulate the readings, with 2 % of noise, on a finer mesh than the one that will invert them.
# One leak is close to the building, and one is out in the open.
true_points, true_rates, true_k = [(38.5, 19.0), (14.0, 27.0)], [1.0, 0.6], 2.0
fine = FunctionSpace(meshes[-1], "CG", 2)
truth, fine_beams = leak.DiracMeasure(fine, true_points, true_rates), leak.Beams(fine, starts, ends)
simulated = models(fine, Function(FunctionSpace(meshes[-1], "R", 0), val=true_k))
exact = np.array([model.observe(truth, fine_beams) for model in simulated])
readings = np.random.default_rng(0).normal(exact, 0.02 * np.sqrt(np.mean(exact**2)))

# The misfit is a sum over the winds; times=None asks for the steady state. We know k only roughly.
V = FunctionSpace(meshes[-2], "CG", 2)
mu, k = leak.DiracMeasure(V), Function(FunctionSpace(meshes[-2], "R", 0), val=3.0)
beams, steady = leak.Beams(V, starts, ends), models(V, k)
continue_annotation()
J = sum(model.misfit(mu, beams, None, row) for model, row in zip(steady, readings, strict=True))
pause_annotation()

# Search only 3 m or more inside the fence. The hole in the mesh keeps leaks out of the building.
problem = leak.SparseProblem(
    ReducedFunctional(J, [Control(mu), Control(k)]), bounds=[None, (0.5, 10)], region=[(3, 57), (3, 37)]
)
found, found_k = leak.SlidingNewton(problem).solve()

print(f"diffusivity {float(found_k):.2f} m²/s")
for (x, y), rate in zip(found.points, found.rates, strict=True):
    print(f"a leak of {rate:.2f} at ({x:.1f}, {y:.1f})")

# Draw the gas in the first wind.
k.assign(found_k)
figure, axes = plt.subplots(figsize=(7.5, 4.6), layout="constrained")
figure.colorbar(tripcolor(steady[0].states(found)[0], axes=axes, cmap="Oranges"), label="concentration")
arrows = Function(VectorFunctionSpace(meshes[0], "CG", 1)).project(wind(FunctionSpace(meshes[0], "CG", 2), breezes[0]))
quiver(arrows, axes=axes, cmap="Greys", clim=(-4, 4))
axes.plot(*np.stack([starts, ends]).transpose(2, 0, 1), color="tab:green", linewidth=0.6)
axes.scatter(*found.points.T, s=120 * found.rates, color="tab:cyan", label="found", zorder=3)
axes.scatter(*np.transpose(true_points), color="black", marker="x", label="true", zorder=4)
axes.set(aspect="equal", xlim=(0, 60), ylim=(0, 40), xlabel="x (m)", ylabel="y (m)")
axes.legend(loc="lower right")
figure.savefig("building.png", dpi=90)
