"""Can `monitor` be left alone? A simulated year of hourly files, and real releases that are fed to it hour by hour.

Usage: python -m benchmarks unattended [year [DAYS [SECONDS_OF_A_MEAN]] | delays]
"""

import contextlib
import io
import json
import shutil
import time
from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import firedrake_leak as leak
from firedrake_leak.cli import main
from firedrake_leak.cli.monitor import alerts_of, lapses_of

from .measuring import CASES, in_new_process, print_table, run_parts

HOUR, DAY = 3600.0, 86_400.0
ZONE = "Europe/Paris"
START = pd.Timestamp("2024-01-01", tz=ZONE).timestamp()
SENSORS = {"S1": (4, 4), "S2": (50, 2), "S3": (96, 4), "S4": (96, 76), "S5": (50, 78), "S6": (4, 76), "S2b": (98, 40)}
PLACES = [(31, 27), (62, 52)]
BLOCK, RUN_EVERY, KEPT = 10, 38, 365  # days: simulated at once, between two runs, and for which logs are kept
SETTINGS = """\
name = "A simulated year"
gas = "CH4"
wind_height = 2.0
timezone = "{zone}"
beams = "beams.csv"
[search]
x = [0, 100]
y = [0, 80]
height = 1.0
[readings]
file = "logs/gas-*.csv"
interval = {step}
[wind]
file = "logs/wind-*.csv"
interval = {step}
[[monitoring.sensor_changes]]
sensor = "S2"
moved = {moved}
to = "S2b"
"""
LEVEL, GRACE = 0.2, 1200.0  # the alert level in kg/h, and the seconds after a release in which an alert is still of it


def simulated(days: int, step: float) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """Readings, wind and the site's true rate, by their times in UTC.

    Two leaks flow for two hours to ten days at a time. The power fails twice, S5 is dead for a week, the vane sticks
    for a day, and S2 moves halfway.
    """
    from firedrake_leak.field.simulation import Weather, intermittent, simulate

    rng, leaks = np.random.default_rng(0), []
    for place in PLACES:
        lengths = np.c_[rng.exponential(200, days), np.exp(rng.uniform(np.log(2), np.log(240), days))]
        events = [(*times, rng.uniform(0.5, 5)) for times in np.ceil(lengths).cumsum().reshape(-1, 2)]
        leaks.append(intermittent(*place, events, 1.0, START))
    parts = []
    for first in range(0, days, BLOCK):
        start, end = START + DAY * first, START + DAY * min(first + BLOCK, days)
        flowing = [replace(x, events=tuple(e for e in x.events if e.end > start and e.start < end)) for x in leaks]
        survey = simulate(
            [(*place, 2.0) for place in SENSORS.values()],
            leaks=[each for each in flowing if each.events],
            weather=Weather(direction=rng.uniform(0, 360), veer=0, changeable=True),
            x=(0, 100),
            y=(0, 80),
            height=1.0,
            start=start,
            duration=end - start,
            seed=first,
            reading_interval=step,
            wind_interval=step,
            wind_columns=["direction_sd"],
            turned=2.0,
            offsets=0.0,
        )
        parts.append((survey.readings.pivot(index="time", columns="beam", values="ppm"), survey.wind.set_index("time")))
    readings, air = (pd.concat(tables) for tables in zip(*parts, strict=True))
    readings.columns, velocity = list(SENSORS), air["east"] + 1j * air["north"]
    wind = pd.DataFrame({"speed_m_s": abs(velocity), "from_deg": (270 - np.angle(velocity, deg=True)) % 360})
    wind["direction_sd_deg"] = np.degrees(air["direction_sd"])
    times = readings.index.to_numpy()
    rate = sum(e.rate * ((times > e.start) & (times < e.end)) for each in leaks for e in each.events)

    def during(share: float, length: float) -> np.ndarray:
        first = START + DAY * round(share * days)
        return (times > first) & (times < first + DAY * length)

    readings["S2"] = readings["S2"].mask(during(0.5, days), readings.pop("S2b"))
    readings.loc[during(0.3, 7), "S5"] = np.nan
    wind.loc[during(0.7, 1), "from_deg"] = 123.0
    powered = ~during(0.2, 2.3) & ~during(0.6, 0.4)
    return readings[powered], wind[powered].round(3), pd.Series(rate, readings.index)[powered & ~during(0.7, 1)]


def write_logs(folder: Path, tables: list[pd.DataFrame], start: float, end: float) -> None:
    """A file of each table for each of these hours, stamped by the site's own clock."""
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    for kind, table in zip(("gas", "wind"), tables, strict=True):
        rows = table[(table.index > start) & (table.index < end)]
        stamps = pd.to_datetime(rows.index, unit="s", utc=True).tz_convert(ZONE).strftime("%Y-%m-%d %H:%M:%S")
        for hour, own in rows.set_axis(stamps).groupby(rows.index // HOUR):
            own.to_csv(folder / "logs" / f"{kind}-{hour:.0f}.csv", index_label="time")


def run(folder: str) -> dict:
    """One run of the command."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(errors := io.StringIO()):
        if main(["monitor", folder, "--out", f"{folder}/out"]):
            raise RuntimeError(errors.getvalue())
    return {"whole": time.process_time()}


def year(days: int = 380, step: int = 3600) -> None:
    """Follow the year, compare its figures with its truth, and time a further hour beside one on two days' record."""
    *tables, rate = simulated(days, step)
    with TemporaryDirectory() as scratch:
        follow_year(Path(scratch), tables, rate, days, step)


def follow_year(scratch: Path, tables: list[pd.DataFrame], rate: pd.Series, days: int, step: int) -> None:
    """The work of `year`, in this folder."""
    long, short, end = scratch / "year", scratch / "days", START + DAY * days
    long.mkdir()
    moved = pd.Timestamp(START + DAY * round(days / 2), unit="s", tz="UTC").isoformat()
    (long / "survey.toml").write_text(SETTINGS.format(zone=ZONE, step=step, moved=moved))
    (long / "beams.csv").write_text("beam,x,y,z\n" + "".join(f"{n},{x},{y},2\n" for n, (x, y) in SENSORS.items()))
    shutil.copytree(long, short)
    for start in np.arange(START, end, DAY * RUN_EVERY):
        last = min(start + DAY * RUN_EVERY, end - HOUR)
        write_logs(long, tables, start, last)
        for file in (long / "logs").iterdir():
            if HOUR * int(file.stem.partition("-")[2]) < last - DAY * min(KEPT, 0.96 * days):
                file.unlink()
        in_new_process(run, str(long))
    write_logs(short, tables, end - 2 * DAY, end - HOUR)
    in_new_process(run, str(short))
    for folder in (long, short):
        write_logs(folder, tables, end - HOUR, end)
    costs = [in_new_process(run, str(folder)) for folder in (short, long)]
    compare(leak.Result.load(long / "out"), rate, step)
    names = {"whole": "CPU seconds", "seconds": "the same, less the imports", "megabytes": "peak MB"}
    rows = [
        (name, *(f"{x[key]:.3g}" for x in costs), f"{costs[1][key] / costs[0][key]:.2f}") for key, name in names.items()
    ]
    print_table(["a further hour", "on two days", f"on {days} days", "ratio"], rows)


def compare(result: leak.Result, rate: pd.Series, step: float) -> None:
    """The result's rolling means and mass beside those that pandas gets from the true rates in recorded time."""
    daily = rate.set_axis(pd.to_datetime(rate.index, unit="s", utc=True).tz_convert(ZONE)).resample("D").mean()
    table, rows = result.to_frame("rolling"), []
    for days in (7, 90):
        true = daily.rolling(days, min_periods=1).mean().to_numpy()[: len(table)]
        found, low, high = (table[f"mean_{days}_day{end}_kg_h"].to_numpy() for end in ("", "_low", "_high"))
        if (given := np.isfinite(found)).any():
            inside, flowed = ((low <= true) & (true <= high))[given], given & (true > 0)
            ratios = np.quantile(found[flowed] / true[flowed], [0.5, 0.05, 0.95])
            rows.append(
                (f"{days}-day means", f"{inside.sum()} of {len(inside)}", "{:.2f} ({:.2f} to {:.2f})".format(*ratios))
            )
    mass, record = rate.sum() * step / HOUR, result.monitoring
    inside = record.mass_interval[0] <= mass <= record.mass_interval[1]
    rows.append(("the whole mass", "yes" if inside else "no", f"{record.mass / mass:.2f}"))
    print_table(["figure", "truth inside its interval", "over the truth: median (5 to 95 %)"], rows)
    print(
        f"{len(result.leaks)} leaks for {len(PLACES)}, and {sum(len(each.events) for each in result.leaks)} events.\n"
    )


def delays() -> None:
    """Feed METEC's four days hour by hour. How late is each alert, and which were false or withdrawn?"""
    case = CASES / "metec-days"
    if not case.is_dir():
        print(f"The delays are skipped: {case} is absent.\n")
        return
    truth, runs = json.loads((case / "truth.json").read_text()), list(hourly_runs(leak.read_survey(case)))

    def seconds(stamp: str) -> float:
        return datetime.fromisoformat(stamp).timestamp()

    def when(time: float) -> str:
        return f"{pd.Timestamp(time, unit='s'):%d %b %H:%M}".lstrip("0")

    releases = [(each, event) for each in truth["leaks"] for event in each.get("events", [each])]
    times = [(seconds(event["start"]), seconds(event["end"])) for _, event in releases]
    rows = []
    for (start, end), (source, event) in sorted(zip(times, releases, strict=True), key=lambda pair: pair[0]):
        of_it = ((now, x) for now, alerts, _ in runs for x, e in alerts if e.start < end and e.end > start + GRACE / 4)
        now, found = next(of_it, (None, None))
        told = (
            ("no alert", "")
            if now is None
            else (
                f"{(now - start) / 60:.0f}",
                f"{abs(complex(found.x - source['x'], found.y - source['y'])):.0f} ({found.position_radius:.0f})",
            )
        )
        rows.append((when(start), f"{(end - start) / 60:.0f}", f"{event['rate']:.2f}", *told))
    print_table(["release (UTC)", "minutes", "kg/h", "delay (min)", "metres off then (radius)"], rows)

    gas = times + [tuple(map(seconds, span)) for span in truth.get("unlogged_gas", [])]
    final, rows = {event.id for each in runs[-1][2].leaks for event in each.events}, {}
    for now, alerts, result in runs:
        for _, event in alerts:
            false = not any(event.start < end + GRACE and event.end > start for start, end in gas)
            if false or event.id not in final:
                fate = ", ".join(["false"] * false + ["withdrawn"] * (event.id not in final))
                rows.setdefault(event.id, (when(now), f"event {event.id}, {event.counted_rate:.2g} kg/h", fate))
        if result.monitoring.unexplained_gas and not alerts:
            false = not any(now - HOUR - GRACE < end and now > start for start, end in gas)
            rows[now] = when(now), "unexplained gas", "false" if false else "true"
    print_table(["first alert", "of", "which was"], list(rows.values()))

    counts = Counter()
    for now, _, result in runs:
        status = 3 if any(alerts_of(result, LEVEL)) else 4 if any(lapses_of(result, LEVEL)) else 0
        lately = any(start < now < end + HOUR + GRACE for start, end in gas)
        counts[0 if any(start < now < end for start, end in times) else 1 if lately else 2, status] += 1
    states = "a release is flowing", "unlogged gas is flowing, or gas has lately stopped", "no gas"
    rows = [(state, *(counts[n, status] for status in (3, 4, 0))) for n, state in enumerate(states)]
    print_table(["at the time of the run", "alert", "not watched", "exit status 0"], rows)
    print(f"Total rate: {runs[-1][2].total_rate:.2f} kg/h.\n")


def hourly_runs(survey):
    """For each hour: its end, the leaks and events that alert then, and the result. No report is written."""
    from mpi4py import MPI

    from firedrake_leak import monitoring
    from firedrake_leak.health.clocks import between

    folder, times = monitoring.Folder(None), survey.readings["time"]
    for now in HOUR * np.arange(times.iloc[0] // HOUR + 1, times.iloc[-1] // HOUR + 2):
        start = monitoring.begin(folder, between(survey, (-np.inf, now)))
        result, folder.history, folder.memory = monitoring.update(folder, start, None, lambda *_: None, MPI.COMM_WORLD)
        yield now, [pair for pair in result.flowing() if pair[1].counted_rate > LEVEL], result


if __name__ == "__main__":
    run_parts(__doc__, year, delays)
