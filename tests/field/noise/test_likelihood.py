"""The likelihood of skewed readings, against quadrature, dense algebra, differences and readings drawn at random."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from firedrake_leak.field.noise.calibration import Calibration
from firedrake_leak.field.noise.deviance import POWER, Variance
from firedrake_leak.field.noise.likelihood import Likelihood, Record

BEAMS, FLOOR = 8, 0.02


def draw(windows=120, peak=2.0, intensity=0.7, seed=0):
    """A record of a swinging plume with gamma noise, a day's gap and some missing; its anchor, and its background."""
    rng = np.random.default_rng(seed)
    times = 60.0 * np.arange(windows) + 86400 * (np.arange(windows) >= windows // 2)
    off = (rng.uniform(-1.5, 1.5, (windows, 1)) - np.linspace(-0.6, 0.6, BEAMS)) / 0.2
    signal = peak * np.exp(-(off**2) / 2)
    background = 2 + 0.05 * np.sin(times[:, None] / 3000) + rng.normal(0, 0.1, BEAMS)
    readings = background + rng.gamma(intensity**-2, signal * intensity**2) + rng.normal(0, FLOOR, signal.shape)
    record = Record(times, np.where(rng.random(signal.shape) < 0.05, np.nan, readings))
    return record, np.array([signal, -signal * off / 0.2])[:, record.present], background[record.present]


def calibrated(record, anchor):
    calibration = Calibration(record, np.ones(len(record.times)))
    likelihood = calibration.first()
    for _ in range(6):
        likelihood = calibration.improve(likelihood.noise, anchor)
    return likelihood


@pytest.mark.parametrize(("reading", "mean"), [(3.0, 0.5), (-0.1, 0.2), (0.2, 4.0)])
def test_the_deviance_is_the_integral_of_the_quasi_score(reading, mean):
    variance = Variance(np.array(0.1), np.array(0.3))
    (_, slope, value), saturated = variance.integrals(mean), variance.integrals(reading)[2]
    exact = quad(lambda u: (reading - u) / (0.1**2 * (1 + max(u, 0) / 0.3) ** POWER), mean, reading, points=[0.0])[0]
    assert saturated - value - slope * (reading - mean) == pytest.approx(exact, rel=1e-6)


def test_with_normal_noise_it_is_the_dense_marginal_likelihood():
    record, anchor, _ = draw(20, peak=0.02)
    noise = Calibration(record, np.ones(20)).first().noise
    noise = noise._replace(spreads=noise.spreads._replace(amplitude=1e-8, direction=1e-8))
    normal = Variance(np.full(len(record.values), 0.2), np.full(len(record.values), 1e3))
    likelihood = Likelihood(record, normal, noise, anchor)
    design, prior = record.field.background.toarray() / 0.2, likelihood.whitening.toarray()

    def dense(signal):
        right = np.r_[(record.values - signal) / 0.2, np.zeros(len(prior))]
        return np.linalg.lstsq(np.r_[design, prior] / np.linalg.norm(np.r_[design, prior], axis=0), right)[1][0] / 2

    other = anchor[0] + 0.03 * (record.beams < 3) * (record.windows % 10 < 5)
    change = likelihood(other).value - likelihood(anchor[0]).value
    assert change == pytest.approx(dense(other) - dense(anchor[0]), rel=0.02)


def test_the_gradient_is_the_slope_of_the_value():
    record, anchor, _ = draw()
    likelihood, rng = calibrated(record, anchor), np.random.default_rng(2)
    signal, change = anchor[0] * rng.uniform(0.5, 2, (2, len(record.values)))
    ahead, behind = (likelihood(signal + step * change).value for step in (1e-5, -1e-5))
    assert likelihood(signal).gradient @ change == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)


def test_the_fit_follows_the_mean_of_skewed_readings_and_not_the_commonest():
    record, anchor, _ = draw(800, intensity=1.0)  # the commonest reading has no gas, and the median 0.69 of the mean
    factor = 0.5
    for _ in range(3):
        likelihood = calibrated(record, factor * anchor)
        factor = minimize_scalar(lambda f, of=likelihood: of(f * anchor[0]).value, bounds=(0.1, 5)).x
    assert factor == pytest.approx(1, abs=0.1)


def test_the_background_is_found_under_the_gas_and_a_wild_reading_moves_nothing():
    record, anchor, background = draw()
    clean = record.values - calibrated(record, anchor).excess
    assert np.std(clean - background) < 1.5 * FLOOR
    record.values[100] = 500.0
    likelihood = calibrated(record, anchor)
    assert record.values - likelihood.excess == pytest.approx(clean, abs=FLOOR)
    assert likelihood(anchor[0]).trust[100] < 0.05


def test_calibration_learns_the_noise_of_clean_air():
    record, anchor, _ = draw(600, peak=0.0)
    assert calibrated(record, anchor).noise.floor == pytest.approx(FLOOR, rel=0.25)
