"""What is no leak is told apart, a poor fit is owned up to, and no awkward survey ends in a numerical failure."""

from dataclasses import replace

import numpy as np
import pytest

import firedrake_leak as leak
from firedrake_leak.field.simulation import Fault, intermittent, random_survey
from firedrake_leak.field.simulation.instruments import FAULTS
from firedrake_leak.result import Leak
from tests.field.sites import FENCE, check_holds, ring


@pytest.mark.parametrize("degrees", [-20, 10])
def test_an_anemometer_that_is_out_is_found_and_allowed_for(make_survey, true_leak, degrees):
    result = leak.locate(make_survey(turned=degrees, **FENCE))
    check_holds(*result.leaks, true_leak)
    assert result.parameters["true wind direction less the recorded one"].value == pytest.approx(-degrees, abs=3)
    assert any("anemometer's north" in warning for warning in result.warnings)


def test_sensors_at_two_heights_tell_the_height(make_survey):
    true, masts = Leak(27, 21, 1.5, height=4.0), FENCE | {"beams": ring(12, 18, heights=(1.0, 5.0))}
    (found,) = leak.locate(make_survey([true], height=(0.0, 8.0), **masts)).leaks
    check_holds(found, true)
    assert 2 < found.height_interval[0] < true.height < found.height_interval[1] < 7


def test_a_far_sensor_cannot_tell_the_height(make_survey, true_leak):
    (found,) = leak.locate(make_survey(height=(0.2, 0.6), **FENCE)).leaks
    assert found.height_interval == pytest.approx((0.2, 0.6))


@pytest.mark.parametrize(("kind", "ppm"), [("drift", 0.5), ("spikes", 10.0), ("offset", 0.5)])
def test_one_sensors_quirk_is_no_leak_and_hides_none(make_survey, true_leak, kind, ppm):
    faulty = FENCE | {"faults": [Fault(kind, 2, ppm)]}
    survey = make_survey([], **faulty)
    result = leak.locate(survey)
    assert not result.leaks
    assert {signal.beam for signal in result.signals} <= {survey.beam_names[2]}
    (found,) = leak.locate(make_survey(**faulty)).leaks
    check_holds(found, true_leak)


@pytest.fixture(scope="module")
def shifted(make_survey):
    """One sensor reads 2 ppm high for the last hour and a half, whatever the wind does."""
    survey = make_survey([], **FENCE)
    readings = survey.readings
    shift = 2.0 * (readings["beam"] == 2) * (readings["time"] > readings["time"].median())
    return replace(survey, readings=readings.assign(ppm=readings["ppm"] + shift))


@pytest.mark.parametrize("command", [leak.locate, leak.monitor])
def test_a_shift_in_one_sensor_is_named_and_is_neither_a_leak_nor_an_all_clear(shifted, command):
    result = command(shifted)
    (signal,) = result.signals
    assert (result.leaks, result.verdict) == ((), "unexplained gas")
    assert (signal.kind, signal.beam) == ("sensor", shifted.beam_names[2])
    assert signal.ppm == pytest.approx(2, rel=0.25)


def test_a_lone_sensor_still_finds_a_leak(make_survey, true_leak):
    (found,) = leak.locate(make_survey(**FENCE | {"beams": ([(45, 27, 1.5)],) * 2})).leaks
    check_holds(found, true_leak)


@pytest.mark.parametrize("command", [leak.locate, leak.monitor])
def test_gas_from_off_the_site_is_a_signal_with_its_bearing(make_survey, command):
    result = command(make_survey([], off_site=[Leak(-120, 27, 20.0)], **FENCE))
    (signal,) = result.signals
    assert (result.leaks, signal.kind) == ((), "off site")
    assert command is leak.monitor or result.verdict == "unexplained gas"  # the monitor's is of the last hour
    assert signal.bearing == pytest.approx(270, abs=15)


def test_a_far_source_does_not_become_a_row_of_leaks_along_the_fence():
    result = leak.locate(random_survey(132, 0, n_off_site=1)[0])
    assert not result.leaks
    assert {signal.kind for signal in result.signals} == {"off site"}


@pytest.mark.parametrize("spells", [[(0.2, 0.9, 3.0), (2.0, 2.6, 3.0)], [(2.0, 2.6, 3.0)]])
def test_a_leak_that_comes_in_bursts_fails_a_check_that_points_to_the_monitor(make_survey, spells):
    bursts = intermittent(27, 21, spells)
    assert any("monitor" in check for check in leak.locate(make_survey([bursts], **FENCE)).failed_checks)


@pytest.mark.parametrize("seed", [11008, 11016, 11089])
def test_clean_air_is_no_leak_though_a_faint_plume_would_suit_the_law_of_its_noise(seed):
    assert not leak.locate(random_survey(seed, 0)[0]).leaks


def test_a_long_steady_record_does_not_hide_a_burst(make_survey):
    burst = intermittent(27, 21, [(0, 7, 1.0), (7, 9, 6.0), (9, 16, 1.0)])
    result = leak.locate(make_survey([burst], **FENCE | {"duration": 16 * 3600}))
    assert any("plainly not steady" in check for check in result.failed_checks)


def test_air_that_is_not_plausible_fails_a_check(make_survey):
    result = leak.locate(make_survey(turned=60, **FENCE))
    assert result.failed_checks


@pytest.mark.parametrize("seed", range(len(FAULTS)))
def test_faults_and_gaps_end_in_no_numerical_failure(seed):
    options = {"duration": 3000, "gaps": [(600, 1500)], "faults": [Fault(FAULTS[seed], beam) for beam in (0, 3)]}
    survey, truth = random_survey(seed, seed % 2, **options)
    result = leak.locate(survey)
    assert len(result.leaks) <= seed % 2
    if truth and not result.leaks:  # a leak may be missed only if the result says that it could be
        limit, (true,) = result.detection_limit, truth
        assert not true.rate > limit.rate[abs(limit.y - true.y).argmin(), abs(limit.x - true.x).argmin()]
    measured = np.isfinite(result.fit.measured)
    assert measured.sum() > 50 and np.isfinite(result.fit.modelled[measured]).all()
    assert np.isfinite([(*each.rate_interval, each.position_radius) for each in result.leaks]).all()


@pytest.mark.parametrize("ppm", [0.0, 1.9])
def test_readings_that_never_change_hold_no_leak(survey, ppm):
    result = leak.locate(replace(survey, readings=survey.readings.assign(ppm=ppm)))
    assert (result.leaks, result.verdict) == ((), "cannot tell") and "never change" in result.verdict_reason


def test_hundreds_of_sensors_with_few_times(make_survey, true_leak):
    few = FENCE | {"beams": ring(300), "duration": 3600, "reading_interval": 600}
    check_holds(*leak.locate(make_survey(**few)).leaks, true_leak)
