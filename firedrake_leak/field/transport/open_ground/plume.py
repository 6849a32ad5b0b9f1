"""The plume over open ground.

At the distance r and the bearing φ from a leak of unit rate, the mean concentration in an averaging period is

    C(r, z) D(φ - θ) / (r U).

C is the cross-wind integral of `vertical`, in that period's stability, and θ and U are its wind. D is the distribution
of the direction in which the gas went: Student's, whose tails hold the rare swings that a normal one would rule out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import beta

from ....survey.records import FieldSurvey
from ...observations import Observations, Rows, reach_of
from ..interface import ALL_ROWS, NORTH_ERROR, ModelError, Unknown
from ..similarity import KARMAN, drag, memory
from ..stability import SurfaceLayer
from ..wind import Trajectories, unrecorded_variance
from .beams import INNERMOST, Pieces, cut
from .vertical import LADDER, vertical_modes

LID = 0.7  # as a share of the reach: even on a convective day little gas climbs so steeply
HEADROOM = 4.0  # the lid is also this many times as high as any leak or beam
RING_STEP = 0.1  # in the logarithm of the distance, in the table of C
LEVEL_STEP, LEVEL_SHIFT = 0.1, 0.5  # in the logarithm of the height plus so many metres, likewise
FINE, COARSE = 0.1, 0.25  # the length of a piece of beam over its distance, in a response and in footprints
MOST_PERIODS = 500  # that a map of the mean concentration samples
VALUES_AT_ONCE = 2**16  # few enough to stay in the processor's cache

UNMEASURED = 2.5  # the factor on the error of place, if the turbulence has to be guessed
FREEDOM = 6.0  # the degrees of freedom of D
NORM = float(1 / (beta(FREEDOM / 2, 0.5) * np.sqrt(FREEDOM)))


class Parameters(NamedTuple):
    """The plume's unknowns, which hold for a whole survey.

    Attributes
    ----------
    north_error
        The angle, anticlockwise in radians, from the recorded wind to the true one.
    meander
        The logarithm of the unrecorded variation in wind direction, over its estimate.
    vertical
        The logarithm of the vertical diffusivity, over that of similarity theory.
    horizontal
        The logarithm of the horizontal diffusivity over the wind speed, in metres, which widens a young plume.
    """

    north_error: float
    meander: float
    vertical: float
    horizontal: float


class Weather(NamedTuple):
    """All that the plume needs to know of each averaging period, along the first axis.

    Attributes
    ----------
    headings, variances
        See `Trajectories`.
    unrecorded
        The estimate of the variance in direction that the wind record misses, with shape (periods, 1).
    shares
        The period's share in each stability of the `LADDER`, times ppm per unit of dilution, over its wind speed.
    """

    headings: np.ndarray
    variances: np.ndarray
    unrecorded: np.ndarray
    shares: np.ndarray

    def at(self, periods: Rows, dtype: type) -> Weather:
        """Return the weather of these periods, in this precision."""
        return Weather(*(part[periods].astype(dtype, copy=False) for part in self))


class Plume:
    """The `Transport` over open ground, for one table of observations."""

    #: Published tracer trials of surface-layer models scatter by a fifth or more in the rate. The rest is judgement.
    error = ModelError(gain=0.1, direction=np.radians(2), rate=0.25, place=1.0, height=0.5)

    def __init__(self, survey: FieldSurvey, observations: Observations, layer: SurfaceLayer) -> None:
        self.observations, spans, reach = observations, observations.spans, reach_of(survey)
        heights = np.r_[observations.starts[:, 2], observations.ends[:, 2]]
        highest = max(*(survey.height_range or [survey.height]), *(each.z for each in survey.sources), heights.max())
        self.lid = float(max(LID * reach, HEADROOM * highest))
        decays, self._modes = vertical_modes(self.lid, survey.wind_height, layer.roughness)
        self._rings = np.arange(np.log(INNERMOST) - 2.5, np.log(reach) + 2.5, RING_STEP)
        # Taylor (1921): gas spreads less than a diffusivity says until it has outlived the eddies' memory.
        middle, distances = (survey.height + np.median(heights)) / 2, np.exp(self._rings)
        remembered = memory(max(middle, INNERMOST), layer.roughness, LADDER)[:, None, None]
        travelled = INNERMOST + distances + remembered * np.expm1(-distances / remembered)
        self._decayed = np.exp(-decays[..., None] * travelled)
        self._levels = _levels(heights)
        if not layer.is_measured:
            self.error = self.error._replace(place=UNMEASURED * self.error.place)
        self._at_levels = self._modes(np.exp(self._levels) - LEVEL_SHIFT).swapaxes(0, 1)

        times, velocity = survey.wind["time"].to_numpy(), survey.wind[["east", "north"]].to_numpy() @ [1, 1j]
        paths = Trajectories.of(times, velocity, survey.wind_interval, spans, reach)
        self._ranges = np.log(paths.ranges)
        shares = np.stack([np.interp(layer.stability, LADDER, unit) for unit in np.eye(len(LADDER))], axis=1)
        shares *= (survey.ppm_per_unit_rate(observations.times) * paths.slowness)[:, None]
        unrecorded = unrecorded_variance(survey, spans, layer.stability, layer.roughness, paths.slowness)
        self.weather = Weather(paths.headings, paths.variances, unrecorded[:, None], shares)

        swings = float(np.degrees(np.sqrt(np.median(unrecorded))))
        mixing = KARMAN * float(drag(survey.wind_height, layer.roughness, np.zeros(1))[0])
        vertical = float(np.log(layer.friction)), layer.mixing_error
        self.unknowns: tuple[Unknown, ...] = (
            NORTH_ERROR,
            Unknown("unrecorded variation in wind direction", "°", swings, True, 0.0, 0.3, 30.0, np.log(4)),
            Unknown("vertical diffusivity over height and wind speed", "", mixing, True, *vertical, 30.0, np.log(5)),
            Unknown("horizontal diffusivity over wind speed", "m", 1.0, True, np.log(0.1), 0.7, 30.0, np.log(30)),
        )

    def response(
        self, place: np.ndarray, parameters: np.ndarray, rows: Rows = ALL_ROWS, derivatives: bool = False
    ) -> np.ndarray:
        """See `Transport.response`."""
        tables = [self._table(place[2], order) for order in range(1 + derivatives)]
        return self._in_rows(place[None], tables, Parameters(*parameters), rows, FINE, np.float64)[:, 0]

    def footprints(self, places: np.ndarray, parameters: np.ndarray, rows: Rows = ALL_ROWS) -> np.ndarray:
        """See `Transport.footprints`. It is quickest if the places have few different heights."""
        path, given = self.observations.path[rows], Parameters(*parameters)
        result, paths = np.empty((len(places), len(path)), np.float32), len(np.unique(path))
        for height in np.unique(places[:, 2]):
            tables, level = [self._table(height)], np.flatnonzero(places[:, 2] == height)
            for some in np.array_split(level, np.clip(len(level) * paths // 2048, 1, len(level))):
                result[some] = self._in_rows(places[some], tables, given, rows, COARSE, np.float32)[0]
        return result

    def allowed(self, places: np.ndarray) -> np.ndarray:
        """See `Transport.allowed`. Nothing stands on open ground."""
        return np.ones(len(places), dtype=bool)

    def mean_concentration(
        self, place: np.ndarray, parameters: np.ndarray, ground: np.ndarray, heights: np.ndarray
    ) -> np.ndarray:
        """See `Transport.mean_concentration`."""
        weather = self.weather.at(slice(None, None, 1 + len(self.weather.shares) // MOST_PERIODS), np.float32)
        offsets, count, means = (ground - place[:2]) @ [1, 1j], len(ground), []
        lowest = np.full(count, np.exp(self._levels[0]) - LEVEL_SHIFT)
        pieces = Pieces(offsets, lowest, np.ones(count), np.arange(count))
        for level in np.minimum(heights, self.lid):  # each stands in turn for the lowest level of the table
            table = ((self._modes(level) * self._modes(place[2]))[:, None] @ self._decayed).transpose(1, 2, 0)
            means.append(self._sum(pieces, [table.repeat(2, axis=0)], Parameters(*parameters), weather)[0].mean(axis=1))
        return np.transpose(means)

    def _table(self, height: float, order: int = 0) -> np.ndarray:
        """Return C with shape (levels, rings, stabilities), or its derivative in the leak's height."""
        return ((self._at_levels * self._modes(height, order)[:, None]) @ self._decayed).transpose(1, 2, 0)

    def _in_rows(
        self, places: np.ndarray, tables: list[np.ndarray], parameters: Parameters, rows: Rows, step: float, dtype: type
    ) -> np.ndarray:
        """Return the responses, and their derivatives if there are two tables: (1 or 8, places, rows).

        Fixed beams are evaluated for all periods at once. A moving instrument's place has only its own period.
        """
        data = self.observations
        path, period = data.path[rows], data.period[rows]
        result: np.ndarray = np.empty((1 if len(tables) == 1 else 8, len(places), len(path)), dtype)
        moving = path >= data.instruments
        if not moving.all():
            (paths, column), (periods, line) = (np.unique(x[~moving], return_inverse=True) for x in (path, period))
            pieces = cut(data.starts[paths], data.ends[paths], places, step)
            sums = self._sum(pieces, tables, parameters, self.weather.at(periods, dtype))
            sums = sums.reshape(*result.shape[:2], -1).take(column * len(periods) + line, axis=2)
            if not moving.any():
                return sums
            result[..., ~moving] = sums
        points, count = data.starts[path[moving]], moving.sum() * len(places)
        offsets = ((points[:, :2] - places[:, None, :2]) @ [1, 1j]).ravel()
        pieces = Pieces(offsets, np.tile(points[:, 2], len(places)), np.ones(count), np.arange(count))
        weather = self.weather.at(np.tile(period[moving], len(places)), dtype)
        sums = self._sum(pieces, tables, parameters, weather, paired=True)
        result[..., moving] = sums.reshape(*result.shape[:2], -1)
        return result

    def _sum(
        self, pieces: Pieces, tables: list[np.ndarray], parameters: Parameters, weather: Weather, paired: bool = False
    ) -> np.ndarray:
        """Sum over each path's pieces. The shape is (1 or 8, pairs of leak and path, periods).

        If ``paired``, the weather has one entry for each piece, and the last axis has length 1.
        """
        dtype, derivatives = weather.shares.dtype, len(tables) > 1
        distances = np.hypot(abs(pieces.offsets), INNERMOST)
        level, above = _bracket(np.log(pieces.heights + LEVEL_SHIFT), self._levels)
        ring, beyond = _bracket(np.log(distances) + parameters.vertical, self._rings)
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
        bearings = (np.angle(pieces.offsets) - parameters.north_error).astype(dtype)[:, None]
        young = (2 * np.exp(parameters.horizontal) / distances).astype(dtype)[:, None]
        swings = float(np.exp(2 * parameters.meander))

        dot: Callable[[np.ndarray, np.ndarray], np.ndarray] = _row_by_row if paired else np.matmul
        periods, step = 1 if paired else len(weather.shares), max(VALUES_AT_ONCE // len(distances), 16)
        result = np.empty((8 if derivatives else 1, len(pieces.first), periods), dtype)
        all_points = len(pieces.first) == len(distances)
        for start in range(0, periods, step):
            headings, variances, unrecorded, shares = (
                weather if paired else (x[start : start + step].T for x in weather)
            )
            off = bearings - dot(hats, headings)
            off -= 2 * np.pi * np.rint(off / (2 * np.pi))
            precision = 1 / (dot(hats, variances) + swings * unrecorded + young)
            share = FREEDOM / (FREEDOM + off * off * precision)
            density = NORM * share * share * share * np.sqrt(share * precision)  # its power is (`FREEDOM` + 1) / 2
            parts = [value := dot(integrals[0], shares) * density]
            if derivatives:
                by_turn = value * share * off * precision * ((FREEDOM + 1) / FREEDOM)
                by_variance = (by_turn * off - value) * precision / 2
                by_vertical = dot(integrals[2], shares) * density
                outward = by_vertical - value + by_turn * dot(slopes, headings)
                outward += by_variance * (dot(slopes, variances) - young)
                radial = (pieces.offsets / distances**2)[:, None]
                across = (1j * pieces.offsets / (abs(pieces.offsets) ** 2 + 1e-12))[:, None]
                parts += [
                    by_turn * across.real - outward * radial.real,
                    by_turn * across.imag - outward * radial.imag,
                    dot(integrals[1], shares) * density,
                    by_turn,
                    by_variance * (2 * swings * unrecorded),
                    by_vertical,
                    by_variance * young,
                ]
            for into, part in zip(result, parts, strict=True):
                into[:, start : start + step] = part if all_points else np.add.reduceat(part, pieces.first)
        return result


def _row_by_row(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the dot product of each row of ``left`` with the same row of ``right``, as a column."""
    return np.einsum("ij,ij->i", left, right)[:, None]


def _levels(heights: np.ndarray) -> np.ndarray:
    """Return at least two levels, evenly spaced in the logarithm, that span these heights."""
    low, high = np.log(np.array([heights.min(), heights.max()]) + LEVEL_SHIFT)
    return np.linspace(low, max(high, low + LEVEL_STEP), 2 + int((high - low) / LEVEL_STEP))


def _bracket(values: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the last of these even knots before each value, and the share (values, 1) of the way to the next."""
    steps = np.clip((values - knots[0]) / (knots[1] - knots[0]), 0, len(knots) - 1)
    whole = np.minimum(steps.astype(int), len(knots) - 2)
    return whole, (steps - whole)[:, None]
