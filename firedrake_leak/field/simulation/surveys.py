"""Field surveys with known leaks, as imperfect instruments would record them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...arrays import Array, Range
from ...result import Leak
from ...survey.gases import GASES, ppm_per_unit_rate
from ...survey.records import DEFAULT_WIND_HEIGHT, STANDARD_PRESSURE, STANDARD_TEMPERATURE, FieldSurvey
from ...survey.wind import turn
from .puffs import Air, Weather, red_noise

START = 1_717_236_000.0  # 10:00 on 1 June 2024
PUFF_STEPS = 150  # in a puff's life, which is long enough to cross the site in a lull
CROSSINGS = 2.5  # that life, in crossings of the site at the mean speed
SHORTEST_STEP = 0.5  # s
DRIFT_TIME = 1800.0  # s: the lifetime of a change in the background
USUAL_BACKGROUND = 1.15  # relative to the cleanest air
VANE_ERROR, GAIN_ERROR = 3.0, 0.03  # the deviations of an anemometer's alignment in degrees, and of its calibration


def simulate(
    starts: ArrayLike,
    ends: ArrayLike,
    leaks: Sequence[Leak] = (),
    *,
    x: Range,
    y: Range,
    height: float = 0.3,
    duration: float = 3600.0,
    reading_interval: float = 5.0,
    wind_interval: float = 1.0,
    weather: Weather | None = None,
    wind_height: float = DEFAULT_WIND_HEIGHT,
    gas: str = "CH4",
    noise: float = 0.03,
    drift: float = 0.03,
    offsets: float = 0.08,
    name: str = "Simulated survey",
    seed: int = 0,
) -> FieldSurvey:
    """Simulate a survey of steady leaks, with their rates in kg/h, by the model of `puffs`.

    Parameters
    ----------
    starts, ends
        The beams' ends (b, 3) in metres. Where they coincide, a point sensor.
    x, y, height
        The search area, and the height of the leaks.
    duration, reading_interval, wind_interval
        In seconds. Each record is the mean over its interval.
    noise, drift, offsets
        Standard deviations in ppm: of each reading, of the background that all beams share, and of each beam's zero.
    """
    starts, ends = (np.array(points, dtype=float) for points in np.broadcast_arrays(*np.atleast_2d(starts, ends)))
    weather, rng = weather or Weather(), np.random.default_rng(seed)
    if min(reading_interval, wind_interval, weather.speed) <= 0 or duration < 2 * max(reading_interval, wind_interval):
        raise ValueError("the wind speed and the intervals must be positive, and the duration two intervals or more")

    places = np.vstack([starts[:, :2], ends[:, :2], np.transpose([x, y]), *([leak.x, leak.y] for leak in leaks)])
    life = CROSSINGS * np.hypot(*np.ptp(places, axis=0)) / weather.speed
    step = max(life / PUFF_STEPS, SHORTEST_STEP)
    ages = int(np.ceil(life / step))
    lead = ages + np.ceil(max(reading_interval, wind_interval) / step)  # so that the first mean finds a grown plume
    air = Air(weather, wind_height, step * np.arange(-lead, duration / step + 1), rng)
    wind = _anemometer(air, duration, wind_interval, rng)

    ppm = USUAL_BACKGROUND * GASES[gas].clean_air + rng.normal(0, offsets, len(starts))
    ppm = ppm + red_noise(rng, (len(air.times), 1), step, ((DRIFT_TIME, drift),))
    per_rate = ppm_per_unit_rate(GASES[gas].molar_mass, STANDARD_TEMPERATURE, STANDARD_PRESSURE)
    for leak in leaks:
        ppm += leak.rate * per_rate * air.dilution(np.array([leak.x, leak.y, height]), starts, ends, ages)
    times, ppm = _means(air.times, ppm, duration, reading_interval)
    ppm += rng.normal(0, noise, ppm.shape)
    row, beam = np.indices(ppm.shape).reshape(2, -1)

    return FieldSurvey(
        name=name,
        gas=gas,
        molar_mass=GASES[gas].molar_mass,
        beam_names=tuple(f"B{number + 1}" for number in range(len(starts))),
        starts=starts,
        ends=ends,
        readings=pd.DataFrame({"time": times[row], "beam": beam, "ppm": ppm.ravel().round(4)}),
        wind=wind,
        reading_interval=reading_interval,
        wind_interval=wind_interval,
        x=x,
        y=y,
        height=height,
        wind_height=wind_height,
    )


def random_survey(
    seed: int, n_leaks: int | None = None, rate: float | None = None, **options: Any
) -> tuple[FieldSurvey, list[Leak]]:
    """A survey of a random site in random weather, and its leaks: one or two, unless ``n_leaks`` says otherwise.

    The site is a square of 50 to 150 m, turned any way. A laser near one corner looks at six to nine mirrors along
    the far sides. Leaks lie in the middle three fifths, and have 0.5 to 3 kg/h unless their ``rate`` is given.
    ``options`` go to `simulate`.
    """
    rng = np.random.default_rng([seed, 1])
    side, mirrors = rng.uniform(50, 150), rng.integers(6, 10)
    angles = np.radians(np.linspace(8, 82, mirrors) + rng.uniform(-3, 3, mirrors))
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    corners = np.vstack([[0.05, 0.05], 0.05 + rays / rays.max(axis=1)[:, None] * rng.uniform(0.7, 0.9, (mirrors, 1))])
    turned = np.column_stack(turn(corners[:, 0] - 0.5, corners[:, 1] - 0.5, 90.0 * rng.integers(4)))
    points = np.column_stack([side * (turned + 0.5), np.full(mirrors + 1, rng.uniform(1.3, 2.2))])
    weather = Weather(
        speed=rng.uniform(2, 6),
        direction=rng.uniform(0, 360),
        veer=rng.choice([-1, 1]) * rng.uniform(60, 180),
        roughness=np.exp(rng.uniform(np.log(0.01), np.log(0.08))),
        mixing=np.exp(rng.uniform(np.log(0.7), np.log(1.6))),
    )
    count = rng.integers(1, 3) if n_leaks is None else n_leaks
    leaks = [Leak(x, y, rate or rng.uniform(0.5, 3)) for x, y in (side * rng.uniform(0.2, 0.8, (count, 2))).tolist()]
    options = {"x": (0.0, side), "y": (0.0, side), "weather": weather, "name": f"Random survey {seed}", **options}
    return simulate(points[0], points[1:], leaks, seed=seed, **options), leaks


def example_field(seed: int = 0) -> tuple[FieldSurvey, list[Leak]]:
    """An hour's survey of a yard with two leaks, by two lasers and a point sensor; and the leaks."""
    mirrors = [(10, 55), (35, 58), (62, 55), (75, 32), (72, 6), (4, 40), (22, 4), (48, 2)]
    starts = [(2, 2, 1.6)] * 5 + [(78, 58, 1.6)] * 3 + [(40, 45, 1.5)]
    ends = [(x, y, 1.6) for x, y in mirrors] + [(40, 45, 1.5)]
    leaks = [Leak(26, 34, 2.0), Leak(55, 20, 0.8)]
    name = "Example yard (simulated)"
    return simulate(starts, ends, leaks, x=(0, 80), y=(0, 60), weather=Weather(veer=180), name=name, seed=seed), leaks


def _anemometer(air: Air, duration: float, interval: float, rng: np.random.Generator) -> pd.DataFrame:
    """The wind at one place, as a slightly misaligned and miscalibrated instrument records it."""
    times, wind = _means(air.times, air.local_wind() * rng.normal(1, GAIN_ERROR), duration, interval)
    east, north = turn(wind[:, 0], wind[:, 1], rng.normal(0, VANE_ERROR))
    frame = pd.DataFrame({"time": times, "east": east.round(3), "north": north.round(3), "up": wind[:, 2].round(3)})
    return frame.assign(temperature=STANDARD_TEMPERATURE, pressure=STANDARD_PRESSURE)


def _means(times: Array, values: Array, duration: float, interval: float) -> tuple[Array, Array]:
    """The times at the middles of successive intervals from `START` on, and each column's means over them."""
    step = times[1] - times[0]
    edges = interval * (np.arange(int(duration / interval + 1e-9) + 1) - 0.5)
    integrals = [np.interp(edges, times + step / 2, step * np.cumsum(column)) for column in values.T]
    return START + edges[:-1] + interval / 2, np.diff(integrals).T / interval
