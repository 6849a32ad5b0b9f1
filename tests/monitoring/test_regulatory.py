"""The regulator's figures of a year, against a calculation from its truth in pandas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from firedrake_leak import monitor
from firedrake_leak.health import clocks
from firedrake_leak.monitoring import analysis
from firedrake_leak.survey.operation import Operation
from tests.monitoring import toy
from tests.monitoring.toy import DAY, HOUR, START

ZONE, HOURS = "America/Denver", 380 * 24


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """The last of some runs on hourly means, of which only 100 days' are kept; and the truth, hour by hour."""
    rng = np.random.default_rng(1)
    starts = np.arange(10, HOURS - 200, 190)
    events = [("AB"[n % 2], t, t + rng.integers(5, 180), rng.uniform(0.5, 9)) for n, t in enumerate(starts)]
    readings, wind = toy.tables(HOURS, events, step=HOUR)
    truth = pd.DataFrame({"rate": 0.0}, index=pd.to_datetime(wind["time"], unit="s", utc=True).dt.tz_convert(ZONE))
    hour = np.arange(HOURS)
    for _, first, last, rate in events:
        truth.loc[(hour >= first) & (hour < last), "rate"] += rate
    truth["recorded"] = ~(((hour >= 1000) & (hour < 1075)) | ((hour >= 6000) & (hour < 6009)))
    truth["maintenance"] = (hour >= 400) & (hour < 430)
    truth["down"] = ~truth["recorded"] | ((hour >= 3000) & (hour < 3900))
    readings.loc[3000:3899, "C"] = np.nan
    operation = Operation(
        ZONE, maintenance=((START + 400 * HOUR, START + 430 * HOUR),), baseline_start=START + 6 * HOUR
    )
    folder = tmp_path_factory.mktemp("year")
    with pytest.MonkeyPatch.context() as patch:
        toy.install(patch)
        for end in np.linspace(0, HOURS, 6)[1:]:
            rows = truth["recorded"].to_numpy() & (hour < end) & (hour >= end - 2400)
            result = monitor(toy.survey_of(readings[rows], wind[rows], operation=operation), folder)
    return result, truth, folder


def test_rolling_means_are_of_the_site_s_calendar_days_less_maintenance_and_the_baseline(year):
    _, truth, folder = year
    daily = truth["rate"].where(truth["recorded"] & ~truth["maintenance"]).resample("D").mean()
    baseline = daily[1:].dropna()[:30].mean()
    table = pd.read_csv(folder / "rolling.csv")
    assert table["day"].tolist() == daily.index.strftime("%Y-%m-%d").tolist()
    assert table.set_index("day")["counted_h"][["2024-11-03", "2025-03-09"]].tolist() == [25, 23]
    np.testing.assert_allclose(table["rate_kg_h"], daily, atol=0.02)
    for days, level in [(7, 21), (90, 1.6)]:
        true = daily.rolling(days, min_periods=1).mean().to_numpy() - baseline
        true[: days - 1] = true[-1] = np.nan  # too few days have run, and the last has not ended
        np.testing.assert_allclose(table[f"mean_{days}_day_kg_h"], true, atol=0.01)
        outside = (true < table[f"mean_{days}_day_low_kg_h"]) | (true > table[f"mean_{days}_day_high_kg_h"])
        assert not outside.any() and set(table[f"level_{days}_day_kg_h"]) == {level}


def test_downtime_is_by_month_and_of_any_instrument(year):
    result, truth, _ = year
    months = truth.groupby(truth.index.strftime("%Y-%m"))
    table = result.to_frame("downtime").set_index(["instrument", "month"])
    for instrument, hours in [("C", months["down"].sum()), ("A", months.size() - months["recorded"].sum())]:
        np.testing.assert_allclose(table.loc[instrument, "down_h"][hours.index], hours)
    last = truth.index.strftime("%Y-%m") >= "2024-07"
    assert table.loc[("any instrument", "last 12 months"), "down_percent"] == pytest.approx(
        100 * truth["down"][last].mean()
    )


def test_yearly_tonnes_include_maintenance_and_scale_to_the_whole_year(year):
    result, truth, folder = year
    rates = truth["rate"][truth["recorded"]]
    years, table = rates.groupby(rates.index.year), result.to_frame("years")
    np.testing.assert_allclose(table["mass_t"], years.sum() / 1000, rtol=0.001)
    np.testing.assert_allclose(table["whole_year_co2e_t"], 28 * years.mean() * [8784, 8760] / 1000, rtol=0.001)
    assert table["maintenance_t"][0] == pytest.approx(truth["rate"][truth["maintenance"]].sum() / 1000, rel=0.01)
    assert (table["mass_low_t"] < table["mass_t"]).all() and (table["mass_t"] < table["mass_high_t"]).all()
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "90-day" in page and "America/Denver time" in page and "complian" not in page.lower()


def test_a_day_that_is_blind_throughout_has_a_rate_only_if_gas_was_seen(calls, monkeypatch):
    def blind(survey, memory, **options):
        result, memory = toy.follow(survey, memory, **options)
        return replace(
            result, monitoring=replace(result.monitoring, blind=((START + DAY + 600, START + 3 * DAY),))
        ), memory

    monkeypatch.setattr(analysis, "_follow", blind)
    days = monitor(toy.survey_of(*toy.tables(72, [("A", 48, 72, 2.0)]))).monitoring.regulatory.days
    assert [day.rate for day in days] == [0, None, pytest.approx(2, abs=0.01)] and days[1].counted == 0


@pytest.mark.parametrize(("max_age", "hours"), [(None, 0), (40, 0), (3, 36)])
def test_downtime_grows_while_all_loggers_are_known_to_have_stopped(calls, monkeypatch, max_age, hours):
    monkeypatch.setattr(clocks, "computer_time", lambda utc: START + 48 * HOUR)
    figures = monitor(toy.survey_of(*toy.tables(12)), max_age=max_age).monitoring.regulatory
    assert {(each.down / HOUR, each.due / HOUR) for each in figures.downtime} == {(hours, 12 + hours)}
    assert figures.longest_without_rate == hours * HOUR
