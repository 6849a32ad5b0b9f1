"""One bad row or file among a logger's many: what is refused, and what a tolerant reading sets aside."""

import pandas as pd
import pytest

from firedrake_leak.survey import read_survey

SETTINGS = """gas = "CH4"
timezone = "Europe/London"
date_order = "day-first"
beams = "beams.csv"
readings = "readings-*.csv"
wind = "wind-*.csv"
search = { x = [0, 80], y = [0, 60], height = 1 }
"""


class Site:
    """Hourly files of two sensors and of the wind, by the minute, stamped in local time."""

    def __init__(self, folder, start="2024-06-21 09:00Z", hours=3, form="%Y-%m-%d %H:%M:%S"):
        self.folder, self.times = folder, pd.date_range(start, periods=60 * hours, freq="min")
        (folder / "survey.toml").write_text(SETTINGS)
        (folder / "beams.csv").write_text("beam,x_m,y_m,z_m\nA,0,0,2\nB,50,50,2\n")
        stamps = self.times.tz_convert("Europe/London").strftime(form)
        for hour in range(hours):
            own = list(enumerate(stamps[60 * hour : 60 * hour + 60]))
            readings = "".join(f"{stamp},{beam},2.{at:02},ppm\n" for at, stamp in own for beam in "AB")
            wind = "".join(f"{stamp},3.{at:02},{200 + at},100000\n" for at, stamp in own)
            (folder / f"readings-{hour}.csv").write_text("time,beam,CH4,unit\n" + readings)
            (folder / f"wind-{hour}.csv").write_text("time,speed_m_s,from_deg,pressure_Pa\n" + wind)

    def replace(self, name, old, new, count=-1):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new, count))

    def refused_but_tolerated(self, named):
        with pytest.raises(ValueError, match=named):
            read_survey(self.folder)
        survey = read_survey(self.folder, tolerant=True)
        assert any(named in warning for warning in survey.warnings)
        return survey


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_a_fault_that_is_rare_among_all_files_is_only_noted(site):
    site.replace("wind-2.csv", "3.20", "3.#0")
    site.replace("readings-1.csv", ",B,2.20", ",B~,2.20")
    survey = read_survey(site.folder)
    assert survey.left_out == {"missing wind records": 1, "missing readings": 1}
    assert all(any(word in note for note in survey.notes) for word in ("3.#0", "B~"))


def test_a_barometer_that_fails_in_one_file(site):
    site.replace("wind-2.csv", ",100000", ",500")
    survey = read_survey(site.folder)
    assert len(survey.wind) == 180 and set(survey.wind["pressure"]) == {100000}


@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        (",B,2.2", ",C,2.2", 10),
        (",B,2.", ",B,E4:2.", 60),
        (",B,2.20,ppm", ",B,2.20,p#m", 1),
        (",B,2.20,", ",B,=A1,", 1),
        (",2.1", ",2,1", 20),
        ("time,beam,CH4", "\0\1\2" * 3000, 120),
        ("time,beam,CH4", "time,beam,CO2", 120),
    ],
    ids=["name", "cells", "unit", "formula", "overfull", "binary", "header"],
)
def test_only_the_bad_readings_are_lost(site, old, new, lost):
    site.replace("readings-1.csv", old, new)
    survey = site.refused_but_tolerated("readings-1.csv")
    assert len(survey.readings) == 360 - lost and site.folder / "readings-1.csv" in survey.files


def test_a_garbled_day_first_date(tmp_path):
    site = Site(tmp_path, form="%d/%m/%Y %H:%M")
    site.replace("wind-1.csv", "21/06/2024 11:20", "21/66/2024 11:20")
    assert len(site.refused_but_tolerated("wind-1.csv").wind) == 179


def test_a_file_with_another_kind_of_time(site):
    (site.folder / "wind-3.csv").write_text("time,speed_m_s,from_deg\n0,3,250\n60,3,255\n")
    assert len(site.refused_but_tolerated("wind-3.csv").wind) == 180


def test_a_pattern_that_matches_nothing_yet(site):
    site.replace("survey.toml", '"readings-*.csv"', '["readings-*.csv", "new/*.csv"]')
    assert len(site.refused_but_tolerated("new/").readings) == 360


def test_a_plume_that_fills_one_file_is_kept(site):
    site.replace("readings-2.csv", ",2.", ",600.")
    assert read_survey(site.folder, tolerant=True).readings["ppm"].max() > 600
    site.replace("readings-2.csv", ",600.", ",2000.")  # ppb
    assert site.refused_but_tolerated("readings-2.csv").readings["ppm"].max() < 3


def test_with_no_usable_file_or_a_wrong_layout_there_is_nothing_to_tolerate(site):
    for hour in range(3):
        site.replace(f"wind-{hour}.csv", "speed_m_s", "gust")
    with pytest.raises(ValueError, match=r"wind-0\.csv"):
        read_survey(site.folder, tolerant=True)
    site.replace("beams.csv", "50,50", "5O,50")
    with pytest.raises(ValueError, match=r"beams\.csv"):
        read_survey(site.folder, tolerant=True)


def test_the_autumn_change_of_clocks_in_hourly_files(tmp_path):
    site = Site(tmp_path, "2024-10-26 23:00Z", hours=4)
    survey = site.refused_but_tolerated("wind-1.csv")
    assert survey.wind["time"].tolist() == [time.timestamp() for time in (*site.times[:60], *site.times[180:])]


def test_the_autumn_change_of_clocks_during_an_outage(tmp_path):
    site = Site(tmp_path, "2024-10-26 23:00Z", hours=4)
    files = sorted(tmp_path.glob("wind-*.csv"))
    rows = [row for file in files for row in file.read_text().splitlines(keepends=True)[1:]]
    for file in files:
        file.unlink()
    (tmp_path / "wind-0.csv").write_text("".join(["time,speed_m_s,from_deg,pressure_Pa\n", *rows[:70], *rows[170:]]))
    survey = site.refused_but_tolerated("wind-0.csv")
    assert survey.wind["time"].tolist() == [time.timestamp() for time in (*site.times[:60], *site.times[180:])]


@pytest.mark.parametrize("stamp", ["2025-06-21 11:20", "2024-06-21 17:20", "2000-06-21 11:20"])
def test_a_stamp_far_from_its_neighbours_is_left_out(site, stamp):
    site.replace("wind-1.csv", "2024-06-21 11:20", stamp)
    survey = read_survey(site.folder)
    assert survey.left_out == {"stray times of wind": 1} and stamp[:10] in survey.warnings[0]
    assert survey.wind["time"].iloc[[0, -1]].tolist() == [time.timestamp() for time in site.times[[0, -1]]]


def test_a_late_row_stays_and_a_clock_that_was_wrong_for_a_while_goes(site):
    site.replace("wind-0.csv", "2024-06-21 10:00:00,3.00,200,100000\n", "")
    site.replace("wind-2.csv", "2024-06-21 12:50", "2024-06-21 10:00:00,3.00,200,100000\n2024-06-21 12:50")
    site.replace("wind-1.csv", "2024-06-21 11:2", "2000-01-01 00:0")
    assert len(read_survey(site.folder).wind) == 180
    survey = read_survey(site.folder, tolerant=True)
    assert len(survey.wind) == 170 and survey.left_out["stray times of wind"] == 10
