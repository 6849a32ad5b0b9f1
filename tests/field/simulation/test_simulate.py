"""The puff simulator, against quadrature and the conservation of mass."""

import numpy as np
import pytest
from scipy.stats import norm

from firedrake_leak.field.simulation.puffs import Air, Weather, path_means, red_noise
from firedrake_leak.field.simulation.surveys import random_survey, simulate
from firedrake_leak.result import Leak
from firedrake_leak.survey import read_survey, write_survey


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


def test_all_the_gas_crosses_a_plane_downwind():
    weather = Weather(speed=5, direction=270, veer=0, roughness=1e-3)
    air = Air(weather, 2.0, np.arange(0, 1200, 0.5), np.random.default_rng(0))
    z = np.arange(0.05, 6, 0.1)
    starts, ends = (np.column_stack([np.full_like(z, 30), np.full_like(z, y), z]) for y in (-50, 50))
    per_metre = 100 * air.dilution(np.array([0, 0, 0.5]), starts, ends, 30)[30:].mean(axis=0)
    speed = air.shared[:, 0].mean() * np.log1p(z / 1e-3) / np.log1p(2 / 1e-3)
    assert 0.1 * per_metre @ speed == pytest.approx(1, rel=0.05)


def test_gas_goes_downwind_in_proportion_to_the_rate():
    def run(rate):
        starts, ends = [[-20, -20, 1.5], [20, -20, 1.5]], [[-20, 20, 1.5], [20, 20, 1.5]]
        site = {"x": (-20, 20), "y": (-20, 20), "weather": Weather(direction=270, veer=0)}
        return simulate(starts, ends, [Leak(0, 0, rate)], duration=300, **site)

    none, one, three = (run(rate).readings["ppm"].to_numpy().reshape(-1, 2) for rate in (0, 1, 3))
    assert (one - none)[:, 0].max() == 0 and (one - none)[:, 1].min() > 0.1
    np.testing.assert_allclose(three - none, 3 * (one - none), atol=5e-4)
    assert run(0).wind["east"].mean() > 2


@pytest.mark.parametrize(("duration", "interval"), [(60, 0.1), (3600, 900)])
def test_random_surveys_are_seeded_and_read_back_whole(tmp_path, duration, interval):
    options = {"duration": duration, "reading_interval": interval, "wind_interval": interval}
    (survey, leaks), (again, _) = (random_survey(3, 1, **options) for _ in range(2))
    assert len(leaks) == 1 and survey.readings.equals(again.readings)
    read = read_survey(write_survey(survey, tmp_path))
    assert (read.left_out, read.reading_interval, len(read.wind)) == ({}, interval, round(duration / interval))
    np.testing.assert_allclose(read.readings, survey.readings, rtol=0, atol=1e-6)
