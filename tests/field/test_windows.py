"""Which readings are averaged, and which are left out."""

from dataclasses import replace

import pytest

from firedrake_leak.field.windows import windows_of


def test_calm_spells_and_readings_without_wind_are_left_out_and_counted(survey):
    seconds = survey.wind["time"] - survey.readings["time"].iloc[0]
    wind = survey.wind.copy()
    wind.loc[seconds < 297, ["east", "north"]] *= 0.05
    windows = windows_of(replace(survey, wind=wind[seconds < 1797]))
    a_minute = len(survey.beam_names) * 60 / survey.reading_interval
    counts = [count / a_minute for count in windows.left_out.values()]
    assert (counts, len(windows.times)) == ([10, 5, 0], 25)


def test_a_survey_that_is_all_calm_is_refused(survey):
    with pytest.raises(ValueError, match=r"a wind of 0\.5 m/s or more"):
        windows_of(replace(survey, wind=survey.wind.assign(east=0.1, north=0.0)))
