"""Sets of time, against plain sets of whole seconds."""

import numpy as np
import pytest

from firedrake_leak import spans


def seconds(some):
    return {second for start, end in some for second in range(int(start), int(end))}


@pytest.mark.parametrize("seed", range(20))
def test_spans_behave_as_sets(seed):
    rng = np.random.default_rng(seed)
    a, b = ([(s, s + rng.integers(0, 9)) for s in rng.integers(0, 50, rng.integers(0, 8))] for _ in "ab")
    assert seconds(spans.union(a, b)) == seconds(a) | seconds(b)
    assert seconds(spans.minus(a, b)) == seconds(a) - seconds(b)
    assert seconds(spans.common(a, b)) == seconds(a) & seconds(b)
    assert (np.diff(np.ravel(spans.minus(a, b))) > 0).all() and spans.length(a) == len(seconds(a))
    assert set(np.flatnonzero(spans.contains(a, range(60)))) == seconds(a)
    by_tens = np.bincount([second // 10 for second in seconds(a)], minlength=6) if seconds(a) else np.zeros(6)
    np.testing.assert_allclose(spans.lengths_between(a, range(0, 61, 10)), by_tens, atol=1e-9)


def test_means_cover_their_intervals_and_short_pauses():
    assert spans.covered_by(np.array([5.0, 15, 30, 65]), 10, 10) == ((0, 35), (60, 70))
