"""Controlled releases at three sites, with default settings: a quick part of ``make bench ARGS=scoreboard``."""

import json
from functools import cache

import numpy as np
import pytest

import firedrake_leak as leak
from firedrake_leak.result import Leak

CHILBOLTON = ["chilbolton-1", "chilbolton-2", "chilbolton-3-4"]
ELSEWHERE = ["metec-1", "metec-2", "metec-8", "ginninderra-ftir", "ginninderra-towers"]


@cache
def located(folder):
    """Return the result, and each true leak with the reported one that is nearest to it and their distance."""
    result, pairs = leak.locate(leak.read_survey(folder / "survey.toml")), []
    for entry in json.loads((folder / "truth.json").read_text())["leaks"]:
        true = Leak(entry["x"], entry["y"], entry["rate"])
        assert result.leaks, result.verdict_reason
        distances = [np.hypot(found.x - true.x, found.y - true.y) for found in result.leaks]
        pairs.append((true, result.leaks[np.argmin(distances)], min(distances)))
    return result, pairs


@pytest.mark.parametrize("name", CHILBOLTON + ELSEWHERE)
def test_releases_are_counted_and_their_bounds_hold(cases, name):
    result, pairs = located(cases / name)
    assert (len(result.leaks), result.verdict) == (len(pairs), "leaks")
    for true, found, distance in pairs:
        assert distance < found.position_radius
        assert found.rate_interval[0] < true.rate < found.rate_interval[1]
    assert result.total_rate_interval[0] < sum(true.rate for true, *_ in pairs) < result.total_rate_interval[1]


@pytest.mark.parametrize(
    ("name", "limits"), [*zip(CHILBOLTON, [[3], [1.5], [10, 4]], strict=True), *((name, [10]) for name in ELSEWHERE)]
)
def test_releases_are_placed(cases, name, limits):
    for (*_, distance), limit in zip(located(cases / name)[1], limits, strict=True):
        assert distance < limit


@pytest.mark.parametrize("name", CHILBOLTON + ELSEWHERE)
def test_releases_are_weighed(cases, name):
    result, pairs = located(cases / name)
    low, high = (0.67, 1.5) if name in CHILBOLTON else (0.5, 2)
    assert low < result.total_rate / sum(true.rate for true, *_ in pairs) < high


@pytest.mark.parametrize("name", CHILBOLTON)
def test_the_intervals_of_the_rates_at_chilbolton_are_narrow_enough_to_use(cases, name):
    """Of two leaks, the one beyond the beams' ends lies on a ridge, and its honest interval is wider than this."""
    low, high = min(located(cases / name)[0].leaks, key=lambda leak: leak.position_radius).rate_interval
    assert high < 4 * low


def test_the_radius_of_chilbolton_s_first_release_is_small_enough_to_use(cases):
    (found,) = located(cases / "chilbolton-1")[0].leaks
    assert found.position_radius < 6


@pytest.mark.parametrize("name", ["chilbolton-none", "metec-none", "ginninderra-none"])
def test_a_site_with_no_release_raises_no_alarm(cases, name):
    result, _ = located(cases / name)
    assert not result.leaks and result.verdict != "leaks"
