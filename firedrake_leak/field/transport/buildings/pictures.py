"""The wind and the gas round the buildings in a survey's commonest wind, for the report and for ParaView."""

import numpy as np

from ....result import PlumeMap
from ....survey.obstacles import inside_blocks
from ....survey.records import FieldSurvey
from .grid import DIRECTIONS, HEADINGS, Interpolation
from .site import FAINTEST, BuiltSite

MAP_POINTS = 100  # along the longer side of a map
MAP_MARGIN = 0.1  # of that side


class PrevailingFlow:
    """The steady flow in the direction in which most air crossed the site, at its median speed and in neutral air.

    Parameters
    ----------
    places, rates
        The sources' x, y and height in the survey's metres, with shape (n, 3), and their rates in kg/h.
    north_error
        The angle from the recorded wind to the true one, in radians anticlockwise.
    """

    def __init__(self, survey: FieldSurvey, places: np.ndarray, rates: np.ndarray, north_error: float = 0.0) -> None:
        self._survey, self._site = survey, BuiltSite.of(survey)
        velocity = survey.wind[["east", "north"]].to_numpy() @ [1, 1j] * np.exp(1j * north_error)
        nearest = np.rint(np.angle(velocity) / HEADINGS[1]).astype(int) % DIRECTIONS
        direction = int(np.bincount(nearest, abs(velocity)).argmax())
        chosen = (nearest == direction) & (abs(velocity) > 0)
        self.heading, self.speed = float(HEADINGS[direction]), float(np.median(abs(velocity[chosen])))

        equations = self._site.equations(direction)
        self._interpolation, self._wind = Interpolation([equations.grid]), self.speed * equations.wind().reshape(-1, 3)
        dilution = np.zeros(len(self._wind))
        for place, rate in zip(places, rates, strict=True):
            dilution += rate * self._site.solve(equations, np.array([[place, place]]), adjoint=False).ravel()
        to_ppm = survey.ppm_per_unit_rate(survey.wind["time"][chosen]).mean() / self.speed
        self._log_ppm = np.log(to_ppm * (np.maximum(dilution, 0) + FAINTEST * FAINTEST))

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the ppm (n,), the wind (n, 3) east, north and up in m/s, and whether each point is in a building."""
        cells, weights = self._interpolation.stencil(points - self._site.middle)
        cells, weights, inside = cells[:, 0], weights[:, 0, 0], inside_blocks(self._site.blocks, points)
        wind = np.einsum("nc,nca->na", weights, self._wind[cells]) * ~inside[:, None]
        level = wind[:, :2] @ [1, 1j] * np.exp(1j * self.heading)
        ppm = np.exp((weights * self._log_ppm[cells]).sum(axis=1)) * ~inside
        return ppm, np.column_stack([level.real, level.imag, wind[:, 2]]), inside

    def map(self) -> PlumeMap:
        """Return a map of the whole site, at the instruments' median height."""
        survey = self._survey
        ends = np.vstack([survey.starts, survey.ends])
        outlines = [each.outline for each in survey.buildings] + [each.outline for each in survey.sources]
        corners = np.vstack([np.transpose([survey.x, survey.y]), ends[:, :2], *outlines])
        side, height = np.ptp(corners, axis=0).max(), float(np.median(ends[:, 2]))
        low, high = corners.min(axis=0) - MAP_MARGIN * side, corners.max(axis=0) + MAP_MARGIN * side
        counts = np.ceil(MAP_POINTS * (high - low) / (high - low).max()).astype(int)
        x, y = (np.linspace(*each).round(2) for each in zip(low, high, counts, strict=True))
        ppm, wind, inside = self.at(np.stack(np.broadcast_arrays(x, y[:, None], height), axis=-1).reshape(-1, 3))
        ppm, east, north = (
            np.where(inside, np.nan, each).reshape(len(y), -1) for each in (ppm.round(4), *wind.T[:2].round(2))
        )
        return PlumeMap(x, y, ppm, east, north, height, float((270 - np.degrees(self.heading)) % 360), self.speed)
