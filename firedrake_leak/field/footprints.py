"""All that the search knows of transport: the response of each reading to a leak anywhere, with its derivatives.

A leak's place is (x, y, height). A transport's own unknowns are a vector, the *air*, whose first entry is the angle by
which the true wind is turned from the recorded one.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np


class Prior(NamedTuple):
    """What is believed of the air before any reading is seen: Student's distribution for each entry.

    Attributes
    ----------
    reach
        The bounds lie this far on either side of the centre.
    local
        The standard deviation of what each beam sees about the site's value, as the ground and buildings differ.
    """

    centre: np.ndarray
    scale: np.ndarray
    freedom: np.ndarray
    reach: np.ndarray
    local: np.ndarray

    def penalty(self, air: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative logarithm of the density, less a constant; and its slope over ``air - centre``."""
        spread = self.freedom * self.scale**2
        squares = (air - self.centre) ** 2
        return float((self.freedom + 1) @ np.log1p(squares / spread)) / 2, (self.freedom + 1) / (spread + squares)


class Transport(Protocol):
    """From a leak of 1 kg/h to the ppm that it adds in each window, on each beam."""

    prior: Prior

    def footprints(self, points: np.ndarray, air: np.ndarray) -> np.ndarray:
        """For many places at once, with shape (points, windows, beams). A few percent of error do no harm."""

    def response(self, point: np.ndarray, air: np.ndarray, derivatives: bool = False) -> np.ndarray:
        """For one place, with shape (1, windows, beams); then, if wanted, the derivatives in the place and the air."""
