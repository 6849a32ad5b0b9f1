"""What is fitted beside the leaks, under names and in units for a reader."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..result import Parameter
from .noise.likelihood import Evaluation
from .search.intervals import LEVEL
from .search.posterior import Doubt
from .transport.dispersion import Air

#: For each part of `Air`: its name, its unit, the factor into that unit, and whether `Air` holds its logarithm.
_AIR = (
    ("horizontal diffusivity over wind speed", "m", 1.0, True),
    ("vertical diffusivity over height and wind speed", "", 1.0, True),
    ("true wind direction less the recorded one", "°", -180 / np.pi, False),
    ("swings of the wind that the record misses", "°", 180 / np.pi, True),
)


def parameters_of(doubt: Doubt, at: Evaluation) -> dict[str, Parameter]:
    """The background and the noise; and the air, if there is a leak to tell anything of it."""
    parameters = {}
    margins = ndtri((1 + LEVEL) / 2) * np.sqrt(np.diag(doubt.covariance)[-len(_AIR) :])
    for (name, unit, factor, is_log), centre, margin in zip(_AIR, doubt.x.air, margins, strict=True):
        values = centre + margin * np.array([0, -1, 1])
        value, *ends = (factor * (np.exp(values) if is_log else values)).tolist()
        parameters[name] = Parameter(value, unit, (min(ends), max(ends)))
    read = at.likelihood.present.any(axis=0)
    return (parameters if len(doubt.x) else {}) | {
        "background": Parameter(float(np.median(at.background[:, read])), "ppm"),
        "spread of the beams' offsets": Parameter(float(np.median(at.background[:, read].std(axis=1))), "ppm"),
        "noise in clean air": Parameter(float(np.median(at.likelihood.noise.floor[read])), "ppm"),
    }


def air_of(parameters: dict[str, Parameter]) -> Air:
    """The air, back from the parameters of a result that has leaks."""
    values = [(parameters[name].value / factor, is_log) for name, _, factor, is_log in _AIR]
    return Air(*(float(np.log(value)) if is_log else value for value, is_log in values))
