"""Dead and frozen instruments, wrong clocks, and the evidence that a leak has stopped."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from firedrake_leak import monitor, read_survey
from firedrake_leak.health import clocks, repairs
from firedrake_leak.monitoring import analysis
from firedrake_leak.survey.operation import Operation
from tests.monitoring import toy
from tests.monitoring.toy import DAY, HOUR, START, events_of

pytestmark = pytest.mark.usefixtures("calls")


def broken(folder, table, columns, value, since=8.0, events=(("A", 2, 99, 2.0),)):
    """Twelve hours, in which these columns take one value from some hour on. With None, the rows are missing."""
    tables = dict(zip(("readings", "wind"), toy.tables(12, events, step=300), strict=True))
    late = tables[table]["time"] > START + since * HOUR
    if value is None:
        tables[table] = tables[table][~late]
    else:
        tables[table].loc[late, columns] = value
    toy.write(folder, **tables)
    return monitor(read_survey(folder, tolerant=True))


FAULTS = [
    ("readings", [], None, "no reading from A, B, C, D since 1 Jun 2024 08:00"),
    ("readings", ["A"], np.nan, "no reading from A since"),
    ("readings", ["A"], 2.0, "readings of A have not changed since 1 Jun 2024 08:00"),
    ("readings", list("ABCD"), 2.0, "readings of A, B, C, D have not changed"),
    ("wind", [], None, "no reading from the anemometer since 1 Jun 2024 08:0"),
    ("wind", ["speed_m_s"], 0.0, "wind speed from the anemometer has not changed"),
    ("wind", ["from_deg"], 37.0, "Is the vane stuck?"),
    ("wind", ["speed_m_s", "from_deg"], 3.0, "readings of the anemometer have not changed"),
]


@pytest.mark.parametrize(("table", "columns", "value", "words"), FAULTS)
def test_a_fault_is_named_is_no_clean_air_and_ends_no_event(tmp_path, table, columns, value, words):
    result = broken(tmp_path / "leaking", table, columns, value)
    ((_, event),) = result.flowing()
    assert not event.end_seen and event.end == pytest.approx(START + 8 * HOUR, abs=600)
    assert words in result.monitoring.not_watching[0] and words in result.warnings[0]
    assert result.monitoring.end == START + 12 * HOUR
    assert result.monitoring.regulatory.last_year_downtime.down == pytest.approx(4 * HOUR, abs=600)
    assert broken(tmp_path / "quiet", table, columns, value, events=()).verdict == "cannot tell"


def test_a_record_that_is_frozen_throughout_never_reaches_the_inversion(tmp_path, calls):
    result = broken(tmp_path, "wind", ["from_deg"], 0.0, since=0)
    assert not calls and result.verdict == "cannot tell" and "vane" in result.verdict_reason


@pytest.mark.parametrize("table", ["readings", "wind"])
def test_a_logger_that_is_an_hour_late_is_no_fault(tmp_path, table):
    result = broken(tmp_path, table, [], None, since=11, events=())
    assert result.verdict == "clear" and not result.monitoring.not_watching


def test_a_coarse_sensor_a_bound_and_a_retired_sensor_are_no_faults():
    readings, wind = toy.tables(48, step=60)
    readings["C"] = 2 + 0.01 * (np.arange(len(readings)) // 45 % 2)
    readings.loc[100:, "D"] = np.nan
    survey = toy.survey_of(readings.assign(B=1.9), wind, operation=Operation(service={"D": (-np.inf, START + 6000)}))
    survey.readings["bound"] = -(survey.readings["beam"] == 1).astype(int)
    assert monitor(survey).monitoring.outages == ()


def test_a_sensor_that_reports_only_changes_and_one_that_reads_zero_in_brief_runs_are_not_frozen():
    readings, wind = toy.tables(3, step=60)
    readings["C"] = np.repeat([2.0, 2.1, 2.0, 2.2], [60, 55, 45, 20])
    assert monitor(toy.survey_of(readings, wind)).monitoring.outages == ()
    readings, wind = (table[table.index % 36 < 2] for table in toy.tables(24))
    outages = monitor(toy.survey_of(readings.assign(C=0.0), wind)).monitoring.outages
    assert {outage.cause for outage in outages} == {"no data"}


def test_a_sensor_past_its_range_is_down_and_is_no_all_clear():
    survey = toy.survey_of(*toy.tables(12))
    high = (survey.readings["beam"] == 2) & (survey.readings["time"] > START + 9 * HOUR)
    result = monitor(
        replace(survey, readings=survey.readings.assign(bound=1 * high, ppm=survey.readings["ppm"].mask(high, 100)))
    )
    assert (result.verdict, result.monitoring.past_range) == ("unexplained gas", ("C",))
    assert [(each.cause, each.end - each.start) for each in result.monitoring.outages] == [("past its range", 3 * HOUR)]


@pytest.mark.parametrize(("age", "words"), [(2.9, ""), (3.1, "Has the logger stopped?"), (-2, "ahead of this")])
def test_max_age_is_by_the_computer_s_clock(monkeypatch, age, words):
    monkeypatch.setattr(clocks.time, "time", lambda: START + (12 + age) * HOUR)
    survey = toy.survey_of(*toy.tables(12))
    said = " ".join(monitor(survey, max_age=3).monitoring.not_watching)
    assert words in said and bool(said) == bool(words)
    assert monitor(survey).verdict == ("clear" if age > 0 else "cannot tell")  # rows in the future need no max_age


@pytest.mark.parametrize(
    ("rows", "days", "words"),
    [(1, 400, ""), (1, 40_000, ""), (18, 40_000, "in the future"), (18, -9000, "gone back"), (18, -0.2, "gone back")],
)
def test_a_clock_that_jumps_does_not_move_the_record(tmp_path, rows, days, words):
    tables = toy.tables(24)
    toy.write(tmp_path, *tables)
    for path, table in zip(sorted((tmp_path / "logs").iterdir()), tables, strict=True):
        times = table["time"] + days * DAY * (table.index >= len(table) - rows)
        table.assign(time=pd.to_datetime(times, unit="s", utc=True)).to_csv(path, index=False)
    record = monitor(read_survey(tmp_path, tolerant=True)).monitoring
    assert (record.start, record.end) == (START, START + DAY - 600 * rows)
    assert words in " ".join(record.not_watching) and bool(record.not_watching) == bool(words)


def write_as_logged(folder, tables, stamps, hours_a_file):
    """Write the tables into the files of their true times, but under these ``stamps``."""
    toy.write(folder, *tables, hours_a_file=hours_a_file)
    for kind, table, times in zip(("gas", "wind"), tables, stamps, strict=True):
        logged = table.assign(time=pd.to_datetime(times, unit="s", utc=True))
        for number, rows in logged.groupby(table["time"] // (HOUR * hours_a_file)):
            rows.to_csv(folder / "logs" / f"{kind}-{number:07.0f}.csv", index=False)
    return read_survey(folder, tolerant=True)


@pytest.mark.parametrize("hours_a_file", [1, 24])
@pytest.mark.parametrize("fault", ["no values", "stuck clock"])
@pytest.mark.parametrize(("hours", "watching"), [(1, True), (3, False)])
def test_loggers_that_all_go_on_writing_unusable_rows_are_not_watching(tmp_path, hours_a_file, fault, hours, watching):
    tables, end = toy.tables(12, step=300), START + (12 - hours) * HOUR
    stamps = [table["time"].clip(upper=end) if fault == "stuck clock" else table["time"] for table in tables]
    for table in tables if fault == "no values" else ():
        table.loc[table["time"] > end, table.columns != "time"] = np.nan
    result = monitor(write_as_logged(tmp_path, tables, stamps, hours_a_file))
    assert result.verdict == ("clear" if watching else "cannot tell")
    assert ("nothing in them can be used" in result.verdict_reason) != watching
    assert result.monitoring.regulatory.last_year_downtime.down == pytest.approx(3 * HOUR * (not watching), abs=600)


@pytest.mark.parametrize(("hours", "watching"), [(1, True), (3, False)])
def test_files_that_are_refused_count_by_when_they_were_written(tmp_path, hours, watching):
    toy.write(tmp_path, *toy.tables(12))
    for kind in ("gas", "wind"):
        (path := tmp_path / "logs" / f"{kind}-new.csv").write_text("<html>502 Bad Gateway</html>")
        os.utime(path, (path.stat().st_mtime + hours * HOUR,) * 2)
    assert (monitor(read_survey(tmp_path, tolerant=True)).verdict == "clear") == watching


def test_stray_rows_amid_the_record_do_not_count_as_written_after_it(tmp_path):
    tables = toy.tables(12, step=300)
    stamps = [table["time"] + 30 * DAY * (table["time"] - START).between(3 * HOUR, 7 * HOUR) for table in tables]
    assert monitor(write_as_logged(tmp_path, tables, stamps, 24)).verdict == "clear"


def test_empty_rows_that_were_written_ahead_of_time_are_no_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(clocks.time, "time", lambda: START + 12.1 * HOUR)
    tables = toy.tables(24)
    for table in tables:
        table.loc[table["time"] > START + 12 * HOUR, table.columns != "time"] = np.nan
    toy.write(tmp_path, *tables)
    assert monitor(read_survey(tmp_path, tolerant=True)).verdict == "clear"


@pytest.mark.parametrize("hours_a_file", [1, 24])
@pytest.mark.parametrize(
    ("shifts", "words"),
    [
        *[((3600, 0), "ahead of this computer"), ((0, 3600), "ahead of this computer")],
        *[((-3600, 0), "behind that of the wind"), ((0, -3500), "behind that of the readings"), ((-3600, -3600), "")],
    ],
)
def test_one_clock_that_jumps_does_not_pass_for_a_late_logger(tmp_path, monkeypatch, hours_a_file, shifts, words):
    monkeypatch.setattr(clocks.time, "time", lambda: START + 12.1 * HOUR)
    tables = toy.tables(12, step=300)
    stamps = [x["time"] + shift * (x["time"] > START + 7 * HOUR) for x, shift in zip(tables, shifts, strict=True)]
    said = " ".join(monitor(write_as_logged(tmp_path, tables, stamps, hours_a_file)).monitoring.not_watching)
    assert words in said and bool(said) == bool(words)


def test_a_late_logger_that_sent_an_hour_twice_has_not_gone_back(tmp_path):
    readings, wind = toy.tables(12, step=300)
    toy.write(tmp_path, readings[:-12], wind, hours_a_file=1)
    again = sorted((tmp_path / "logs").glob("gas-*"))[4]
    again.with_name(f"{again.stem}-again.csv").write_text(again.read_text())
    assert monitor(read_survey(tmp_path, tolerant=True)).verdict == "clear"


@pytest.mark.parametrize(("hours", "watching"), [(1, True), (3, False)])
def test_a_calm_counts_as_not_watching_only_if_it_lasts(monkeypatch, hours, watching):
    def calm(survey, memory, **options):
        result, memory = toy.follow(survey, memory, **options)
        record = replace(result.monitoring, blind=((START + (12 - hours) * HOUR, START + 12 * HOUR),))
        return replace(result, monitoring=record, verdict="cannot tell", verdict_reason="It is calm."), memory

    monkeypatch.setattr(analysis, "_follow", calm)
    assert monitor(toy.survey_of(*toy.tables(12))).monitoring.not_watching == (() if watching else ("It is calm.",))


def test_a_repair_is_followed_after_its_events_have_left_the_recent_days(tmp_path, monkeypatch):
    def in_odd_hours(survey, leak):
        return toy.predict(survey, leak) * (survey.readings["time"].to_numpy() // HOUR % 2)

    monkeypatch.setattr(analysis, "_predict", in_odd_hours)
    readings, wind = toy.tables(200, [("A", 2, 10, 2.0)])
    readings.loc[(readings["time"] - START).between(20 * HOUR, 30 * HOUR) | (readings.index >= 6 * 197), "A"] = np.nan
    for hours in (50, 120, 200):
        result = monitor(toy.survey_of(readings[: 6 * hours], wind[: 6 * hours]), tmp_path)
    (repair,) = result.monitoring.repairs
    assert events_of(result) == [(1, 1, 2, 10, 2)] and repair.stopped == START + 10 * HOUR
    assert (repair.watched / HOUR, repair.sensors) == (95 - 5 - 2, ("A",)) and 0 < repair.limit < 0.05
    assert result.leaks[0].hidden[-1] == (START + 196 * HOUR, START + 200 * HOUR)


@pytest.mark.parametrize("left", [0.0, 0.02, 0.15])
def test_the_limit_is_above_what_still_leaks(left):
    readings, wind = toy.tables(48)
    downwind = (readings.index // 12) % 4 == 0
    survey = toy.survey_of(readings.assign(A=readings["A"] + left * downwind), wind)
    response = (survey.readings["beam"] == 0) * np.repeat(downwind, 4) * 1.0
    watch = repairs.watch(survey, response.to_numpy(), 2.0, START + 24 * HOUR, ())
    assert left < watch.limit < 2.1 * left + 0.02 and np.sum(np.diff(watch.watched)) == 6 * HOUR
