"""Instruments that are dead though their values change, that report seldom, or that have a spare."""

import numpy as np
import pandas as pd
import pytest

from firedrake_leak import monitor, read_survey
from firedrake_leak.health.instruments import screen
from firedrake_leak.survey.operation import Operation
from tests.monitoring import toy
from tests.monitoring.toy import HOUR, START

pytestmark = pytest.mark.usefixtures("calls")
LATE = slice(96, None)  # the last four of twelve hours, in rows of five minutes
FLICKER = np.random.default_rng(1).integers(0, 2, 48)


def hours_of(outages):
    return [(o.instrument, o.cause, round((o.start - START) / HOUR), round((o.end - START) / HOUR)) for o in outages]


def outages_of(survey, hours=12):
    return hours_of(screen(survey, (START, START + hours * HOUR))[1])


def edit_settings(folder, old, new):
    path = folder / "survey.toml"
    path.write_text(path.read_text().replace(old, new))


def test_a_frozen_density_is_found_though_the_temperature_changes(tmp_path):
    readings, wind = toy.tables(12, step=300)
    readings.loc[LATE, "A"] = 2.1
    densities = readings.rename(columns={name: f"{name} (mg/m3)" for name in toy.SENSORS})
    toy.write(tmp_path, densities, wind.assign(temperature_C=np.linspace(10, 20, len(wind))))
    survey = read_survey(tmp_path)
    assert outages_of(survey) == [("A", "frozen", 8, 12)] and list(survey.readings) == ["time", "beam", "ppm"]


@pytest.mark.parametrize("dead", ["A", "ABCD"])
def test_a_sensor_that_reads_next_to_nothing_is_no_clean_air(tmp_path, dead):
    readings, wind = toy.tables(12, step=300)
    readings.loc[LATE, list(dead)] -= 1.95
    toy.write(tmp_path, readings, wind, hours_a_file=1)
    result = monitor(read_survey(tmp_path, tolerant=True))
    assert hours_of(result.monitoring.outages) == [(name, "too low", 8, 12) for name in dead]
    assert result.verdict == "cannot tell" and "under those of clean air" in result.verdict_reason


@pytest.mark.parametrize(
    ("background", "limit", "found"), [(2, 1, [("A", "too low", 8, 12)]), (2, 1.9, []), (0, 0, [])]
)
def test_a_limit_of_detection_is_a_fault_only_where_air_would_read_more(background, limit, found):
    readings, wind = toy.tables(12, step=300)
    readings[list(toy.SENSORS)] += background - toy.BACKGROUND
    readings.loc[LATE, "A"] = limit
    survey = toy.survey_of(readings, wind)
    survey.readings["bound"] = -(survey.readings["ppm"] == limit).astype(int)
    assert outages_of(survey) == found


@pytest.mark.parametrize(
    "events", [[("A", 0, 8, 2.0)], [(name, 3, 8, 2.0) for name in "ABCD"], [(name, 0, 2, 2.0) for name in "AB"]]
)
def test_enhancements_that_a_plume_lifts_to_the_level_of_air_are_no_fault(events):
    readings, wind = toy.tables(12, events, step=300)
    readings[list(toy.SENSORS)] -= toy.BACKGROUND
    assert outages_of(toy.survey_of(readings, wind)) == []


@pytest.mark.parametrize(
    ("column", "values", "cause"),
    [
        ("from_deg", 37 + 0.1 * FLICKER, "frozen direction"),
        ("from_deg", 359.0 * FLICKER, "frozen direction"),
        ("speed_m_s", 0.2 + 0.01 * FLICKER, "frozen speed"),
        ("speed_m_s", 0.1 * FLICKER, "frozen speed"),
    ],
)
def test_a_stuck_vane_or_cup_may_flicker(column, values, cause):
    readings, wind = toy.tables(12, step=300)
    wind.loc[LATE, column] = values
    assert outages_of(toy.survey_of(readings, wind)) == [("the anemometer", cause, 8, 12)]


@pytest.mark.parametrize("decimals", [1, 2])
def test_a_stuck_vane_is_found_in_rounded_components(decimals):
    readings, wind = toy.tables(12, step=300)
    wind.loc[LATE, "from_deg"] = 37.0
    survey = toy.survey_of(readings, wind)
    survey.wind[["east", "north"]] = survey.wind[["east", "north"]].round(decimals)
    assert outages_of(survey) == [("the anemometer", "frozen direction", 8, 12)]


@pytest.mark.parametrize(
    ("speed_noise", "direction_noise", "decimals"), [(0.3, 1, (3, 3)), (0.3, 1, (1, 0)), (0.02, 2, (3, 3))]
)
def test_a_steady_wind_is_not_frozen(speed_noise, direction_noise, decimals):
    readings, wind = toy.tables(72, step=300)
    noise = np.random.default_rng(3).normal(size=(2, len(wind)))
    wind["speed_m_s"] = (3 + speed_noise * noise[0]).round(decimals[0])
    wind["from_deg"] = (200 + direction_noise * noise[1]).round(decimals[1])
    assert outages_of(toy.survey_of(readings, wind), 72) == []


@pytest.mark.parametrize(("earlier", "found"), [(1.6, []), (1.8, [("A", "frozen", 8, 12)])])
def test_a_quiet_sensor_that_reads_a_little_low_is_frozen_only_if_it_fell_to_that_level(earlier, found):
    readings, wind = toy.tables(12, step=300)
    readings["A"] = (earlier + np.random.default_rng(2).exponential(0.1, len(readings))).round(2)
    readings.loc[LATE, "A"] = 1.6 + 0.001 * FLICKER
    assert outages_of(toy.survey_of(readings, wind)) == found


def test_a_flicker_is_a_fault_only_in_a_sensor_that_was_noisy_outside_plumes():
    readings, wind = toy.tables(12, step=300)
    readings["A"] = readings["A"].round(3)
    readings["B"] = (3 + np.random.default_rng(2).exponential(2, len(readings))).round(2)
    readings.loc[LATE, "A"], readings.loc[LATE, "B"] = 2 + 0.001 * FLICKER, 2 + 0.01 * FLICKER
    assert outages_of(toy.survey_of(readings, wind)) == [("A", "frozen", 8, 12)]


@pytest.mark.parametrize("cause", ["no data", "frozen", "too low"])
def test_a_fault_lasts_after_the_healthy_rows_have_left_the_recent_days(tmp_path, cause):
    readings, wind = toy.tables(192)
    late, names = readings.index >= 144, list(toy.SENSORS)
    faulty = {
        "no data": readings[names].where(pd.Series(readings.index % 36 == 6), axis=0),
        "frozen": 2 + 0.001 * (readings[names] > 2),
        "too low": readings[names] - 1.95,
    }
    readings.loc[late, names] = faulty[cause][late]
    for hours in (144, 192):
        record = monitor(toy.survey_of(readings[: 6 * hours], wind[: 6 * hours]), tmp_path).monitoring
    assert record.not_watching and {each.cause for each in record.outages} == {cause}
    assert record.regulatory.last_year_downtime.down == pytest.approx(168 * HOUR, rel=0.03)


def test_slow_readings_are_no_fault_if_their_interval_or_the_patience_is_stated(tmp_path):
    readings, wind = toy.tables(72, step=6 * HOUR)[0], toy.tables(72)[1]
    patient = toy.survey_of(readings, wind, operation=Operation(patience=6 * HOUR))
    toy.write(tmp_path, readings, wind)
    assert outages_of(read_survey(tmp_path), 72) and not outages_of(patient, 72)
    edit_settings(tmp_path, '"logs/gas-*.csv"', '{ file = "logs/gas-*.csv", interval = 21600 }')
    assert not outages_of(read_survey(tmp_path), 72)


def test_means_of_three_hours_need_no_stated_interval():
    assert outages_of(toy.survey_of(*toy.tables(72, step=3 * HOUR)), 72) == []


def with_spare(folder, readings, wind, spare):
    toy.write(folder, readings, wind)
    if spare is not None:
        spare = spare.assign(
            speed_m_s=spare["speed_m_s"] + 0.05, time=pd.to_datetime(spare["time"], unit="s", utc=True)
        )
        spare.to_csv(folder / "spare.csv", index=False)
    edit_settings(folder, '"logs/wind-*.csv"', '["logs/wind-*.csv", "spare*.csv"]')
    return read_survey(folder, tolerant=True)


@pytest.mark.parametrize("since", [0, 8])
def test_a_spare_takes_over_from_a_stuck_vane(tmp_path, since):
    readings, wind = toy.tables(12, step=300)
    stuck = wind.assign(from_deg=wind["from_deg"].mask(wind.index >= 12 * since, 40.0))
    result = monitor(with_spare(tmp_path, readings, stuck, wind))
    record = result.monitoring
    assert hours_of(record.outages) == [("the anemometer of logs/wind-*.csv", "frozen direction", since, 12)]
    assert result.verdict == "clear" and not (record.not_watching or record.gaps) and "vane" in result.warnings[0]


def test_the_site_is_not_watched_if_the_spare_is_dead_too(tmp_path):
    readings, wind = toy.tables(12, step=300)
    stuck = wind.assign(from_deg=wind["from_deg"].mask(wind.index >= 96, 40.0))
    assert monitor(with_spare(tmp_path, readings, stuck, wind[:48])).monitoring.not_watching


def test_a_dead_spare_is_a_warning_and_downtime_even_once_its_file_is_gone(tmp_path):
    readings, wind = toy.tables(168)
    for hours, spare in [(48, wind[:144]), (168, None)]:
        survey = with_spare(tmp_path / str(hours), readings[: 6 * hours], wind[: 6 * hours], spare)
        result = monitor(survey, tmp_path / "result")
        assert hours_of(result.monitoring.outages) == [("the anemometer of spare*.csv", "no data", 24, hours)]
        assert result.verdict == "clear" and "no reading from the anemometer of spare*.csv" in result.warnings[0]
        assert result.monitoring.regulatory.last_year_downtime.down == (hours - 24) * HOUR


def test_an_anemometer_that_was_replaced_is_not_missed(tmp_path):
    readings, wind = toy.tables(12, step=300)
    assert outages_of(with_spare(tmp_path, readings, wind[:72], wind[72:])) == []


def test_a_file_that_overlaps_the_others_of_its_logger_is_no_spare_that_has_died(tmp_path):
    readings, wind = toy.tables(12, step=300)
    toy.write(tmp_path, readings, wind)
    again = wind[24:48].assign(
        speed_m_s=wind["speed_m_s"] + 0.05, time=pd.to_datetime(wind["time"], unit="s", utc=True)
    )
    again.to_csv(tmp_path / "logs/wind-again.csv", index=False)
    assert outages_of(read_survey(tmp_path, tolerant=True)) == []
