"""Times, their zones, and clocks that differ."""

import numpy as np
import pandas as pd
import pytest

START = pd.Timestamp("2024-05-06 10:00").timestamp()


def restamp(field, style, tables=("readings", "wind"), later="0s"):
    for name in tables:
        table = field.table(name)
        times = pd.to_datetime(table["time"]) + pd.Timedelta(later)
        field.save(name, table.assign(time=times.map(style) if callable(style) else times.dt.strftime(style)))


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%d %H:%M:%S",
        " %Y-%m-%d %H:%M:%S.%f ",
        "%Y-%m-%dT%H:%M:%S,000",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%d %b %Y %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%b %d, %Y, %I:%M:%S\N{NARROW NO-BREAK SPACE}%p",
        lambda time: time.timestamp() / 86400 + 25569,
    ],
)
def test_times_with_no_zone(field, style):
    restamp(field, style, ["readings"])
    assert not field.assert_unchanged().utc


@pytest.mark.parametrize(
    ("style", "later"),
    [
        ("%Y-%m-%dT%H:%M:%SZ", "0h"),
        ("%Y-%m-%d %H:%M:%S UTC", "0h"),
        ("%Y-%m-%dT%H:%M:%S+02:00", "2h"),
        ("%Y-%m-%d %H:%M:%S+01", "1h"),
        ("%Y-%m-%d %H:%M:%S.000000000 -0530", "-5.5h"),
        (pd.Timestamp.timestamp, "0h"),
        (lambda time: int(1000 * time.timestamp()), "0h"),
        (lambda time: time.value, "0h"),
    ],
)
def test_zoned_readings_need_the_zone_of_the_wind(field, style, later):
    restamp(field, style, ["readings"], later)
    restamp(field, "%Y-%m-%d %H:%M:%S", ["wind"], "1h")
    field.assert_refused("readings.csv", "wind.csv", "timezone")
    field.set('timezone = "Europe/London"')
    assert field.assert_unchanged().utc


@pytest.mark.parametrize("zone", ["-04:00", "UTC-4", "America/New_York"])
def test_a_zone_for_one_table(field, zone):
    field.replace("readings.csv", "time", "Time (UTC)")
    restamp(field, "%Y-%m-%d %H:%M:%S", ["wind"], "-4h")
    field.options("wind", f'timezone = "{zone}"')
    field.assert_unchanged()


def test_a_time_that_happened_twice_is_not_guessed(field):
    field.replace("wind.csv", "2024-05-06T10:00:10", "2024-10-27T01:30:00")
    field.set('timezone = "Europe/London"')
    field.assert_refused("wind.csv, line 4", "repeated")


def test_zoned_and_unzoned_times_in_one_column(field):
    field.replace("wind.csv", "10:00:00", "12:00:00+02:00")
    field.assert_refused("wind.csv, line 3", "no zone")
    field.set('timezone = "UTC"')
    field.assert_unchanged()


@pytest.mark.parametrize(
    ("style", "order"),
    [("%d/%m/%Y", "day-first"), ("%m/%d/%Y", "month-first"), ("%d.%m.%Y", "day-first"), ("%y-%m-%d", "year-first")],
)
def test_day_and_month_are_not_guessed(field, style, order):
    restamp(field, style + " %H:%M:%S", ["readings"])
    field.assert_refused("readings.csv, line 2", "ambiguous", "date_order")
    field.set(f'date_order = "{order}"')
    field.assert_unchanged()


@pytest.mark.parametrize("style", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"])
def test_a_day_past_the_twelfth_settles_the_order(field, style):
    restamp(field, style, later="245h")
    assert field.read().readings["time"][0] == START + 245 * 3600


def test_a_date_that_contradicts_the_order(field):
    restamp(field, "%d/%m/%Y %H:%M:%S", later="240h")
    field.set('date_order = "month-first"')
    field.assert_refused("line 2", "'16/05/2024 10:00:00' is not a month-first date")


def test_date_and_time_in_two_columns(field):
    field.write("wind.csv", field.text("wind.csv").replace("T10", ",10").replace("time", "Date,Time"))
    field.assert_unchanged()


def test_midnight_as_24_or_as_a_bare_date(field):
    stamps = ["2024-05-05 23:59:55", "2024-05-05 24:00:00", "2024-05-06 0:00:05", "2024-05-07"]
    field.save("wind", field.table("wind")[:4].assign(time=stamps))
    field.replace("survey.toml", 'readings = "readings.csv"', "")
    assert (field.read().wind["time"] - (START - 36_000)).tolist() == [-5, 0, 5, 86_400]


def test_elapsed_seconds_must_be_in_both_tables(field):
    restamp(field, lambda time: time.timestamp() - START + 36_000, ["wind"])
    field.assert_refused("unknown start")
    restamp(field, lambda time: time.timestamp() - START + 36_000)
    assert field.read().wind["time"].tolist() == list(range(36_000, 36_030, 5))


@pytest.mark.parametrize(("marks", "sign"), [("start", 1), ("middle", 0), ("end", -1)])
def test_each_table_is_centred_by_its_own_interval(field, marks, sign):
    field.set(f'time_marks = "{marks}"')
    survey = field.read()
    assert (survey.readings["time"][0] - START, survey.wind["time"][0] - START) == (5 * sign, 2.5 * sign)


def test_seconds_that_a_spreadsheet_cut_off(field):
    times = pd.date_range("2024-05-06 10:00", periods=12, freq="10s")
    table = pd.DataFrame({"time": times, "beam": "P1", "ppm": 2 + np.arange(12) / 10})
    field.save("readings", table, date_format="%Y-%m-%d %H:%M")
    survey = field.read()
    np.testing.assert_allclose(survey.readings[["time", "ppm"]], [[START + 30, 2.25], [START + 90, 2.85]], 0, 1e-9)
    assert any("cuts off the seconds" in note for note in survey.notes)
    field.save("readings", table, date_format="%Y-%m-%d")
    field.assert_refused("readings.csv, line 2", "cut or rounded")


def test_means_of_a_minute_have_lost_no_seconds_however_often_they_are_copied(field):
    table = field.table("readings").replace(r"10:00:(\d)0", r"10:0\1:00", regex=True)
    field.save("readings", pd.concat([table] * 3).assign(record=range(24)))
    assert field.read().readings["time"][0] == START


def test_a_stated_interval(field):
    field.options("readings", 'time_marks = "end"\ninterval = 2')
    survey = field.read()
    assert (survey.readings["time"][0], survey.wind["time"][0], survey.reading_interval) == (START - 1, START, 2)


def test_tables_that_share_no_time(field):
    restamp(field, "%Y-%m-%d %H:%M:%S", ["wind"], "1h")
    field.assert_refused("share no time", "2024-05-06 10:00:00 to 10:00:30", "11:00:00")
    field.options("wind", "clock_offset = -3600")
    field.assert_unchanged()


def test_readings_far_from_any_wind_are_counted(field):
    field.replace("readings.csv", "10:00:30", "10:30:00")
    assert field.read().left_out == {"readings with no wind record": 2}


@pytest.mark.parametrize("stamp", ["2024-02-30T10:00:10", "10:00:10", "2024-05-06 10:00:10 XYZ", "1714989610", "noon"])
def test_what_is_no_time(field, stamp):
    field.replace("wind.csv", "2024-05-06T10:00:10", stamp)
    field.assert_refused("wind.csv, line 4", stamp)


@pytest.mark.parametrize("stamp", ["", "NaN", "-9999"])
def test_a_missing_time(field, stamp):
    field.replace("wind.csv", "2024-05-06T10:00:00", stamp)
    assert field.read().left_out == {"missing wind records": 1}
