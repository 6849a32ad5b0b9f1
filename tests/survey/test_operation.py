"""The section [monitoring] of a survey."""

import numpy as np
import pandas as pd
import pytest

from firedrake_leak.survey import read_survey

BEAMS = "beam,x,y,z\nA,0,0,2\nB,50,0,2\nA2,0,50,2\nA3,50,50,2\n"
MOVED = '[[monitoring.sensor_changes]]\nsensor = "A"\nmoved = 2024-06-21T{}:00:00\nto = "{}"\n'


@pytest.fixture
def read(tmp_path):
    def survey(section, top='timezone = "Europe/Paris"'):
        times = pd.date_range("2024-06-21 00:30", periods=12, freq="h")
        pd.DataFrame({"time": times, "A": 2.1, "B": 2.2}).to_csv(tmp_path / "readings.csv", index=False)
        pd.DataFrame({"time": times[:9], "speed_m_s": 3, "from_deg": 9}).to_csv(tmp_path / "wind.csv", index=False)
        (tmp_path / "beams.csv").write_text(BEAMS)
        tables = "".join(f'{name} = "{name}.csv"\n' for name in ("beams", "readings", "wind"))
        search = "[search]\nx = [0, 50]\ny = [0, 50]\nheight = 1"
        (tmp_path / "survey.toml").write_text(f'gas = "CH4"\n{top}\n{tables}{search}\n[monitoring]\n{section}')
        return read_survey(tmp_path)

    return survey


def test_sensors_move_and_retire_by_the_site_s_clock(read):
    retired = '[[monitoring.sensor_changes]]\nsensor = "B"\nretired = "2024-06-21 02:00Z"\n'
    survey = read(MOVED.format("05", "A3") + MOVED.format("03", "A2") + retired)
    midnight = pd.Timestamp("2024-06-21", tz="Europe/Paris").timestamp()
    hours = survey.readings.groupby("beam")["time"].agg(lambda times: ((times - midnight) // 3600).tolist())
    assert hours.to_dict() == {0: [0, 1, 2], 1: [0, 1, 2, 3], 2: [3, 4], 3: [5, 6, 7, 8, 9]}
    assert survey.operation.in_service("A2") == (midnight + 3 * 3600, midnight + 5 * 3600)
    np.testing.assert_equal(np.subtract(survey.windless, midnight) / 3600, [[10, 12]])


def test_levels_maintenance_and_baseline_are_read(read):
    lines = 'timezone = "-05:00"\naction_levels = { 30 = 2.5 }\nbaseline_start = 2024-06-21\n'
    operation = read(lines + "[[monitoring.maintenance]]\nstart = 2024-06-21T01:00:00\nend = 2024-06-22").operation
    midnight = pd.Timestamp("2024-06-21 05:00Z").timestamp()
    assert (operation.action_levels, operation.baseline_start) == ({30: 2.5}, midnight)
    assert operation.maintenance == ((midnight + 3600, midnight + 86_400),)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        (MOVED.format("03", "A9"), r"sensor_changes\[1\].to 'A9' is not in the table of beams"),
        (MOVED.format("03", "A2") + MOVED.format("05", "A"), "needs a new row"),
        ('[[monitoring.sensor_changes]]\nsensor = "A"', "needs the date of one change"),
        ("[[monitoring.maintenance]]\nstart = 2024-06-21\nend = 2024-06-21", "later than its start"),
        ('baseline_start = "June"', "must be a date"),
        ("action_levels = { week = 3 }", "number of days"),
        ('timezone = "Mars"', "cannot be 'Mars'"),
        ("patience = 3", "did you mean 'patience_hours'"),
    ],
)
def test_a_mistake_is_named(read, section, words):
    with pytest.raises(ValueError, match=f"survey.toml: .*{words}"):
        read(section)


def test_the_site_s_zone_needs_that_of_the_logs(read):
    with pytest.raises(ValueError, match="needs the zone of the logs"):
        read('timezone = "Europe/Paris"', top="")
