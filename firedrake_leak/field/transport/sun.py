"""The heat that the ground gives to the air, from the height of the sun, after Holtslag and van Ulden (1983)."""

import numpy as np

CLOUD = 0.5  # the share of the sky, which a survey does not record
ALBEDO = 0.23  # of grass
LONGWAVE_LOSS = 60.0  # W/m², under that cloud
SENSIBLE_SHARE = 0.4  # of the net radiation: a Bowen ratio of 0.8, after a tenth has gone into the ground
AIR_HEAT_CAPACITY = 1200.0  # J/(m³ K)
NIGHT_TEMPERATURE_SCALE = 0.09 * (1 - CLOUD**2 / 2)  # θ* in K (Venkatram, 1980)
MOST_COOLING = 0.05  # K m/s: radiation cannot take more from the ground

J2000 = 946_728_000.0  # noon on 1 January 2000, in seconds since 1970


def sine_of_elevation(times: np.ndarray, latitude: float, longitude: float) -> np.ndarray:
    """The sine of the sun's elevation at these UTC times, by the Astronomical Almanac's short formulas."""
    days = (times - J2000) / 86_400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    obliquity, north = np.radians(23.439), np.radians(latitude)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.461 + 360.98564737 * days + longitude) - ascension
    return np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)


def heat_flux(times: np.ndarray, latitude: float, longitude: float, friction: np.ndarray) -> np.ndarray:
    """The kinematic flux ⟨w'T'⟩ in K m/s: a share of the net radiation by day, and ``-u* θ*`` by night."""
    sunshine = np.maximum(990 * sine_of_elevation(times, latitude, longitude) - 30, 0) * (1 - 0.75 * CLOUD**3.4)
    by_day = SENSIBLE_SHARE * ((1 - ALBEDO) * sunshine - LONGWAVE_LOSS) / AIR_HEAT_CAPACITY
    return np.maximum(by_day, -np.minimum(friction * NIGHT_TEMPERATURE_SCALE, MOST_COOLING))
