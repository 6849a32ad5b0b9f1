"""Several anemometers: which one leads, which fill its gaps, and which are named as wrong."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from firedrake_leak import make_survey

MINUTES = np.arange(240)
SPEED, BEARING = 3 + np.sin(MINUTES / 7), 170 + MINUTES / 2


@pytest.fixture
def mast(tmp_path):
    """A section of wind, in a logarithmic profile over grass. Each has noise of its own."""

    def write(name, height=2, slowed=1.0, turned=0.0, rows=slice(None), **columns):
        noise = np.random.default_rng(list(name.encode())).normal(0, 0.01, 240)
        speed = slowed * (SPEED + noise) * np.log((height or 2) / 0.03) / np.log(2 / 0.03)
        times = pd.Timestamp("2025-06-02") + pd.to_timedelta(MINUTES, unit="min")
        table = pd.DataFrame({"time": times, "speed_m_s": speed, "from_deg": (BEARING + turned) % 360, **columns})
        table.iloc[rows].to_csv(tmp_path / f"{name}.csv", index=False)
        return {"file": tmp_path / f"{name}.csv", "height": height}

    return write


def read(*wind):
    beams = pd.DataFrame({"beam": ["A"], "x_m": 0, "y_m": 0, "z_m": 2})
    return make_survey(gas="CH4", beams=beams, wind=wind, search={"x": (0, 50), "y": (0, 50), "height": 1})


def assert_true_wind_at_two_metres(survey):
    true = -SPEED * np.array([np.sin(np.radians(BEARING)), np.cos(np.radians(BEARING))])
    assert survey.wind_height == 2
    np.testing.assert_allclose(survey.wind[["east", "north"]], true.T, atol=0.06)


@pytest.mark.parametrize("fault", [{"slowed": 0.5}, {"turned": 40}, {"slowed": 0}])
def test_the_dissenter_is_named_and_left_out_in_any_order(mast, fault):
    for order in permutations([mast("low"), mast("tall", 10), mast("faulty", **fault)]):
        survey = read(*order)
        assert_true_wind_at_two_metres(survey)
        (warning,) = survey.warnings
        assert warning.startswith("The anemometer of faulty.csv disagrees") and "settles" not in warning


def test_a_stable_nights_steep_profile_is_no_disagreement(mast):
    survey = read(mast("tall", 10, slowed=0.64), mast("low", slowed=0.4))
    assert survey.wind_height == 2 and len(survey.wind) == 240
    assert not survey.warnings and "never averaged" in " ".join(survey.notes)


def test_so_steep_a_profile_in_a_fresh_wind_is_one(mast):
    survey = read(mast("tall", 10, slowed=2), mast("low", slowed=1.25))
    assert survey.wind_height == 10 and "low.csv disagrees" in survey.warnings[0]


def test_of_two_that_disagree_the_slower_goes_and_the_doubt_is_stated(mast):
    survey = read(mast("sheltered", None, slowed=0.4, turned=60), mast("open", None))
    assert_true_wind_at_two_metres(survey)
    assert "sheltered.csv disagrees" in survey.warnings[0] and "No other anemometer settles" in survey.warnings[0]


def test_two_masts_under_one_pattern_are_not_averaged(mast, tmp_path):
    mast("mast1"), mast("mast2", turned=90)
    survey = read(tmp_path / "mast*.csv")
    assert_true_wind_at_two_metres(survey)
    assert "mast2.csv disagrees" in survey.warnings[0]


def test_a_slightly_turned_mast_does_not_lead_when_two_others_agree(mast):
    assert_true_wind_at_two_metres(read(mast("turned", turned=15), mast("low"), mast("tall", 10)))


def test_another_mast_fills_a_gap_and_lends_its_thermometer(mast):
    survey = read(mast("low", rows=np.r_[:100, 130:240]), mast("tall", 10, temperature_K=280 + MINUTES / 100))
    assert_true_wind_at_two_metres(survey)
    np.testing.assert_allclose(survey.wind["temperature"], 280 + MINUTES / 100)
    assert "30 of its records fill gaps" in " ".join(survey.notes)


def test_a_mast_that_is_sheltered_from_some_directions_is_outvoted_in_those(mast):
    partly = mast("partly", slowed=np.where(MINUTES < 60, 0.4, 1))
    survey = read(partly, mast("low"), mast("tall", 10))
    assert_true_wind_at_two_metres(survey)
    assert "partly.csv disagrees with the others for 25%" in survey.warnings[0]
    assert "for 25% of the time" in read(partly, mast("low")).warnings[0]


def test_one_masts_successive_logs_and_their_copied_rows_stay_one_record(mast, tmp_path):
    whole = read(mast("whole", None))
    rows = pd.read_csv(tmp_path / "whole.csv")
    survey = read(rows[100:], rows[:150])
    pd.testing.assert_frame_equal(survey.wind, whole.wind)
    assert (survey.notes, survey.warnings) == (whole.notes, ())


def test_a_mast_that_was_raised_is_brought_to_one_height(mast):
    assert_true_wind_at_two_metres(read(mast("before", rows=slice(140)), mast("after", 10, rows=slice(140, None))))


@pytest.mark.parametrize(("height", "words"), [(0, "wind.height must be positive"), (1650, "not sea level")])
def test_an_impossible_height_is_refused(mast, height, words):
    with pytest.raises(ValueError, match=words):
        read(mast("low") | {"height": height})
