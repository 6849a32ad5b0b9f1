"""The surface layer by Monin–Obukhov similarity, and a gusty history of its wind.

The wind is a mean that changes slowly, plus eddies of several lifetimes. Large eddies cover the site, but small ones
differ between the anemometer and each plume.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from ...arrays import Array
from ...survey.records import STANDARD_TEMPERATURE

KARMAN, GRAVITY = 0.4, 9.81
HEAT_CAPACITY = 1230.0  # J / (m³ K), of air
HOUR, DAY = 3600.0, 86_400.0
SPELL = 120.0  # s in which the mean state of the air is taken to be steady
BOUNDARY_LAYER = 1000.0  # m: its depth by day
SHORTEST_OBUKHOV = 5.0  # m: similarity fails in air that is more stable, or more convective
NIGHT_TEMPERATURE_SCALE = 0.09  # K: θ* under a clear sky (van Ulden and Holtslag, 1985)
# Eddies, each as its lifetime in seconds and its speed in friction velocities. Together they give each horizontal
# component the 2.2 u* of neutral air.
SHARED_EDDIES = ((600.0, 1.1), (60.0, 1.3))
LOCAL_EDDIES = ((30.0, 0.6),)
SMALL_EDDY_TIME, SMALL_EDDY_SPEED = 4.0, 1.2  # these carry the fluxes
CONVECTIVE_TIME = 150.0  # s: the lifetime, at a mast, of eddies as deep as the boundary layer
MEANDER = ((400.0, 0.2),)  # s, and m/s whatever u* is: what swings a light wind about at night
# The weather's changes over days: lifetimes, and deviations of the direction in degrees and of the log of the speed.
TURNING, FRESHENING = ((12 * HOUR, 100.0),), ((8 * HOUR, 0.35),)
DAILY_SPEED = 0.2  # how far the log of the speed rises by day and falls by night


@dataclass(frozen=True)
class Weather:
    """The mean state of the air.

    Attributes
    ----------
    speed
        At the anemometer, in m/s.
    direction, veer
        Where the wind comes from at mid-survey, and how far that turns from start to end, in degrees.
    roughness
        The ground's roughness length in m; 0.03 is grass.
    obukhov
        The Obukhov length in m: infinite in neutral air, and negative in sunshine. If None, it follows the sun.
    cloud, dryness
        If it does: the share of the sky under cloud, and the share of the net radiation that heats the air.
    changeable
        Whether the speed and the direction also wander, as they do over days.
    """

    speed: float = 3.0
    direction: float = 250.0
    veer: float = 120.0
    roughness: float = 0.03
    obukhov: float | None = math.inf
    cloud: float = 0.3
    dryness: float = 0.35
    changeable: bool = False


def red_noise(rng: np.random.Generator, shape: tuple[int, ...], step: float, parts: tuple) -> Array:
    """A sum of stationary Ornstein–Uhlenbeck processes along axis 0, one for each (lifetime, deviation)."""
    total = np.zeros(shape)
    for lifetime, deviation in parts:
        memory = np.exp(-step / lifetime)
        kicks = rng.normal(0, deviation, shape)
        kicks[1:] *= np.sqrt(1 - memory**2)
        total += lfilter([1], [1, -memory], kicks, axis=0)
    return total


def wind_profile(height: ArrayLike, roughness: float, stability: ArrayLike) -> Array:
    """u / u* = (ln(1 + z/z₀) − ψₘ(z/L)) / κ, for ``stability`` 1/L, with the Businger–Dyer ψₘ in Paulson's form."""
    zeta = np.multiply(height, stability)
    x = np.sqrt(np.sqrt(1 - 16 * np.minimum(zeta, 0)))
    psi = np.log((1 + x) ** 2 * (1 + x**2) / 8) - 2 * np.arctan(x) + np.pi / 2 - 5 * np.maximum(zeta, 0)
    return (np.log1p(np.divide(height, roughness)) - psi) / KARMAN


def diffusivity(height: ArrayLike, stability: ArrayLike) -> Array:
    """K / u* = κ z / φₕ(z/L), with Dyer's φₕ for heat."""
    zeta = np.multiply(height, stability)
    return KARMAN * np.multiply(height, np.sqrt(1 - 16 * np.minimum(zeta, 0))) / (1 + 5 * np.maximum(zeta, 0))


def vertical_gusts(height: ArrayLike, stability: ArrayLike) -> Array:
    """σ_w / u* = 1.25 (1 − 3 z/L)^⅓ in unstable air, and 1.25 otherwise (Panofsky and others, 1977)."""
    return 1.25 * np.cbrt(1 - 3 * np.minimum(np.multiply(height, stability), 0))


def sun_height(times: Array, latitude: float, longitude: float) -> Array:
    """The sine of the sun's elevation, at seconds since 1970 in UTC, to about two degrees."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (times / DAY + 10) / 365.2422)
    hour_angle, phi = 2 * np.pi * (times / DAY - 0.5) + np.radians(longitude), np.radians(latitude)
    return np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour_angle)


def sunlit_stability(weather: Weather, sun: Array, speed: Array, height: float) -> Array:
    """1/L = κ g θ* / (T u*²), solved together with u* from the wind's speed at this height.

    By day θ* = −H / (ρ cₚ u*), where the heat flux H is a share of the net radiation of Holtslag and van Ulden (1983).
    By night θ* depends on the cloud alone.
    """
    sunshine = np.maximum(990 * sun - 30, 0) * (1 - 0.75 * weather.cloud**3.4)
    heat = weather.dryness * (0.77 * sunshine - 91 + 60 * weather.cloud) / 1.12  # W/m²
    at_night, stability = NIGHT_TEMPERATURE_SCALE * (1 - weather.cloud**2 / 2), np.zeros(len(sun))
    for _ in range(20):
        friction = speed / wind_profile(height, weather.roughness, stability)
        scale = np.minimum(-heat / (HEAT_CAPACITY * friction), at_night)
        stability = KARMAN * GRAVITY * scale / (STANDARD_TEMPERATURE * friction**2)
        stability = stability.clip(-1 / SHORTEST_OBUKHOV, 1 / SHORTEST_OBUKHOV)
    return stability


class Air:
    """One history of the air at evenly spaced ``times``, of which a survey covers ``span``.

    Attributes
    ----------
    spells
        The middle of each `SPELL`.
    speed, bearing, friction, stability
        In each spell: the mean wind at the anemometer, where it comes from in radians, u* and 1/L.
    """

    def __init__(
        self,
        weather: Weather,
        wind_height: float,
        place: tuple[float, float],
        times: Array,
        span: tuple[float, float],
        rng: np.random.Generator,
    ) -> None:
        self.weather, self.wind_height, self.times, self.step = weather, wind_height, times, times[1] - times[0]
        self.spells = np.arange(times[0], times[-1] + SPELL, SPELL) + SPELL / 2
        sun = sun_height(self.spells, *place)
        bearing = weather.direction + weather.veer * ((self.spells - span[0]) / (span[1] - span[0]) - 0.5)
        self.speed = np.full(len(self.spells), float(weather.speed))
        if weather.changeable:
            knots = np.arange(self.spells[0], self.spells[-1] + HOUR, HOUR / 2)
            turning, freshening = (red_noise(rng, knots.shape, HOUR / 2, parts) for parts in (TURNING, FRESHENING))
            bearing += np.interp(self.spells, knots, turning)
            self.speed *= np.exp(np.interp(self.spells, knots, freshening) + DAILY_SPEED * np.tanh(4 * sun))
        self.bearing = np.radians(bearing)
        if weather.obukhov is None:
            self.stability = sunlit_stability(weather, sun, self.speed, wind_height)
        else:
            self.stability = np.full(len(self.spells), 1 / weather.obukhov)
        self.friction = self.speed / wind_profile(wind_height, weather.roughness, self.stability)

        bearing, self._friction = self.at(times, self.bearing), self.at(times, self.friction)[:, None]
        self._downwind = -np.column_stack([np.sin(bearing), np.cos(bearing)])
        # Panofsky's σ/u* = (12 + z_i / 2|L|)^⅓ in unstable air: large eddies add what that has over neutral air.
        convective = np.sqrt(np.cbrt(12 - BOUNDARY_LAYER * np.minimum(self.stability, 0) / 2) ** 2 - np.cbrt(12) ** 2)
        eddies = self._eddies(rng, SHARED_EDDIES)
        eddies += self.at(times, convective)[:, None] * self._eddies(rng, ((CONVECTIVE_TIME, 1.0),))
        mean = self.at(times, self.speed)[:, None] * self._downwind
        self._shared = mean + self._friction * eddies + self._eddies(rng, MEANDER)

    def at(self, times: Array, values: Array) -> Array:
        """Something that is known in each spell, at these times."""
        return np.interp(times, self.spells, values)

    def local_wind(self, rng: np.random.Generator) -> Array:
        """East and north (t, 2) at the anemometer's height, at some place on the site. Each call is for another."""
        return self._wind_with(self._small_eddies(rng), rng)

    def at_mast(self, rng: np.random.Generator) -> Array:
        """East, north, up and temperature (t, 4), whose covariances are the fluxes: u′w′ = −u*² and w′T′ = −u* θ*."""
        small, friction = self._small_eddies(rng), self._friction[:, 0]
        own_up, own_heat = self._small_eddies(rng).T
        stability = self.at(self.times, self.stability)
        gusts = vertical_gusts(self.wind_height, stability)
        up = np.sqrt(gusts**2 - SMALL_EDDY_SPEED**-2) * own_up - (small * self._downwind).sum(axis=1) / SMALL_EDDY_SPEED
        scale = STANDARD_TEMPERATURE * friction**2 * stability / (KARMAN * GRAVITY)  # θ*
        temperature = STANDARD_TEMPERATURE + scale * (own_heat - up / gusts**2)
        return np.column_stack([self._wind_with(small, rng), friction * up, temperature])

    def _wind_with(self, small: Array, rng: np.random.Generator) -> Array:
        return self._shared + self._friction * (self._eddies(rng, LOCAL_EDDIES) + SMALL_EDDY_SPEED * small)

    def _small_eddies(self, rng: np.random.Generator) -> Array:
        return self._eddies(rng, ((SMALL_EDDY_TIME, 1.0),))

    def _eddies(self, rng: np.random.Generator, parts: tuple) -> Array:
        return red_noise(rng, (len(self.times), 2), self.step, parts)
