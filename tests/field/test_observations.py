"""Which readings are averaged, and which are left out."""

from dataclasses import replace

import numpy as np
import pytest

from firedrake_leak.field.observations import observe


def test_calm_times_and_readings_without_wind_are_left_out_and_counted(survey):
    seconds = survey.wind["time"] - survey.readings["time"].iloc[0]
    wind = survey.wind.copy()
    wind.loc[seconds < 297, ["east", "north"]] *= 0.05
    observations = observe(replace(survey, wind=wind[seconds < 1797]))
    a_minute = len(survey.beam_names) * 60 / survey.reading_interval
    counts = [count / a_minute for count in observations.left_out.values()]
    assert (counts, len(observations.times)) == ([10, 5, 0], 25)


def test_a_survey_that_is_all_calm_has_no_rows(survey):
    observations = observe(replace(survey, wind=survey.wind.assign(east=0.1, north=0.0)))
    assert len(observations) == 0
    assert observations.left_out["readings in calm air (under 0.5 m/s)"] == len(survey.readings)


def test_each_row_is_the_mean_of_one_beam_in_one_minute_and_a_silent_beam_has_none(survey):
    readings = survey.readings.query("beam != 2")
    observations = observe(replace(survey, readings=readings))
    means = readings.assign(minute=readings["time"] // 60).pivot_table("ppm", "minute", "beam")
    np.testing.assert_allclose(observations.table(observations.ppm), means.reindex(columns=range(6)))


@pytest.mark.parametrize(
    ("bounds", "expected"), [([1] + [0] * 11, 1), ([-1] + [0] * 11, 0), ([-1] * 12, -1), ([0] * 12, 0)]
)
def test_a_mean_is_a_lower_bound_if_any_reading_is_and_an_upper_one_if_all_are(survey, bounds, expected):
    readings = survey.readings.assign(bound=0)
    readings.loc[readings.query("beam == 0").index[:12], "bound"] = bounds
    observations = observe(replace(survey, readings=readings))
    assert observations.bound.tolist() == [expected] + [0] * (len(observations) - 1)


def test_a_moving_instrument_has_a_row_for_each_place_that_it_stays_at(survey):
    readings = survey.readings.query("beam == 0").reset_index(drop=True)
    stop = readings.index // 6  # two in each minute
    readings = readings.assign(x=10.0 + 5 * (stop % 8), y=20.0, z=1.5)
    observations = observe(replace(survey, readings=readings))
    means = readings.groupby(stop).mean()
    np.testing.assert_allclose(observations.ppm, means["ppm"])
    np.testing.assert_allclose(observations.starts[observations.path], means[["x", "y", "z"]])

    part = observations.during(3, 5)
    np.testing.assert_allclose(part.starts[part.path], means[["x", "y", "z"]][6:10])
    assert part.period.tolist() == [0, 0, 1, 1]
