"""Simulated sites: the examples, and random ones for tests and benchmarks."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...result import Leak
from ...survey.records import Equipment, FieldSurvey
from .instruments import FAULTS, WIND_COLUMNS, Fault
from .scenario import START, Truth, intermittent, simulate_with_truth
from .weather import DAY, HOUR, Weather

MIDNIGHT = START - START % DAY
#: What a survey needs for each source of stability.
STABILITY: dict[str, dict[str, Any]] = {
    "columns": {"wind_interval": 60.0, "wind_columns": WIND_COLUMNS},
    "sonic": {"wind_interval": 1.0},
    "sun": {"wind_interval": 60.0, "located": True},
    "none": {"wind_interval": 60.0},
}
HEIGHTS = (0.3, 5.0)  # m: the range that a random survey states, if it does not know
APART = 0.2  # of the site's side: the least distance between random leaks
MOST_LEAKS = 5  # so that there is always room for the next
TURNED_SHARE, MOST_TURNED = 0.25, 20.0  # of anemometers that were set up badly, and by up to how many degrees


def example_field(seed: int = 0) -> tuple[FieldSurvey, Truth]:
    """An hour's survey of a yard with two leaks, by two lasers and a point sensor."""
    mirrors = [(10, 55), (35, 58), (62, 55), (75, 32), (72, 6), (4, 40), (22, 4), (48, 2)]
    starts = [(2, 2, 1.6)] * 5 + [(78, 58, 1.6)] * 3 + [(40, 45, 1.5)]
    ends = [(x, y, 1.6) for x, y in mirrors] + [(40, 45, 1.5)]
    leaks = [Leak(26, 34, 2.0), Leak(55, 20, 0.8)]
    return simulate_with_truth(
        starts,
        ends,
        leaks,
        x=(0, 80),
        y=(0, 60),
        start=START - 0.5,  # so that the time stamps are whole seconds
        weather=Weather(veer=180),
        name="Example yard (simulated)",
        seed=seed,
    )


def example_monitor(seed: int = 0) -> tuple[FieldSurvey, Truth]:
    """Three days of ten sensors round a pad, with a power cut. One leak returns, and one steps up and still flows."""
    fence = [(4, 4), (35, 2), (66, 2), (96, 4), (98, 40), (96, 76), (66, 78), (35, 78), (4, 76), (2, 40)]
    equipment = [
        Equipment("Wellhead", 30, 28, 1, 3),
        Equipment("Separator", 68, 30, 1.5, 4),
        Equipment("Tank", 52, 55, 3, 5),
    ]
    leaks = [
        intermittent(31, 27, [(9, 13, 2.0), (38, 41, 1.5)], 1.0, MIDNIGHT),
        intermittent(53, 56, [(58, 65, 1.0), (65, 72, 3.0)], 3.0, MIDNIGHT),
    ]
    return simulate_with_truth(
        [(x, y, 2.0) for x, y in fence],
        leaks=leaks,
        x=(0, 100),
        y=(0, 80),
        height=(0.5, 4.0),
        equipment=equipment,
        start=MIDNIGHT,
        duration=3 * DAY,
        gaps=[(26 * HOUR, 29 * HOUR)],
        weather=Weather(veer=0, obukhov=None, changeable=True),
        reading_interval=60,
        name="Example pad (simulated)",
        seed=seed,
        **STABILITY["sun"],
    )


def random_survey(
    seed: int,
    n_leaks: int | None = None,
    rate: float | None = None,
    *,
    layout: str | None = None,
    stability: str | None = None,
    height_known: bool | None = None,
    n_faults: int = 0,
    n_off_site: int = 0,
    **options: Any,
) -> tuple[FieldSurvey, Truth]:
    """A survey of steady leaks on a random site, in random weather and at any hour. What is None is drawn too.

    The site is a square of 50 to 150 m. Leaks lie in its middle three fifths. One anemometer in four is up to 20° out.

    Parameters
    ----------
    n_leaks, rate
        One to three leaks, of 0.5 to 3 kg/h.
    layout
        "beams": an hour of a laser near one corner, with six to nine mirrors along the far sides. Or "points": four
        hours of one-minute means from eight to twelve sensors round the edge.
    stability
        The best source of it that the survey has: a key of `STABILITY`.
    height_known
        Whether all leaks are at one stated height, or anywhere in a stated range.
    n_faults, n_off_site
        How many sensors have a quirk, and how many sources of 5 to 20 kg/h lie 2 to 4 sides upwind.
    options
        They go to `simulate_with_truth`, and replace what is drawn.
    """
    site_rng, leak_rng, quirk_rng = np.random.default_rng([seed, 1]).spawn(3)
    side, site = _site(site_rng, layout, stability, height_known)
    site |= options
    drawn, weather = int(leak_rng.integers(1, 4)), site["weather"]
    places = _places(leak_rng, drawn if n_leaks is None else n_leaks, side, site["height"])
    leaks = [Leak(x, y, rate or leak_rng.uniform(0.5, 3), height=z) for x, y, z in places]
    quirks = _quirks(quirk_rng, n_faults, n_off_site, side, len(site["ends"]), weather)
    site.setdefault("name", f"Random survey {seed}")
    return simulate_with_truth(leaks=leaks, seed=seed, **quirks | site)


def random_record(
    seed: int,
    days: float = 7.0,
    n_leaks: int = 3,
    *,
    layout: str = "points",
    stability: str = "sun",
    height_known: bool | None = None,
    n_faults: int = 0,
    n_off_site: int = 0,
    **options: Any,
) -> tuple[FieldSurvey, Truth]:
    """Days of one-minute means from midnight, in changeable weather, on a site like that of `random_survey`.

    Each leak flows at least once, and then about every other day: for 1 to 12 hours, at 0.5 to 5 kg/h. One time in
    four its rate steps halfway, by a factor of 3. Leaks take no heed of each other, so their events may overlap.
    """
    site_rng, leak_rng, quirk_rng = np.random.default_rng([seed, 2]).spawn(3)
    side, site = _site(site_rng, layout, stability, height_known)
    weather = replace(site["weather"], veer=0.0, changeable=True)
    site |= {"start": MIDNIGHT, "duration": days * DAY, "reading_interval": 60.0, "weather": weather} | options
    places = _places(leak_rng, n_leaks, side, site["height"])
    leaks = [intermittent(x, y, _spells(leak_rng, 24 * days), z, site["start"]) for x, y, z in places]
    quirks = _quirks(quirk_rng, n_faults, n_off_site, side, len(site["ends"]), site["weather"])
    site.setdefault("name", f"Random record {seed}")
    return simulate_with_truth(leaks=leaks, seed=seed, **quirks | site)


def _site(
    rng: np.random.Generator, layout: str | None, stability: str | None, height_known: bool | None
) -> tuple[float, dict[str, Any]]:
    """The side of a random site, and the arguments of `simulate_with_truth` that describe it."""
    side = rng.uniform(50, 150)
    # All three are drawn even if they are given, so that the rest of the site depends on the seed alone.
    any_layout, any_source, known = rng.choice(["beams", "points"]), rng.choice(list(STABILITY)), rng.random() < 0.5
    known = known if height_known is None else height_known
    weather = Weather(
        speed=rng.uniform(2, 6),
        direction=rng.uniform(0, 360),
        veer=rng.choice([-1, 1]) * rng.uniform(60, 180),
        roughness=_log_uniform(rng, 0.01, 0.08),
        obukhov=None,
        cloud=rng.uniform(0, 1),
        dryness=rng.uniform(0.15, 0.55),
    )
    height, turned = round(rng.uniform(0.3, 2), 1), rng.uniform(-MOST_TURNED, MOST_TURNED)
    site = {
        "x": (0.0, side),
        "y": (0.0, side),
        "height": height if known else HEIGHTS,
        "weather": weather,
        "start": MIDNIGHT + HOUR * rng.integers(24),
        "turned": turned if rng.random() < TURNED_SHARE else None,
    }
    sensors = {"beams": _fan, "points": _fence}[layout or str(any_layout)]
    return side, site | STABILITY[stability or str(any_source)] | sensors(rng, side)


def _fan(rng: np.random.Generator, side: float) -> dict[str, Any]:
    mirrors = rng.integers(6, 10)
    rays = np.exp(1j * np.radians(np.linspace(8, 82, mirrors) + rng.uniform(-3, 3, mirrors)))
    places = np.append(0, rays / np.maximum(rays.real, rays.imag) * rng.uniform(0.7, 0.9, mirrors)) - 0.45 * (1 + 1j)
    points = _points(places * 1j ** rng.integers(4), side, rng.uniform(1.3, 2.2))
    return {"starts": points[0], "ends": points[1:]}


def _fence(rng: np.random.Generator, side: float) -> dict[str, Any]:
    count = rng.integers(8, 13)
    rays = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count) + rng.random()) / count)
    places = rays / np.maximum(abs(rays.real), abs(rays.imag)) * rng.uniform(0.4, 0.5, count)
    points = _points(places, side, rng.uniform(1.5, 2.5))
    return {"starts": points, "ends": points, "duration": 4 * HOUR, "reading_interval": 60.0}


def _points(places: np.ndarray, side: float, height: float) -> Array:
    """Points (n, 3) from complex places, in sides from the site's middle."""
    return np.column_stack([side * (places.real + 0.5), side * (places.imag + 0.5), np.full(len(places), height)])


def _places(rng: np.random.Generator, count: int, side: float, height: float | tuple) -> list[list[float]]:
    if count > MOST_LEAKS:
        raise ValueError(f"a random site has room for {MOST_LEAKS} leaks, not {count}")
    places: list[list[float]] = []
    while len(places) < count:
        x, y = (side * rng.uniform(0.2, 0.8, 2)).tolist()
        if all(np.hypot(x - other[0], y - other[1]) > APART * side for other in places):
            places.append([x, y, rng.uniform(np.min(height), np.max(height))])
    return places


def _spells(rng: np.random.Generator, hours: float) -> list[tuple[float, float, float]]:
    spells, begin = [], rng.uniform(0, min(48, 0.8 * hours))
    while begin < hours:
        end, rate = min(begin + _log_uniform(rng, 1, 12), hours), _log_uniform(rng, 0.5, 5)
        middle, stepped = (begin + end) / 2, 3 * rate if rate < 1.6 else rate / 3
        spells += [(begin, middle, rate), (middle, end, stepped)] if rng.random() < 0.25 else [(begin, end, rate)]
        begin = end + 3 + rng.exponential(40)
    return spells


def _quirks(
    rng: np.random.Generator, n_faults: int, n_off_site: int, side: float, beams: int, weather: Weather
) -> dict[str, Any]:
    """Faults and sources off the site, at bearings from which the wind will blow."""

    def bearing() -> float:
        return weather.direction + weather.veer * rng.uniform(-0.4, 0.4)

    faults = []
    for beam in rng.choice(beams, n_faults, replace=False).tolist():
        kind = FAULTS[rng.integers(len(FAULTS))]
        faults.append(Fault(kind, beam, _log_uniform(rng, 0.2, 1) * (20 if kind == "spikes" else 1), bearing()))
    places = np.array([rng.uniform(2, 4) * 1j * np.exp(-1j * np.radians(bearing())) for _ in range(n_off_site)])
    sources = [Leak(x, y, rng.uniform(5, 20), height=z) for x, y, z in _points(places, side, 1.0).tolist()]
    return {"faults": faults, "off_site": sources}


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
