"""Windows, the tape, and the pooling of explanations."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from firedrake import Function
from mpi4py import MPI
from pyadjoint import taylor_test

from firedrake_leak import DiracMeasure
from firedrake_leak.field.search.alternatives import alternatives
from firedrake_leak.field.search.fitting import Explanation, Fitter
from firedrake_leak.field.search.intervals import FREEDOM, PROFILE_ERROR, leaks_of
from firedrake_leak.field.search.posterior import Doubt
from firedrake_leak.field.site import Site
from firedrake_leak.field.windows import windows_of
from firedrake_leak.optimisation.curvature import find_curvature

SITE = SimpleNamespace(origin=np.array([1000.0, 2000.0]), half_widths=np.array([100.0, 100.0]))


def test_calm_spells_and_readings_without_wind_are_left_out_and_counted(survey):
    seconds = survey.wind["time"] - survey.readings["time"].iloc[0]
    wind = survey.wind.copy()
    wind.loc[seconds < 297, ["east", "north"]] *= 0.05
    windows = windows_of(replace(survey, wind=wind[seconds < 1797]))
    a_minute = len(survey.beam_names) * 60 / survey.reading_interval
    counts = [count / a_minute for count in windows.left_out.values()]
    assert (counts, len(windows.times)) == ([10, 5, 0], 25)


def test_a_survey_that_is_all_calm_is_refused(survey):
    with pytest.raises(ValueError, match=r"a wind of 0\.5 m/s or more"):
        windows_of(replace(survey, wind=survey.wind.assign(east=0.1, north=0.0)))


def test_the_tape_has_the_right_derivatives_and_curvature(survey):
    fitter = Fitter(Site(survey, windows_of(survey), MPI.COMM_SELF))
    x = fitter.nothing.plus(np.array([-3.1, -6.2]), 1.3).plus(np.array([10.3, 5.1]), 0.2)
    functional, values = fitter.functional, fitter.values(x)
    added = DiracMeasure(fitter.footprints.space, [(-8.0, 3.0), (-3.1, -6.2)], [0.1, 0.5])
    changes = [added, *(Function(values[1].function_space(), val=change) for change in (0.3, -0.2, 0.05, 0.4))]
    assert taylor_test(functional, values, changes) > 1.9

    functional(values)
    residuals, jacobian = find_curvature(functional)[0].linearise(values)
    step = 1e-4 * np.array([[1.0, -2.0], [3.0, 1.0]])
    ahead, behind = (functional(fitter.values(replace(x, points=x.points + move))) for move in (step, -step))
    assert (residuals @ jacobian)[2:6] @ step.ravel() == pytest.approx((ahead - behind) / 2, rel=0.01)


def doubt(points, score):
    """Leaks of 1 kg/h, known to 10 % and to 1 m each way."""
    count = len(points)
    x = Explanation(np.reshape(points, (-1, 2)).astype(float), np.ones(count), None, None)
    return Doubt(x, np.diag(np.r_[np.full(count, 0.01), np.ones(2 * count + 4)]), 1.0, score, 0.0, 1.0)


def test_one_explanation_has_the_intervals_of_its_distributions():
    (leak,) = leaks_of(SITE, doubt([(3, 4)], 0))
    assert (leak.x, leak.y) == (1003, 2004)
    assert leak.position_radius == pytest.approx(np.sqrt(FREEDOM * (0.05 ** (-2 / FREEDOM) - 1)), rel=0.03)
    assert np.log(leak.rate_interval) == pytest.approx(np.hypot(0.1, PROFILE_ERROR) * np.array([-1.96, 1.96]), rel=1e-3)


def test_an_explanation_that_fits_about_as_well_is_reported_and_widens_the_radius():
    answer, rival, poor, twin = doubt([(0, 0)], 0), doubt([(30, 0)], 1), doubt([(0, 60)], 9), doubt([(1, 0)], 0.5)
    (other,) = alternatives(SITE, answer, [twin, rival, poor])
    assert (other.leaks[0].x, other.probability) == pytest.approx((1030, 1 / (1 + np.e)))
    assert 30 < leaks_of(SITE, answer, [rival, poor])[0].position_radius < 33
    assert leaks_of(SITE, answer, [poor])[0].position_radius < 4
