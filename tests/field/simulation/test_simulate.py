"""The simulator, against quadrature, the conservation of mass, similarity theory and Prairie Grass."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from firedrake_leak.field.simulation import (
    START,
    Fault,
    Weather,
    intermittent,
    random_record,
    random_survey,
    simulate,
    simulate_with_truth,
)
from firedrake_leak.field.simulation.plume import path_means
from firedrake_leak.field.simulation.weather import red_noise, wind_profile
from firedrake_leak.result import Leak
from firedrake_leak.survey import read_survey, write_survey

WESTERLY = Weather(direction=270, veer=0)
SITE = {"x": (-20, 20), "y": (-20, 20), "weather": WESTERLY}
MINUTES = {"reading_interval": 60, "wind_interval": 60}
FENCES = [[-20, -20, 1.5], [20, -20, 1.5]], [[-20, 20, 1.5], [20, 20, 1.5]]


def table(survey):
    return survey.readings.pivot(index="time", columns="beam", values="ppm")


def crosswind_integrals(weather, source_height, x, z):
    """In s/m² for each minute, along lines across a westerly wind at these distances and heights; and the wind."""
    x, z = np.broadcast_arrays(x, z)
    starts, ends = (np.column_stack([x, side * x, z]) for side in (-2, 2))
    site = SITE | MINUTES | {"weather": weather, "height": source_height}
    survey, truth = simulate_with_truth(starts, ends, [Leak(0, 0, 1)], **site)
    return 4 * x * truth.signal.reshape(-1, len(x)) / survey.ppm_per_unit_rate(START), survey.wind


def test_path_means_equal_quadrature():
    starts = np.array([[0, 0, 1.0], [2, -5, 0.2], [4, 1, 1.5], [3, 0, 0.0]])
    ends = np.array([[10, 3, 1.0], [4, 2, 6.0], [4, 1, 1.5], [3, 0, 9.0]])
    x, y, z = np.moveaxis(starts + (np.arange(4000)[:, None, None] + 0.5) / 4000 * (ends - starts), -1, 0)
    puff = norm.pdf(x, 3, 2) * norm.pdf(y, 0.5, 2) * (norm.pdf(z, 0.4, 1.2) + norm.pdf(z, -0.4, 1.2))
    means = path_means(np.array([[3, 0.5]]), 0.4, np.array([2.0]), np.array([1.2]), starts, ends)
    np.testing.assert_allclose(means[0], puff.mean(axis=0), rtol=1e-5)


def test_red_noise_has_its_deviation_and_lifetime():
    noise = red_noise(np.random.default_rng(0), (11, 20_000), 0.5, ((5.0, 2.0),))
    np.testing.assert_allclose(noise.std(axis=1), 2, rtol=0.03)
    assert np.corrcoef(noise[0], noise[10])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)


@pytest.mark.parametrize("obukhov", [-10, np.inf, 20])
def test_the_wind_profile_is_the_integral_of_businger_and_dyer_s_shear(obukhov):
    def shear(z):
        return (1 + 5 * z / obukhov if obukhov > 0 else (1 - 16 * z / obukhov) ** -0.25) / (0.4 * z)

    low, high = wind_profile(np.array([1, 8]), 1e-5, 1 / obukhov)
    assert high - low == pytest.approx(quad(shear, 1, 8)[0], rel=1e-4)


@pytest.mark.parametrize(("obukhov", "height"), [(-30, 0.5), (np.inf, 0.5), (30, 0.5), (np.inf, 4)])
def test_all_the_gas_crosses_a_plane_downwind(obukhov, height):
    z = np.arange(0.1, 20, 0.2)
    integrals, wind = crosswind_integrals(replace(WESTERLY, speed=5, obukhov=obukhov), height, 30, z)
    profile = wind_profile(z, WESTERLY.roughness, 1 / obukhov) / wind_profile(2, WESTERLY.roughness, 1 / obukhov)
    assert np.mean(0.2 * integrals @ profile * wind["east"]) == pytest.approx(1, rel=0.1)
    assert z[integrals.mean(axis=0).argmax()] == pytest.approx(height, abs=0.8)


@pytest.mark.parametrize("case", ["prairie-day", "prairie-night"])
def test_plumes_deepen_as_at_prairie_grass(cases, case):
    ratios = []
    for run in json.loads((cases / case / "truth.json").read_text())["runs"]:
        speed = run["ustar"] * wind_profile(2, 0.006, 1 / run["obukhov_m"])
        weather = replace(WESTERLY, speed=speed, roughness=0.006, obukhov=run["obukhov_m"])
        integrals, _ = crosswind_integrals(weather, 0.46, [50, 100, 200], 1.5)
        ratios.append(run["crosswind_integrals"] / integrals.mean(axis=0))
    assert np.mean(ratios) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("obukhov", [-20, 40])
def test_a_sonic_record_has_the_fluxes_of_its_air(obukhov):
    site = SITE | {"weather": replace(WESTERLY, obukhov=obukhov), "turned": 0, "duration": 6 * 3600}
    survey, truth = simulate_with_truth([0, 0, 2], **site)
    fluxes = survey.wind.cov()["up"]
    friction = np.sqrt(-fluxes["east"])
    assert friction == pytest.approx(truth.air["ustar"].mean(), rel=0.15)
    assert -288 * friction**3 / (0.4 * 9.81 * fluxes["temperature"]) == pytest.approx(obukhov, rel=0.35)


def test_the_air_is_unstable_at_noon_and_stable_at_midnight():
    _, truth = random_record(0, days=1, n_leaks=0)
    assert truth.air["obukhov"].iloc[0] > 0 > truth.air["obukhov"].iloc[len(truth.air) // 2]


def test_a_turned_anemometer_adds_to_every_bearing_and_moves_no_gas():
    true, turned = (simulate(*FENCES, [Leak(0, 0, 1)], duration=300, turned=angle, **SITE) for angle in (0, 15))
    one, other = (np.degrees(np.arctan2(survey.wind["east"], survey.wind["north"])) for survey in (true, turned))
    np.testing.assert_allclose(other - one, 15, atol=0.1)
    assert true.readings.equals(turned.readings)


def test_gas_goes_downwind_in_proportion_to_the_rate():
    none, one, three = (table(simulate(*FENCES, [Leak(0, 0, rate)], duration=300, **SITE)) for rate in (0, 1, 3))
    assert (one - none)[0].max() == 0 and (one - none)[1].mean() > 0.5
    np.testing.assert_allclose(three - none, 3 * (one - none), atol=5e-4)


def test_a_point_at_the_plume_s_edge_is_mostly_in_clean_air():
    _, truth = simulate_with_truth([50, 20, 1.5], leaks=[Leak(0, 0, 1)], duration=4 * 3600, **SITE)
    assert np.median(truth.signal) < 0.1 * truth.signal.mean() < 0.01 * truth.signal.max()


def test_a_leak_shows_only_while_it_flows_and_a_gap_has_no_record_and_no_mass():
    leak, gap = intermittent(0, 0, [(1, 2, 1.0), (2, 4, 3.0)]), (2.5 * 3600, 3 * 3600)
    survey, truth = simulate_with_truth(*FENCES, [leak], duration=5 * 3600, gaps=[gap], **SITE, **MINUTES)
    hours = (survey.readings["time"] - START) / 3600
    means = [truth.signal[hours.between(*span)].mean() for span in ((0, 1), (1, 2), (3, 4), (4.1, 5))]
    assert means[0] == means[3] == 0 and means[2] / means[1] == pytest.approx(3, rel=0.3)
    assert not hours.between(2.5, 3).any() and len(survey.wind) == 4.5 * 60
    assert truth.mass() == pytest.approx(1 + 1.5 * 3)


def test_gas_from_off_the_site_is_read_upwind_too_but_is_no_leak():
    (clean, _), (survey, truth) = (
        simulate_with_truth(*FENCES, off_site=sources, **SITE, **MINUTES) for sources in ([], [Leak(-200, 0, 20)])
    )
    assert (table(survey) - table(clean)).mean().min() > 0.5 and not truth.signal.any() and truth.mass() == 0


def test_each_fault_spoils_its_own_sensor_in_its_own_way():
    kinds = ["offset", "drift", "spikes", "dead", "constant", "gaps", "wind", "wind"]
    faults = [Fault(kind, beam, 2.0, bearing=90 if beam == 7 else 270) for beam, kind in enumerate(kinds)]
    sensors, site = [[x, 0, 2] for x in range(9)], SITE | MINUTES | {"duration": 2 * 86_400}
    clean, spoilt = (table(simulate(sensors, faults=some, **site)) for some in ([], faults))
    error = (spoilt - clean).round(3)
    assert (error[[0, 6]] == 2).all(axis=None) and (error[[7, 8]] == 0).all(axis=None)
    assert error[1].std() > 1 and error[1].autocorr() > 0.95 and 0.003 < (error[2] > 0).mean() < 0.02
    assert 3 not in spoilt and spoilt[4].nunique() == 1 and 0.15 < spoilt[5].isna().mean() < 0.5


@pytest.mark.parametrize("stability", ["columns", "sonic", "sun", "none"])
@pytest.mark.parametrize("layout", ["beams", "points"])
def test_random_surveys_are_seeded_and_read_back_whole(tmp_path, layout, stability):
    options = {"layout": layout, "stability": stability, "height_known": False, "duration": 600, "n_off_site": 1}
    (survey, truth), (again, _) = (random_survey(3, 2, **options) for _ in range(2))
    assert len(truth) == 2 and survey.readings.equals(again.readings)
    read = read_survey(write_survey(survey, tmp_path))
    assert read.left_out == {} and all(read.height_range[0] < leak.height < read.height_range[1] for leak in truth)
    sources = {"columns": "obukhov" in read.wind, "sonic": read.temperature_measured, "sun": read.location()}
    assert {name for name, given in sources.items() if given} == {stability} - {"none"}
    np.testing.assert_allclose(read.readings, survey.readings, rtol=0, atol=1e-6)
    np.testing.assert_allclose(read.wind[survey.wind.columns], survey.wind, rtol=0, atol=1e-4)


@pytest.mark.parametrize(("duration", "interval"), [(60, 0.1), (3600, 900)])
def test_records_may_be_very_fast_or_very_slow(duration, interval):
    survey, _ = random_survey(3, 1, duration=duration, reading_interval=interval, wind_interval=interval)
    assert len(survey.wind) == len(table(survey)) == round(duration / interval)
