"""From beams, as leaks see them, to readings under the recorded wind; and back."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from .plume import DIRECTIONS, HARMONICS, plume
from .rays import INNERMOST, PolarGrid, Rays
from .vertical import VerticalModes
from .wind import Exposure, hats

LID = 0.7  # as a share of the reach: even on a convective day little gas climbs so steeply
HEADROOM = 4.0  # the lid is also this many times as high as any leak or beam


class Air(NamedTuple):
    """The unknowns of the transport.

    Attributes
    ----------
    horizontal
        The logarithm of the horizontal diffusivity over the wind speed, in metres.
    vertical
        The logarithm of the vertical diffusivity over the height and over the anemometer's speed.
    turn
        The angle, anticlockwise in radians, from the recorded wind to the true one.
    meander
        The logarithm of the standard deviation, in radians, of swings of the wind that the record misses.
        Like ``vertical``, it holds for the survey's usual turbulence.
    """

    horizontal: float
    vertical: float
    turn: float
    meander: float


class Dispersion:
    """The linear map from views to signals, for any `Air`.

    A *view* is a row of `Rays.matrix`, or a sum of rows weighted by rates. A *signal* has shape (2, windows, beams):
    the concentration above the background, and its derivative in the wind's direction. The plume turns with the wind,
    so the sum over bearings is a convolution, and is taken harmonic by harmonic.

    Parameters
    ----------
    starts, ends
        The beams, with shape (beams, 3).
    height, wind_height
        Of the leaks, and of the anemometer.
    """

    def __init__(
        self, starts: np.ndarray, ends: np.ndarray, exposure: Exposure, height: float, wind_height: float
    ) -> None:
        reach = exposure.ranges[-1]
        self.exposure, self.grid = exposure, PolarGrid(reach)
        self.rays = Rays(starts, ends, self.grid)
        self.shape = (2, len(exposure.roses), len(starts))
        self.lid = max(LID * reach, HEADROOM * max(height, self.rays.heights.max()))
        self._modes = VerticalModes(self.lid, wind_height)
        self._at_source = self._modes.at(np.array([height]))
        levels, self._level = np.unique(self.rays.heights, return_inverse=True)
        self._coupling = self._modes.at(levels) * self._at_source
        self._by_range = hats(np.log(self.grid.radii), np.log(exposure.ranges))
        self._roses = exposure.roses.reshape(len(exposure.roses), -1)
        self._kernel = lru_cache(maxsize=2)(lambda air: self._plumes(air, self._coupling)[self._level])

    def signals(self, views: np.ndarray, air: Air) -> np.ndarray:
        """The signal of each row of ``views``, along the last axis."""
        return self._read(self._footprints(views, self._kernel(air)) * self._swing(air))

    def slopes(self, view: np.ndarray, air: Air) -> np.ndarray:
        """The derivatives of one view's signal in the four parts of ``air``, along the last axis."""
        by_radius, by_decay = (self._plumes(air, self._coupling, along)[self._level] for along in ("radius", "decay"))
        plain, wider, higher = (self._footprints(view, k) for k in (self._kernel(air), by_decay - by_radius, by_decay))
        turned, spread = 1j * HARMONICS * plain, -self._blurring(air) * plain
        return self._read(np.concatenate([wider, higher, turned, spread]) * self._swing(air))

    def adjoint(self, seeds: np.ndarray, air: Air) -> np.ndarray:
        """The transpose of :meth:`signals`: from (2, windows, beams, n) to (n, length of a view)."""
        exposure, (_, windows, beams, count) = self.exposure, seeds.shape
        shared = seeds.transpose(1, 0, 3, 2)[..., None] * exposure.membership[:, None, None, None]
        roses = (shared.reshape(windows, -1).T @ self._roses).reshape(2, count, beams, -1, *exposure.roses.shape[1:])
        plain, turned = rfft(roses)
        footprints = ((plain - 1j * HARMONICS * turned) * self._swing(air).conj())[:, self.rays.owners]
        kernel = self._kernel(air)
        rings = sum(_real_product(self._by_range, footprints[:, :, c]) * kernel[:, c] for c in range(kernel.shape[1]))
        return irfft(rings).reshape(count, -1)

    def mean_concentration(self, offsets: np.ndarray, heights: np.ndarray, air: Air) -> np.ndarray:
        """The mean over all windows (heights, offsets) that a unit leak causes at these horizontal offsets from it."""
        exposure = self.exposure
        roses = np.einsum("tc,trd,ir->cid", exposure.membership, exposure.roses, self._by_range, optimize=True)
        plumes = self._plumes(air, self._modes.at(heights) * self._at_source)
        rings = irfft((plumes * rfft(roses / len(exposure.roses)) * self._swing(air).conj()).sum(axis=1))
        offsets = offsets @ [1, 1j]
        columns, weights = self.grid.stencil(np.hypot(abs(offsets), INNERMOST), np.angle(offsets))
        return (rings.reshape(len(heights), -1)[:, columns] * weights).sum(axis=-1)

    def _swing(self, air: Air) -> np.ndarray:
        """The harmonics (classes, 1, m) of a normal distribution of the true direction about the recorded one."""
        return np.exp(1j * HARMONICS * air.turn - self._blurring(air) / 2)

    def _blurring(self, air: Air) -> np.ndarray:
        return (np.exp(air.meander) * self.exposure.mixing[:, None, None] * HARMONICS) ** 2

    def _plumes(self, air: Air, coupling: np.ndarray, along: str | None = None) -> np.ndarray:
        """The sum over modes (levels, classes, rings, m), or its slope ``along`` log radius or log decay."""
        length = np.exp(air.horizontal)
        decays = length * np.exp(air.vertical) * self.exposure.mixing[:, None] * self._modes.eigenvalues
        ladder = coupling @ plume().ladder(decays, along == "decay") * (DIRECTIONS / (2 * np.pi))
        rings = plume().rings(self.grid.radii / length, along == "radius")
        return (
            (ladder.reshape(-1, ladder.shape[-1]) @ rings)
            .reshape(len(rings), *ladder.shape[:2], -1)
            .transpose(2, 1, 0, 3)
        )

    def _footprints(self, views: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        """Harmonics in the wind's direction, with shape (views, beams, classes, ranges, m)."""
        seen = rfft(views.reshape(-1, len(kernel), 1, *self.grid.shape))
        slices = _real_product(self._by_range.T, seen * kernel)
        return slices if len(kernel) == self.shape[2] else np.add.reduceat(slices, self.rays.first, axis=1)

    def _read(self, footprints: np.ndarray) -> np.ndarray:
        by_direction = irfft(np.stack([footprints, 1j * HARMONICS * footprints]))
        by_class = (self._roses @ by_direction.reshape(-1, self._roses.shape[1]).T).reshape(
            len(self._roses), -1, footprints.shape[2]
        )
        signals = (by_class @ self.exposure.membership[..., None]).reshape(len(self._roses), 2, *footprints.shape[:2])
        return signals.transpose(1, 0, 3, 2)


def _real_product(matrix: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """``matrix @ harmonics``, without making the real matrix complex."""
    return (matrix @ np.ascontiguousarray(harmonics).view(float)).view(complex)
