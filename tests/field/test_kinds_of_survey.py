"""`locate`, with its default settings, on reference surveys that move, list known sources or have several masts."""

import json
import math
from dataclasses import replace

import pytest

from firedrake_leak import locate, read_survey
from firedrake_leak.report import wording


def solved(folder, settings="survey.toml"):
    return locate(read_survey(folder / settings)), json.loads((folder / "truth.json").read_text(encoding="utf-8"))


def assert_rate(found, true, least, most):
    assert least <= found.rate / true <= most
    assert found.rate_interval[0] <= true <= found.rate_interval[1]


def assert_one_leak(result, true, metres, factor):
    (found,) = result.leaks
    assert math.dist((found.x, found.y), (true["x"], true["y"])) <= min(metres, found.position_radius)
    assert_rate(found, true["rate"], 1 / factor, factor)


@pytest.mark.parametrize(("case", "metres", "factor"), [("walk", 8, 1.5), ("hobbs-drone", 25, 2)])
def test_a_moving_instrument_finds_the_leak(cases, case, metres, factor):
    result, truth = solved(cases / case)
    assert_one_leak(result, truth["leaks"][0], metres, factor)


def test_a_lagoon_is_one_source_and_no_leak(cases):
    result, truth = solved(cases / "lagoon")
    assert not result.leaks
    assert_rate(result.sources[0], truth["sources"][0]["rate"], 0.7, 1.4)


def test_a_known_vent_does_not_swallow_the_leak_beside_it(cases):
    result, truth = solved(cases / "vent")
    assert_rate(result.sources[0], truth["sources"][0]["rate"], 0.6, 1.6)
    assert_one_leak(result, truth["leaks"][0], 6, 2)


def test_a_barn_is_fitted_alone(cases):
    result, truth = solved(cases / "barn-day", "known.toml")
    assert not result.leaks
    assert_rate(result.sources[0], truth["leaks"][0]["rate"], 0.5, 2)


def test_a_barn_that_is_a_building_gives_nearly_its_metered_rate(cases, coarse_buildings):
    """On a coarse mesh, for speed. The default mesh gives a somewhat different rate."""
    result, truth = solved(cases / "barn-day", "with-building.toml")
    assert_rate(result.sources[0], truth["leaks"][0]["rate"], 0.7, 1.4)


def test_a_sheltered_mast_is_named_and_does_not_steer_the_answer(cases):
    result, truth = solved(cases / "three-masts")
    assert_one_leak(result, truth["leaks"][0], 3, 1.5)
    assert any(warning.startswith("The anemometer of sheltered.csv") for warning in result.warnings)


def test_a_sensor_past_its_range_is_no_all_clear(cases):
    result, _ = solved(cases / "over-range")
    assert result.verdict in ("leaks", "unexplained gas")
    assert "past its range" in wording.headline(result)


def test_a_lagoon_that_is_not_listed_is_said_to_look_like_one_source(cases):
    result = locate(replace(read_survey(cases / "lagoon"), sources=()))
    assert any("one spread-out source" in warning for warning in result.warnings)
