"""Wrong clocks and wrong rows from run to run, and what becomes of the history when they are corrected."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from firedrake_leak import monitoring
from firedrake_leak.health import clocks
from firedrake_leak.history import store
from firedrake_leak.monitoring.folder import Folder
from firedrake_leak.report.monitor_tables import revisions_csv
from firedrake_leak.result.oversight import Revision
from tests.monitoring import toy
from tests.monitoring.toy import DAY, HOUR, START, events_of

QUIET, WEEK = toy.tables(40, step=1200), toy.tables(144, [("A", 30, 33, 5.0)], step=1800)
DENVER = "America/Denver"


@pytest.fixture
def run(calls, tmp_path, monkeypatch):
    """A run as the command makes it, at an hour of the computer's clock. It writes no page."""
    monkeypatch.chdir(tmp_path)

    def once(now=1e4):
        monkeypatch.setattr(clocks, "computer_time", lambda utc: START + now * HOUR)
        with Folder(Path("out")) as folder:
            start = monitoring.begin(folder, Path("survey.toml"))
            result, history, _ = monitoring.update(folder, start, None, lambda *arguments: None, None)
        Path("out").mkdir(exist_ok=True)
        Path("out", store.FILE_NAME).write_text(history.to_json())
        Path("out/result.json").write_text(result.to_json())
        Path("out/revisions.csv").write_text(revisions_csv(Revision(*row) for row in history.revisions))
        return result

    return once


def hours(tables, first, last, shift=0.0):
    parts = (table[table["time"].between(START + first * HOUR, START + last * HOUR)] for table in tables)
    return [part.assign(time=part["time"] + shift) for part in parts]


def less(table, first, last):
    return table[~table["time"].between(START + first * HOUR, START + last * HOUR)]


def put(name, tables, modified=None):
    """Write one file of gas and one of wind, and say at which hour they were modified."""
    toy.write(".", *hours(tables, 0, -1))
    for kind, table in zip(("gas", "wind"), tables, strict=True):
        path = Path(f"logs/{kind}-{name}.csv")
        table.assign(time=pd.to_datetime(table["time"], unit="s", utc=True)).to_csv(path, index=False)
        if modified is not None:
            os.utime(path, (START + modified * HOUR,) * 2)


def remove(pattern):
    for path in Path("logs").glob(pattern):
        path.unlink()


def rotate(days):
    for day in range(days):
        remove(f"*-{START // DAY + day:07.0f}.csv")


def span_of(result):
    return (result.monitoring.start - START) / HOUR, (result.monitoring.end - START) / HOUR


def causes(result):
    return {each.cause for each in result.monitoring.revisions}


@pytest.mark.parametrize("days", [9000, 90])
def test_files_named_by_a_clock_that_was_reset_are_a_lapse_until_it_is_right(run, days):
    put("b", hours(QUIET, 0, 30))
    run()
    put("a", hours(QUIET, 30, 32, -days * DAY))
    for _ in range(2):
        assert "gas-a.csv is stamped" in run().monitoring.not_watching[0]
    put("c", hours(QUIET, 32, 34))
    assert run().verdict == "clear"


@pytest.mark.parametrize(("later", "verdict"), [(0.01, "clear"), (2, "cannot tell")])
def test_a_first_run_goes_by_times_of_modification_unless_the_files_were_copied_together(run, later, verdict):
    put("b", hours(QUIET, 0, 30), modified=30)
    put("a", hours(QUIET, 30, 32, -9000 * DAY), modified=30 + later)
    assert run().verdict == verdict


def test_old_rows_that_come_late_or_twice_are_no_lapse(run):
    put("b", [less(table, 10, 14) for table in hours(QUIET, 5, 40)])
    run()
    for name, first, last in [("a", 0, 5), ("a2", 10, 14), ("c", 20, 24)]:
        put(name, hours(QUIET, first, last))
        assert run().verdict == "clear"


def test_logs_that_are_numbered_from_the_newest_may_be_copied_in_order_of_name(run):
    for number, first in enumerate((30, 20, 10, 0)):
        put(number, hours(QUIET, first, first + 10), modified=40 + number / 1000)
    result = run()
    assert result.verdict == "clear" and not result.warnings


def test_a_second_anemometer_that_is_late_is_no_lapse(run):
    put(1, QUIET)
    run()
    put(2, [table.assign(speed_m_s=3 + table.index % 3 / 10) for table in hours(QUIET, 0, 39)])
    remove("gas-2.csv")
    assert run().verdict == "clear"


def test_rows_of_a_clock_that_went_back_make_no_event_in_the_past_until_they_are_corrected(run):
    tables = toy.tables(40, [("A", 30, 36, 5.0)])
    put(9, hours(tables, 0, 30))
    run()
    put(10, hours(tables, 30, 36, -DAY))
    record = run().monitoring
    assert "gas-10.csv is stamped" in record.not_watching[0] and not record.gaps
    put(11, hours(tables, 36, 40))
    result = run()
    assert result.verdict == "clear" and not result.leaks and "back in logs/gas-10.csv" in result.warnings[-1]
    put(10, hours(tables, 30, 36))
    result = run()
    assert events_of(result) == [(1, 1, 30, 36, 5)] and not result.warnings


@pytest.mark.parametrize(("last", "verdict"), [(30.4, "clear"), (36, "cannot tell")])
def test_rows_that_leap_hours_into_the_future_do_not_move_the_record(run, last, verdict):
    put(1, hours(QUIET, 0, 30))
    put(2, hours(QUIET, 30, last, 12 * HOUR))
    result = run(now=last)
    assert span_of(result) == (0, 30) and result.verdict == verdict


@pytest.mark.parametrize("days", [-31, 0.8, 365])
def test_the_span_shrinks_when_wrong_stamps_are_corrected(run, days):
    put(1, hours(QUIET, 0, 30))
    put(2, hours(QUIET, 30, 32, days * DAY))
    put(3, hours(QUIET, 32, 40))
    assert span_of(run()) != (0, 40)
    put(2, hours(QUIET, 30, 32))
    result = run()
    assert span_of(result) == (0, 40) and result.verdict == "clear" and not result.monitoring.outages
    assert days == 0.8 or causes(result) == {"the logs of that time changed"}


@pytest.mark.parametrize(("modified", "start"), [(2, 0), (140, 100)])
def test_isolated_first_hours_outlive_their_files_unless_those_came_out_of_order(run, modified, start):
    put(1, hours(WEEK, 0, 2), modified)
    put(2, hours(WEEK, 100, 130), modified=130)
    run()
    remove("*-1.csv")
    assert span_of(run()) == (start, 130)


@pytest.mark.parametrize("stored", ["result.json", store.FILE_NAME])
def test_a_stored_span_that_ends_in_the_future_is_cut_back(run, stored):
    put(1, hours(QUIET, 0, 3))
    put(2, hours(QUIET, 3, 40, 365 * DAY))
    run()
    path = Path("out", store.FILE_NAME)
    data = json.loads(path.read_text())
    del data["maintenance"], data["steps_back"], data["place"]["utc"]  # the first histories had none of these
    del data["fingerprint"]["gone"], data["fingerprint"]["sensors"]
    path.write_text(json.dumps(data)) if stored == path.name else path.unlink()
    put(2, hours(QUIET, 3, 6))
    result = run(now=6)
    assert span_of(result) == (0, 6) and result.verdict == "clear"


@pytest.mark.parametrize(("first", "last"), [(30, 33), (22, 33)], ids=["within a file", "across two"])
def test_deleted_rows_withdraw_their_event(run, first, last):
    toy.write(".", *WEEK)
    run()
    toy.write(".", less(WEEK[0], first, last), WEEK[1])
    result = run()
    assert not result.leaks and causes(result) == {"the logs of that time changed"}


@pytest.mark.parametrize("loss", ["removed", "damaged", "trimmed"])
def test_an_event_outlives_a_log_that_is_lost(run, loss):
    put(1, hours(WEEK, 0, 20))
    put(2, hours(WEEK, 20, 140))
    put(3, hours(WEEK, 142, 144))
    run()
    {
        "removed": lambda: remove("gas-2.csv"),
        "damaged": lambda: Path("logs/gas-2.csv").write_text("\0\1"),
        "trimmed": lambda: put(2, hours(WEEK, 50, 142)),
    }[loss]()
    run()
    toy.write(".", *hours(WEEK, 0, -1), top="roughness = 0.1")
    assert events_of(run()) == [(1, 1, 30, 33, 5)]


@pytest.mark.parametrize("change", ["added = 2024-06-03", "retired = 2024-05-01"])
def test_a_sensor_s_dates_of_service_revise_the_past(run, change):
    toy.write(".", *WEEK)
    run()
    toy.write(".", *WEEK, more=f'[[monitoring.sensor_changes]]\nsensor = "A"\n{change}')
    result = run()
    assert not result.leaks and causes(result) == {"the dates of service of A changed"}


def test_an_edited_position_is_named_as_the_cause(run):
    toy.write(".", *WEEK)
    run()
    toy.write(".", WEEK[0].assign(A=WEEK[0]["C"]), WEEK[1], beams=toy.SENSORS | {"A": (12, 10)})
    result = run()
    assert causes(result) == {"the position of A changed"} and "position of A" in result.notes[0]


def test_maintenance_that_is_logged_later_is_a_revision(run):
    toy.write(".", *WEEK)
    run()
    toy.write(".", *WEEK, more="[[monitoring.maintenance]]\nstart = 2024-06-02\nend = 2024-06-03")
    (revision,) = run().monitoring.revisions
    assert (revision.subject, revision.quantity, revision.new) == ("day 2024-06-02", "rate_kg_h", "no rate")
    assert revision.cause == "the logged maintenance changed"


@pytest.mark.parametrize(("before", "rotated"), [("", 3), ('timezone = "UTC"', 0), ('timezone = "-11:00"', 3)])
def test_a_corrected_time_zone_moves_the_whole_history(run, before, rotated):
    toy.write(".", *WEEK, zone=DENVER, top=before)
    run()
    toy.write(".", *WEEK, zone=DENVER, top=f'timezone = "{DENVER}"')
    rotate(rotated)
    result = run()
    assert events_of(result) == [(1, 1, 30, 33, 5)] and span_of(result) == (0, 144) and not result.monitoring.gaps
    assert {"start", "end"} <= {each.quantity for each in result.monitoring.revisions}


def test_a_corrected_clock_of_the_wind_alone_moves_no_event_however_many_its_files(run):
    put("all", WEEK)
    remove("wind-all.csv")
    toy.write(".", WEEK[0][:0], WEEK[1])
    run()
    put("all", hours(WEEK, 48, 144))
    remove("wind-all.csv")
    run()
    settings = Path("survey.toml")
    settings.write_text(
        settings.read_text().replace('"logs/wind-*.csv"', '{ file = "logs/wind-*.csv", clock_offset = 900 }')
    )
    assert events_of(run()) == [(1, 1, 30, 33, 5)]


def test_a_lost_history_is_reported_and_its_revisions_and_ids_are_kept(run, monkeypatch):
    monkeypatch.setattr(monitoring, "MOST_REVISIONS", 1)
    for events in ([("A", 2, 4, 5.0), ("B", 10, 12, 3.0)], [("A", 2, 4, 5.0)]):
        toy.write(".", *toy.tables(20, events))
        run()
    revisions = Path("out/revisions.csv").read_text()
    Path("out", store.FILE_NAME).unlink()
    toy.write(".", *toy.tables(30, [("A", 2, 4, 5.0), ("B", 25, 27, 9.0)]))
    result = run()
    assert events_of(result) == [(1, 1, 2, 4, 5), (3, 3, 25, 27, 9)] and "was missing" in result.warnings[0]
    assert Path("out/revisions.csv").read_text() == revisions and "made again" in result.notes[0]
