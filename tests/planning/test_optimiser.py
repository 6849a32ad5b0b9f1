"""The optimiser against every possible layout."""

from itertools import combinations

import numpy as np
import pytest

from firedrake_leak.planning.optimiser import Optimiser


def covered(sums):
    return (sums[..., 0, :] >= 1).mean(axis=-1)


def problem(seed):
    """Two sensors that each see half enough also cover a scenario, so a greedy choice can go wrong."""
    contributions = np.random.default_rng(seed).choice([0, 0.5, 1], (14, 1, 80), p=[0.65, 0.2, 0.15])
    return Optimiser(contributions, np.zeros((1, 80)), covered)


@pytest.mark.parametrize("seed", range(6))
def test_it_finds_the_best_of_all_layouts(seed):
    optimiser = problem(seed)
    best = {count: max(map(optimiser.value, combinations(range(14), count))) for count in range(1, 5)}
    assert {count: optimiser.value(optimiser.best(count)) for count in best} == best
    assert len(optimiser.fewest(lambda sums: covered(sums) >= best[4])) == 4


def test_an_exchange_undoes_a_greedy_start():
    middle, left, right = [0, 1, 1, 1, 1, 0], [1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]
    optimiser = Optimiser(np.array([middle, left, right], dtype=float)[:, None], np.zeros((1, 6)), covered)
    assert 0 in (greedy := optimiser.extended([], 2))
    assert sorted(optimiser.exchanged(greedy)) == sorted(optimiser.fewest(lambda sums: covered(sums) == 1)) == [1, 2]


def test_a_target_out_of_reach_has_no_layout():
    assert problem(0).fewest(lambda sums: covered(sums) > 1) is None
