"""Small surveys in a temporary folder, to be saved again in other ways; and made-up results of monitoring."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from firedrake_leak.field.simulation import example_monitor
from firedrake_leak.result import DailyTotal, Event, Fit, Monitoring, Result
from firedrake_leak.survey import read_survey

DATA = Path(__file__).parent / "survey" / "data"


class Files:
    """A copy of one of the samples, and the survey that it gave before any change."""

    def __init__(self, sample, folder):
        self.sample, self.folder = DATA / sample, folder
        self.restore()
        self.clean = self.read()

    def restore(self):
        shutil.copytree(self.sample, self.folder, dirs_exist_ok=True)

    def read(self):
        return read_survey(self.folder / "survey.toml")

    def text(self, name):
        return (self.folder / name).read_text(encoding="utf-8")

    def write(self, name, content):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)

    def replace(self, name, old, new):
        assert old in self.text(name)
        self.write(name, self.text(name).replace(old, new))

    def table(self, name):
        return pd.read_csv(self.sample / f"{name}.csv")

    def save(self, name, frame, **options):
        frame.to_csv(self.folder / f"{name}.csv", index=False, **options)

    def set(self, lines):
        """Add settings at the top level."""
        self.write("survey.toml", lines + "\n" + self.text("survey.toml"))

    def options(self, table, lines="", file=None):
        """Give a table a section of its own."""
        self.replace("survey.toml", f'{table} = "{table}.csv"\n', "")
        self.write(
            "survey.toml", f'{self.text("survey.toml")}\n[{table}]\nfile = "{file or table + ".csv"}"\n{lines}\n'
        )

    def assert_unchanged(self):
        survey = self.read()
        assert (survey.name, survey.beam_names) == (self.clean.name, self.clean.beam_names)
        names = ["times"] if survey.kind == "box" else ["reading_interval", "wind_interval", "height"]
        for name in ["starts", "ends", "x", "y", "readings", "wind", *names]:
            np.testing.assert_allclose(getattr(survey, name), getattr(self.clean, name), 0, 1e-6, err_msg=name)
        return survey

    def assert_refused(self, *words):
        with pytest.raises(ValueError) as caught:
            self.read()
        message = str(caught.value)
        assert "\n" not in message and message.startswith(str(self.folder))
        for word in words:
            assert word in message.replace(str(self.folder), "")


class Logger:
    """A survey of one instrument's file: of wind, or of readings beside two days of steady wind."""

    BEAMS = "beam,x0,y0,x1,y1,z\nR1,0,0,30,40,2\nR2,0,0,80,60,2\n"
    START = pd.Timestamp("2024-06-21 10:00").timestamp()

    def __init__(self, folder):
        self.folder = folder

    def read(self, table, content, options="", top="", beams=BEAMS, wind="time,speed_m_s,from_deg"):
        if table == "readings":
            rest = ",3,250" + ",25,90" * (wind.count(",") > 2)
            (self.folder / "wind.csv").write_text(f"{wind}\n2024-06-21 00:00{rest}\n2024-06-22 00:00{rest}\n")
            top += '\nwind = "wind.csv"'
        (self.folder / "log.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        (self.folder / "beams.csv").write_text(beams, encoding="utf-8")
        search = "" if "[search]" in options else "[search]\nx = [0, 80]\ny = [0, 60]\nheight = 1"
        settings = f'gas = "CH4"\nbeams = "beams.csv"\n{top}\n{search}\n[{table}]\nfile = "log.dat"\n{options}\n'
        (self.folder / "survey.toml").write_text(settings, encoding="utf-8")
        self.survey = read_survey(self.folder)
        self.notes = " ".join(self.survey.notes)
        return self.survey

    def wind(self, *arguments, **keywords):
        """Each record's seconds after ten o'clock, its speed, and where it comes from."""
        time, east, north = self.read("wind", *arguments, **keywords).wind[["time", "east", "north"]].to_numpy().T
        bearing = np.degrees(np.arctan2(-east, -north)).round(4) % 360
        return np.column_stack([time - self.START, np.hypot(east, north), bearing]).round(4).tolist()

    def readings(self, *arguments, **keywords):
        """Each reading's seconds after ten o'clock, its beam's number, and its ppm."""
        return (
            (self.read("readings", *arguments, **keywords).readings.to_numpy() - [self.START, 0, 0]).round(4).tolist()
        )


@pytest.fixture
def logger(tmp_path):
    return Logger(tmp_path)


@pytest.fixture
def field(tmp_path):
    return Files("field-v1", tmp_path / "field")


@pytest.fixture
def box(tmp_path):
    return Files("box-v1", tmp_path / "box")


def make_monitored(survey, leaks):
    """A result of the form that `monitor` gives, made up round these leaks' events."""
    start, end = survey.wind["time"].iloc[[0, -1]] + np.array([-0.5, 0.5]) * survey.wind_interval
    times = survey.wind["time"].to_numpy()
    gaps = tuple((times[row] + 30, times[row + 1] - 30) for row in np.flatnonzero(np.diff(times) > 3600))
    calms = tuple((time, time + 3000) for time in np.arange(start + 20_000, end - 4000, 50_000))

    def found(event):
        last = min(event.end, end)
        return Event(
            event.start,
            last,
            event.rate,
            *((0.7 * size, 1.4 * size) for size in (event.rate, event.rate * (last - event.start) / 3600)),
            (event.start - 900, event.start + 300),
            (last - 300, min(last + 1800, end)),
            end_seen=last < end,
        )

    def total(first, last):
        spans = [(e.rate, min(e.end, last) - max(e.start, first)) for leak in leaks for e in leak.events]
        mass = sum(rate * max(0, seconds) / 3600 for rate, seconds in spans)
        return first, last, mass, (0.75 * mass, 1.4 * mass)

    leaks = [replace(leak, events=tuple(found(event) for event in leak.events if event.start < end)) for leak in leaks]
    leaks = [replace(leak, position_radius=3.0, hidden=tuple(sorted(gaps + calms))) for leak in leaks if leak.events]
    days = [total(day, day + 86_400) for day in np.arange(start - start % 86_400, end, 86_400)]
    days = [DailyTotal(*day, survey.wind_interval * np.diff(np.searchsorted(times, day[:2]))[0]) for day in days]
    table = survey.readings.pivot(index="time", columns="beam", values="ppm")
    fit = Fit(table.index.to_numpy(), table.to_numpy(), table.rolling(9, 1, center=True).mean().to_numpy())
    return Result.of(survey, leaks=leaks, fit=fit, monitoring=Monitoring(*total(start, end), tuple(days), gaps, calms))


@pytest.fixture(scope="session")
def monitored():
    return make_monitored


@pytest.fixture(scope="session")
def pad():
    """The survey of `example monitor`, and its leaks."""
    survey, truth = example_monitor()
    return survey, truth.leaks


@pytest.fixture(scope="session")
def first_hours():
    """A survey as it stood after so many hours."""

    def cut(survey, hours):
        end = survey.wind["time"].iloc[0] - survey.wind_interval / 2 + 3600 * hours
        return replace(survey, **{name: getattr(survey, name).query(f"time < {end}") for name in ("readings", "wind")})

    return cut
