"""The plume over open ground, which gives the field model its footprints.

At the distance r and the bearing φ from a unit leak, the mean concentration in a window is

    C(r, z) D(φ - θ) / (r U).

C is the cross-wind integral of `vertical`, in that window's stability, and θ and U are its wind. D is the distribution
of the way that the gas went: Student's, whose tails hold the rare swings that a normal distribution would rule out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import beta

from ...survey.records import FieldSurvey
from ..footprints import Prior
from .open_ground.beams import INNERMOST, Pieces, cut
from .open_ground.vertical import LADDER, vertical_modes
from .similarity import drag, memory
from .stability import SurfaceLayer
from .wind import Trajectories, pooled, unsteadiness

LID = 0.7  # as a share of the reach: even on a convective day little gas climbs so steeply
HEADROOM = 4.0  # the lid is also this many times as high as any leak or beam
RING_STEP = 0.1  # in the logarithm of the distance, in the table of C
LEVEL_STEP, LEVEL_SHIFT = 0.1, 0.5  # in the logarithm of the height plus so many metres, likewise
FINE, COARSE = 0.1, 0.25  # the length of a piece of beam over its distance, in a fit and in a map
MOST_WINDOWS = 500  # that a map of the mean concentration samples
VALUES_AT_ONCE = 2**16  # few enough to stay in the processor's cache

SIGMA_V = 1.9  # the cross wind's standard deviation, in friction velocities (Panofsky and Dutton, 1984)
LEAST_SIGMA_V = 0.2  # m/s, as in AERMOD
STEP_SHARE = 0.5  # the variance inside a record's interval over that of its steps, for a spectrum of slope -5/3
EDDY_TIME = 15.0  # s: a record this fast shows half of the eddies' variance itself
WIDEST = 1.5  # radians
FREEDOM = 6.0  # of D
NORM = float(1 / (beta(FREEDOM / 2, 0.5) * np.sqrt(FREEDOM)))


class Air(NamedTuple):
    """The unknowns of the transport, which hold for a whole survey.

    Attributes
    ----------
    turn
        The angle, anticlockwise in radians, from the recorded wind to the true one.
    meander
        The logarithm of the swings of the wind that the record misses, over their estimate.
    vertical
        The logarithm of the vertical diffusivity, over that of similarity theory.
    horizontal
        The logarithm of the horizontal diffusivity over the wind speed, in metres, which widens a young plume.
    """

    turn: float
    meander: float
    vertical: float
    horizontal: float


#: The prior of `Air`, but for the error of the mixing, which is the `SurfaceLayer`'s. Most anemometers are within a few
#: degrees, but one that is aligned on magnetic north, or by eye, may be 20° out.
PRIOR = Prior(
    centre=np.array(Air(turn=0.0, meander=0.0, vertical=0.0, horizontal=np.log(0.1))),
    scale=np.array(Air(turn=np.radians(5), meander=0.3, vertical=np.nan, horizontal=0.7)),
    freedom=np.array(Air(turn=3.0, meander=30.0, vertical=30.0, horizontal=30.0)),
    reach=np.array(Air(turn=np.pi / 4, meander=np.log(4), vertical=np.log(5), horizontal=np.log(30))),
    local=np.array(Air(turn=np.radians(2), meander=0.2, vertical=0.0, horizontal=0.0)),
)


class Weather(NamedTuple):
    """All that the plume needs to know of each window, along the first axis.

    Attributes
    ----------
    headings, variances
        See `Trajectories`.
    unresolved
        The estimate of the variance in direction that the record misses.
    shares
        The window's share in each stability of the `LADDER`, times ppm per unit of dilution, over its speed.
    """

    headings: np.ndarray
    variances: np.ndarray
    unresolved: np.ndarray
    shares: np.ndarray


class Plume:
    """The `Transport` of a survey's windows. ``origin`` is subtracted from all its positions."""

    def __init__(
        self, survey: FieldSurvey, spans: np.ndarray, layer: SurfaceLayer, origin: np.ndarray, reach: float
    ) -> None:
        self.starts, self.ends = (ends - np.r_[origin, 0] for ends in (survey.starts, survey.ends))
        heights = np.r_[self.starts[:, 2], self.ends[:, 2]]
        self.lid = float(max(LID * reach, HEADROOM * max(*(survey.height_range or [survey.height]), *heights)))
        decays, self._modes = vertical_modes(self.lid, survey.wind_height, layer.roughness)
        self._rings = np.arange(np.log(INNERMOST) - 2.5, np.log(reach) + 2.5, RING_STEP)
        # Taylor (1921): gas spreads less than a diffusivity says until it has outlived the eddies' memory.
        middle, distances = (survey.height + np.median(heights)) / 2, np.exp(self._rings)
        remembered = memory(max(middle, INNERMOST), layer.roughness, LADDER)[:, None, None]
        travelled = INNERMOST + distances + remembered * np.expm1(-distances / remembered)
        self._decayed = np.exp(-decays[..., None] * travelled)
        self.prior = PRIOR._replace(
            centre=np.array(Air(*PRIOR.centre)._replace(vertical=np.log(layer.friction))),
            scale=np.array(Air(*PRIOR.scale)._replace(vertical=layer.mixing_error)),
        )

        times, velocity = survey.wind["time"].to_numpy(), survey.wind[["east", "north"]].to_numpy() @ [1, 1j]
        paths = Trajectories.of(times, velocity, survey.wind_interval, spans, reach)
        self._ranges = np.log(paths.ranges)
        shares = np.stack([np.interp(layer.stability, LADDER, unit) for unit in np.eye(len(LADDER))], axis=1)
        shares *= (survey.ppm_per_unit_rate(spans.mean(axis=1)) * paths.slowness)[:, None]
        unresolved = _unresolved(survey, spans, layer, paths.slowness)
        self.weather = Weather(paths.headings, paths.variances, unresolved[:, None], shares)
        self._levels = _levels(heights)
        self._at_levels = self._modes(np.exp(self._levels) - LEVEL_SHIFT).swapaxes(0, 1)

    def footprints(self, points: np.ndarray, air: np.ndarray) -> np.ndarray:
        """The ppm (points, windows, beams) that 1 kg/h at each point (x, y, height) gives, roughly and quickly."""
        windows, beams = len(self.weather.shares), len(self.starts)
        result = np.empty((len(points), windows, beams), np.float32)
        weather = Weather(*(part.astype(np.float32) for part in self.weather))
        for height in np.unique(points[:, 2]):
            table, level = self._table(height), np.flatnonzero(points[:, 2] == height)
            for some in np.array_split(level, -(-len(level) * beams // 2048)):
                pieces = cut(self.starts, self.ends, points[some], COARSE)
                result[some] = (
                    self._sum(pieces, [table], Air(*air), weather)[0].reshape(len(some), beams, -1).swapaxes(1, 2)
                )
        return result

    def response(self, point: np.ndarray, air: np.ndarray, derivatives: bool = False) -> np.ndarray:
        """The ppm (1, windows, beams) that 1 kg/h gives; then, if wanted, its derivatives in the point and the air."""
        tables = [self._table(point[2], order) for order in range(1 + derivatives)]
        return self._sum(cut(self.starts, self.ends, point[None], FINE), tables, Air(*air), self.weather).swapaxes(1, 2)

    def mean_concentration(
        self, offsets: np.ndarray, heights: np.ndarray, height: float, air: np.ndarray
    ) -> np.ndarray:
        """The mean ppm (offsets, heights) of 1 kg/h at ``height``, at offsets of east + i north from it."""
        weather = Weather(*(part[:: 1 + len(part) // MOST_WINDOWS].astype(np.float32) for part in self.weather))
        count, means = len(offsets), []
        pieces = Pieces(
            offsets, np.full(count, np.exp(self._levels[0]) - LEVEL_SHIFT), np.ones(count), np.arange(count)
        )
        for level in heights:  # each stands in turn for the lowest level of the table
            table = ((self._modes(level) * self._modes(height))[:, None] @ self._decayed).transpose(1, 2, 0)
            means.append(self._sum(pieces, [table.repeat(2, axis=0)], Air(*air), weather)[0].mean(axis=1))
        return np.transpose(means)

    def _table(self, height: float, order: int = 0) -> np.ndarray:
        """C (levels, rings, ladder), or its derivative in the leak's height."""
        return ((self._at_levels * self._modes(height, order)[:, None]) @ self._decayed).transpose(1, 2, 0)

    def _sum(self, pieces: Pieces, tables: list[np.ndarray], air: Air, weather: Weather) -> np.ndarray:
        """Sum over each beam's pieces: (1 or all derivatives, pairs of leak and beam, windows)."""
        dtype, derivatives = weather.shares.dtype, len(tables) > 1
        distances = np.hypot(abs(pieces.offsets), INNERMOST)
        level, above = _bracket(np.log(pieces.heights + LEVEL_SHIFT), self._levels)
        ring, beyond = _bracket(np.log(distances) + air.vertical, self._rings)
        inner, outer = (
            [(1 - above) * table[level, ring + i] + above * table[level + 1, ring + i] for table in tables]
            for i in (0, 1)
        )
        scale = (pieces.weights / distances)[:, None]
        integrals = [scale * (a + beyond * (b - a)) for a, b in zip(inner, outer, strict=True)]
        integrals += [scale * (outer[0] - inner[0]) / RING_STEP] * derivatives
        integrals = [(each * (integrals[0] > 0)).astype(dtype) for each in integrals]

        near, further = _bracket(np.log(distances), self._ranges)
        unit = np.eye(len(self._ranges))
        hats = (unit[near] + further * (unit[near + 1] - unit[near])).astype(dtype)
        slopes = (unit[near + 1] - unit[near]) * ((further > 0) & (further < 1)) / (self._ranges[1] - self._ranges[0])
        bearings = (np.angle(pieces.offsets) - air.turn).astype(dtype)[:, None]
        young = (2 * np.exp(air.horizontal) / distances).astype(dtype)[:, None]
        swings = float(np.exp(2 * air.meander))

        windows, step = len(weather.shares), max(VALUES_AT_ONCE // len(distances), 16)
        result = np.empty((8 if derivatives else 1, len(pieces.first), windows), dtype)
        points = len(pieces.first) == len(distances)
        for start in range(0, windows, step):
            headings, variances, unresolved, shares = (part[start : start + step].T for part in weather)
            off = bearings - hats @ headings
            off -= 2 * np.pi * np.rint(off / (2 * np.pi))
            precision = 1 / (hats @ variances + swings * unresolved + young)
            share = FREEDOM / (FREEDOM + off * off * precision)
            density = NORM * share * share * share * np.sqrt(share * precision)  # its power is (`FREEDOM` + 1) / 2
            parts = [value := (integrals[0] @ shares) * density]
            if derivatives:
                by_turn = value * share * off * precision * ((FREEDOM + 1) / FREEDOM)
                by_variance = (by_turn * off - value) * precision / 2
                by_vertical = (integrals[2] @ shares) * density
                outward = (
                    by_vertical - value + by_turn * (slopes @ headings) + by_variance * (slopes @ variances - young)
                )
                radial, across = (pieces.offsets / distances**2)[:, None], (1j / pieces.offsets.conj())[:, None]
                parts += [
                    by_turn * across.real - outward * radial.real,
                    by_turn * across.imag - outward * radial.imag,
                    (integrals[1] @ shares) * density,
                    by_turn,
                    by_variance * (2 * swings * unresolved),
                    by_vertical,
                    by_variance * young,
                ]
            for into, part in zip(result, parts, strict=True):
                into[:, start : start + step] = part if points else np.add.reduceat(part, pieces.first)
        return result


def _unresolved(survey: FieldSurvey, spans: np.ndarray, layer: SurfaceLayer, slowness: np.ndarray) -> np.ndarray:
    """The variance of the wind's direction inside one record: as given, or else from u* and the record's own steps."""
    wind, interval = survey.wind, survey.wind_interval
    times, velocity = wind["time"].to_numpy(), wind[["east", "north"]].to_numpy() @ [1, 1j]
    eddies = np.maximum(SIGMA_V * drag(survey.wind_height, layer.roughness, layer.stability), LEAST_SIGMA_V * slowness)
    slow = interval / (interval + EDDY_TIME)
    variance = eddies**2 * (1 + slow) / 2 + slow * STEP_SHARE * unsteadiness(times, velocity, interval, spans)
    if "direction_sd" in wind:
        given = pooled(times, wind["direction_sd"].to_numpy() ** 2, spans, interval)
        variance = np.where(given > 0, given + (1 - slow) * eddies**2 / 2, variance)
    return np.minimum(variance, WIDEST**2)


def _levels(heights: np.ndarray) -> np.ndarray:
    """At least two levels, in the logarithm, that span these heights."""
    low, high = np.log(np.array([heights.min(), heights.max()]) + LEVEL_SHIFT)
    return np.linspace(low, max(high, low + LEVEL_STEP), 2 + int((high - low) / LEVEL_STEP))


def _bracket(values: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last of these even knots before each value, and the share (n, 1) of the way on to the next."""
    steps = np.clip((values - knots[0]) / (knots[1] - knots[0]), 0, len(knots) - 1)
    whole = np.minimum(steps.astype(int), len(knots) - 2)
    return whole, (steps - whole)[:, None]
