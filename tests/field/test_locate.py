"""Field surveys from end to end."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import firedrake_leak as leak
from firedrake_leak.field.simulation import Weather
from firedrake_leak.inversion import write_concentration
from firedrake_leak.result import Leak
from tests.field.sites import check_holds


def distance(one, other):
    return np.hypot(one.x - other.x, one.y - other.y)


def check_found(result, truth, within):
    """Each true leak has its own answer, close by, whose intervals hold it without being idle."""
    assert len(result.leaks) == len(truth)
    for true in truth:
        found = min(result.leaks, key=lambda found: distance(found, true))
        assert distance(found, true) < min(within, found.position_radius)
        assert found.rate_interval[0] < true.rate < found.rate_interval[1] < 4 * found.rate_interval[0]
    assert result.total_rate_interval[0] < sum(true.rate for true in truth) < result.total_rate_interval[1]


def test_one_leak(result, true_leak):
    check_found(result, [true_leak], within=2)
    assert result.leaks[0].position_radius < 6
    assert not result.warnings and result.verdict == "leaks"
    assert np.nanstd(result.fit.measured - result.fit.modelled) < 0.5 * np.nanstd(result.fit.measured)


def test_monitor_and_locate_agree_on_a_steady_leak(survey, result):
    (located,), monitored = result.leaks, leak.monitor(survey)
    (followed,) = monitored.leaks
    assert distance(followed, located) < located.position_radius
    assert monitored.monitoring.mass == pytest.approx(located.rate * 2400 / 3600, rel=0.1)
    assert len(followed.events) == 1 and monitored.verdict == "leaks"


def test_readings_past_the_instruments_range_count_as_lower_bounds(make_survey, true_leak):
    """Most of the gas is cut off, so taking the readings at their word would give far too low a rate."""
    survey = make_survey(reading_interval=60)
    ppm = survey.readings["ppm"]
    most = ppm.quantile(0.75)
    assert (ppm.clip(upper=most) - ppm.min()).sum() < 0.6 * (ppm - ppm.min()).sum()
    readings = survey.readings.assign(ppm=ppm.clip(upper=most), bound=(ppm > most).astype("int8"))
    result = leak.locate(replace(survey, readings=readings))
    check_holds(*result.leaks, true_leak)
    assert distance(*result.leaks, true_leak) < 3
    assert 1 / 1.5 < result.total_rate / true_leak.rate < 1.5


def test_readings_below_the_instruments_range_count_as_upper_bounds(make_survey, true_leak):
    survey = make_survey(reading_interval=60)
    ppm = survey.readings["ppm"]
    least = ppm.quantile(0.6)
    readings = survey.readings.assign(ppm=ppm.clip(lower=least), bound=-(ppm < least).astype("int8"))
    check_found(leak.locate(replace(survey, readings=readings)), [true_leak], within=3)


def test_no_leak_though_the_background_drifts(make_survey):
    result = leak.locate(make_survey([], drift=0.1))
    assert (result.leaks, result.verdict) == ((), "clear")
    assert result.total_rate_interval is None
    assert 0 < np.nanmedian(result.detection_limit.rate) < 0.2


def test_a_leak_at_the_limit_of_a_planned_survey_is_found(make_survey, true_leak):
    planned = make_survey([])
    limit = leak.coverage(replace(planned, readings=planned.readings[:0]), noise=0.01)
    rate = limit.rate[abs(limit.y - true_leak.y).argmin(), abs(limit.x - true_leak.x).argmin()]
    (found,) = leak.locate(make_survey([replace(true_leak, rate=rate)])).leaks
    assert distance(found, true_leak) < found.position_radius
    assert not leak.locate(make_survey([replace(true_leak, rate=rate / 10)])).leaks


def test_coverage_is_blind_downwind_of_all_beams_and_scales_with_the_noise(make_survey):
    survey = make_survey([], x=(0, 120), weather=Weather(direction=270, veer=0, speed=6))
    quiet, noisy = (leak.coverage(survey, noise=noise) for noise in (0.01, 0.05))
    assert np.isnan(quiet.rate[:, quiet.x > 70]).all()
    assert np.isfinite(quiet.rate[(quiet.y > 10) & (quiet.y < 50)][:, quiet.x < 5]).all()
    assert noisy.rate == pytest.approx(5 * quiet.rate, nan_ok=True, rel=1e-3)
    assert "wind hardly turned" in quiet.note


def test_a_quarter_turn_and_a_move_to_utm_change_nothing(survey, result):
    east, north = 500_000.0, 5_700_000.0

    def moved(points):
        return np.c_[east - points[:, 1], north + points[:, 0], points[:, 2]]

    turned = replace(
        survey,
        starts=moved(survey.starts),
        ends=moved(survey.ends),
        x=(east - survey.y[1], east - survey.y[0]),
        y=(north + survey.x[0], north + survey.x[1]),
        wind=survey.wind.assign(east=-survey.wind["north"], north=survey.wind["east"]),
    )
    (before,), (after,) = result.leaks, leak.locate(turned).leaks
    assert (after.y - north, east - after.x) == pytest.approx((before.x, before.y), abs=0.05)
    assert after.rate == pytest.approx(before.rate, rel=0.01)


def test_slow_means_of_another_gas_from_sensors_and_a_sloping_beam(make_survey):
    angles = np.linspace(0, 2 * np.pi, 5, endpoint=False)
    sensors = np.c_[30 + 20 * np.cos(angles), 25 + 20 * np.sin(angles), np.full(5, 1.5)]
    beams = np.r_[sensors, [(2, 2, 3)]], np.r_[sensors, [(58, 5, 1.5)]]
    truth, weather = [Leak(27, 21, 100.0)], Weather(veer=360)
    slow = {"duration": 12 * 3600, "reading_interval": 900, "wind_interval": 600, "weather": weather}
    survey = make_survey(truth, beams, gas="CO2", noise=0.3, drift=1, offsets=3, **slow)
    check_found(leak.locate(survey), truth, within=3)


def test_a_leak_beyond_the_search_area_is_warned_of(survey):
    warnings = leak.locate(replace(survey, x=(29.0, 60.0)), max_iterations=1).warnings
    assert any("edge of the search area" in warning for warning in warnings)
    assert any("stopped after" in warning for warning in warnings)


@pytest.mark.parametrize(("method", "within"), [("sliding", 2.5), ("basic", 12)])
def test_the_forward_backward_methods(survey, true_leak, method, within):
    result = leak.locate(survey, method=method, max_iterations=60)
    assert distance(result.leaks[0], true_leak) < within
    assert 0.5 < result.total_rate / true_leak.rate < 2


def test_the_concentration_peaks_at_the_leak(survey, result, tmp_path):
    vtk = pytest.importorskip("vtk")
    write_concentration(survey, result, tmp_path / "gas.pvd")
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(next(tmp_path.rglob("*.vtu"))))
    reader.Update()
    grid = reader.GetOutput()
    values = grid.GetPointData().GetArray("ppm above background")
    peak = grid.GetPoint(max(range(grid.GetNumberOfPoints()), key=values.GetValue))
    assert peak == pytest.approx((result.leaks[0].x, result.leaks[0].y, survey.height), abs=1)


@pytest.mark.parallel(3)
def test_ranks_give_the_serial_answer(make_survey):
    survey = make_survey(duration=1200)
    (shared,), (alone,) = (leak.locate(survey, comm=comm).leaks for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert (shared.x, shared.y, shared.rate) == pytest.approx((alone.x, alone.y, alone.rate), rel=1e-4)
