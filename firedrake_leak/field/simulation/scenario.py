"""From a site, its leaks and its weather to a survey and its truth."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...arrays import Array, Range
from ...result import Event, Leak
from ...survey.gases import GASES, ppm_per_unit_rate
from ...survey.records import DEFAULT_WIND_HEIGHT, STANDARD_PRESSURE, STANDARD_TEMPERATURE, Equipment, FieldSurvey
from .instruments import SONIC_INTERVAL, Fault, anemometer
from .plume import Plume
from .weather import HOUR, Air, Weather, red_noise

START = 1_717_236_000.0  # 10:00 on 1 June 2024
PLACE = (45.0, 0.0)  # the latitude and longitude of the origin, where noon is at 12:00
LEAD = 1800.0  # s of wind before the survey, so that the first reading finds a grown plume
WIND_STEP, GAS_STEP = 3.0, 5.0  # s: the longest steps between the values that a mean is made of
DRIFT_TIME = 1800.0  # s: the lifetime of a change in the background
USUAL_BACKGROUND = 1.15  # relative to the cleanest air
VANE_ERROR = 3.0  # the deviation of a well set anemometer's alignment, in degrees


@dataclass(frozen=True, eq=False)
class Truth:
    """What a simulated survey was made from. As a sequence, it is its ``leaks``.

    Attributes
    ----------
    leaks, off_site
        Each with its height. Events are as they were given, whatever the gaps.
    turned
        By how many degrees the anemometer's bearings are too large.
    recorded
        The spans of time that have a record.
    air
        Columns ``time``, ``ustar``, ``obukhov``, ``speed`` and ``bearing`` (degrees): the mean state, every 2 minutes.
    signal
        For each row of the survey's readings, the ppm that came from ``leaks``.
    """

    leaks: tuple[Leak, ...]
    off_site: tuple[Leak, ...]
    faults: tuple[Fault, ...]
    weather: Weather
    turned: float
    recorded: tuple[Range, ...]
    air: pd.DataFrame
    signal: Array

    def __len__(self) -> int:
        return len(self.leaks)

    def __getitem__(self, index: int) -> Leak:
        return self.leaks[index]

    def mass(self, start: float = -math.inf, end: float = math.inf) -> float:
        """The kg that the leaks gave off between these times, while there was a record."""
        return sum(
            event.rate * max(0.0, min(end, last, event.end) - max(start, first, event.start)) / HOUR
            for leak in self.leaks
            for event in _events(leak)
            for first, last in self.recorded
        )


def intermittent(
    x: float, y: float, spells: Iterable[tuple[float, float, float]], height: float | None = None, start: float = START
) -> Leak:
    """A leak that flows in these spells, each (from, to, kg/h) in hours after ``start``."""
    events = tuple(Event(start + HOUR * begin, start + HOUR * end, rate) for begin, end, rate in spells)
    mean = HOUR * sum(event.mass for event in events) / sum(event.end - event.start for event in events)
    return Leak(x, y, mean, height=height, events=events)


def simulate(*site: Any, **options: Any) -> FieldSurvey:
    """The survey alone, for the arguments of `simulate_with_truth`."""
    return simulate_with_truth(*site, **options)[0]


def simulate_with_truth(
    starts: ArrayLike,
    ends: ArrayLike | None = None,
    leaks: Sequence[Leak] = (),
    *,
    x: Range,
    y: Range,
    height: float | Range = 0.3,
    equipment: Sequence[Equipment] = (),
    off_site: Sequence[Leak] = (),
    gas: str = "CH4",
    start: float = START,
    duration: float = HOUR,
    gaps: Sequence[Range] = (),
    weather: Weather | None = None,
    located: bool = False,
    roughness_known: bool = False,
    wind_height: float = DEFAULT_WIND_HEIGHT,
    wind_interval: float = 1.0,
    wind_columns: Collection[str] = (),
    turned: float | None = None,
    reading_interval: float = 5.0,
    noise: float = 0.03,
    drift: float = 0.03,
    offsets: float = 0.08,
    faults: Sequence[Fault] = (),
    name: str = "Simulated survey",
    seed: int = 0,
) -> tuple[FieldSurvey, Truth]:
    """Simulate a survey. For one seed, the wind and the noise are the same whatever the leaks and the faults.

    Parameters
    ----------
    starts, ends
        The beams' ends (b, 3) in metres. Where they coincide, or without ``ends``, point sensors.
    leaks, off_site
        Sources, in kg/h, in the search area and beyond it. One with ``events`` flows only in those.
    x, y, height
        The search area, and the height or range of heights that the survey states. A leak with no height of its own
        is in the middle of that.
    start, duration, gaps
        In seconds: the first record's start since 1970, the record's length, and its gaps counted from ``start``.
    located, roughness_known
        Whether the survey states its place on the globe and that its times are UTC; and the ground's roughness.
    wind_interval, reading_interval
        Each record is the mean over so many seconds. Wind at 1 s or faster is a sonic's, with its fluxes.
    wind_columns
        Which of "obukhov", "ustar" and "direction_sd" the wind record has.
    turned
        By how many degrees the anemometer's bearings are too large. By default a few, at random.
    noise, drift, offsets
        Standard deviations in ppm: of each reading, of the background that all beams share, and of each beam's zero.
    """
    points = np.atleast_2d(starts, starts if ends is None else ends)
    starts, ends = (np.array(each, dtype=float) for each in np.broadcast_arrays(*points))
    weather = weather or Weather()
    if min(reading_interval, wind_interval, weather.speed) <= 0 or duration < 2 * max(reading_interval, wind_interval):
        raise ValueError("the wind speed and the intervals must be positive, and the duration two intervals or more")
    air_rng, mast_rng, noise_rng, fault_rng, leak_rng = np.random.default_rng(seed).spawn(5)
    middle = float(np.mean(height))
    leaks, off_site = (
        tuple(replace(leak, height=middle) if leak.height is None else leak for leak in sources)
        for sources in (leaks, off_site)
    )

    step = wind_interval / math.ceil(wind_interval / WIND_STEP)
    steps = start + step * (np.arange(-math.ceil(LEAD / step), duration / step + 1) + 0.5)
    air = Air(weather, wind_height, PLACE, steps, (start, start + duration), air_rng)
    vane_error = mast_rng.normal(0, VANE_ERROR)
    turned = vane_error if turned is None else turned
    wind = anemometer(air, _middles(start, duration, wind_interval), turned, wind_columns, mast_rng)

    times = _middles(start, duration, reading_interval)
    per_rate = ppm_per_unit_rate(GASES[gas].molar_mass, STANDARD_TEMPERATURE, STANDARD_PRESSURE)
    signal, stray = (per_rate * _gas(air, sources, times, starts, ends, leak_rng) for sources in (leaks, off_site))
    ppm = USUAL_BACKGROUND * GASES[gas].clean_air + noise_rng.normal(0, offsets, len(starts)) + signal + stray
    ppm += red_noise(noise_rng, (len(times), 1), reading_interval, ((DRIFT_TIME, drift),))
    ppm += noise_rng.normal(0, noise, ppm.shape)
    for fault in faults:
        ppm[:, fault.beam] = fault.spoil(ppm[:, fault.beam], times, air, fault_rng)

    edges = start + np.concatenate([[0], *sorted(gaps), [duration]]).clip(0, duration)
    if (np.diff(edges) < 0).any():
        raise ValueError("each gap must end after it starts, and before the next")
    row, beam = np.nonzero(np.isfinite(ppm) & (np.searchsorted(edges, times) % 2 == 1)[:, None])
    survey = FieldSurvey(
        name=name,
        gas=gas,
        molar_mass=GASES[gas].molar_mass,
        beam_names=tuple(f"{'S' if same else 'B'}{n}" for n, same in enumerate((starts == ends).all(axis=1), 1)),
        starts=starts,
        ends=ends,
        readings=pd.DataFrame({"time": times[row], "beam": beam, "ppm": ppm[row, beam].round(4)}),
        wind=wind[np.searchsorted(edges, wind["time"]) % 2 == 1].reset_index(drop=True),
        temperature_measured=wind_interval <= SONIC_INTERVAL,
        reading_interval=reading_interval,
        wind_interval=wind_interval,
        x=x,
        y=y,
        height=middle,
        height_range=(float(np.min(height)), float(np.max(height))) if np.ptp(height) else None,
        wind_height=wind_height,
        roughness=weather.roughness if roughness_known else None,
        equipment=tuple(equipment),
        utc=located,
        crs=f"+proj=aeqd +lat_0={PLACE[0]:g} +lon_0={PLACE[1]:g} +datum=WGS84" if located else None,
    )
    with np.errstate(divide="ignore"):
        state = {"time": air.spells, "ustar": air.friction, "obukhov": 1 / air.stability, "speed": air.speed}
    means = pd.DataFrame(state | {"bearing": np.degrees(air.bearing) % 360})
    means = means[means["time"].between(start, start + duration)].reset_index(drop=True)
    recorded = tuple((first, last) for first, last in edges.reshape(-1, 2).tolist() if last > first)
    return survey, Truth(leaks, off_site, tuple(faults), weather, turned, recorded, means, signal[row, beam])


def _events(leak: Leak) -> tuple[Event, ...]:
    return (Event(-math.inf, math.inf, leak.rate),) if leak.events is None else leak.events


def _middles(start: float, duration: float, interval: float) -> Array:
    return start + interval * (np.arange(int(duration / interval + 1e-9)) + 0.5)


def _gas(air: Air, leaks: Sequence[Leak], times: Array, starts: Array, ends: Array, rng: np.random.Generator) -> Array:
    """Each beam's mean (t, b) over the interval round each time, in kg/h times s/m³."""
    interval = times[1] - times[0]
    each = max(2, math.ceil(interval / GAS_STEP))
    moments = (times[:, None] + interval * ((np.arange(each) + 0.5) / each - 0.5)).ravel()
    total = np.zeros((len(times), len(starts)))
    for leak in leaks:
        source = np.array([leak.x, leak.y, leak.height])
        plume = Plume(air, source, np.linalg.norm(np.vstack([starts, ends]) - source, axis=1).max())
        total += plume.concentration(_events(leak), moments, starts, ends, rng).reshape(len(times), each, -1).mean(1)
    return total
