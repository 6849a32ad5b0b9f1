"""What a reader should know beside the leaks, in plain words: other signals, reasons for doubt, and fitted values."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np
from scipy.special import ndtri

from ..result import Leak, Parameter, Signal
from .model import Model
from .observations import Observations
from .posterior import Posterior
from .sampling import TAILS
from .verdict import FEWEST_PEAKS, peaks

LEAST_TURN = 30.0  # degrees, between the wind directions that a twentieth of the periods pass on either side
FEW_PERIODS = 20
EDGE = 0.02  # of the search area's width
VAGUE = 10.0  # the ratio of the ends of a rate's interval
MISALIGNED = 8.0  # degrees
FLEETING = 3000.0  # s

SWAP = "Check it against a reference gas, or swap it with another: a real plume stays with the place."
ENLARGE = "enlarge the search area in survey.toml on that side"


def signals(answer: Posterior) -> Iterator[Signal]:
    """Yield the answer's sources that are no leak, and then any peaks that are in one instrument alone."""
    model, data, names = answer.model, answer.model.observations, answer.model.survey.beam_names
    for source in answer.x.sources:
        signal = model.signal(answer.x, [source])
        ppm, (first, last) = float(signal.max()), source.events[source.rates.argmax()]
        when = f"from {_moment(data.spans[first, 0])} to {_moment(data.spans[last - 1, 1])}"
        when += " UTC" if model.survey.utc else ""  # a monitored site's other times are on its own clock
        if others := len(source.rates) - 1:
            when += ", and once more" if others == 1 else f", and at {others} other times"
        if source.kind == "sensor":
            text = f"{names[source.index]} alone reads about {ppm:.2g} ppm high {when}, whatever the wind does."
            yield Signal("sensor", text, SWAP, beam=names[source.index], ppm=ppm)
        elif source.kind == "off site":
            bearing = float(
                (270 - np.angle(signal @ np.exp(1j * np.angle(data.velocity))[data.period], deg=True)) % 360
            )
            text = (
                f"Up to {ppm:.2g} ppm comes from outside the search area {when}, in wind from {bearing:.0f}°. A source "
                f"of {source.rates.max():.2g} kg/h near ({source.place[0]:.0f}, {source.place[1]:.0f}) would give "
                "that, but its distance and size are rough."
            )
            advice = f"If that ground is yours, {ENLARGE}. If not, a sensor upwind would confirm it."
            yield Signal("off site", text, advice, bearing=bearing, ppm=ppm)
    gas = peaks(answer)
    counts = np.bincount(data.instrument, gas > 0)
    if counts[beam := int(counts.argmax())] >= max(FEWEST_PEAKS, 3 / 4 * counts.sum()):
        ppm = float(gas[data.instrument == beam].max())
        text = f"{names[beam]} alone has {counts[beam]:.0f} peaks, of up to {ppm:.2g} ppm, that no leak explains."
        yield Signal("sensor", text, SWAP, beam=names[beam], ppm=ppm)


def about_wind(observations: Observations) -> Iterator[str]:
    """Yield the warnings that hold whatever was read."""
    headings = np.exp(1j * np.angle(observations.velocity))
    turn = np.degrees(np.ptp(np.quantile(np.angle(headings * headings.mean().conjugate()), [0.05, 0.95])))
    if turn < LEAST_TURN:
        yield (
            f"The wind hardly turned: its direction stayed within about {max(turn, 1):.0f}°. A near, small leak then "
            "looks like a far, large one, and gas from part of the site never reaches a beam. Survey in another wind."
        )
    if len(headings) < FEW_PERIODS:
        yield (
            f"The survey is short: its usable averaging periods of {observations.period_length:.0f} s number only "
            f"{len(headings)}. A longer one would show smaller leaks, and place them better."
        )


def about_answer(answer: Posterior, leaks: Sequence[Leak]) -> Iterator[str]:
    """Yield the warnings that the leaks and the fitted weather give cause for."""
    area = answer.model.area
    for leak in leaks:
        name = f"The leak near ({leak.x:.0f}, {leak.y:.0f})"
        if (abs([leak.x, leak.y] - area.centre[:2]) > (1 / 2 - EDGE) * area.sides[:2]).any():
            yield f"{name} lies on the edge of the search area, so its gas may come from further out: {ENLARGE}."
        if leak.rate_interval and leak.rate_interval[1] > VAGUE * leak.rate_interval[0]:
            yield f"{name} has a very uncertain rate. Survey again with an instrument downwind of it."
        if leak.events and (seconds := sum(event.end - event.start for event in leak.events)) < FLEETING:
            yield (
                f"{name} was seen for only {seconds / 60:.0f} minutes. Passing gas from elsewhere can look the same, "
                "so it is less sure than a leak that lasts or returns."
            )
    for source in (source for source in answer.x.sources if source.kind == "off site"):
        if (abs(source.place - area.centre)[:2] < (1 / 2 + 5 * EDGE) * area.sides[:2]).all():
            where = f"({source.place[0]:.0f}, {source.place[1]:.0f})"
            yield f"The source near {where} is just beyond the edge of the search area, and may be yours: {ENLARGE}."
    if _look_spread_out(leaks):
        yield (
            f"These {len(leaks)} leaks lie close together and are of like size, as the parts of one spread-out source "
            "would. If a pond, a heap or a building is there, list its outline under `sources` in survey.toml."
        )
    if abs(turn := np.degrees(answer.x.parameters[0])) > MISALIGNED:
        yield (
            f"The gas seems to travel {abs(turn):.0f}° {'anticlockwise' if turn > 0 else 'clockwise'} of the recorded "
            "wind, which is allowed for. Check the anemometer's north, and the instruments' positions."
        )


def parameters(answer: Posterior) -> dict[str, Parameter]:
    """Return what was fitted beside the sources. The transport's parameters are left out if no gas shows them."""
    data, x, fitted = answer.model.observations, answer.x, {}
    margins = ndtri(TAILS[1]) * np.sqrt(np.diag(answer.covariance)[-len(x.parameters) :])
    if any(source.kind in ("leak", "known") for source in x.sources):
        for unknown, centre, margin in zip(answer.model.transport.unknowns, x.parameters, margins, strict=True):
            values = centre + margin * np.array([0, -1, 1])
            value, *ends = (unknown.factor * (np.exp(values) if unknown.logarithmic else values)).tolist()
            fitted[unknown.name] = Parameter(value, unknown.unit, (min(ends), max(ends)))
    background, counts = data.ppm - answer.likelihood.excess, np.bincount(data.instrument)
    offsets = np.bincount(data.instrument, background)[counts > 0] / counts[counts > 0]
    return fitted | {
        "background": Parameter(float(np.median(background)), "ppm"),
        "spread of the beams' offsets": Parameter(float(np.std(offsets)), "ppm"),
        "noise in clean air": Parameter(float(np.median(answer.noise.floor)), "ppm"),
    }


def transport_parameters(model: Model, fitted: dict[str, Parameter]) -> np.ndarray:
    """Return the transport's parameters from those of a result. Any that it lacks take the centre of their prior."""
    values = model.centre.copy()
    for n, unknown in enumerate(model.transport.unknowns):
        if unknown.name in fitted:
            value = fitted[unknown.name].value / unknown.factor
            values[n] = np.log(value) if unknown.logarithmic else value
    return values


def _look_spread_out(leaks: Sequence[Leak]) -> bool:
    """Return whether there are three or more steady leaks, each with a neighbour of like size within a few radii."""

    def alike(one: Leak, other: Leak) -> bool:
        near = np.hypot(one.x - other.x, one.y - other.y) < 4 * (one.position_radius or 0)
        return one is not other and one.events is None and bool(near) and 1 / 4 < one.rate / other.rate < 4

    return len(leaks) > 2 and all(any(alike(one, other) for other in leaks) for one in leaks)


def _moment(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}"
