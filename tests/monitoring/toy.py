"""A toy site and a toy inversion, for testing all that surrounds the real one.

Leak A shows in sensor A alone and leak B in sensor B, at 1 ppm for 1 kg/h in any wind. Sensors C and D see clean air.
The inversion reads its events off the rows that it is given, so whatever the monitor withholds from it is missed.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from firedrake_leak import report, spans
from firedrake_leak.monitoring import analysis
from firedrake_leak.result import DailyTotal, Event, Fit, Leak, Monitoring, Result
from firedrake_leak.survey import FieldSurvey

HOUR, DAY = 3600.0, 86_400.0
START = pd.Timestamp("2024-06-01", tz="UTC").timestamp()
PLACES = {"A": (20.0, 20.0), "B": (80.0, 70.0)}
SENSORS = {"A": (10, 10), "B": (90, 80), "C": (10, 80), "D": (90, 10)}
BACKGROUND, NOISE = 2.0, 0.01  # ppm
SETTINGS = """\
gas = "CH4"
wind_height = 2.0
beams = "beams.csv"
readings = "logs/gas-*.csv"
wind = "logs/wind-*.csv"
{top}
[search]
x = [0, 100]
y = [0, 90]
height = 1
{more}
"""


def tables(hours, events=(), step=600.0, start=START):
    """Wide readings and wind for so many hours. Each of ``events`` is (leak, from, to, kg/h), in hours."""
    times = start + step * (np.arange(round(hours * HOUR / step)) + 0.5)
    noise = np.random.default_rng(0).normal(size=(len(times), len(SENSORS) + 2))
    readings = pd.DataFrame(BACKGROUND + NOISE * noise[:, 2:], columns=list(SENSORS)).round(5)
    for name, first, last, rate in events:
        readings.loc[(times > start + HOUR * first) & (times < start + HOUR * last), name] += rate
    wind = pd.DataFrame({"speed_m_s": 3 + 0.3 * noise[:, 0], "from_deg": 180 + 30 * noise[:, 1]}).round(3)
    return readings.assign(time=times), wind.assign(time=times)


def survey_of(readings, wind, **changes):
    """The survey of these tables, with no files."""
    long = readings.melt("time", var_name="beam", value_name="ppm").dropna()
    long = long.assign(beam=long["beam"].map(list(SENSORS).index)).sort_values(["time", "beam"], ignore_index=True)
    velocity = -wind["speed_m_s"] * np.exp(1j * np.radians(90 - wind["from_deg"]))
    air = {"east": np.real(velocity), "north": np.imag(velocity), "up": np.nan, "temperature": 288.0, "pressure": 1e5}
    points, step = np.array([(*place, 2.0) for place in SENSORS.values()]), float(np.median(np.diff(wind["time"])))
    survey = FieldSurvey(
        name="Toy",
        beam_names=tuple(SENSORS),
        starts=points,
        ends=points,
        x=(0.0, 100.0),
        y=(0.0, 90.0),
        readings=long,
        wind=pd.DataFrame({"time": wind["time"].to_numpy(), **air}),
        reading_interval=step,
        wind_interval=step,
        height=1.0,
        utc=True,
    )
    return replace(survey, **changes)


def write(folder, readings, wind, hours_a_file=24, top="", more="", beams=SENSORS, zone=None):
    """Write the survey's files, but none that is there already with the same text. Stamps are local in a ``zone``."""
    folder = Path(folder)
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    texts = {"survey.toml": SETTINGS.format(top=top, more=more)}
    texts["beams.csv"] = "beam,x,y,z\n" + "".join(f"{name},{x},{y},2\n" for name, (x, y) in beams.items())
    for kind, table in [("gas", readings), ("wind", wind)]:
        stamps = pd.to_datetime(table["time"], unit="s", utc=True)
        stamps = stamps.dt.tz_convert(zone).dt.strftime("%Y-%m-%d %H:%M:%S") if zone else stamps
        for number, rows in table.assign(time=stamps).groupby(table["time"] // (HOUR * hours_a_file)):
            texts[f"logs/{kind}-{number:07.0f}.csv"] = rows.set_index("time").to_csv()
    for name, text in texts.items():
        if not (folder / name).exists() or (folder / name).read_text() != text:
            (folder / name).write_text(text)


def follow(survey, memory, *, known, keep, progress, comm):
    """An event for each run of readings at one level above the background. Rates grow with the anemometer's height."""
    step, rows = survey.reading_interval, survey.readings
    recorded = spans.covered_by(np.unique(rows["time"]), step, step / 2)
    start, end = recorded[0][0], recorded[-1][1]
    leaks = []
    for name, place in PLACES.items():
        own = rows[[survey.beam_names[beam][0] == name for beam in rows["beam"]]]
        seen = spans.covered_by(own["time"].to_numpy(), step, step / 2)
        excess = (own["ppm"] - BACKGROUND) * survey.wind_height / 2
        runs = ((excess.diff().abs() > 0.2) | (own["time"].diff() > 1.5 * step)).cumsum()
        events = []
        for first, last, rate in own.assign(ppm=excess).groupby(runs).agg(SPAN).itertuples(index=False):
            if rate > 0.2:
                first, last = first - step / 2, last + step / 2
                mass, (before, after) = rate * (last - first) / HOUR, spans.contains(seen, [first - 1, last + 1])
                bounds = (0.8 * rate, 1.25 * rate), (0.8 * mass, 1.25 * mass), (first, first), (last, last)
                events.append(Event(first, last, rate, *bounds, bool(before), bool(after)))
        if events:
            hidden = spans.minus([(start, end)], seen)
            leaks.append(Leak(*place, events[-1].rate, position_radius=3.0, events=tuple(events), hidden=hidden))

    def total(first, last):
        mass = sum(e.rate * max(0, min(e.end, last) - max(e.start, first)) / HOUR for x in leaks for e in x.events)
        return first, last, mass, (0.8 * mass, 1.25 * mass)

    edges = np.clip(DAY * np.arange(start // DAY, np.ceil(end / DAY) + 1), start, end)
    seconds = spans.lengths_between(recorded, edges)
    days = tuple(DailyTotal(*total(a, b), each) for a, b, each in zip(edges[:-1], edges[1:], seconds, strict=True))
    gaps = spans.minus([(start, end)], recorded)
    wide = rows.pivot(index="time", columns="beam", values="ppm").reindex(columns=range(len(survey.beam_names)))
    fit = Fit(wide.index.to_numpy(), wide.to_numpy(), wide.where(wide > BACKGROUND + 0.2, BACKGROUND).to_numpy())
    result = Result.of(survey, leaks=leaks, fit=fit, monitoring=Monitoring(*total(start, end), days, gaps, gaps))
    return result, {"rows": np.array(len(survey.wind))}


SPAN = {"time": ["min", "max"], "ppm": "mean"}


def predict(survey, leak):
    """The ppm that 1 kg/h gives."""
    name = next(name for name, place in PLACES.items() if place == (leak.x, leak.y))
    return np.array([each[0] == name for each in survey.beam_names], dtype=float)[survey.readings["beam"].to_numpy()]


def install(monkeypatch):
    """Put the toy in the inversion's place, and draw no pictures. Return a list of each call's span and memory."""
    calls = []

    def recorded(survey, memory, **options):
        calls.append(((survey.wind["time"].iloc[[0, -1]] - START).to_numpy() / HOUR, memory))
        return follow(survey, memory, **options)

    monkeypatch.setattr(analysis, "_follow", recorded)
    monkeypatch.setattr(analysis, "_predict", predict)
    for module in (report.folder, report.pages):
        monkeypatch.setattr(module, "to_png", lambda *arguments: b"")  # the pictures have tests of their own
    return calls


def events_of(result):
    """Each event's id, its leak's id, its start and end in hours, and its rate."""
    rows = [
        (e.id, leak.id, *np.subtract([e.start, e.end], START) / HOUR, e.rate)
        for leak in result.leaks
        for e in leak.events
    ]
    return sorted((*row[:2], *(round(float(value), 1) for value in row[2:])) for row in rows)
