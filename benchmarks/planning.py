"""Planned layouts: against others by the simulator, against what `monitor` then takes, beside chama, and their cost.

    python -m benchmarks planning [layouts] [buildings] [promises] [metec] [chama] [speed]

With no name it runs them all.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from bisect import bisect_left
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from mpi4py import MPI

from firedrake_leak import make_survey, monitor, plan, read_survey
from firedrake_leak.field.model import Model
from firedrake_leak.field.observations import observe
from firedrake_leak.field.simulation import START, Weather, intermittent, simulate, simulate_with_truth
from firedrake_leak.field.yard import SCATTER
from firedrake_leak.planning.design import scenarios_of, with_all_sensors
from firedrake_leak.planning.example import hourly_wind
from firedrake_leak.result import Leak
from firedrake_leak.result.plan import Request
from firedrake_leak.result.records import HOUR
from firedrake_leak.survey import write_survey
from firedrake_leak.survey.candidates import free_candidates, search_polygon
from firedrake_leak.survey.obstacles import inside
from firedrake_leak.survey.records import Candidates

from . import peer_chama
from .measuring import CASES, print_table

NOISE, YEAR = 0.1, 8760  # ppm in a minute's mean; and hours
HOURS, LEAKS = 2, 300  # allowed for detection, and how many leaks judge the layouts. Simulating longer is slow
THRESHOLD, MEAN_OF = 3 * NOISE, 10  # the judge's rule: some sensor's mean over so many minutes is so many ppm too high
RANDOM_LAYOUTS = 1000
LADDER = 16 * 2 ** (np.arange(-14, 1) / 2)  # the hours from a leak's start at which `monitor` may be run


class Site(NamedTuple):
    """A site's length and width in m, its winds as (share, bearing, deviation), its sensors, and its leaks' kg/h."""

    size: tuple[float, float]
    winds: tuple[tuple[float, float, float], ...]
    sensors: int
    rate: float
    buildings: tuple[tuple, ...] = ()


SITES = {
    "pad": Site((100, 80), ((0.75, 240, 35), (0.25, 20, 60)), 4, 0.5),
    "valley": Site((200, 60), ((0.6, 350, 25), (0.4, 150, 25)), 6, 0.5),
    "yard": Site(
        (70, 56),
        ((0.8, 235, 35), (0.2, 90, 50)),
        4,
        0.5,
        (("Hall", 22, 22, 18, 8, 6, 120), ("Shed", 48, 36, 8, 8, 5, 0)),
    ),
}


@cache
def survey_of(name):
    """The site with a year's wind, and no sensors."""
    site, columns = SITES[name], ["name", "x_m", "y_m", "length_m", "width_m", "height_m", "angle_deg"]
    return make_survey(
        name=name,
        gas="CH4",
        wind=hourly_wind(site.winds, seed=1),
        wind_height=10 if site.buildings else 2,
        search={"x": (0, site.size[0]), "y": (0, site.size[1]), "height": 1},
        buildings=pd.DataFrame(site.buildings, columns=columns) if site.buildings else None,
    )


def random_places(survey, count, random):
    places = np.c_[
        random.uniform(*np.transpose([survey.x, survey.y]), (4 * count, 2)), np.full(4 * count, survey.height)
    ]
    return places[~inside(survey.buildings, places)][:count]


def round_the_edge(survey, count, shift=0.0):
    """So many points at even steps round the edge, 2 m up."""
    shares = (np.arange(count) + shift) / count
    points = shapely.line_interpolate_point(search_polygon(survey).exterior, shares, normalized=True)
    return np.c_[shapely.get_coordinates(points), np.full(count, 2.0)]


def detections(name, points):
    """Whether a sensor at each point detects each of the `LEAKS`, in a year other than the one that was planned for.

    The simulator has no buildings. Among them it gives only the gusty wind, and the gas is the transport's in that
    wind, with the scatter of the example yard.
    """
    site, survey, random = SITES[name], survey_of(name), np.random.default_rng(2)
    wind, where = hourly_wind(site.winds, seed=3), {"x": survey.x, "y": survey.y, "height": survey.height}
    where |= {"wind_height": survey.wind_height, "duration": HOURS * HOUR, "reading_interval": 60, "wind_interval": 60}
    places, records, signals = random_places(survey, LEAKS, random), [], []
    for n, (place, hour) in enumerate(zip(places, np.linspace(0, YEAR - HOURS - 1, LEAKS).astype(int), strict=True)):
        first, last = wind["from_deg"][[hour, hour + HOURS]]
        veer = (last - first + 180) % 360 - 180
        weather, start = Weather(wind["speed_m_s"][hour], first + veer / 2, veer), START + 2 * n * HOURS * HOUR
        leaks = [] if site.buildings else [intermittent(*place[:2], [(0, HOURS, site.rate)], start=start)]
        record, truth = simulate_with_truth(points, None, leaks, **where, start=start, weather=weather, seed=n)
        records.append(record.wind)
        signals.append(truth.signal)
    if site.buildings:
        built = replace(record, wind=pd.concat(records), readings=survey.readings, buildings=survey.buildings)
        model = Model(built, data := observe(built, planned=True))
        minute = np.rint((data.times[data.period] - START) / 60 - 0.5).astype(int)
        for n, place in enumerate(places):
            rows, signals[n] = np.flatnonzero(minute // (120 * HOURS) == n), np.zeros((60 * HOURS, len(points)))
            mean = site.rate * model.transport.response(place, model.centre, rows)[0]
            signals[n][minute[rows] % (120 * HOURS), data.instrument[rows]] = random.gamma(
                SCATTER**-2, SCATTER**2 * mean
            )
    return np.reshape(signals, (LEAKS, -1, MEAN_OF, len(points))).mean(axis=2).max(axis=1) > THRESHOLD


@cache
def judged(name):
    """The candidates; a function that gives the share of leaks that a layout of them detects; and the usual layouts."""
    site, survey = SITES[name], survey_of(name)
    candidates = free_candidates(survey)
    corners = np.array([(x, y, 2.0) for x in survey.x for y in survey.y])
    if site.sensors == 6:
        corners = np.r_[corners, [(site.size[0] / 2, y, 2.0) for y in survey.y]]  # and the middles of the long sides
    usual = {"corners": corners, "ring": round_the_edge(survey, site.sensors, 0.5)}
    detected = detections(name, np.vstack([candidates.starts, *usual.values()]))

    def share(layout):
        return float(detected[:, list(layout)].any(axis=1).mean())

    firsts = len(candidates.names) + site.sensors * np.arange(2)
    return (
        candidates,
        share,
        {key: range(first, first + site.sensors) for key, first in zip(usual, firsts, strict=True)},
    )


@cache
def planned(name):
    """The indices of the planned layout among the candidates, the share that it promises, and its CPU seconds."""
    site, survey, begun = SITES[name], survey_of(name), time.process_time()
    result = plan(survey, sensors=site.sensors, rate=site.rate, noise=NOISE, hours=HOURS)
    return [*map(free_candidates(survey).names.index, result.added)], result.expected.share, time.process_time() - begun


def layouts(names=("pad", "valley")):
    rows = []
    for name in names:
        (candidates, share, usual), random = judged(name), np.random.default_rng(4)
        count, ours = SITES[name].sensors, share(planned(name)[0])
        others = np.array([share(random.choice(len(candidates.names), count, False)) for _ in range(RANDOM_LAYOUTS)])
        shares = [ours, *map(share, usual.values()), *np.quantile(others, [0.5, 0.9]), np.mean(others < ours)]
        rows.append([name, count, *(f"{100 * each:.0f} %" for each in shares)])
    print(f"The share of {LEAKS} simulated leaks that are detected within {HOURS} h")
    print_table(
        ["site", "sensors", "planned", "corners", "even ring", "random: median", "90th percentile", "beaten"], rows
    )


def buildings():
    layouts(["yard"])


def chama():
    rows = []
    for name in ("pad", "valley"):
        site, survey, (candidates, share, _) = SITES[name], survey_of(name), judged(name)
        problem = {
            "wind": hourly_wind(site.winds, seed=1)[["speed_m_s", "from_deg"]].to_numpy().tolist(),
            "leaks": random_places(survey, peer_chama.SCENARIOS, np.random.default_rng(5)).tolist(),
            "candidates": candidates.starts.tolist(),
        }
        try:
            theirs = peer_chama.run(**problem, sensors=site.sensors, rate=site.rate, hours=HOURS, threshold=THRESHOLD)
        except peer_chama.Absent as error:
            print(f"chama was not run: {error}\n")
            return
        ours, _, seconds = planned(name)
        shares = (f"{100 * share(layout):.0f} %" for layout in (ours, theirs["layout"]))
        rows.append([name, *shares, f"{seconds:.1f}", f"{theirs['seconds']:.1f}"])
    print(
        f"Beside chama {peer_chama.VERSION}, with {peer_chama.SCENARIOS} scenarios from the same wind; judged as above"
    )
    print_table(["site", "detected: ours", "chama", "CPU seconds: ours", "chama"], rows)


def hourly(wind):
    """A wind record's means over each hour from its start, as a weather station would give them."""
    hour = (wind["time"] - wind["time"].iloc[0]) // HOUR
    means = wind.groupby(hour).mean()
    return means.assign(time=wind["time"].iloc[0] + HOUR * (means.index + 0.5)).reset_index(drop=True)


def promised(survey, leak, start, hours, noise, drift=None):
    """The planner's hours to detection for one leak, from hourly means of the wind that blew after it began."""
    wind = hourly(survey.wind[survey.wind["time"].between(start, start + hours * HOUR - 1)])
    site = with_all_sensors(replace(survey, wind=wind, wind_interval=HOUR), Candidates((), *np.empty((2, 0, 3))))
    scenarios = scenarios_of(
        site, Request(rate=leak.rate, noise=noise, drift=drift, hours=len(wind)), None, MPI.COMM_SELF
    )
    place, sensors = np.array([[leak.x, leak.y, leak.height]]), np.arange(len(site.beam_names))
    outcomes = scenarios.outcomes(next(scenarios.learnt(place, sensors, 1, placing=True)))
    return float(outcomes.hours[0])


def taken(survey, first, start, hours):
    """The hours after ``start`` by which `monitor` reports a leak, on the record from ``first``; found by bisection."""

    def reports(after):
        cut = {key: getattr(survey, key) for key in ("readings", "wind")}
        cut = {
            key: rows[rows["time"].between(first, start + after * HOUR)].reset_index(drop=True)
            for key, rows in cut.items()
        }
        leaks = monitor(replace(survey, **cut, logs=(), windless=())).leaks
        return any(event.end > start for leak in leaks for event in leak.events)

    rungs = [*LADDER[hours > LADDER], hours]
    rung = bisect_left(rungs, True, key=reports)
    return rungs[rung] / 2**0.25 if rung < len(rungs) else np.inf  # the middle of the last step


def compare(rows, more=()):
    """Print each leak's promised and taken hours, and their medians."""
    table = [[label, *(f"{x:.2g}" for x in values)] for label, *values in rows]
    table.append(["median", *(f"{x:.2g}" for x in np.median([row[1:] for row in rows], axis=0))])
    print_table(["leak", *more, "promised in its own wind (h)", "`monitor` took (h)"], table)


def promises(rates=(0.25, 2.0), each=6):
    """Leaks at random places of the pad, in changeable weather, with two hours of clean air before them."""
    survey, site, rows = survey_of("pad"), SITES["pad"], []
    layout = plan(survey, sensors=6, rate=site.rate, noise=NOISE).survey.starts
    where = {"x": survey.x, "y": survey.y, "height": survey.height, "reading_interval": 60, "wind_interval": 60}
    places, start = random_places(survey, len(rates) * each, np.random.default_rng(6)), START + 2 * HOUR
    for seed, (rate, (x, y, z)) in enumerate(zip(np.repeat(rates, each), places, strict=True)):
        weather = Weather(direction=site.winds[0][1], veer=0, changeable=True)
        leak = intermittent(x, y, [(2, 14, rate)], z)
        record = simulate(layout, None, [leak], **where, duration=14 * HOUR, weather=weather, noise=NOISE, seed=seed)
        hours = promised(record, leak, start, 12, NOISE), taken(record, START, start, 12)
        rows.append([f"{rate:g} kg/h at ({x:.0f}, {y:.0f})", *hours])
        print(rows[-1], file=sys.stderr)
    compare(rows)


def metec():
    """The real releases of four days, each with up to two hours of clean air before it."""
    if not (CASES / "metec-days").is_dir():
        print(f"metec-days is not in {CASES}\n")
        return
    survey, rows, previous = read_survey(CASES / "metec-days"), [], -np.inf
    releases = json.loads((CASES / "metec-days" / "truth.json").read_text())["leaks"]
    spans = np.array([[pd.Timestamp(each[key]).timestamp() for key in ("start", "end")] for each in releases])
    clean = survey.readings[np.searchsorted(spans.ravel(), survey.readings["time"]) % 2 == 0]
    table = clean.pivot_table("ppm", "time", "beam")
    noise = float(np.nanmedian(table.diff().abs()) / (0.6745 * 2**0.5))  # the median step of white noise
    slow = table.groupby(table.index // HOUR).median()
    drift = float(slow.sub(slow.median(axis=1), axis=0).std().median())  # of a sensor, about what they all share
    for release, (start, end) in zip(releases, spans, strict=True):
        leak = Leak(release["x"], release["y"], release["rate"], height=release.get("height", survey.height))
        first, previous, hours = max(start - 2 * HOUR, previous + 600), end, (end - start) / HOUR
        times = [promised(survey, leak, start, max(round(hours), 1), noise, each) for each in (drift, None)]
        rows.append(
            [f"{leak.rate:.2g} kg/h, {leak.height:.1f} m up", hours, *times, taken(survey, first, start, hours)]
        )
        print(rows[-1], file=sys.stderr)
    print(f"metec-days. Between its releases, the noise is {noise:.2g} ppm and the drift {drift:.2g} ppm")
    compare(rows, ["lasted (h)", "promised with that drift (h)"])


def whole_command(*arguments):
    """The CPU seconds and the peak megabytes of a command in a process of its own."""
    measure = (
        "import sys; from firedrake_leak.cli import main; from benchmarks.measuring import peak_megabytes;"
        "status = main(sys.argv[1:]); print(peak_megabytes()); sys.exit(status)"
    )
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-c", measure, *map(str, arguments)], check=True, capture_output=True, env=os.environ
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, float(done.stdout.splitlines()[-1])


def speed():
    """8 of 200 candidates, from a year of hourly wind with its stability from the sun."""
    survey = replace(survey_of("pad"), utc=True, crs="+proj=aeqd +lat_0=45 +lon_0=0 +datum=WGS84")
    points, names = round_the_edge(survey, 200), tuple(f"C{n}" for n in range(200))
    runs = {"points": (points, "detection"), "points, for place": (points, "place")}
    runs["beams"] = np.tile([50.0, 40.0, 2.0], (200, 1)), "detection"
    with tempfile.TemporaryDirectory() as folder:
        figures = {"`locate` on metec-2": whole_command("locate", CASES / "metec-2", "--out", Path(folder, "located"))}
        for n, (label, (starts, objective)) in enumerate(runs.items()):
            path = write_survey(replace(survey, candidates=Candidates(names, starts, points)), Path(folder, str(n)))
            options = f"--sensors 8 --rate 0.2 --noise {NOISE} --objective {objective}".split()
            figures[f"`plan`: {label}"] = whole_command("plan", path, *options, "--out", path.parent / "plan")
    baseline = next(iter(figures.values()))[0]
    rows = [[label, f"{cpu:.1f}", f"{cpu / baseline:.1f}", f"{peak:.0f}"] for label, (cpu, peak) in figures.items()]
    print_table(["command", "CPU seconds", "over `locate`", "MB"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (layouts, buildings, promises, metec, chama, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
