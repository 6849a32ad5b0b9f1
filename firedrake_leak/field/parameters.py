"""What is fitted beside the leaks, under names and in units for a reader."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..result import Parameter
from .noise.likelihood import Likelihood
from .search.intervals import LEVEL
from .site import Site
from .transport.plume import Air
from .transport.similarity import KARMAN, drag

#: For each part of `Air`: its name, its unit, and whether `Air` holds its logarithm.
AIR = (
    ("true wind direction less the recorded one", "°", False),
    ("swings of the wind that the record misses", "°", True),
    ("vertical diffusivity over height and wind speed", "", True),
    ("horizontal diffusivity over wind speed", "m", True),
)


def air_parameters(site: Site, air: np.ndarray, covariance: np.ndarray) -> dict[str, Parameter]:
    """The air, in the survey's usual turbulence and for neutral stability."""
    parameters, margins = {}, ndtri((1 + LEVEL) / 2) * np.sqrt(np.diag(covariance))
    for (name, unit, is_log), factor, centre, margin in zip(AIR, _factors(site), air, margins, strict=True):
        values = centre + margin * np.array([0, -1, 1])
        value, *ends = (factor * (np.exp(values) if is_log else values)).tolist()
        parameters[name] = Parameter(value, unit, (min(ends), max(ends)))
    return parameters


def air_of(site: Site, parameters: dict[str, Parameter]) -> np.ndarray:
    """The air, back from the parameters of a result that has leaks."""
    values = [parameters[name].value for name, *_ in AIR] / _factors(site)
    return np.array([np.log(value) if is_log else value for value, (*_, is_log) in zip(values, AIR, strict=True)])


def noise_parameters(likelihood: Likelihood) -> dict[str, Parameter]:
    """The background and the noise."""
    record = likelihood.record
    background, counts = record.values - likelihood.excess, record.by_beam(np.ones(len(record.values)))
    read = counts > 0
    return {
        "background": Parameter(float(np.median(background)), "ppm"),
        "spread of the beams' offsets": Parameter(
            float(np.std(record.by_beam(background)[read] / counts[read])), "ppm"
        ),
        "noise in clean air": Parameter(float(np.median(likelihood.noise.floor[read])), "ppm"),
    }


def _factors(site: Site) -> np.ndarray:
    swings = np.degrees(np.sqrt(np.median(site.plume.weather.unresolved)))
    mixing = KARMAN * float(drag(site.survey.wind_height, site.layer.roughness, np.zeros(1))[0])
    return np.array(Air(turn=-np.degrees(1), meander=swings, vertical=mixing, horizontal=1.0))
