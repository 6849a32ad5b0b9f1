"""Events, days and ids from run to run, as logs grow, change and are rotated away."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from firedrake_leak import Result, monitor, read_survey
from firedrake_leak.history import changes, ledger, store
from firedrake_leak.monitoring import analysis, state
from firedrake_leak.result import DailyTotal, Event, SourceRate
from firedrake_leak.survey.operation import Operation
from tests.monitoring import toy
from tests.monitoring.toy import DAY, HOUR, START, events_of

pytestmark = pytest.mark.usefixtures("calls")
EVENTS = [("A", 5, 9, 2.0), ("B", 30, 200, 1.0), ("A", 100, 110, 4.0), ("A", 110, 120, 1.0)]
ANSWER = [(1, 1, 5, 9, 2), (2, 2, 30, 200, 1), (3, 1, 100, 110, 4), (4, 1, 110, 120, 1)]
TABLES = toy.tables(240, EVENTS)


def during(first, last, tables=TABLES, **settings):
    hours = (table[table["time"].between(START + HOUR * first, START + HOUR * last)] for table in tables)
    return toy.survey_of(*hours, **settings)


def masses(result):
    return [day.mass for day in result.monitoring.days]


@pytest.mark.parametrize(("every", "kept"), [(30, 1000), (20, 50), (24, 24)], ids=["all logs", "two days'", "new ones"])
def test_runs_on_rotated_logs_end_at_the_answer_of_one_run(tmp_path, every, kept):
    for hour in range(every, 241, every):
        result = monitor(during(hour - kept, hour), tmp_path)
        (tmp_path / state.FILE_NAME).unlink()
    whole = monitor(during(0, 240))
    assert events_of(result) == events_of(whole) == ANSWER
    np.testing.assert_allclose(masses(result), [8, 18, 24, 24, 74, 24, 24, 24, 8, 0], atol=0.1)
    assert result.total_rate == pytest.approx(228 / 240, abs=0.001) and result.monitoring.gaps == ()
    assert result.monitoring.mass_interval == pytest.approx(whole.monitoring.mass_interval, rel=0.001)
    assert not result.monitoring.revisions and len(result.fit.times) == len(whole.fit.times)


def test_only_recent_days_and_changed_ones_are_analysed_again_and_the_change_is_recorded(tmp_path, calls):
    monitor(during(0, 239), tmp_path)
    calls.clear()
    monitor(during(0, 240), tmp_path)
    readings = TABLES[0].copy()
    readings.loc[readings["time"].between(START + 5 * HOUR, START + 9 * HOUR), "A"] += 1
    result = monitor(during(0, 240, (readings, TABLES[1])), tmp_path)
    assert np.round([span for span, _ in calls]).tolist() == [[144, 240], [0, 48], [144, 240]]
    assert events_of(result) == [(1, 1, 5, 9, 3), *ANSWER[1:]]
    table = pd.read_csv(tmp_path / "revisions.csv")
    assert table[["subject", "quantity"]].to_numpy().tolist() == [
        ["event 1", "rate_kg_h"],
        ["day 2024-06-01", "mass_kg"],
        ["day 2024-06-01", "rate_kg_h"],
    ]
    np.testing.assert_allclose(table[["old", "new"]], [[2, 3], [8, 12], [8 / 24, 12 / 24]], atol=0.05)
    assert set(table["cause"]) == {"the logs of that time changed"}


def test_a_changed_setting_revises_the_days_that_still_have_logs(tmp_path):
    monitor(during(0, 240), tmp_path)
    result = monitor(during(24, 240, wind_height=4.0), tmp_path)
    assert events_of(result) == [ANSWER[0], *((*row[:4], 2 * row[4]) for row in ANSWER[1:])]
    assert {each.cause for each in result.monitoring.revisions} == {"wind_height changed"}
    assert "event 1" not in {each.subject for each in result.monitoring.revisions}


def test_an_upgrade_and_a_new_sensor_leave_settled_days_alone(tmp_path, calls, monkeypatch):
    monitor(during(0, 239), tmp_path)
    calls.clear()
    monkeypatch.setattr(changes, "__version__", "99")
    survey = during(0, 240, operation=Operation(service={"E": (START + 239 * HOUR, np.inf)}))
    points = np.vstack([survey.starts, [50, 50, 2]])
    result = monitor(replace(survey, beam_names=(*survey.beam_names, "E"), starts=points, ends=points), tmp_path)
    assert events_of(result) == ANSWER and [span[0] // 24 for span, _ in calls] == [6]
    assert result.fit.measured.shape[1] == 5 and "version of firedrake-leak" in result.notes[0]


def test_a_withdrawn_event_is_recorded_and_its_id_is_not_used_again(tmp_path):
    monitor(during(0, 12), tmp_path)
    result = monitor(during(0, 40, toy.tables(240, EVENTS[1:])), tmp_path)
    assert events_of(result) == [(2, 2, 30, 40, 1)]
    assert ("event 1", "leak", "1", "withdrawn") in {
        (r.subject, r.quantity, r.old, r.new) for r in result.monitoring.revisions
    }


def test_a_slow_drift_is_recorded_once_it_has_added_up(tmp_path):
    for step in range(4):
        result = monitor(during(0, 3 + step / 2, toy.tables(9, [("A", 2, 2.5, 2.0 + 0.04 * step)])), tmp_path)
        assert len(result.monitoring.revisions) == (step == 3)


def test_time_that_no_run_saw_is_a_gap_and_ends_no_event(tmp_path):
    monitor(during(0, 40), tmp_path)
    result = monitor(during(170, 180), tmp_path)
    assert result.monitoring.gaps == ((START + 40 * HOUR, START + 170 * HOUR),)
    assert [(e.start_seen, e.end_seen) for e in next(x for x in result.leaks if x.id == 2).events] == [
        (True, False),
        (False, False),
    ]
    assert result.monitoring.regulatory.last_year_downtime.down == 130 * HOUR


def test_a_damaged_history_is_set_aside_and_made_again_from_the_result(tmp_path):
    monitor(during(0, 100), tmp_path)
    (tmp_path / store.FILE_NAME).write_text("{")
    result = monitor(during(72, 240), tmp_path)
    assert events_of(result) == ANSWER and "damaged" in result.warnings[0]
    assert (tmp_path / f"{store.FILE_NAME}.damaged-1").read_text() == "{"


def test_a_later_release_s_history_and_another_site_s_are_refused(tmp_path):
    monitor(during(0, 12), tmp_path)
    with pytest.raises(ValueError, match="history of another site"):
        monitor(during(0, 12, x=(500.0, 600.0)), tmp_path)
    (tmp_path / store.FILE_NAME).write_text(json.dumps({"format_version": store.FORMAT_VERSION + 1}))
    with pytest.raises(ValueError, match=r"monitor-history\.json.*upgrade"):
        monitor(during(0, 12), tmp_path)


def test_a_folder_of_the_last_release_keeps_its_events_and_ids_after_its_logs_have_gone(tmp_path):
    shutil.copytree(Path(__file__).parent / "data" / "folder-v2", tmp_path, dirs_exist_ok=True)
    before = Result.load(tmp_path)
    result = monitor(during(20, 240), tmp_path)
    assert events_of(before) == [(1, 1, 5, 9, 2), (2, 2, 30, 36, 1)] and events_of(result) == ANSWER
    assert masses(result)[0] == pytest.approx(masses(before)[0])
    assert state.load(tmp_path).register is None and "version of firedrake-leak" in result.notes[0]


def test_a_stored_history_of_format_1_goes_on_whole_after_its_first_logs_have_gone(tmp_path):
    """It was written after 120 hours of these tables."""
    readings, wind = toy.tables(216, [("A", 5, 9, 3.0), ("B", 30, 33, 1.0), ("A", 200, 203, 2.0)], step=HOUR)
    readings.loc[50:59, "C"] = np.nan
    toy.write(tmp_path, readings[72:], wind[72:])
    shutil.copytree(Path(__file__).parent / "data" / "history-v1", tmp_path / "out")
    before = Result.load(tmp_path / "out")
    result = monitor(read_survey(tmp_path), tmp_path / "out")
    assert events_of(result) == [(1, 1, 5, 9, 3), (2, 2, 30, 33, 1), (3, 1, 200, 203, 2)]
    assert masses(result)[:5] == pytest.approx(masses(before))
    assert result.monitoring.outages == before.monitoring.outages != ()
    assert not result.monitoring.revisions and not result.warnings


def test_a_moved_sensor_revises_nothing_and_is_not_missed_at_its_old_place(tmp_path):
    toy.write(tmp_path, *(table[: 6 * 150] for table in TABLES))
    monitor(read_survey(tmp_path), tmp_path / "out")
    move = '[[monitoring.sensor_changes]]\nsensor = "B"\nmoved = 2024-06-07T08:00:00Z\nto = "B2"'
    toy.write(tmp_path, *TABLES, more=move, beams=toy.SENSORS | {"B2": (95, 50)})
    result = monitor(read_survey(tmp_path), tmp_path / "out")
    record = result.monitoring
    assert events_of(result) == ANSWER and not (record.revisions or record.outages or record.not_watching)
    due = {each.instrument: each.due / HOUR for each in record.regulatory.downtime}
    assert (due["A"], due["B"], due["B2"]) == (240, 152, 88)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "of sensor B2" in page and "4 point sensors" in page  # leak B is nearer to the place that the sensor left


def test_a_known_source_has_days_of_its_own_and_counts_in_the_site_s_rate(tmp_path, monkeypatch):
    def with_sources(survey, memory, **options):
        result, memory = toy.follow(survey, memory, **options)
        span = result.monitoring.start, result.monitoring.end
        vent = SourceRate(
            "Vent", 3.0, (2.0, 4.0), 1.5, (Event(*span, 3.0, (2.0, 4.0), start_seen=False, end_seen=False),)
        )
        return replace(result, sources=(vent, SourceRate("Idle", 0.0, (0.0, 0.1), None, ()))), memory

    monkeypatch.setattr(analysis, "_follow", with_sources)
    monitor(during(0, 120), tmp_path)
    result = monitor(during(100, 240), tmp_path)
    vent, idle = result.sources
    assert len(vent.events) == 1 and (vent.rate, *idle.rate_interval) == pytest.approx((3, 0, 0.1))
    days = pd.read_csv(tmp_path / "source_days.csv").query("name == 'Vent'")
    assert days["mass_kg"].tolist() == pytest.approx([72] * 10) and set(days["exceeded"]) == {"yes"}
    assert masses(result)[-1] == 0 and result.monitoring.regulatory.days[-1].rate == pytest.approx(3)


def test_a_ledger_gives_back_each_day_s_interval_and_no_estimate_that_is_not_quantified():
    events = [Event(HOUR, 3 * HOUR, 2.0, (1.0, 4.0)), Event(23 * HOUR, 26 * HOUR, 200.0, (0.5, 900.0))]
    days = [DailyTotal(0, DAY, 204, (3, 700), DAY), DailyTotal(DAY, 2 * DAY, 400, (1, 1900), DAY)]
    days.append(DailyTotal(2 * DAY, 3 * DAY, 0, (0, 6), DAY / 2))
    flows = list(ledger.flows_of_leaks(events, days, ((0, 2.5 * DAY),)))
    found = ledger.masses(flows, DAY * np.arange(4.0))
    np.testing.assert_allclose(found[:3], [[4.5, 1, 0], [3, 1, 0], [700, 1900, 6]])
    assert found.quantified.tolist() == [False, False, True]
