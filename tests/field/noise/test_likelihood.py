"""The likelihood of skewed readings, against quadrature, dense algebra, differences and readings drawn at random."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from firedrake_leak.field.noise.calibration import NoiseModel
from firedrake_leak.field.noise.deviance import POWER, Variance
from firedrake_leak.field.noise.latent import DRIFT_TIME, KNOT_STEP, SECTORS, Part
from firedrake_leak.field.noise.likelihood import Likelihood
from firedrake_leak.field.transport.open_ground.plume import Plume
from tests.field.tables import table_of

BEAMS, FLOOR = 8, 0.02


def draw(periods=120, peak=2.0, intensity=0.7, seed=0):
    """Return a table, the plume at which to linearise it, and its true background.

    The plume swings and has gamma noise. The record has a day's gap, and some of its rows are missing.
    """
    rng = np.random.default_rng(seed)
    times = 60.0 * np.arange(periods) + 86400 * (np.arange(periods) >= periods // 2)
    directions = rng.uniform(-1.5, 1.5, periods)
    off = (directions[:, None] - np.linspace(-0.6, 0.6, BEAMS)) / 0.2
    signal = peak * np.exp(-(off**2) / 2)
    background = 2 + 0.05 * np.sin(times[:, None] / 3000) + rng.normal(0, 0.1, BEAMS)
    readings = background + rng.gamma(intensity**-2, signal * intensity**2) + rng.normal(0, FLOOR, signal.shape)
    present, places = rng.random(signal.shape) >= 0.05, np.zeros((BEAMS, 3))
    table = table_of(times, 60.0, 3 * np.exp(1j * directions), places, places, np.where(present, readings, np.nan))
    return table, np.array([signal, -signal * off / 0.2])[:, present], background[present]


def noise_model(table):
    return NoiseModel(table, Plume.error, np.ones(len(table.times)), np.zeros(len(table.times), dtype=int))


def calibrated(table, plume):
    model = noise_model(table)
    likelihood = model.likelihood(model.first_guess(), plume)
    for _ in range(6):
        likelihood = model.likelihood(model.with_new_deviations(likelihood), plume)
        likelihood = model.likelihood(model.with_new_variance(likelihood), plume)
    return likelihood


def normal(table, plume, deviations):
    """Return the likelihood with normal noise of 0.2 ppm, and the covariance of the rows that it stands for.

    The covariance is written from the description of each part of the latent field, and uses none of its matrices.
    """
    model, rows = noise_model(table), np.ones(len(table))
    noise = model.first_guess()._replace(deviations=np.r_[deviations, np.full(BEAMS - 1, deviations[Part.DRIFT])])
    for _ in range(3):
        likelihood = Likelihood(table, model.field, Variance(0.2 * rows, 1e4 * rows), noise, plume)
        noise = likelihood.noise

    times = table.times[table.period]
    same_period, same_beam = (np.equal.outer(each, each) for each in (table.period, table.instrument))
    from_centres = np.angle(table.velocity[table.period, None] / np.exp(2j * np.pi * np.arange(SECTORS) / SECTORS))
    sectors = np.cos(np.minimum(abs(from_centres) * SECTORS / 4, np.pi / 2))
    same_wind = same_beam * (sectors @ sectors.T)
    hours = np.r_[0, np.cumsum(np.minimum(np.diff(table.times), 2 * DRIFT_TIME))][table.period] / 3600
    knots = np.arange(0, times[-1] + 2 * KNOT_STEP, KNOT_STEP)
    hats = np.maximum(1 - abs(times[:, None] - knots) / KNOT_STEP, 0)
    gain, direction = (np.outer(each, each) for each in plume)
    parts = {
        Part.RANDOM_GAIN: same_period * gain,
        Part.RANDOM_DIRECTION: same_period * direction,
        Part.SYSTEMATIC_GAIN: same_wind * gain,
        Part.SYSTEMATIC_DIRECTION: same_wind * direction,
        Part.WIND_DEPENDENCE: same_wind,
        Part.SHARED: np.minimum.outer(hours, hours),
        Part.OFFSET: same_beam,
        Part.DRIFT: same_beam * (hats @ np.exp(-abs(knots[:, None] - knots) / DRIFT_TIME) @ hats.T),
    }
    unknown_level = 1e5
    return likelihood, np.diag(0.2**2 * rows) + unknown_level + sum(deviations[n] ** 2 * parts[n] for n in Part)


BACKGROUND_ALONE = np.array([1e-8, 1e-8, 1e-8, 1e-8, 0.03, 0.05, 0.1, 0.04])


@pytest.mark.parametrize(("reading", "mean"), [(3.0, 0.5), (-0.1, 0.2), (0.2, 4.0)])
def test_the_deviance_is_the_integral_of_the_quasi_score(reading, mean):
    variance = Variance(np.array(0.1), np.array(0.3))
    (_, slope, value), saturated = variance.integrals(mean), variance.integrals(reading)[2]
    exact = quad(lambda u: (reading - u) / (0.1**2 * (1 + max(u, 0) / 0.3) ** POWER), mean, reading, points=[0.0])[0]
    assert saturated - value - slope * (reading - mean) == pytest.approx(exact, rel=1e-6)


def test_with_normal_noise_it_is_the_dense_marginal_likelihood():
    table, plume, _ = draw(20, peak=0.02)
    likelihood, covariance = normal(table, plume, BACKGROUND_ALONE)

    def dense(signal):
        return (table.ppm - signal) @ np.linalg.solve(covariance, table.ppm - signal) / 2

    other = plume[0] + 0.03 * (table.instrument < 3) * (table.period % 10 < 5)
    change = likelihood(other).value - likelihood(plume[0]).value
    assert change == pytest.approx(dense(other) - dense(plume[0]), rel=0.02)


def test_the_evidence_is_the_density_of_a_multivariate_normal_law():
    table, plume, _ = draw(20, peak=0.02)
    ours, dense = [], []
    for rate, factors in [(1, 1), (5, 1), (1, [1, 1, 1, 1, 4, 1, 1, 1]), (0, [1, 1, 1, 1, 1, 6, 0.5, 3])]:
        likelihood, covariance = normal(table, rate * plume, BACKGROUND_ALONE * factors)
        residuals = table.ppm - rate * plume[0]
        ours.append(likelihood.log_evidence())
        dense.append(-(residuals @ np.linalg.solve(covariance, residuals) + np.linalg.slogdet(covariance)[1]) / 2)
    assert np.diff(ours) == pytest.approx(np.diff(dense), abs=0.01)
    assert abs(np.diff(dense)).min() > 1


def test_the_information_and_its_probes_are_those_of_the_dense_covariance():
    table, plume, _ = draw(20, peak=1.0)
    plume[0] += 0.1  # a plume that is faint beside the noise is given no errors
    table = replace(table, ppm=2 + plume[0])  # so the plume's errors are zero, and the linearisation is at the truth
    likelihood, covariance = normal(table, plume, np.r_[0.2, 0.07, 0.1, 0.03, BACKGROUND_ALONE[4:]])
    columns = np.c_[plume.T, table.instrument == 1, table.period < 4]
    dense = columns.T @ np.linalg.solve(covariance, columns)
    assert likelihood(plume[0]).information(columns) == pytest.approx(dense, rel=0.01, abs=0.01)
    assert np.mean((columns.T @ likelihood.probes(4000)) ** 2, axis=1) == pytest.approx(np.diag(dense), rel=0.1)


@pytest.mark.parametrize("bound", [1, -1])
def test_a_bound_costs_nothing_once_it_is_met_and_otherwise_as_much_as_a_reading(bound):
    table, plume, _ = draw(20)
    likelihood, row = calibrated(table, plume), plume[0].argmax()
    meeting = likelihood.excess[row] / likelihood.factor[row]
    signals = np.where(np.arange(len(table)) == row, meeting * np.array([[2.0], [0.5]]) ** bound, plume[0])
    exact = likelihood.deviances(signals)[:, row]
    table.bound[row] = bound
    assert exact.min() > 0 and likelihood.deviances(signals)[:, row].tolist() == [0, exact[1]]


def test_the_gradient_is_the_slope_of_the_value():
    table, plume, _ = draw()
    likelihood, rng = calibrated(table, plume), np.random.default_rng(2)
    signal, change = plume[0] * rng.uniform(0.5, 2, (2, len(table)))
    ahead, behind = (likelihood(signal + step * change).value for step in (1e-5, -1e-5))
    assert likelihood(signal).gradient @ change == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)


def test_the_fit_follows_the_mean_of_skewed_readings_and_not_the_commonest():
    table, plume, _ = draw(800, intensity=1.0)  # the commonest reading has no gas, and the median 0.69 of the mean
    factor = 0.5
    for _ in range(3):
        likelihood = calibrated(table, factor * plume)
        factor = minimize_scalar(lambda f, of=likelihood: of(f * plume[0]).value, bounds=(0.1, 5)).x
    assert factor == pytest.approx(1, abs=0.1)


def test_the_background_is_found_under_the_gas_and_a_wild_reading_moves_nothing():
    table, plume, background = draw()
    clean = table.ppm - calibrated(table, plume).excess
    assert np.std(clean - background) < 1.5 * FLOOR
    table.ppm[100] = 500.0
    likelihood = calibrated(table, plume)
    assert table.ppm - likelihood.excess == pytest.approx(clean, abs=FLOOR)
    assert likelihood(plume[0]).robustness[100] < 0.05


def test_calibration_learns_the_noise_of_clean_air():
    table, plume, _ = draw(600, peak=0.0)
    assert calibrated(table, plume).noise.floor == pytest.approx(FLOOR, rel=0.25)
