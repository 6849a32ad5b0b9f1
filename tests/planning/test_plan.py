"""`plan` as a user meets it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from firedrake_leak import coverage, plan, read_survey
from firedrake_leak.cli import main
from firedrake_leak.survey import write_survey
from firedrake_leak.survey.candidates import free_candidates

pytestmark = pytest.mark.usefixtures("few_scenarios")
LEAK = {"rate": 0.3, "noise": 0.1}
FENCE = {f"{side}{y}": (x, y, 2) for side, x in (("west", -1), ("east", 61)) for y in range(0, 41, 8)}
HALL = pd.DataFrame({"name": ["Hall"], "x_m": 30, "y_m": 20, "length_m": 10, "width_m": 10, "height_m": 5})


def test_sensors_go_downwind_and_each_buys_something(site):
    result = plan(site(candidates=FENCE), sensors=2, **LEAK)
    assert [name[:4] for name in result.added] == ["east", "east"] and result.survey.beam_names == result.added
    _, shares, _, radii = np.transpose(result.curve)
    assert shares[0] == 0 and (np.diff(shares[:4]) > 0).all() and (np.diff(radii[:4]) < 0).all()
    assert np.mean(result.forecast.share) == pytest.approx(result.expected.share, abs=0.1)
    assert "only 4 days" in result.survey.warnings[0].replace("\xa0", " ")


def test_the_noise_may_be_stated_for_any_time(site):
    survey = site(beams={"A": (61, 20, 2)})
    minute, second = (plan(survey, sensors=0, rate=0.1, noise=n, averaging=t) for n, t in ((0.1, 60), (0.4, 3.75)))
    assert second.expected == pytest.approx(minute.expected, rel=1e-4) and 0.1 < minute.expected.share < 0.9


def test_a_sensor_that_drifts_detects_less(site):
    survey = site(beams={"A": (61, 20, 2)})
    steady, drifting = (plan(survey, sensors=0, rate=0.1, noise=0.1, drift=ppm).expected for ppm in (0.02, 0.5))
    assert drifting.share < steady.share - 0.05


def test_sensors_that_are_there_stay_and_are_not_chosen_again(site):
    result = plan(site(beams={"east8": (61, 8, 2)}, candidates=FENCE), sensors=1, **LEAK)
    assert result.survey.beam_names == ("east8", *result.added) and result.candidates == len(FENCE) - 1
    assert result.survey.starts[1, 1] > 20 and 0 < result.curve[0].share < result.expected.share


def test_sensors_follow_the_equipment(site):
    def chosen(y):
        equipment = pd.DataFrame({"name": ["Well"], "x_m": 48, "y_m": y, "radius_m": 1})
        return plan(site(equipment=equipment, candidates=FENCE), sensors=1, hours=2, **LEAK).survey.starts[0, 1]

    assert abs(chosen(8) - 8) <= 8 and abs(chosen(32) - 32) <= 8


def test_a_target_gets_the_fewest_sensors_or_a_refusal(site):
    survey = site(candidates=FENCE)
    one, two = (plan(survey, sensors=count, **LEAK).expected for count in (1, 2))
    assert len(plan(survey, target=(one.share + two.share) / 2, **LEAK).added) == 2
    with pytest.raises(ValueError, match="no layout reaches the target: 12 candidates, all used together, would give"):
        plan(survey, target=0.9, rate=1e-4, noise=0.1)


def test_each_objective_wins_by_its_own_measure(site):
    survey, options = site(), {"sensors": 3, "rate": 1.0, "noise": 0.1, "hours": 6}
    detecting, placing = (plan(survey, objective=name, **options).expected for name in ("detection", "place"))
    assert placing.radius < detecting.radius and placing.share < detecting.share


def test_default_candidates_keep_out_of_buildings(site):
    survey = site(buildings=pd.concat([HALL, HALL.assign(name="Gatehouse", x_m=60)]))
    points, mirrors = free_candidates(survey), free_candidates(survey, np.array([0.0, 20.0, 1.5]))
    assert 28 < len(points.names) < 32 and not ((points.starts[:, 0] == 60) & (abs(points.starts[:, 1] - 20) < 5)).any()
    slopes = abs(mirrors.ends[:, 1] - 20) / np.maximum(mirrors.ends[:, 0], 1e-9)
    assert (mirrors.starts == [0, 20, 1.5]).all() and slopes.min() > 5 / 25


@pytest.mark.parametrize("in_degrees", [False, True])
def test_the_command_writes_beams_that_the_survey_can_use(site, tmp_path, capsys, in_degrees):
    path = write_survey(site(name="<b>Pad"), tmp_path)
    if in_degrees:
        area = "longitude = [-1.5, -1.4992]\nlatitude = [52.0, 52.0004]\nheight = [0.5, 4]"
        path.write_text(f'name = "<b>Pad"\ngas = "CH4"\nwind = "wind.csv"\n[search]\n{area}\n')
    survey = read_survey(path)
    laser = [] if in_degrees else ["--laser", "0", "0", "1.5"]
    assert main([*f"plan {path} --sensors 2 --rate 0.3 --noise 0.1 --out {tmp_path}/plan".split(), *laser]) == 0
    assert "With 2 sensors" in capsys.readouterr().out
    page, saved = (tmp_path / "plan/report.html").read_text(), json.loads((tmp_path / "plan/plan.json").read_text())
    assert page.count("<img") == 5 and "&lt;b&gt;Pad" in page and saved["format_version"] == 1

    path.write_text('beams = "plan/beams.csv"\n' + path.read_text())
    installed, candidates = read_survey(path), free_candidates(survey, np.array([0, 0, 1.5]) if laser else None)
    assert list(installed.beam_names) == saved["added"]
    assert installed.ends == pytest.approx(candidates.ends[[*map(candidates.names.index, saved["added"])]], abs=1e-3)
    with pytest.raises(ValueError, match="this input file would be overwritten"):
        plan(installed, tmp_path / "plan", sensors=1, **LEAK)


def test_a_file_that_is_not_from_a_plan_is_kept(site, tmp_path):
    (tmp_path / "beams.csv").write_text("mine")
    with pytest.raises(ValueError, match="not from a plan"):
        plan(site(), tmp_path, sensors=1, **LEAK)
    assert (tmp_path / "beams.csv").read_text() == "mine"


def test_candidates_are_written_with_their_survey(site, tmp_path):
    names, starts, _ = read_survey(write_survey(site(candidates=FENCE), tmp_path)).candidates
    assert dict(zip(names, map(tuple, starts), strict=True)) == FENCE


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"candidates": FENCE}, {"sensors": 13}, "13 sensors were asked for, but the number of free candidates is 12"),
        ({"candidates": {"C": (30, 20, 2)}, "buildings": HALL}, {}, "candidate 'C' is inside building 'Hall'"),
        ({"candidates": {"C": (5e5, 5e6, 2)}}, {}, "candidate 'C' is 5,025 km from the search area"),
        ({"candidates": FENCE, "beams": {"east0": (9, 9, 2)}}, {}, "'east0' has the name of an instrument"),
        ({"candidates": FENCE}, {"laser": (0, 0, 2)}, "no laser can be given"),
        ({"buildings": HALL}, {"laser": (30, 20, 2)}, "the laser is inside building 'Hall'"),
        ({"hours": 20}, {}, "too short to plan from: it holds 20 h"),
        ({"every": "D"}, {}, "too coarse to plan from"),
        ({"speed": 0.3}, {}, "under 0.5 m/s throughout"),
        ({}, {"sensors": 0}, "at least one sensor must be added"),
        ({}, {"sensors": 2.5}, "whole number"),
        ({}, {"target": 0.9}, "not both"),
        ({}, {"sensors": None, "target": 90}, "such as 0.9 for 90 %"),
        ({}, {"rate": np.nan}, "rate must be a positive number"),
        ({}, {"hours": 1000}, "hours must lie between"),
        ({}, {"objective": "cost"}, "unknown objective"),
    ],
)
def test_bad_input_is_named(site, settings, options, message):
    with pytest.raises(ValueError, match=message):
        plan(site(**settings), **{"sensors": 2} | LEAK | options)


def test_coverage_states_its_duration_and_takes_another(site):
    survey = site(beams={name: FENCE[name] for name in ("east8", "east32")})
    whole, day = coverage(survey, noise=0.1), coverage(survey, noise=0.1, hours=24)
    assert (whole.hours, day.hours) == (96, 24)
    assert "whole wind record of 96 h" in whole.note and "0.1 ppm in a mean over 3600 s" in whole.note
    assert np.nanmedian(day.rate) > 1.2 * np.nanmedian(whole.rate)
    assert coverage(survey, noise=0.6, averaging=100).rate == pytest.approx(whole.rate, nan_ok=True, rel=1e-3)
    for hours, message in ((100, "holds 96 h, less than the 100 h"), (2, "fewer than the 12 mean readings")):
        with pytest.raises(ValueError, match=message):
            coverage(survey, hours=hours)
    with pytest.raises(ValueError, match="no beams"):
        coverage(replace(survey, beam_names=()))
