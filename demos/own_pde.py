"""Point sources in a PDE of your own: here, gas that reacts with itself, −k Δu + u² = μ.

The solvers need nothing but a ReducedFunctional, so tape any solves you like, with point_source(mu, v) as a term.
Run it as: python demos/own_pde.py [CELLS]
"""

import sys

import numpy as np
from firedrake import *
from firedrake.adjoint import *

import firedrake_leak as leak

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 16
V = FunctionSpace(UnitSquareMesh(cells, cells), "CG", 2)

# A grid of beams: nine along x, and nine along y.
lines = np.linspace(0.1, 0.9, 9)
starts = [(0, s) for s in lines] + [(s, 0) for s in lines]
ends = [(1, s) for s in lines] + [(s, 1) for s in lines]
beams = leak.Beams(V, starts, ends)


def concentration(mu):
    u, v = Function(V), TestFunction(V)
    residual = (0.1 * dot(grad(u), grad(v)) + u**2 * v) * dx - leak.point_source(mu, v)
    solve(residual == 0, u, DirichletBC(V, 0, "on_boundary"))
    return u


# Simulate readings of two leaks, with 0.2 % of noise.
truth = leak.DiracMeasure(V, points=[(0.27, 0.64), (0.72, 0.33)], rates=[1.0, 0.5])
readings = beams.integrate(concentration(truth)) * np.random.default_rng(0).normal(1, 0.002, len(beams))

# Tape the misfit once, with no leaks. The solver finds how many there are.
mu = leak.DiracMeasure(V)
continue_annotation()
Jhat = ReducedFunctional(beams.misfit(concentration(mu), readings), Control(mu))
pause_annotation()
found = leak.SlidingNewton(leak.SparseProblem(Jhat)).solve()

for (x, y), rate in zip(found.points, found.rates, strict=True):
    print(f"a leak of {rate:.3f} at ({x:.3f}, {y:.3f})")
