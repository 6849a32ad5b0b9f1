"""A fluctuating plume (Gifford, 1959): narrow Gaussian puffs, which the gusty wind carries about.

What a beam reads at time t is ∫ q(t − τ) G(t, τ) dτ, where G is its mean of the unit puff of age τ. Puffs widen as they
age, so a few dozen ages, ever further apart, give that integral.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ...arrays import Array
from ...result import Event
from .weather import SPELL, Air, diffusivity, red_noise, vertical_gusts, wind_profile

FIRST_STRIDE, STRIDE_GROWTH = 0.6, 1.15  # m between the first two puffs, and the ratio of each stride to the last
OVERSHOOT = 2.5  # puffs are followed this many times as far as the farthest beam, which they then reach in a lull too
FIRST_WIDTH, FIRST_DEPTH = 0.4, 0.1  # m
WIDENING = 0.7  # dσ_h/dt in friction velocities, for eddies smaller than the puff
SLOWING_DISTANCE = 700.0  # m: that growth turns from linear to diffusive about here, as in Briggs's curves
# In σ_z, the height whose diffusivity deepens a puff on the ground. Its mean height z̄ then follows Lagrangian
# similarity, dz̄/dt = κ u* / φₕ(1.55 z̄ / L) (van Ulden, 1978).
MIXING_HEIGHT = 1.25
DEPTH_GUSTS = ((15.0, 0.3), (600.0, 0.1))  # lifetimes and sizes of the changes in log σ_z from puff to puff
PATCHES = ((5.0, 0.7), (60.0, 0.3))  # likewise of the log of the gas within a puff, at a point
PATCH_SIZE = 5.0  # m: a beam that is longer averages patches out
QUANTILES = ndtri((np.arange(12) + 0.5) / 12)  # of the heights over which a puff's speed is averaged
FAR = 20.0  # squared widths from a beam, beyond which a puff adds nothing
BLOCK = 2048  # times that are worked out together


class Plume:
    """The puffs of a source at (x, y, z), out to ``reach`` metres.

    Attributes
    ----------
    ages, stays, widths, depths
        For each spell and puff: τ, the dτ that it stands for, σ_h and σ_z.
    paces
        Likewise, its mean speed so far over the anemometer's.
    """

    def __init__(self, air: Air, source: Array, reach: float) -> None:
        self.air, self.source = air, source
        count = int(np.log1p(OVERSHOOT * reach * (STRIDE_GROWTH - 1) / FIRST_STRIDE) / np.log(STRIDE_GROWTH)) + 1
        strides = FIRST_STRIDE * STRIDE_GROWTH ** np.arange(count)
        self.ages, self.stays, self.depths = np.empty((3, len(air.spells), count))
        age, depth = np.zeros(len(air.spells)), np.full(len(air.spells), FIRST_DEPTH)
        stay = strides[0] / self._speed(depth)
        for puff, stride in enumerate(strides):  # by the midpoint rule
            middle = np.sqrt(depth**2 + stay / 2 * self._deepening(depth, age + stay / 4))
            stay = stride / self._speed(middle)
            self.ages[:, puff], self.stays[:, puff], self.depths[:, puff] = age + stay / 2, stay, middle
            age, depth = age + stay, np.sqrt(depth**2 + stay * self._deepening(middle, age + stay / 2))
        distances = strides.cumsum() - strides / 2
        self.paces = distances / (self.ages * air.speed[:, None])
        growth = WIDENING * air.friction[:, None] * self.ages / np.sqrt(1 + distances / SLOWING_DISTANCE)
        self.widths = np.hypot(FIRST_WIDTH, np.maximum(growth, strides / 3))  # or there would be gaps between puffs

    def _speed(self, depth: Array) -> Array:
        """The mean wind over a puff's gas."""
        air, heights = self.air, np.abs(self.source[2] + depth * QUANTILES[:, None])
        return air.friction * wind_profile(heights, air.weather.roughness, air.stability).mean(axis=0)

    def _deepening(self, depth: Array, age: Array) -> Array:
        """Taylor's dσ_z²/dt = 2 K (1 − exp(−τ/T)), with the Lagrangian time T = K / σ_w²."""
        air, height = self.air, np.hypot(self.source[2], MIXING_HEIGHT * depth)
        mixing = air.friction * diffusivity(height, air.stability)
        return -2 * mixing * np.expm1(-age * (air.friction * vertical_gusts(height, air.stability)) ** 2 / mixing)

    def concentration(
        self, events: tuple[Event, ...], times: Array, starts: Array, ends: Array, rng: np.random.Generator
    ) -> Array:
        """Each beam's mean (t, b) at evenly spaced times, in the unit of the events' rates times s/m³."""
        air, (wind_rng, patch_rng) = self.air, rng.spawn(2)
        track = air.step * air.local_wind(wind_rng).cumsum(axis=0) @ [1, 1j]  # how far the air has moved, as x + iy
        gusts = np.exp(red_noise(wind_rng, air.times.shape, air.step, DEPTH_GUSTS))
        total = np.zeros((len(times), len(starts)))
        nearest = np.sqrt(np.abs(_squared_distances(self.source[None], starts, ends)[0][0]))
        farthest = np.maximum(*(np.hypot(*(points - self.source)[:, :2].T) for points in (starts, ends)))

        for event in events:
            first, last = np.searchsorted(times, [event.start, event.end + self.ages.max()])
            for block in (slice(row, min(row + BLOCK, last)) for row in range(first, last, BLOCK)):
                now = times[block]
                spell = ((now - air.times[0]) // SPELL).astype(int)
                released = now - self.ages[spell].T
                moved = self.paces[spell].T * (np.interp(now, air.times, track) - np.interp(released, air.times, track))
                masses = event.rate * self.stays[spell].T * ((event.start <= released) & (released < event.end))
                depths = self.depths[spell].T * np.interp(released, air.times, gusts)
                for shift, mass, width, depth in zip(moved, masses, self.widths[spell].T, depths, strict=True):
                    gone, margin = np.abs(shift), np.sqrt(FAR) * width
                    near = np.flatnonzero((nearest < (gone + margin).max()) & (farthest > (gone - margin).min()))
                    if len(near):
                        centres = self.source[:2] + np.column_stack([shift.real, shift.imag])
                        means = path_means(centres, self.source[2], width, depth, starts[near], ends[near])
                        total[block, near] += mass[:, None] * means

        share = 1 / np.sqrt(1 + np.linalg.norm(ends - starts, axis=1) / PATCH_SIZE)
        patches = share * red_noise(patch_rng, total.shape, times[1] - times[0], PATCHES)
        return total * np.exp(patches - share**2 * sum(size**2 for _, size in PATCHES) / 2)  # log-normal, of mean 1


def _squared_distances(centres: Array, starts: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Seen from above, with p from a beam's start to a centre and d along the beam: min |p − s d|², p · d and |p|²."""
    along = ends - starts
    east, north = (centres[:, [axis]] - starts[:, axis] for axis in (0, 1))
    run, apart = (along[:, :2] ** 2).sum(axis=1), east**2 + north**2
    if not run.any():
        return apart, np.broadcast_to(0.0, apart.shape), apart
    ahead = east * along[:, 0] + north * along[:, 1]
    nearest = np.clip(ahead / np.maximum(run, 1e-12), 0, 1)
    return apart - nearest * (2 * ahead - nearest * run), ahead, apart


def path_means(centres: Array, height: float, width: Array, depth: Array, starts: Array, ends: Array) -> Array:
    """The mean along each beam (n, b) of n unit puffs and their reflections in the ground.

    Along a beam the exponent is −(a s² − 2 b s + c) / 2 for 0 ≤ s ≤ 1, so the mean is a difference of two values of
    the normal distribution function.
    """
    along = ends - starts
    closest, ahead, apart = _squared_distances(centres, starts, ends)
    puff, beam = near = np.nonzero(closest < FAR * width[:, None] ** 2)
    wide, deep, rise = width[puff] ** 2, depth[puff] ** 2, along[beam, 2]
    run = (along[:, :2] ** 2).sum(axis=1)
    root_a = np.sqrt(run[beam] / wide + rise**2 / deep + 1e-10)  # a point sensor is a very short beam
    means = np.zeros(apart.shape)
    for above in (height - starts[beam, 2], -height - starts[beam, 2]):
        b = (ahead[near] / wide + above * rise / deep) / root_a
        c = apart[near] / wide + above**2 / deep
        share = ndtr(root_a - b) - ndtr(-b)
        means[near] += np.exp((b**2 - c) / 2) * share / (2 * np.pi * root_a * wide * np.sqrt(deep))
    return means
