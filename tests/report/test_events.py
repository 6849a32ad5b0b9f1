"""The report of a monitored record."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from firedrake_leak.cli.monitor import alerts_of, describe_events, lapses_of
from firedrake_leak.report import events, write_report
from firedrake_leak.report.event_charts import plot_events
from firedrake_leak.report.tables import days_csv, events_csv
from firedrake_leak.result import DailyTotal, Event, Fit, Leak, Result, SourceRate

HOUR, DAY = 3600.0, 86_400.0


@pytest.fixture(scope="module")
def result(pad, monitored):
    return monitored(replace(pad[0], crs=None), pad[1])


def text_of(path):
    return " ".join(re.sub(r"(?s)<style.*</style>|<[^>]*>", " ", path.read_text(encoding="utf-8")).split())


@pytest.mark.filterwarnings("error")
def test_the_page_opens_with_what_leaks_now_and_is_redrawn_from_its_file(result, tmp_path):
    written = write_report(result, tmp_path)
    text = text_of(written[0])
    parts = [
        "One methane leak is flowing now, at about 3.0 kg/h",
        "since 3 Jun 17:00. It has flowed at other rates since 3 Jun 10:00.",
        "Two methane leaks gave off about 40 kg in 3 days, in 4 events.",
        "There is no record of 3 h (4 % of the time)",
        "Flowing at about 3.0 kg/h, from 3 Jun 17:00.",
        "Timeline",
        "1 Jun 09:00 1 Jun 08:45 to 09:05 1 Jun 13:00 1 Jun 12:55 to 13:30 2.0 1.4 to 2.8 8.0 5.6 to 11",
        "2 Jun 2024 4.5 3.4 to 6.3 21 h",
        "2 Jun 02:00 to 05:00 3 h no record",
    ]
    assert sorted(parts, key=text.index) == parts
    loaded = Result.load(tmp_path)
    assert describe_events(loaded, written) == describe_events(result, written)
    assert events_csv(loaded) == events_csv(result)


def test_events_and_days_add_up_in_their_tables(result):
    rows, days = (list(csv.DictReader(table(result).splitlines())) for table in (events_csv, days_csv))
    assert [(row["start"][8:], row["flowing"]) for row in rows[::3]] == [
        ("01T09:00:00+00:00", "no"),
        ("03T17:00:00+00:00", "yes"),
    ]
    assert sum(float(row["mass_kg"]) for row in rows) == sum(float(day["mass_kg"]) for day in days) == 40.5
    assert events_csv(replace(result, leaks=())).splitlines() == events_csv(result).splitlines()[:1]


@pytest.mark.parametrize(
    ("seen", "latest", "hidden", "words"),
    [
        (True, -1.9, (), "No leak is seen now"),
        (False, 0, (), "may still be flowing"),
        (False, -2, ((-2.5, -1), (-1, 0)), "may still be flowing"),
        (False, -2, ((-2, -1), (-0.5, 0)), "No leak is seen now"),
    ],
)
def test_a_leak_that_went_out_of_sight_is_not_off_until_it_is_seen_to_be(result, seen, latest, hidden, words):
    end = result.monitoring.end
    event = Event(
        end - 5 * HOUR, end - 2 * HOUR, 2.0, end_interval=(end - 3 * HOUR, end + latest * HOUR), end_seen=seen
    )
    leak = Leak(5, 5, 2.0, events=(event,), hidden=tuple((end + a * HOUR, end + b * HOUR) for a, b in hidden))
    changed = replace(result, leaks=(leak,))
    assert words in events.now(changed) and any(alerts_of(changed, 1.0)) == ("still" in words)


@pytest.mark.filterwarnings("error")
def test_a_blind_site_and_a_day_with_no_record_are_not_called_clean(result, tmp_path):
    record = result.monitoring
    days = [replace(day, mass=0.0, mass_interval=(0.0, 2.0)) for day in record.days]
    days[1] = replace(days[1], mass_interval=(0.0, 0.0), recorded=0.0)
    record = replace(record, mass=0.0, days=tuple(days), blind=((record.end - HOUR, record.end),))
    text = text_of(write_report(replace(result, leaks=(), monitoring=record, fit=None), tmp_path)[0])
    assert "The site cannot be seen now" in text and "1 Jun 2024 none seen up to 2.0 24 h 2 Jun 2024 no record" in text
    assert (tmp_path / "days.csv").read_text().splitlines()[2] == "2024-06-02,,,,0,yes"


def test_an_event_that_is_not_quantified_gives_only_lower_bounds(result):
    end = result.monitoring.end
    leak = Leak(5, 5, 7.77, events=(Event(end - HOUR, end, 7.77, (0.5, np.inf), (0.5, np.inf), end_seen=False),))
    record = replace(result.monitoring, mass=7.77, mass_interval=(0.5, np.inf))
    text = " ".join(describe_events(replace(result, leaks=(leak,), monitoring=record), [Path("page")]).split())
    assert "At least 0.50 kg/h" in text and "0.50 or more" in text and not re.search(r"7\.(8|77)", text)
    assert "flowing now, at 0.50 kg/h or more" in text
    changed = replace(result, leaks=(leak,), monitoring=record)
    said = [(any(alerts_of(changed, level)), any(lapses_of(changed, level))) for level in (0.4, 2.0)]
    assert said == [(True, False), (False, True)]


def test_the_headline_names_a_leak_that_has_stopped_but_is_hidden_now(result):
    end = result.monitoring.end
    stopped = Leak(5, 5, 2.0, id=7, events=(Event(end - 5 * HOUR, end - 4 * HOUR, 2.0),), hidden=((end - HOUR, end),))
    assert events.now(replace(result, leaks=(stopped,))) == "No leak is seen now; leak 7 is hidden at present"
    assert events.now(replace(result, leaks=(replace(stopped, hidden=()),))) == "No leak is seen now"


@pytest.mark.parametrize(("expected", "alerts"), [(5.0, False), (2.5, False), (1.5, True), (None, True)])
def test_a_known_source_alerts_only_if_it_is_not_within_its_expected_rate(result, expected, alerts):
    end = result.monitoring.end
    vent = SourceRate("Vent", 0.1, (0.05, 0.2), expected, (Event(end - HOUR, end, 3.0, (2.0, 4.5), end_seen=False),))
    changed = replace(result, leaks=(), sources=(vent,))
    assert any(alerts_of(changed, 1.0)) == alerts and not any(alerts_of(changed, 3.5))
    assert ("Vent is above its expected rate" in events.now(changed)) == (expected == 1.5)


def test_unexplained_gas_and_a_sensor_past_its_range_alert_at_any_level(result):
    quiet = replace(result, leaks=(), verdict="clear")
    unexplained = replace(quiet, verdict="unexplained gas")
    past = replace(quiet, monitoring=replace(result.monitoring, past_range=("S3",)))
    assert [any(alerts_of(each, 1000.0)) for each in (quiet, unexplained, past)] == [False, True, True]
    assert events.now(unexplained) == "Unexplained methane is seen now" and "S3 read past" in events.now(past)


def test_blind_time_is_not_counted_twice_where_there_is_no_record(result):
    record = replace(result.monitoring, gaps=((HOUR, 2 * HOUR),), blind=((0.0, 5 * HOUR),))
    assert [(b - a) / HOUR for a, b, _ in events.blind_times(record)] == [3, 1, 1]
    assert "another 4\xa0h" in events.unseen(record)


def test_the_timeline_has_each_event_in_its_leak_s_lane(result):
    ax = plot_events(result)
    lanes = {int(label.get_position()[1]): label.get_text() for label in ax.get_yticklabels()}
    bars = [path.get_extents() for each in ax.collections if each.zorder == 3 for path in each.get_paths()]
    hours = [(lanes[int(bar.y0)], *np.round(24 * bar.intervalx - result.monitoring.start / HOUR)) for bar in bars]
    assert sorted(hours) == [("Leak 1", 58, 65), ("Leak 1", 65, 72), ("Leak 2", 9, 13), ("Leak 2", 38, 41)]


def test_means_of_a_fit_leave_out_what_is_missing():
    values = np.array([[1, np.nan], [3, np.nan], [5, 7], [9, np.nan], [0, 0]])
    fit = Fit(np.array([0, 1, 8, 9, 20.0]), values, 2 * values).averaged(np.array([0, 3, 6, 9]))
    np.testing.assert_equal((fit.times, fit.measured, fit.modelled / 2), ([0.5, 8.5], *[[[2, np.nan], [7, 7]]] * 2))


def test_a_year_of_thousands_of_events_makes_a_small_page(result, tmp_path):
    rng, start = np.random.default_rng(0), result.monitoring.end - 365 * DAY

    def spans(count, longest):
        return tuple(
            (time, time + rng.uniform(0, longest)) for time in start + np.sort(rng.uniform(0, 364 * DAY, count))
        )

    def leak(x):
        some = [Event(*times, rng.uniform(1, 2), (0.5, 3), (1, 9), times, times) for times in spans(100, 9 * HOUR)]
        return Leak(x, rng.uniform(0, 80), 1.5, position_radius=3.0, events=tuple(some), hidden=spans(1000, HOUR))

    days = tuple(DailyTotal(day, day + DAY, 40.0, (20.0, 80.0), DAY) for day in start + DAY * np.arange(365))
    record = replace(result.monitoring, start=start, days=days, gaps=spans(30, DAY), blind=spans(1000, HOUR))
    page = write_report(replace(result, leaks=tuple(map(leak, range(0, 100, 4))), monitoring=record), tmp_path)[0]
    assert page.stat().st_size < 1.5e6 and "The last 7 days" in text_of(page)
    assert len((tmp_path / "events.csv").read_text().splitlines()) == 2501
    assert len(re.findall(r"<tr><td><td><b>", page.read_text(encoding="utf-8"))) == 2500
