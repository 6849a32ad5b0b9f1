"""The first guess of the wind round buildings, and the eddy diffusivity, from empirical zones.

Röckle (1990) gave each building a zone of slow air before it, a cavity of reversed flow behind it and a wake beyond
that. Their sizes here are those of Kaplan and Dinar (1996), with the upwind zone of Bagal et al. (2004) and the bubble
on the roof of Wilson (1979). The turbulent wake widens as in the model PRIME (Schulman et al., 2000), and is as high
as the building. H is a building's height, W its width across the wind, and R its `building_scale`.

Speeds are in units of the undisturbed wind at the anemometer's height, so a diffusivity is in metres.
"""

from typing import NamedTuple

import numpy as np
import shapely

from ....survey.obstacles import Block
from ..similarity import KARMAN, SIGMA_W
from .grid import SAMPLES, Grid, building_scale

UPWIND_SPEED = 0.4  # in the zone before a building, as a share of the undisturbed wind
ROOF_REVERSAL = 0.5  # the reversed wind at the foot of the bubble on a roof, over U(H)
WAKE_MIXING = 0.03  # the diffusivity that a building adds, over U(H) R
WAKE_EDGE = 0.25  # the width of the turbulent wake's edge, over R
CAPTURE = 2.0  # the rate at which a building's eddies take in passing gas, over U(H)/R

#: The least angle, in radians, to which a plume spreads. A narrower one would slip between two of the wind directions.
LEAST_SPREAD = np.radians(4.0)


class Approach(NamedTuple):
    """The undisturbed, neutral surface layer: its roughness length z₀, and the height of unit speed, in metres."""

    roughness: float
    wind_height: float

    @property
    def friction(self) -> float:
        """The friction velocity u*."""
        return KARMAN / np.log1p(self.wind_height / self.roughness)

    def speed(self, height: np.ndarray | float) -> np.ndarray:
        """The logarithmic profile."""
        return self.friction / KARMAN * np.log1p(height / self.roughness)


class Air(NamedTuple):
    """The coefficients of the equations in each cell. All broadcast to the shape (x, y, z) of the grid.

    Attributes
    ----------
    open_shares
        The share of the cell that is not in a building.
    speed
        The first guess of the wind, which blows along x and does not yet conserve mass.
    horizontal, vertical
        The eddy diffusivities.
    decay
        The rate at which gas is removed, in 1/m.
    """

    open_shares: np.ndarray
    speed: np.ndarray
    horizontal: np.ndarray
    vertical: np.ndarray
    decay: np.ndarray = np.zeros(1)


def open_air(grid: Grid, approach: Approach, radius: float) -> Air:
    """The air on this grid if there were no buildings. They lie within ``radius`` metres of its middle.

    The diffusivity is κ u* z. Gas that has not yet outlived the eddies' memory spreads more slowly than that (Taylor,
    1921), and its age is judged by its distance from the buildings. Wider swings of the wind are left to `wakes`.
    """
    x, _, z = grid.centres
    speed, mixing = approach.speed(z), KARMAN * approach.friction * (z + approach.roughness)
    travelled, memory = np.maximum(abs(x), radius)[:, None, None], speed * mixing / (SIGMA_W * approach.friction) ** 2
    vertical = -mixing * np.expm1(-travelled / memory)
    return Air(np.ones(1), speed, np.maximum(vertical, LEAST_SPREAD**2 * travelled * speed), vertical)


def disturbed_air(grid: Grid, approach: Approach, radius: float) -> Air:
    """The air round the grid's buildings. Where the zones of several overlap, the strongest holds."""
    undisturbed, lines = open_air(grid, approach, radius), grid.samples(1)
    speed = np.tile(undisturbed.speed, (grid.shape[0], len(lines), 1))
    mixing = np.zeros(grid.shape)
    for block in sorted(grid.blocks, key=lambda block: block.polygon.bounds[0]):  # from upwind
        front, south, _, north = block.polygon.bounds
        behind = slice(np.searchsorted(lines, south, side="right"), np.searchsorted(lines, north))
        before, level = grid.centres[0].searchsorted(front) - 1, grid.centres[2].searchsorted(block.height / 2)
        exposure = np.clip(speed[before, behind, level] / undisturbed.speed[level], 0, 1)
        speed[:, behind] = np.minimum(speed[:, behind], _speed(block, grid, lines[behind], exposure, approach))
        np.maximum(mixing, _wake_mixing(block, grid, approach), out=mixing)
    speed = speed.reshape(grid.shape[0], -1, SAMPLES, grid.shape[2]).mean(axis=2)
    return Air(grid.open_shares(), speed, undisturbed.horizontal + mixing, undisturbed.vertical + mixing)


def capture_rate(grid: Grid, approach: Approach) -> np.ndarray:
    """The rate (x, y, z), in 1/m, at which passing gas comes to count as disturbed by a building.

    It acts beside the building and in its cavity, and soon fades beyond that.
    """
    rates = np.zeros(grid.shape)
    for block in grid.blocks:
        scale, inside, cavities = _wake(block, grid)
        np.maximum(rates, CAPTURE * approach.speed(block.height) / scale * inside / cavities**2, out=rates)
    return rates


def cavity_length(height: float, width: float, length: float) -> float:
    """Fackrell's (1984) length of the reversed flow behind a building, from its lee wall, in metres."""
    return float(1.8 * width / (np.clip(length / height, 0.3, 3.0) ** 0.3 * (1 + 0.24 * width / height)))


def _speed(block: Block, grid: Grid, lines: np.ndarray, exposure: np.ndarray, approach: Approach) -> np.ndarray:
    """The first guess (x, lines, z) that one building gives, on lines of constant y that pass through it.

    ``exposure`` is the share of the undisturbed wind that reaches it on each line. A sheltered building has no
    bubble on its roof and half of the cavity; whole cavities would reverse the mean wind in a dense array.
    """
    (polygon, height), (x, _, z) = block, grid.centres
    _, south, _, north = polygon.bounds
    width = north - south
    scale, profile, at_roof = building_scale(height, width), approach.speed(z), approach.speed(height)
    after, before, within = (each[..., None] for each in _distances_to_walls(polygon, x, lines))
    across = np.sqrt(1 - ((2 * lines - south - north) / width) ** 2)[:, None]  # the zones are half ellipsoids

    def reach(length: float, top: float) -> np.ndarray:
        return np.maximum(length * across * np.sqrt(np.maximum(1 - (z / top) ** 2, 0)), 1e-9)

    shortening = (1 + exposure.sum() / max(len(lines), 1)) / 2
    cavity = after / reach(shortening * cavity_length(height, width, polygon.area / width), height)
    reversed_flow = -at_roof * (1 - np.minimum(cavity, 1)) ** 2
    speed = np.where(cavity < 1, reversed_flow, profile * (1 - np.maximum(cavity, 1) ** -1.5))
    upwind = before < reach(1.5 * width / (1 + 0.8 * width / height), 0.6 * height)
    speed = np.where(upwind, np.minimum(speed, UPWIND_SPEED * profile), speed)

    # Over the roof, `after` is the distance from its leading edge.
    along = np.minimum(after / (0.9 * scale), 1)
    bubble = np.maximum(0.22 * scale * across * exposure[:, None] * 2 * np.sqrt(along * (1 - along)), 1e-9)
    depth = np.clip(1 - (z - height) / bubble, 0, 1)
    over_roof = np.where(depth > 0, -ROOF_REVERSAL * at_roof * depth, profile)
    return np.where(within, np.where(z > height, over_roof, 0), speed)


def _distances_to_walls(
    polygon: shapely.Polygon, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each (x, y): the distances to the nearest wall upwind and downwind, or infinity; and whether it is inside."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    first, last = np.vstack([ring[:-1] for ring in rings]), np.vstack([ring[1:] for ring in rings])
    crossed = (first[:, 1] <= y[:, None]) != (last[:, 1] <= y[:, None])
    share = (y[:, None] - first[:, 1]) / np.where(crossed, last[:, 1] - first[:, 1], 1)
    walls = np.sort(np.where(crossed, first[:, 0] + share * (last[:, 0] - first[:, 0]), np.inf), axis=1)
    walls = np.pad(walls[:, : crossed.sum(axis=1).max(initial=0)], [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    passed, line = (walls < x[:, None, None]).sum(axis=2), np.arange(len(y))
    return x[:, None] - walls[line, passed - 1], walls[line, passed] - x[:, None], passed % 2 == 0


def _wake_mixing(block: Block, grid: Grid, approach: Approach) -> np.ndarray:
    """The vertical diffusivity (x, y, z) that one building adds, beside it and in its wake."""
    scale, inside, cavities = _wake(block, grid)
    return WAKE_MIXING * approach.speed(block.height) * scale / np.cbrt(cavities) * inside


def _wake(block: Block, grid: Grid) -> tuple[float, np.ndarray, np.ndarray]:
    """A building's R; how far each cell is inside its turbulent wake, from 0 to 1; and how far behind it.

    That distance is in lengths of the cavity, at least 1, and has the shape (x, 1, 1).
    """
    (polygon, height), (x, y, z) = block, np.ix_(*grid.centres)
    front, south, back, north = polygon.bounds
    width = north - south
    scale, cavity = building_scale(height, width), cavity_length(height, width, polygon.area / width)
    half_width = width / 2 + scale / 3 * np.cbrt(np.maximum(x - front, 0) / scale)

    def within(margin: np.ndarray) -> np.ndarray:
        return (1 + np.tanh(margin / (WAKE_EDGE * scale))) / 2

    inside = within(x - front) * within(half_width - abs(y - (south + north) / 2)) * within(height - z)
    return scale, inside, np.maximum((x - back) / cavity, 1)
