"""The likelihood of gusty readings, against dense algebra, finite differences and readings drawn from it."""

import numpy as np
import pytest

from firedrake_leak.field.noise.baseline import Baseline, Drift, Elimination, Knots
from firedrake_leak.field.noise.calibration import Calibration
from firedrake_leak.field.noise.likelihood import FREEDOM, Likelihood, Noise

BEAMS = 10
NOISE = Noise(np.full(BEAMS, 0.02), np.full(BEAMS, 0.08), flicker=0.15, edge=0.05, gust=0.3, wobble=0.08, haze=0.02)


def draw(windows=60, seed=0):
    """Times with a day's gap, a signal, and readings of it by the module's formulas, a twentieth of them missing."""
    rng = np.random.default_rng(seed)
    times = 60.0 * np.arange(windows) + 86400 * (np.arange(windows) >= windows // 2)
    off = (rng.uniform(-1, 1, (windows, 1)) - np.linspace(-0.6, 0.6, BEAMS)) / 0.2
    s = 2 * np.exp(-(off**2) / 2)
    turned = -s * off / 0.2
    variance = NOISE.floor**2 + NOISE.patchiness**2 * s + (NOISE.flicker * s) ** 2 + (NOISE.edge * turned) ** 2
    gusts = NOISE.gust * rng.normal(size=(windows, 1)) * s + NOISE.wobble * rng.normal(size=(windows, 1)) * turned
    gusts += NOISE.haze * rng.normal(size=(windows, 1))
    baselines = 2 + 0.05 * np.sin(times[:, None] / 3000) + rng.normal(0, 0.15, (2, BEAMS))[(times > 86400).astype(int)]
    readings = baselines + s + gusts + np.sqrt(variance) * rng.standard_t(FREEDOM, s.shape)
    return times, np.array([s, turned]), np.where(rng.random(s.shape) < 0.05, np.nan, readings), baselines


def likelihood(times, readings):
    return Likelihood(readings, NOISE, Baseline(Knots(times, 60.0), Drift(0.05, 0.01, 0.15, 20.0), BEAMS))


def test_the_banded_elimination_solves_the_dense_least_squares_problem():
    rng, (times, *_) = np.random.default_rng(1), draw(20)
    baseline = Baseline(Knots(times, 60.0), Drift(0.05, 0.02, 0.1, 20.0), BEAMS)
    knots = len(baseline.knots.times)
    weights, loadings = rng.uniform(1, 50, (20, BEAMS)), rng.normal(size=(20, BEAMS, 3))
    gusts = np.einsum("tbk,ts->tbsk", loadings, np.eye(20)).reshape(20 * BEAMS, -1)
    design = np.hstack([np.kron(baseline.knots.hats.toarray(), np.eye(BEAMS)), gusts])
    steps = baseline.whiten(np.eye(knots * BEAMS).reshape(knots, BEAMS, -1)).reshape(knots * BEAMS, -1)
    prior = np.eye(design.shape[1])
    prior[: len(steps), : len(steps)] = steps.T @ steps
    right = rng.normal(size=design.shape[1])

    x, g = Elimination(weights, loadings, baseline).solve(
        right[: len(steps)].reshape(knots, BEAMS, 1), right[len(steps) :].reshape(20, 3, 1)
    )
    dense = np.linalg.solve(design.T @ (weights.reshape(-1, 1) * design) + prior, right)
    assert np.r_[x.ravel(), g.ravel()] == pytest.approx(dense, rel=1e-6)


def test_the_gradient_is_the_slope_of_the_value_and_of_the_linear_model():
    times, signal, readings, _ = draw()
    judge = likelihood(times, readings)
    change = signal * np.random.default_rng(2).normal(size=signal.shape)
    at = judge(signal)
    slope = np.vdot(at.gradient(), change)
    assert at.residuals() @ at.columns(change[..., None])[:, 0] == pytest.approx(slope, rel=1e-3)
    ahead, behind = (judge(signal + step * change).value for step in (1e-3, -1e-3))
    assert (ahead - behind) / 2e-3 == pytest.approx(slope, rel=2e-3)


def test_offsets_may_jump_across_a_gap():
    times, signal, readings, baselines = draw(120)
    assert likelihood(times, readings)(signal).background == pytest.approx(baselines, abs=0.04)


def test_a_wild_reading_hardly_moves_the_background():
    times, signal, readings, _ = draw()
    wild = readings.copy()
    wild[10, 1] = 500.0
    clean, spoilt = (likelihood(times, values)(signal).background for values in (readings, wild))
    assert spoilt == pytest.approx(clean, abs=0.01)


def test_calibration_learns_the_noise_from_which_readings_were_drawn():
    times, signal, readings, _ = draw(1000)
    calibration = Calibration(readings, Knots(times, 60.0))
    at = calibration.first()(signal)
    for _ in range(4):
        at = calibration.improve(at)
    learnt = at.likelihood.noise
    assert learnt.floor == pytest.approx(NOISE.floor, rel=0.25)
    assert learnt[2:] == pytest.approx(NOISE[2:], rel=0.25)
