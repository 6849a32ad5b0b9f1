"""The state of the surface layer in each window, from the best source that a survey has."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...survey.records import FieldSurvey
from .similarity import GRAVITY, KARMAN, MOST_STABLE, MOST_UNSTABLE, SIGMA_W, correction, drag
from .sun import heat_flux
from .wind import LEAST_SPEED, pooled

USUAL_ROUGHNESS = 0.03  # m: z₀ of open, level grass
SMOOTHEST, ROUGHEST = 1e-4, 0.5  # m
EDDY_INTERVAL = 2.0  # s: a slower record misses the eddies that carry the fluxes near the ground
FLUX_SPAN = 900.0  # s: the least time over which a flux is measured
SONIC_SHARE = 0.05  # a sonic temperature's steps between records hold at least this share of its variance


class Source(NamedTuple):
    """Where the stability comes from, and the standard deviation that it leaves in the logarithm of the mixing."""

    name: str
    error: float


#: With u* and L measured, the mixing is as uncertain as the turbulent Schmidt number, which is put at 0.6 to 1.
COLUMNS = Source("from the wind record's Obukhov length", 0.15)
FLUXES = Source("from the sonic anemometer's fluxes", 0.15)
SUN = Source("from the sun and the wind's speed", 0.25)
NEUTRAL = Source("assumed neutral", 0.35)
ROUGHNESS_ERROR = 0.2  # what ground 2.5 times as rough or as smooth as `USUAL_ROUGHNESS` does to the mixing


@dataclass(frozen=True, eq=False)
class SurfaceLayer:
    """The air near the ground.

    Attributes
    ----------
    stability
        1/L in each window, where L is the Obukhov length in metres.
    roughness, roughness_source
        z₀ in metres, and whether it is "given", "measured" or "assumed".
    friction
        The measured u* over the one that this roughness implies. It is 1 unless both are known.
    """

    stability: np.ndarray
    source: Source
    roughness: float
    roughness_source: str
    friction: float = 1.0

    def settings(self) -> dict[str, str]:
        """Where these came from, for a result."""
        return {"stability": self.source.name, "roughness": f"{self.roughness:.2g} m, {self.roughness_source}"}

    @property
    def is_measured(self) -> bool:
        """Whether the wind record gives the friction velocity, so that the turbulence need not be guessed."""
        return self.roughness_source == "measured" or self.friction != 1

    @property
    def mixing_error(self) -> float:
        """The standard deviation of the logarithm of the vertical diffusivity."""
        return float(np.hypot(self.source.error, ROUGHNESS_ERROR * (self.roughness_source == "assumed")))


def surface_layer(survey: FieldSurvey, spans: np.ndarray, speeds: np.ndarray) -> SurfaceLayer:
    """For windows with these spans and mean speeds. A window that the best source misses takes the next best."""
    wind, speeds = survey.wind, np.hypot(speeds, LEAST_SPEED)
    times, least = wind["time"].to_numpy(), max(FLUX_SPAN, survey.wind_interval)
    friction, flux = _sonic(survey, spans)
    if "ustar" in wind:
        given = pooled(times, wind["ustar"].to_numpy(), spans, least)
        friction = np.where(given > 0, given, friction)

    temperature, missing = np.interp(spans.mean(axis=1), times, wind["temperature"]), np.full(len(spans), np.nan)
    inverse = np.clip(1 / wind["obukhov"].to_numpy(), MOST_UNSTABLE, MOST_STABLE) if "obukhov" in wind else None
    sources = {
        COLUMNS: missing if inverse is None else pooled(times, inverse, spans, least),
        FLUXES: -KARMAN * GRAVITY * flux / (temperature * friction**3),
        SUN: _from_sun(survey, spans.mean(axis=1), speeds, friction, temperature),
        NEUTRAL: np.zeros(len(spans)),
    }
    table = np.array(list(sources.values()))
    best = np.isfinite(table).argmax(axis=0)
    stability = np.clip(table[best, np.arange(len(spans))], MOST_UNSTABLE, MOST_STABLE)
    source = list(sources)[np.bincount(best).argmax()]

    height, known = survey.wind_height, friction > 0
    if not known.any():
        return SurfaceLayer(
            stability, source, survey.roughness or USUAL_ROUGHNESS, "given" if survey.roughness else "assumed"
        )
    if survey.roughness:
        ratio = np.median((friction / speeds / drag(height, survey.roughness, stability))[known])
        return SurfaceLayer(stability, source, survey.roughness, "given", float(ratio))
    logarithm = np.median((KARMAN * speeds / friction + correction(height * stability))[known])
    roughness = np.clip(height / np.expm1(np.clip(logarithm, 1, 20)), SMOOTHEST, ROUGHEST)
    return SurfaceLayer(stability, source, float(roughness), "measured")


def _sonic(survey: FieldSurvey, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """u* and the kinematic heat flux ⟨w'T'⟩ by eddy covariance, NaN where the record cannot give them.

    A tilt of one degree changes ⟨u'w'⟩ by a tenth, but hardly changes σ_w. So u* comes from that.
    """
    wind, missing = survey.wind, np.full(len(spans), np.nan)
    if survey.wind_interval > EDDY_INTERVAL:
        return missing, missing
    times, up, warmth = (wind[column].to_numpy() for column in ("time", "up", "temperature"))
    warmth = np.where(np.isnan(up), np.nan, warmth - warmth.mean())

    def covariance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        both, first, second = (pooled(times, values, spans, FLUX_SPAN) for values in (a * b, a, b))
        return both - first * second

    variance = covariance(up, up)
    deviation = np.sqrt(np.where(variance > 1e-6, variance, np.nan))  # a channel that is stuck shows none
    steps = pooled(times[1:], np.diff(warmth) ** 2, spans, FLUX_SPAN)
    fast = survey.temperature_measured & (steps > SONIC_SHARE * covariance(warmth, warmth)) & (steps > 1e-3)
    flux = np.where(fast, covariance(up, warmth), np.nan)
    # σ_w³ = 1.25³ u*³ (1 - 3 z/L) in unstable air (Panofsky et al., 1977)
    buoyant = 3 * KARMAN * GRAVITY * survey.wind_height * np.fmax(flux, 0) / wind["temperature"].mean()
    cube = (deviation / SIGMA_W) ** 3
    return np.cbrt(np.maximum(cube - buoyant, cube / 8)), flux


def _from_sun(
    survey: FieldSurvey, times: np.ndarray, speeds: np.ndarray, friction: np.ndarray, temperature: np.ndarray
) -> np.ndarray:
    """1/L from its definition, by fixed-point iteration with u*. NaN unless the site's place and zone are known."""
    place = survey.location() if survey.utc else None
    if place is None:
        return np.full(len(times), np.nan)
    stability = np.zeros(len(times))
    for _ in range(20):
        implied = speeds * drag(survey.wind_height, survey.roughness or USUAL_ROUGHNESS, stability)
        ustar = np.where(friction > 0, friction, implied)
        flux = heat_flux(times, *place, ustar)
        stability = np.clip(-KARMAN * GRAVITY * flux / (temperature * ustar**3), MOST_UNSTABLE, MOST_STABLE)
    return stability
