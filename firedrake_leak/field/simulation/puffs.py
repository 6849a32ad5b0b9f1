"""Gas carried as Gaussian puffs by a gusty wind: a model that shares nothing with the one that inverts surveys.

The air is a surface layer with a logarithmic wind profile. Its wind is a mean that turns steadily, plus eddies of
several lifetimes. Large eddies cover the site, but small ones differ between the anemometer and each plume.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from ...arrays import Array

KARMAN = 0.4
# Eddies, each as its lifetime in seconds and its speed in friction velocities. Together they give each horizontal
# component the usual 2.2 u*.
SHARED_EDDIES = ((600.0, 1.1), (60.0, 1.3))
LOCAL_EDDIES = ((30.0, 0.6), (4.0, 1.2))
VERTICAL_EDDIES = ((2.0, 1.25),)
WIDENING = 0.7  # dσ_h/dt in friction velocities, for eddies smaller than the puff
DEEPENING = 0.5  # dσ_z/dt likewise: Lagrangian similarity has the mean height rise at κ u*, and σ_z is √(π/2) of that
SLOWING_DISTANCE = 700.0  # m: growth turns from linear to diffusive about here, as in Briggs's curves
DEPTH_GUSTS = ((15.0, 0.3), (600.0, 0.1))  # lifetimes and sizes of the changes in log σ_z from puff to puff
FIRST_WIDTH, FIRST_DEPTH = 0.5, 0.2  # m
FAR = 25.0  # squared widths from a beam, beyond which a puff adds nothing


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
    mixing
        The rate of vertical spreading, relative to neutral air: less at night, and more in sunshine.
    """

    speed: float = 3.0
    direction: float = 250.0
    veer: float = 120.0
    roughness: float = 0.03
    mixing: float = 1.0

    def friction_velocity(self, height: float) -> float:
        """u*, given the anemometer's height."""
        return KARMAN * self.speed / float(np.log1p(height / self.roughness))


def red_noise(rng: np.random.Generator, shape: tuple[int, ...], step: float, parts: tuple) -> Array:
    """A sum of stationary Ornstein–Uhlenbeck processes along axis 0, one for each (lifetime, deviation)."""
    total = np.zeros(shape)
    for lifetime, deviation in parts:
        memory = np.exp(-step / lifetime)
        kicks = rng.normal(0, deviation, shape)
        kicks[1:] *= np.sqrt(1 - memory**2)
        total += lfilter([1], [1, -memory], kicks, axis=0)
    return total


class Air:
    """One history of the wind at evenly spaced ``times``, in which a survey runs from 0 to ``times[-1]``."""

    def __init__(self, weather: Weather, wind_height: float, times: Array, rng: np.random.Generator) -> None:
        self.weather, self.wind_height, self.times, self.rng = weather, wind_height, times, rng
        self.step = times[1] - times[0]
        self.friction = weather.friction_velocity(wind_height)
        bearing = np.radians(weather.direction + weather.veer * (times / times[-1] - 0.5))
        mean = -weather.speed * np.column_stack([np.sin(bearing), np.cos(bearing)])
        self.shared = mean + self._eddies(SHARED_EDDIES, 2)

    def local_wind(self) -> Array:
        """East, north and up (t, 3) at some place on the site. Each call is for another place."""
        return np.hstack([self.shared + self._eddies(LOCAL_EDDIES, 2), self._eddies(VERTICAL_EDDIES, 1)])

    def dilution(self, source: Array, starts: Array, ends: Array, ages: int) -> Array:
        """Each beam's mean concentration (t, b) for a unit rate at ``source``, in s/m³.

        A puff leaves once in every step, at a random moment, and is followed for ``ages`` steps.
        """
        count, speed = len(self.times), self.weather.speed
        wind = self.local_wind()[:, :2]
        gusts = np.exp(red_noise(self.rng, (count,), self.step, DEPTH_GUSTS))
        travel = self.step * self.rng.random(count)
        centres, first_age = np.tile(source[:2], (count, 1)), travel
        total = np.zeros((count, len(starts)))
        for age in range(ages):  # row i is the puff that left in step i, and is now seen in step i + age
            alive = count - age
            seconds = first_age[:alive] + age * self.step
            growth = self.friction * seconds / np.sqrt(1 + speed * seconds / SLOWING_DISTANCE)
            width = np.hypot(max(FIRST_WIDTH, speed * self.step / 4), WIDENING * growth)
            depth = FIRST_DEPTH + DEEPENING * self.weather.mixing * gusts[:alive] * growth
            centres = centres[:alive] + (travel * self._profile(source[2], depth))[:, None] * wind[age:]
            total[age:] += self.step * path_means(centres, source[2], width, depth, starts, ends)
            travel = np.full(alive - 1, self.step)
        return total

    def _profile(self, height: float, depth: Array) -> Array:
        """A puff's speed relative to the anemometer's: that of the wind at the geometric mean of its gas's heights."""
        effective = np.hypot(height, 0.53 * depth)  # a half-normal distribution has the geometric mean 0.53 σ
        return np.log1p(effective / self.weather.roughness) / np.log1p(self.wind_height / self.weather.roughness)

    def _eddies(self, parts: tuple, components: int) -> Array:
        return self.friction * red_noise(self.rng, (len(self.times), components), self.step, parts)


def path_means(centres: Array, height: float, width: Array, depth: Array, starts: Array, ends: Array) -> Array:
    """The mean along each beam (n, b) of n unit puffs and their reflections in the ground.

    Along a beam the exponent is −(a s² − 2 b s + c) / 2 for 0 ≤ s ≤ 1, so the mean is a difference of two values of
    the normal distribution function.
    """
    along = ends - starts
    east, north = (centres[:, [axis]] - starts[:, axis] for axis in (0, 1))
    run = (along[:, :2] ** 2).sum(axis=1)
    ahead, apart = east * along[:, 0] + north * along[:, 1], east**2 + north**2
    nearest = np.clip(ahead / np.maximum(run, 1e-12), 0, 1)
    puff, beam = near = np.nonzero(apart - nearest * (2 * ahead - nearest * run) < FAR * width[:, None] ** 2)
    wide, deep, rise = width[puff] ** 2, depth[puff] ** 2, along[beam, 2]
    root_a = np.sqrt(run[beam] / wide + rise**2 / deep + 1e-10)  # a point sensor is a very short beam
    means = np.zeros(apart.shape)
    for above in (height - starts[beam, 2], -height - starts[beam, 2]):
        b = (ahead[near] / wide + above * rise / deep) / root_a
        c = apart[near] / wide + above**2 / deep
        share = ndtr(root_a - b) - ndtr(-b)
        means[near] += np.exp((b**2 - c) / 2) * share / (2 * np.pi * root_a * wide * np.sqrt(deep))
    return means
