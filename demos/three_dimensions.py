"""Two leaks at different heights in a ventilated hall, from the first minute of readings.

Nothing changes in three dimensions but the mesh and the length of each point. Here the draught is fitted too.
Run it as: python demos/three_dimensions.py [CELLS], where CELLS is the number over the hall's height.
"""

import sys

import numpy as np
from firedrake import *
from firedrake.adjoint import *

import firedrake_leak as leak

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 4
times = np.arange(5, 61, 5)  # seconds

# The hall is 20 m by 10 m, and 5 m high. Four lasers in its corners look at mirrors at two heights on the long walls.
lasers = [(0.5, 0.5, 0.5), (19.5, 0.5, 4.5), (0.5, 9.5, 4.5), (19.5, 9.5, 0.5)]
paths = [(laser, (x, 10 * (laser[1] < 5), z)) for laser in lasers for x in range(2, 20, 4) for z in (0.5, 4.5)]
starts, ends = zip(*paths, strict=True)


def hall(cells, speed):
    """Clean air enters at x = 0 and blows along the hall. Return the space, the draught, the model and the beams."""
    mesh = BoxMesh(3 * cells, 2 * cells, cells, 20, 10, 5)
    V, draught = FunctionSpace(mesh, "CG", 2), Function(FunctionSpace(mesh, "R", 0), val=speed)
    model = leak.ConvectionDiffusion(V, 0.3, [draught, 0, 0], bcs=DirichletBC(V, 0, 1))
    return V, draught, model, leak.Beams(V, starts, ends)


# Simulate readings with 1 % of noise, on another mesh than the one that will invert them.
true_points, true_rates, true_speed = [(6.3, 3.4, 1.1), (13.2, 6.9, 3.6)], [1.0, 0.7], 0.2
V, _, model, beams = hall(cells + 1, true_speed)
exact = model.observe(leak.DiracMeasure(V, true_points, true_rates), beams, times)
noise = 0.01 * np.sqrt(np.mean(exact**2))
readings = np.random.default_rng(0).normal(exact, noise)

# An anemometer says 0.25 ± 0.05 m/s. With weights of 1/variance, on the readings and on the prior, the objective
# is the negative logarithm of the posterior.
V, draught, model, beams = hall(cells, 0.25)
mu = leak.DiracMeasure(V)
continue_annotation()
J = model.misfit(mu, beams, times, readings, weights=noise**-2)
pause_annotation()
problem = leak.SparseProblem(ReducedFunctional(J, [Control(mu), Control(draught)]), priors=[None, (0.25, 0.05**-2)])


def report(entry):
    print(f"iteration {entry.iteration}: {entry.leaks} leaks, objective {entry.objective:.0f}")


found, found_speed = leak.SlidingNewton(problem, {"callback": report}).solve()

print(f"draught {float(found_speed):.3f} m/s")
for point, rate in zip(found.points, found.rates, strict=True):
    print(f"a leak of {rate:.2f} at {point.round(2)}")
