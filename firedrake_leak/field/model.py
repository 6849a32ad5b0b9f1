"""The model of a survey: reading = background + instrument's error + Σ over sources of rate(t) × response."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..result import Leak
from ..survey.records import FieldSurvey
from .area import SearchArea
from .noise.calibration import NoiseModel
from .observations import Observations, Rows, reach_of
from .sources import Explanation, Source, shape_of
from .transport import choice
from .transport.interface import ALL_ROWS
from .transport.similarity import drag
from .transport.stability import surface_layer

FEWEST_NODES, MOST_NODES = 200, 1000  # of the search area's grid
MOST_FOOTPRINTS = 2e7  # nodes times rows, which bounds the memory

#: The friction velocity in m/s under which plume models fail in tracer trials (Flesch et al., 2004).
WEAK_FRICTION = 0.15
MOST_WEAKNESS = 5.0

PLUME_DEPTH = 0.1  # roughly, as a share of the distance travelled
LARGE = 3.0  # times the rate that would give the readings' whole range if its gas were spread over the whole site


class Model:
    """A table of observations with its transport, its noise and its search area.

    Parameters
    ----------
    nodes, known
        See `SearchArea`. By default there are as many nodes as suit the number of rows.
    stretch
        See `NoiseModel`. By default the record is a single stretch.

    Attributes
    ----------
    weak_turbulence
        For each period, the factor on the transport's systematic errors. It is 1 in a fresh wind, and grows in light
        wind and stable air.
    centre, limits
        Of the transport's parameters: the centre of their prior, and their lower and upper limits (2, parameters).
    """

    def __init__(
        self,
        survey: FieldSurvey,
        observations: Observations,
        *,
        nodes: int | None = None,
        known: Sequence[Leak] = (),
        stretch: np.ndarray | None = None,
    ) -> None:
        self.survey, self.observations, self.periods = survey, observations, len(observations.spans)
        self._stretch = np.zeros(self.periods, dtype=int) if stretch is None else stretch
        self.layer = layer = surface_layer(survey, observations.spans, observations.speeds)
        self.transport = choice.transport_for(survey, observations, layer)
        fitting = MOST_FOOTPRINTS / len(observations) / (3 if survey.height_range else 1)
        nodes = nodes or int(np.clip(fitting, FEWEST_NODES, MOST_NODES))
        self.area = SearchArea(survey, self.transport.allowed, nodes, known)
        friction = observations.speeds * layer.friction * drag(survey.wind_height, layer.roughness, layer.stability)
        self.weak_turbulence = np.minimum(np.hypot(1, (WEAK_FRICTION / friction) ** 2), MOST_WEAKNESS)
        self.centre, reach = np.transpose([(each.centre, each.limit) for each in self.transport.unknowns])
        self.limits = np.array([self.centre - reach, self.centre + reach])
        self._shapes = [shape_of(source, survey) for source in survey.sources]

    @cached_property
    def noise(self) -> NoiseModel:
        """The model of the noise."""
        return NoiseModel(self.observations, self.transport.error, self.weak_turbulence, self._stretch)

    @cached_property
    def large_rate(self) -> float:
        """A rate in kg/h far above any that the readings suggest: the mean of each leak's exponential prior.

        That prior only rules out vast leaks whose gas all but misses the instruments.
        """
        data = self.observations
        dilution = np.mean(self.survey.ppm_per_unit_rate(data.times) / data.speeds) / reach_of(self.survey) ** 2
        spread = max(np.ptp(np.quantile(data.ppm, [0.01, 0.99])), self.noise.first_guess().floor.max())
        return float(LARGE * spread * PLUME_DEPTH / dilution)

    def first_explanation(self) -> Explanation:
        """Return the one with no leak, in which each known source is steady at the rate that is expected of it."""
        always = np.array([[0, self.periods]])
        sources = (
            Source("known", shape.mean(axis=0), always, np.array([source.expected_rate or 0.0]), index)
            for index, (source, shape) in enumerate(zip(self.survey.sources, self._shapes, strict=True))
        )
        return Explanation(tuple(sources), self.centre)

    def response(
        self, source: Source, parameters: np.ndarray, rows: Rows = ALL_ROWS, derivatives: bool = False
    ) -> np.ndarray:
        """Return the ppm that a source adds at unit rate, whatever its history: see `Transport.response`."""
        if source.kind == "sensor":
            shifted = self.observations.instrument[rows] == source.index
            return np.eye(4 + len(parameters) if derivatives else 1, 1) * shifted
        points = source.place[None] if source.is_sought else self._shapes[source.index]
        return np.mean([self.transport.response(point, parameters, rows, derivatives) for point in points], axis=0)

    def rows_of(self, source: Source) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows in which a source flows, and the event that each belongs to."""
        first, last = self.observations.period.searchsorted(source.events).T
        event = np.repeat(np.arange(len(first)), last - first)
        return np.arange(len(event)) + (last - np.cumsum(last - first))[event], event

    def is_past_range(self, x: Explanation, source: Source) -> bool:
        """Return whether most of a source's gas is in readings that are only lower bounds."""
        bounded = self.observations.bound > 0
        return bool(bounded.any() and (signal := self.signal(x, [source])) @ bounded > signal.sum() / 2)

    def signal(self, x: Explanation, sources: Sequence[Source] | None = None) -> np.ndarray:
        """Return the ppm that an explanation's sources, or these of them, add to each row."""
        signal = np.zeros(len(self.observations))
        for source in x.sources if sources is None else sources:
            rows, event = self.rows_of(source)
            signal[rows] += source.rates[event] * self.response(source, x.parameters, rows)[0]
        return signal

    def linearise(self, x: Explanation) -> tuple[np.ndarray, np.ndarray]:
        """Return the signal, and its Jacobian in the explanation's unknowns, with shape (rows, unknowns)."""
        signal, jacobian = np.zeros(len(self.observations)), np.zeros((len(x.vector()), len(self.observations)))
        for source, (rates, place) in x.layout().items():
            rows, event = self.rows_of(source)
            response = self.response(source, x.parameters, rows, derivatives=True)
            jacobian[rates[event], rows] = response[0]
            response = response * source.rates[event]
            signal[rows] += response[0]
            jacobian[place[:, None], rows] = response[1 : 1 + len(place)]
            jacobian[-len(x.parameters) :, rows] += response[4:]
        return signal, jacobian.T
