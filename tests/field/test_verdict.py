"""An all-clear has to be earned, and the poorest records still end in a verdict with its reason."""

from dataclasses import replace

import numpy as np
import pytest

import firedrake_leak as leak
from firedrake_leak.field.simulation import Weather
from firedrake_leak.result import Result
from tests.field.sites import FENCE, check_holds, ring

either_command = pytest.mark.parametrize("command", [leak.locate, leak.monitor])
AN_HOUR = FENCE | {"duration": 3600}


@pytest.fixture(scope="module")
def quiet(make_survey):
    return make_survey([], **AN_HOUR)


def check_cannot_tell(result, words):
    assert (result.leaks, result.verdict) == ((), "cannot tell")
    assert words in result.verdict_reason


@either_command
def test_a_quiet_site_that_is_well_watched_is_clear_though_one_sensor_gave_nothing(quiet, command):
    result = command(replace(quiet, readings=quiet.readings.query("beam != 7")))
    assert (result.leaks, result.signals, result.verdict) == ((), (), "clear")


@either_command
def test_in_a_calm_it_cannot_tell(survey, command, tmp_path):
    wind = survey.wind.assign(east=survey.wind["east"] / 20, north=survey.wind["north"] / 20)
    command(replace(survey, wind=wind)).save(tmp_path)
    check_cannot_tell(Result.load(tmp_path), "calm")


@either_command
@pytest.mark.parametrize("minutes", [1, 5])
def test_from_a_very_short_record_it_cannot_tell(quiet, first_hours, command, minutes):
    check_cannot_tell(command(first_hours(quiet, minutes / 60)), "too short")


@either_command
def test_with_a_useless_detection_limit_it_cannot_tell(make_survey, command):
    check_cannot_tell(command(make_survey([], gas="CH4", noise=30.0, **AN_HOUR)), "could hide")


@either_command
def test_with_its_only_sensor_upwind_it_cannot_tell(make_survey, command):
    upwind = AN_HOUR | {"beams": ([(5, 27, 1.5)],) * 2, "weather": Weather(direction=270, veer=0, speed=6)}
    check_cannot_tell(command(make_survey(**upwind)), "search area")


@either_command
def test_a_single_snapshot_from_many_sensors_is_an_ordinary_survey(make_survey, true_leak, first_hours, command):
    dense = {"beams": ring(120, 20), "duration": 1200, "reading_interval": 600, "weather": Weather(veer=0)}
    result = command(first_hours(make_survey(**dense), 1 / 6))
    assert (len(result.fit.times), result.verdict) == (1, "leaks")
    check_holds(*result.leaks, true_leak)
    assert command(first_hours(make_survey([], **dense), 1 / 6)).leaks == ()


@either_command
def test_sensors_that_are_all_past_their_range_show_unexplained_gas(quiet, command):
    result = command(replace(quiet, readings=quiet.readings.assign(ppm=100.0, bound=1)))
    assert (result.leaks, result.verdict) == ((), "unexplained gas")


@either_command
def test_readings_that_are_all_below_a_high_limit_are_no_all_clear(quiet, command):
    """Any leak that the sensors might have seen gives far less than 1,000 ppm."""
    result = command(replace(quiet, readings=quiet.readings.assign(ppm=1000.0, bound=-1)))
    assert (result.leaks, result.verdict) == ((), "cannot tell")


@either_command
def test_sensors_that_are_each_stuck_at_a_value_of_their_own_are_no_all_clear(quiet, command):
    result = command(replace(quiet, readings=quiet.readings.assign(ppm=2 + 0.01 * quiet.readings["beam"])))
    assert (result.leaks, result.verdict) == ((), "cannot tell")


@either_command
def test_readings_from_which_the_background_was_taken_give_the_same_verdicts(make_survey, quiet, true_leak, command):
    def less_background(survey):
        return replace(survey, readings=survey.readings.assign(ppm=survey.readings["ppm"] - 2.2))

    assert command(less_background(quiet)).verdict == "clear"
    check_holds(*command(less_background(make_survey(**AN_HOUR))).leaks, true_leak)


@either_command
def test_with_no_wind_record_at_the_time_of_the_readings_it_cannot_tell(quiet, command):
    """Each table has half of the hour."""
    middle = quiet.wind["time"].median()
    parts = {"readings": quiet.readings.query(f"time < {middle} - 300"), "wind": quiet.wind.query(f"time > {middle}")}
    check_cannot_tell(command(replace(quiet, **parts)), "wind")


def test_the_monitor_gives_no_all_clear_while_the_wind_takes_all_gas_away_from_the_sensors(make_survey):
    """The sensors are all on the east side. The wind blows towards them, but for the last two hours."""
    east = np.c_[np.full(6, 62.0), np.linspace(0, 55, 6), np.full(6, 1.5)]
    survey = make_survey([], **FENCE | {"beams": (east, east), "duration": 5 * 3600, "weather": Weather(3.0, 270, 40)})
    assert leak.monitor(survey).verdict == "clear"
    turned = np.where(survey.wind["time"] > survey.wind["time"].iloc[-1] - 2 * 3600, -1, 1)
    wind = survey.wind.assign(east=turned * survey.wind["east"])
    assert leak.monitor(replace(survey, wind=wind)).verdict == "cannot tell"
