"""Saving and loading a result, and writing files whole or not at all."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from firedrake_leak.files import check_writable, staged, write_files
from firedrake_leak.result import (
    Alternative,
    DailyTotal,
    DetectionLimit,
    Event,
    Fit,
    Leak,
    Monitoring,
    Parameter,
    Result,
    Signal,
)
from firedrake_leak.result.records import is_quantified

SAMPLE = Path(__file__).parent / "data" / "result-v1.json"


def full_result(survey):
    return Result.of(
        survey,
        leaks=[Leak(5.0, 6.0, 0.5, (0.25, 1.0), 3.0), Leak(20.0, 30.0, np.float64(2), (1.5, 2.5), 1.0)],
        total_rate_interval=(2.0, 3.25),
        alternatives=(Alternative((Leak(15.0, 25.0, 2.5),), 0.25),),
        parameters={"direction error": Parameter(1.5, "degrees", (0.5, 2.5))},
        fit=Fit(np.array([0.0, 60.0]), np.array([[2.0, np.nan], [2.5, 2.0]]), np.full((2, 2), 2.25)),
        detection_limit=DetectionLimit(np.array([0.0, 40.0]), np.array([25.0]), np.array([[0.125, np.inf]])),
        left_out={"calm minutes": np.int64(2), "nothing": 0},
        warnings=("The wind hardly turned.",),
        settings={"method": "newton"},
    )


def test_the_file_is_strict_json_with_the_largest_leak_first(field):
    data = json.loads(full_result(field.clean).to_json(), parse_constant=pytest.fail)
    given = {key: value for key, value in data["leaks"][0].items() if value}
    assert given == {"x": 20, "y": 30, "rate": 2, "rate_interval": [1.5, 2.5], "position_radius": 1}
    assert (data["format_version"], data["total_rate"], data["left_out"]) == (3, 2.5, {"calm minutes": 2})
    assert str(field.folder) not in json.dumps(data)


@pytest.mark.parametrize("systems", [{}, {"crs": "EPSG:32630", "input_crs": "EPSG:4326"}])
def test_a_result_survives_saving(field, tmp_path, systems):
    result = full_result(replace(field.clean, x=(0.0, 40.0), **systems))
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path)
    assert (loaded.leaks, loaded.alternatives) == (result.leaks, result.alternatives)
    assert loaded.to_json() == result.to_json()


@pytest.mark.parametrize(("utc", "offset"), [(False, ""), (True, "+00:00")])
def test_events_have_iso_times_and_open_intervals_load_back(field, tmp_path, utc, offset):
    ten = 1_717_236_000.0  # 10:00 on 1 June 2024
    event = Event(ten, ten + 1800.5, 2.0, (0.5, np.inf), start_interval=(-np.inf, ten + 60), end_seen=False, id=4)
    leak = Leak(5, 6, 2, (0.5, np.inf), 3, 1.5, (1, 2), "Tank", 0.75, 2, (event,), ((ten - 600, ten),))
    day = DailyTotal(ten - 600, ten + 1800.5, 1.0, (0.25, np.inf), 1800.5)
    result = Result.of(
        replace(field.clean, utc=utc),
        leaks=(leak,),
        signals=(Signal("off site", "Gas comes from the west.", "Put a sensor there.", bearing=270.0, ppm=0.5),),
        failed_checks=("Peaks are unexplained.",),
        monitoring=Monitoring(day.start, day.end, 1.0, day.mass_interval, (day,), leak.hidden, ()),
    )
    data = json.loads(result.to_json(), parse_constant=pytest.fail)
    (written,) = data["leaks"][0]["events"]
    assert (written["start"], written["end"]) == (f"2024-06-01T10:00:00{offset}", f"2024-06-01T10:30:00.500{offset}")
    assert (written["rate_interval"], written["mass"]) == ([0.5, None], pytest.approx(1800.5 / 1800))
    assert data["monitoring"]["gaps"] == [[f"2024-06-01T09:50:00{offset}", written["start"]]]

    result.save(tmp_path)
    loaded = Result.load(tmp_path)
    for name in ("leaks", "signals", "failed_checks", "monitoring"):
        assert getattr(loaded, name) == getattr(result, name)


def test_a_rate_is_quantified_only_within_a_factor_of_100():
    assert all(map(is_quantified, [None, (0.02, 1.9), (0, 0)]))
    assert not any(map(is_quantified, [(0.25, 25), (0, 1), (5, np.inf)]))


def holds(old, new):
    if isinstance(old, dict):
        return all(holds(value, new[key]) for key, value in old.items())
    return all(holds(*pair) for pair in zip(old, new, strict=True)) if isinstance(old, list) else old == new


def test_a_result_of_format_1_opens_whole():
    result = Result.load(SAMPLE)
    assert holds(json.loads(SAMPLE.read_text()) | {"format_version": 3}, json.loads(result.to_json()))
    assert result.leaks[1] == Leak(5, 6, 0.5, (0.25, 1), 3)
    assert result.parameters["direction error"] == Parameter(1.5, "degrees", (0.5, 2.5))
    assert result.site.beam_names == ("P1", "P2") and np.isnan(result.fit.measured[0, 1])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [('"format_version": 1', '"format_version": 4', "upgrade"), ('"site"', '"sight"', "damaged"), ("{", "", "not a")],
)
def test_results_that_cannot_be_loaded(tmp_path, old, new, words):
    (tmp_path / "result.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(ValueError, match=rf"result\.json: .*{words}"):
        Result.load(tmp_path)


def test_a_failure_leaves_the_folder_as_it_was(tmp_path):
    write_files(tmp_path, {"a": "old"})
    with pytest.raises(KeyboardInterrupt), staged(tmp_path) as stage:
        (stage / "a").write_text("new")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_an_input_is_safe_under_any_name(field, tmp_path):
    (tmp_path / "link").symlink_to(field.folder)
    with pytest.raises(ValueError, match="would be overwritten"):
        write_files(tmp_path / "link", {"a": "", "wind.csv": ""}, field.clean.files)
    assert not (field.folder / "a").exists()
    field.assert_unchanged()


def test_checking_a_folder_makes_none(field, tmp_path):
    check_writable(tmp_path / "new" / "deeper")
    assert not (tmp_path / "new").exists()
    with pytest.raises(ValueError, match="this is a file"):
        check_writable(field.folder / "wind.csv" / "out")


def test_a_result_records_the_files_and_settings_that_it_came_from(field):
    settings = Result.of(field.clean, leaks=(), settings={"method": "newton"}).settings
    assert (settings["method"], settings["anemometer height (m)"]) == ("newton", 3)
    assert sorted(settings["files"]) == ["beams.csv", "readings.csv", "survey.toml", "wind.csv"]
