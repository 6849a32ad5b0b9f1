"""Similarity theory, the sun, and the state of the air that each kind of wind record gives."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.integrate import quad

from firedrake_leak.field.observations import observe
from firedrake_leak.field.simulation import Weather, simulate_with_truth
from firedrake_leak.field.simulation.sites import MIDNIGHT, STABILITY
from firedrake_leak.field.transport import stability
from firedrake_leak.field.transport.similarity import correction
from firedrake_leak.field.transport.sun import sine_of_elevation


@pytest.mark.parametrize("zeta", [-2.0, -0.1, 0.3])
def test_the_profile_is_the_integral_of_its_gradient(zeta):
    def departure(z):
        return (1 - (1 + 5 * z if z > 0 else (1 - 16 * z) ** -0.25)) / z

    assert correction(np.array(zeta)) == pytest.approx(quad(departure, 0, zeta)[0])


@pytest.mark.parametrize(
    ("when", "place", "degrees"),
    [
        ((2024, 6, 20, 12, 2), (51.48, 0), 90 - 51.48 + 23.44),
        ((2024, 6, 21, 0, 2), (51.48, 0), 51.48 + 23.44 - 90),
        ((1956, 12, 22, 1, 58), (-35, 150), 90 - 35 + 23.44),
    ],
)
def test_the_sun_at_noon_and_midnight_of_a_solstice(when, place, degrees):
    sine = sine_of_elevation(np.array(datetime(*when, tzinfo=UTC).timestamp()), *place)
    assert np.degrees(np.arcsin(sine)) == pytest.approx(degrees, abs=0.1)


def simulated(source, hour):
    weather = Weather(obukhov=None, roughness=0.06)
    options = {"x": (0, 50), "y": (0, 50), "start": MIDNIGHT + 3600 * hour, "weather": weather} | STABILITY[source]
    return simulate_with_truth([(10, 10, 2)], **options)


def layer_of(survey):
    observations = observe(survey)
    return stability.surface_layer(survey, observations.spans, observations.speeds)


@pytest.mark.parametrize("hour", [1, 12])
@pytest.mark.parametrize(
    ("source", "named"), [("columns", stability.COLUMNS), ("sonic", stability.FLUXES), ("sun", stability.SUN)]
)
def test_each_source_gives_the_obukhov_length_by_day_and_night(source, named, hour):
    survey, truth = simulated(source, hour)
    layer = layer_of(replace(survey, roughness=0.06) if source == "sun" else survey)  # the others measure it
    assert layer.source == named
    assert 1 / 2 < np.median(layer.stability) * truth.air["obukhov"].median() < 2
    if source != "sun":
        assert layer.roughness_source == "measured" and 0.02 < layer.roughness < 0.18


def test_the_less_is_known_the_less_sure_is_the_mixing():
    surveys = [simulated(source, 12)[0] for source in ("columns", "sun", "none")]
    layers = [layer_of(survey) for survey in (surveys[0], replace(surveys[1], roughness=0.06), *surveys[1:])]
    assert (np.diff([layer.mixing_error for layer in layers]) > 0).all()
    assert layers[-1].source == stability.NEUTRAL and not layers[-1].stability.any()
