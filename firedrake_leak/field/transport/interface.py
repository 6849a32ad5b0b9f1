"""All that the inversion knows of how gas travels. Places are (x, y, height), in the survey's own metres."""

from typing import NamedTuple, Protocol

import numpy as np

from ..observations import Rows

ALL_ROWS = slice(None)


class Unknown(NamedTuple):
    """A parameter of a transport that is fitted with the leaks, and its prior, which is Student's distribution.

    Attributes
    ----------
    name, unit, factor, logarithmic
        How a report shows it: as ``factor`` times the parameter, or times its exponential if it is ``logarithmic``.
    centre, scale, degrees_of_freedom
        Of the prior.
    limit
        The fit may move it this far from the centre. A fit that goes so far fails a check.
    """

    name: str
    unit: str
    factor: float
    logarithmic: bool
    centre: float
    scale: float
    degrees_of_freedom: float
    limit: float


#: The first unknown of every transport: the angle in radians, anticlockwise, from the recorded wind to the true one.
#: Most anemometers are within a few degrees, but one that is aligned on magnetic north, or by eye, may be 20° out.
NORTH_ERROR = Unknown(
    "true wind direction less the recorded one", "°", -np.degrees(1), False, 0.0, np.radians(5), 3.0, np.pi / 4
)


class ModelError(NamedTuple):
    """The standard deviations of a transport's systematic errors in a fresh wind. No length of record removes them.

    Attributes
    ----------
    gain, direction
        Of the plume that one instrument sees in one sector of the wind: relative to its strength, and in radians.
    rate
        Of the logarithm of a rate, common to all instruments. Readings cannot tell it from the rate itself.
    place, height
        In metres: how far from a leak its gas seems to start, as its own jet and the wake of its equipment move it.
    """

    gain: float
    direction: float
    rate: float
    place: float
    height: float


class Transport(Protocol):
    """The ppm that a steady leak of 1 kg/h adds to each row of one table of `Observations`.

    ``parameters`` always holds one value for each of the ``unknowns``, in their order.
    """

    unknowns: tuple[Unknown, ...]
    error: ModelError

    def response(
        self, place: np.ndarray, parameters: np.ndarray, rows: Rows = ALL_ROWS, derivatives: bool = False
    ) -> np.ndarray:
        """Return the response to a leak at one place, with shape (1, rows). It must be continuous in its arguments.

        With ``derivatives`` the shape is (4 + unknowns, rows): the response, then its derivatives in x, y, the height
        and each parameter. A fit calls this some hundreds of times. The place may lie well outside the search area.
        """

    def footprints(self, places: np.ndarray, parameters: np.ndarray, rows: Rows = ALL_ROWS) -> np.ndarray:
        """Return the responses to many places (places, 3) at once, in single precision, with shape (places, rows).

        A scan of the site and the sampler each ask for about a thousand. A few percent of error do no harm.
        """

    def allowed(self, places: np.ndarray) -> np.ndarray:
        """Return whether a leak can be at each of these places (places, 3), as it cannot inside a building."""

    def mean_concentration(
        self, place: np.ndarray, parameters: np.ndarray, ground: np.ndarray, heights: np.ndarray
    ) -> np.ndarray:
        """Return the mean ppm over all periods, for pictures: above ``ground`` (n, 2), with shape (n, heights)."""
