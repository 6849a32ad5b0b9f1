"""Controls that are functions in space."""

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import Control, ReducedFunctional

import firedrake_leak as leak
from firedrake_leak.running import private_tape


def test_a_field_reaches_its_known_minimum_within_bounds(yard, method, tmp_path):
    """½‖f − wanted‖² + 3/2 ‖f − centre‖² is least, cell by cell, at the clipped (wanted + 3 centre)/4."""
    W, rng = fd.VectorFunctionSpace(yard.V.mesh(), "DG", 0), np.random.default_rng(0)
    wanted, centre, lower, f = (fd.Function(W) for _ in range(4))
    for function, mean in ((wanted, 0), (centre, 0), (lower, -0.5)):
        function.dat.data_wo[:] = rng.uniform(mean - 0.7, mean + 0.7, function.dat.data_ro.shape)

    def solver(iterations):
        mu = leak.DiracMeasure(yard.V, yard.points, yard.rates)
        f.clear_block_variable()
        with private_tape():
            J = yard.model(*yard.air()).misfit(mu, yard.beams, None, yard.readings)
            Jhat = ReducedFunctional(J + fd.assemble((f - wanted) ** 2 * fd.dx) / 2, [Control(mu), Control(f)])
        problem = leak.SparseProblem(Jhat, 0.02, [None, (lower, 0.3)], [None, (centre, 3)])
        return method(problem, {"max_iterations": iterations, "checkpoint": tmp_path / "run.h5"})

    solver(1).solve()
    _, found = solver(40).solve()
    expected = np.clip((wanted.dat.data_ro + 3 * centre.dat.data_ro) / 4, lower.dat.data_ro, 0.3)
    assert found.dat.data_ro == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("name", "iterations"), [("SlidingForwardBackward", 70), ("SlidingNewton", 1)])
def test_a_diffusivity_field_moves_toward_the_truth(yard, name, iterations):
    k = fd.Function(fd.FunctionSpace(yard.V.mesh(), "CG", 1)).assign(0.13)
    Jhat = yard.functional(lambda mu, k, speed: [mu, k], start=(yard.points, yard.rates), air=[k, yard.air()[1]])
    problem = leak.SparseProblem(Jhat, 0.02, [None, (0.09, 0.135)], [None, (0.1, 300)])
    mu, found = getattr(leak, name)(problem, {"max_iterations": iterations}).solve()
    assert 0.09 <= found.dat.data_ro.min() <= found.dat.data_ro.max() <= 0.135
    assert np.abs(found.dat.data_ro - yard.k).mean() < 0.005
    yard.assert_found(mu, 0.05, 0.15)
