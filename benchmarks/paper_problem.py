"""Dang and Valkonen's first experiment, at any size, as the fused block and as a plain tape."""

from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake import dot, dx, grad
from pyadjoint import Control, ReducedFunctional, set_working_tape

import firedrake_leak as leak
from firedrake_leak.model.stepping.time_grid import SCHEMES
from firedrake_leak.running import private_tape

WIDTH = 0.5
AIR = (0.01, 0.433, 0.25)  # the diffusivity and the wind


@dataclass
class Problem:
    """A square or a cube with ``nodes`` vertices each way. Beams and leaks are random; their number is what counts."""

    nodes: int = 32
    steps: int = 50
    duration: float = 1.0
    beam_count: int = 160
    leaks: int = 3
    dimension: int = 2
    memory: float = 2**30

    def __post_init__(self) -> None:
        d, cells, rng = self.dimension, [self.nodes - 1] * self.dimension, np.random.default_rng(0)
        mesh = (fd.RectangleMesh if d == 2 else fd.BoxMesh)(*cells, *[WIDTH] * d)
        self.V, self.R = fd.FunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "R", 0)
        self.bc = fd.DirichletBC(self.V, 0, (1, 2))
        mirrors = rng.uniform(0, WIDTH, (self.beam_count, d))
        mirrors[np.arange(self.beam_count), rng.integers(0, d, self.beam_count)] = rng.choice([0, WIDTH], len(mirrors))
        self.beams = leak.Beams(self.V, rng.choice([0.1, 0.4], mirrors.shape), mirrors)
        self.points, self.rates = rng.uniform(0.06, 0.44, (self.leaks, d)), rng.uniform(0.03, 0.15, self.leaks)
        self.times = np.arange(1, self.steps + 1) * self.duration / self.steps
        self.readings = 0.05 * rng.random((self.steps, self.beam_count))

    def values(self, change: float = 0.0) -> list:
        """The controls, with the diffusivity and the wind changed by this share."""
        air = [fd.Function(self.R, val=value * (1 + change)) for value in AIR]
        return [leak.DiracMeasure(self.V, self.points, self.rates), *air]

    def wind(self, controls: list) -> object:
        """The wind, level in three dimensions."""
        return fd.as_vector([*controls[2:], 0][: self.dimension])

    @cached_property
    def fused(self) -> ReducedFunctional:
        """The misfit as the plugin tapes it."""
        mu, k, *_ = controls = self.values()
        with private_tape():
            model = leak.ConvectionDiffusion(self.V, k, self.wind(controls), self.bc, memory=self.memory)
            J = model.misfit(mu, self.beams, self.times, self.readings)
            return ReducedFunctional(J, [Control(control) for control in controls])

    def plain(self, scheme: str) -> ReducedFunctional:
        """The same misfit, with a taped Firedrake solve for each stage, and one factorisation for all of them."""
        mu, k, *_ = controls = self.values()
        stages = SCHEMES[scheme](0.0, self.times[0])
        u, start, stage = (fd.Function(self.V) for _ in range(3))
        trial, v, rate = fd.TrialFunction(self.V), fd.TestFunction(self.V), fd.Constant(stages[0].shift)
        with private_tape():
            left = (rate * trial * v + k * dot(grad(trial), grad(v)) + dot(self.wind(controls), grad(trial)) * v) * dx
            right = rate * start * v * dx + leak.point_source(mu)
            solver = fd.LinearVariationalSolver(
                fd.LinearVariationalProblem(left, right, stage, self.bc, constant_jacobian=True)
            )
            J = 0
            for readings in self.readings:
                for restart in (each.restart for each in stages):
                    start.assign(float(restart) * u + float(1 - restart) * stage if restart else stage)
                    solver.solve()
                if len(stages) > 1:
                    u.assign(stage)
                J += self.beams.misfit(stage, readings)
            return ReducedFunctional(J, [Control(control) for control in controls])

    def gradient(self, Jhat: ReducedFunctional, change: float) -> tuple[float, list]:
        """One misfit at a new diffusivity and wind, and its derivatives."""
        with set_working_tape(Jhat.tape):  # on any other tape, constant_jacobian keeps a stale matrix
            return Jhat(self.values(change)), Jhat.derivative()
