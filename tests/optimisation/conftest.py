"""A small steady problem, in one, two or three dimensions, and the solvers to try on it."""

from functools import cache

import firedrake as fd
import firedrake.adjoint  # without it, an assembled number is not taped
import numpy as np
import pytest
from pyadjoint import Control, ReducedFunctional

import firedrake_leak as leak
from firedrake_leak.running import private_tape


class Yard:
    """Two leaks in the unit box, with a wind along x, seen by point sensors in one dimension and else by beams."""

    rates = np.array([1.0, 0.6])
    k, speed = 0.1, 0.3

    def __init__(self, dimension=2, alone=False):
        cells = [{1: 40, 2: 8, 3: 4}[dimension]] * dimension
        comm = fd.COMM_SELF if alone else fd.COMM_WORLD
        mesh = (fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh)[dimension - 1](*cells, comm=comm)
        self.V, self.R = fd.FunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "R", 0)
        self.dimension, self.bc = dimension, fd.DirichletBC(self.V, 0, "on_boundary")
        self.points = np.array([[0.29, 0.66, 0.41], [0.71, 0.33, 0.6]])[:, :dimension]
        rng = np.random.default_rng(1)
        starts, ends = rng.uniform(0.02, 0.98, (2, 60, dimension))
        self.beams = leak.Beams(self.V, starts, starts if dimension == 1 else ends)
        exact = self.model(*self.air()).observe(leak.DiracMeasure(self.V, self.points, self.rates), self.beams)
        self.noise = 0.002 * np.sqrt(np.mean(exact**2))
        self.readings = rng.normal(exact, self.noise)

    def air(self, k=k, speed=speed):
        return [fd.Function(self.R, val=value) for value in (k, speed)]

    def model(self, k, speed):
        return leak.ConvectionDiffusion(self.V, k, [speed, 0, 0][: self.dimension], self.bc)

    def functional(self, controls=lambda mu, k, speed: mu, *, start=(), air=None, readings=None, of=None, **options):
        """The misfit, or a function ``of`` it, on a tape of its own. ``controls`` picks the controls."""
        mu, air = leak.DiracMeasure(self.V, *start), air or self.air()
        with private_tape():
            J = self.model(*air).misfit(mu, self.beams, None, self.readings if readings is None else readings)
            chosen = controls(mu, *air)
            chosen = [Control(each) for each in chosen] if isinstance(chosen, list) else Control(chosen)
            return ReducedFunctional(of(J) if of else J, chosen, **options)

    def problem(self, alpha=0.02, **options):
        """The problem in the leaks and the wind, which starts 10 % out and has a weak prior there."""
        Jhat = self.functional(lambda mu, k, speed: [mu, speed], air=self.air(speed=0.33))
        return leak.SparseProblem(Jhat, alpha, [(0, None), (0, 1)], [None, (0.33, 0.1)], **options)

    def assert_found(self, mu, distance, share):
        """Each true leak has its rate, to within a share, within that distance; and there is little else."""
        near = np.linalg.norm(mu.points - self.points[:, None], axis=2) < distance
        assert near @ mu.rates == pytest.approx(self.rates, rel=share), mu
        assert mu.rates[~near.any(axis=0)].sum() < share * self.rates.sum(), mu


@pytest.fixture(scope="session")
def yards():
    return cache(Yard)


@pytest.fixture
def yard(yards):
    return yards(2)


@pytest.fixture(params=["ForwardBackward", "SlidingForwardBackward", "SlidingNewton"])
def method(request):
    return getattr(leak, request.param)
