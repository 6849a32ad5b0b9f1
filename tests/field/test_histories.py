"""The steps from a source's readings to its events, and from stretches to a record, against independent answers."""

from itertools import pairwise, product

import numpy as np
import pytest

from firedrake_leak.field.histories import cheapest_path
from firedrake_leak.field.joining import _merged
from firedrake_leak.field.model import Model
from firedrake_leak.field.observations import observe
from firedrake_leak.field.posterior import RATE_COST
from firedrake_leak.field.sources import Source


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_path_is_that_of_a_full_search(seed):
    rng = np.random.default_rng(seed)
    costs, changes = rng.uniform(0, 12, (6, 3)), np.r_[0, rng.uniform(0, 3, 5)]

    def total(path):
        steps = enumerate(pairwise((0, *path)))
        return costs[range(6), path].sum() + sum(changes[n] + RATE_COST * (b > 0) for n, (a, b) in steps if a != b)

    assert tuple(cheapest_path(costs, changes)) == min(product(range(3), repeat=6), key=total)


def seen(place, heading, periods, rate):
    """A leak as one stretch finds it: sharply across the wind, and 2 m out along it."""
    along, across = np.array([[np.cos(heading), np.sin(heading), 0], [-np.sin(heading), np.cos(heading), 0]])
    covariance = 2.0**2 * np.outer(along, along) + 0.1**2 * np.outer(across, across) + np.diag([0, 0, 1])
    return Source("leak", np.r_[place, 0.3] + 2 * along, np.array([periods]), np.array([rate])), covariance


def test_a_leak_that_is_seen_in_two_winds_is_one_leak_where_their_lines_cross(survey):
    model, places = Model(survey, observe(survey)), [(10, 40), (45, 25)]
    found = [
        seen(place, heading, periods, rate)
        for place in places
        for heading, periods, rate in [(0.3, (0, 10), 1.0), (2.0, (20, 30), 3.0)]
    ]
    sources = sorted(_merged(model, found), key=lambda source: source.place[0])
    np.testing.assert_allclose([source.place[:2] for source in sources], places, atol=0.2)
    for source in sources:
        assert (source.events.tolist(), source.rates.tolist()) == ([[0, 10], [20, 30]], [1.0, 3.0])
