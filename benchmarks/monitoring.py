"""Does `monitor` find real releases, keep its intervals' promises, stay quick, and give the same answer on two ranks?

Usage: python -m benchmarks monitoring [real | simulated [WEEKS [MONTHS]] | fresh [RECORDS] | speed | ranks]
"""

import json
import math
import runpy
import time
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import firedrake_leak as leak

from .measuring import CASES, in_new_process, print_table, run_parts

HOUR, DAY = 3600.0, 86_400.0
REAL = (
    "metec-days",
    "metec-days/with-equipment.toml",
    "chilbolton-day",
    "ginninderra-weeks",
    "metec-none",
    "ginninderra-none",
)
SCORES = (
    *("releases", "detected", "within_10_m", "median_distance", "within_factor_2", "within_factor_1_5"),
    *("total_mass", "false_mass", "misplaced_mass"),
)
TIMED = CASES / "metec-days"
SAME_PLACE = 25.0  # m: an event that is further from a true one is not that one
QUIET = 10_000  # the first seed of the months with no leak


def real() -> None:
    """Real releases, by the scorer that comes with them."""
    scorer = CASES.parent / "score_events.py"
    if not scorer.exists():
        print(f"Real releases are skipped: {scorer} and the cases beside it are absent.\n")
        return
    score, rows = runpy.run_path(str(scorer))["score_events"], []
    for name in REAL:
        truth = json.loads((CASES / Path(name).parts[0] / "truth.json").read_text())
        result = leak.monitor(leak.read_survey(CASES / name))
        figures = score(truth, json.loads(result.to_json())) if truth["leaks"] else {"releases": 0}
        rows.append([f"`{name}`", len(result.leaks), len(events_of(result)), *(figures.get(key, "") for key in SCORES)])
    print_table(["case", "leaks", "events", *(key.replace("1_5", "1.5").replace("_", " ") for key in SCORES)], rows)


def judged(truth, result) -> dict[str, list]:
    """For a simulated week, whether each true event was found, and whether each interval holds the truth."""
    true, found = ([(each, event) for each in answer.leaks for event in each.events] for answer in (truth, result))
    pairs = paired(true, found)
    record = result.monitoring
    return {
        "true events that are found": [n in pairs for n in range(len(true))],
        "reported events that are true": [n in pairs.values() for n in range(len(found))],
        **{
            f"an event's {name} inside its interval": [
                within(getattr(true[n][1], name), getattr(found[m][1], f"{name}_interval")) for n, m in pairs.items()
            ]
            for name in ("mass", "rate", "start", "end")
        },
        "a leak inside its radius": [
            apart(one, other) <= other.position_radius
            for one, other in {(true[n][0], found[m][0]) for n, m in pairs.items()}
        ],
        "a day's mass inside its interval, if there was any": [
            within(mass, day.mass_interval) for day in record.days if (mass := truth.mass(day.start, day.end))
        ],
        "the week's mass inside its interval": [within(truth.mass(), record.mass_interval)],
    }


def simulated(weeks: int = 20, months: int = 3) -> None:
    """Weeks with three leaks whose events overlap, and months with none."""
    from firedrake_leak.field.simulation import random_record

    flags = defaultdict(list)
    for seed in range(weeks):
        survey, truth = random_record(seed)
        for name, values in judged(truth, leak.monitor(survey)).items():
            flags[name] += values
    rows = [(name, f"{sum(each)} of {len(each)} ({np.mean(each or 0):.0%})") for name, each in flags.items()]
    false = [len(events_of(leak.monitor(random_record(QUIET + seed, 30, 0)[0]))) for seed in range(months)]
    rows.append(("false events in each quiet month", ", ".join(map(str, false))))
    print_table([f"on {weeks} simulated weeks", "measured"], rows)


def fresh(records: int = 100) -> None:
    """Records of 2 to 7 hours that end 25 to 70 minutes after a leak of 1 to 20 kg/h began, in a slowly turning wind.

    A third of them are of a fan of seven beams, and the others of a ring of eight point sensors.
    """
    from firedrake_leak.field.simulation import Weather, intermittent, simulate

    fan, ring = np.exp(1j * np.radians(np.linspace(8, 82, 7))), np.exp(2j * np.pi * np.arange(8) / 8)
    beams = (0, 0, 1.6), np.c_[95 * fan.real, 95 * fan.imag, np.full(7, 1.6)]
    sensors = (np.c_[40 + 45 * ring.real, 40 + 45 * ring.imag, np.full(8, 2.0)],) * 2
    verdicts, placed, rated, radii = Counter(), [], [], []
    for seed in range(records):
        rng = np.random.default_rng(seed)
        hours, age, rate = rng.choice([2, 4, 7]), rng.uniform(25, 70) / 60, 20 ** rng.random()
        true = intermittent(*rng.uniform(15, 65, 2), [(hours - age, hours, rate)])
        weather = Weather(direction=rng.uniform(0, 360), veer=rng.uniform(-40, 40) * hours)
        site = {"x": (0, 80), "y": (0, 80), "height": 1.0, "wind_interval": 60, "reading_interval": 60}
        layout = sensors if seed % 3 else beams
        result = leak.monitor(
            simulate(*layout, leaks=[true], duration=hours * HOUR, weather=weather, seed=seed, **site)
        )
        verdicts[result.verdict] += 1
        for found, event in result.flowing()[:1]:
            placed.append(apart(true, found) <= found.position_radius)
            rated.append(within(rate, event.rate_interval))
            radii.append(found.position_radius)
    rows = [(f"the verdict `{verdict}`", count) for verdict, count in verdicts.most_common()]
    rows += [("the leak inside its radius", f"{sum(placed)} of {len(placed)}")]
    rows += [("its rate inside the interval", f"{sum(rated)} of {len(rated)}")]
    print_table([f"on {records} records", "measured"], [*rows, ("the median radius", f"{np.median(radii):.0f} m")])


def whole(copies: int) -> dict:
    """Monitor the record, played so many times in a row, and write the report."""
    survey = timed_survey()
    period = DAY * math.ceil(np.ptp(survey.wind["time"]) / DAY)

    def repeated(table: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([table.assign(time=table["time"] + n * period) for n in range(copies)], ignore_index=True)

    survey = replace(survey, readings=repeated(survey.readings), wind=repeated(survey.wind))
    with TemporaryDirectory() as folder:
        start, cpu = time.perf_counter(), time.process_time()
        result = leak.monitor(survey, folder)
        return figures_of(result) | {"seconds": time.process_time() - cpu, "wall": time.perf_counter() - start}


def further_hour() -> dict:
    """The record's last hour as new work."""
    survey = timed_survey()
    end = float(survey.wind["time"].max()) + 1

    def run(until: float, folder: Path) -> dict:
        part = replace(
            survey, **{name: getattr(survey, name).query(f"time < {until}") for name in ("readings", "wind")}
        )
        start = time.process_time()
        return figures_of(leak.monitor(part, folder)) | {"seconds": time.process_time() - start}

    with TemporaryDirectory() as folder:
        run(end - HOUR, Path(folder, "grown"))
        return run(end, Path(folder, "grown"))


def speed() -> None:
    """CPU time and memory, imports aside."""
    one, ten = in_new_process(whole, 1), in_new_process(whole, 10)
    rows = [(f"`monitor` on {timed_survey().name}", f"{one['seconds']:.3g} s", f"{one['megabytes']:.0f} MB")]
    rows.append(("ten times the days", f"{ten['seconds'] / one['seconds']:.1f}×", f"{ten['megabytes']:.0f} MB"))
    hour = in_new_process(further_hour)
    rows.append(("a further hour", f"{hour['seconds'] / one['seconds']:.2f}×", difference(hour, one)))
    print_table(["work", "CPU", ""], rows)


def ranks() -> None:
    """Two ranks against one. Their speed needs two idle cores."""
    one, two = (in_new_process(whole, 1, ranks=count) for count in (1, 2))
    row = f"{one['wall'] / two['wall']:.2f}×", f"{two['seconds'] / one['seconds']:.0%}", difference(two, one)
    print_table(["two ranks are faster by", "the first one's share of the serial CPU", "their answer"], [row])


def timed_survey():
    """Four real days if they are at hand, and otherwise the example."""
    from firedrake_leak.field.simulation import example_monitor

    return leak.read_survey(TIMED) if TIMED.is_dir() else example_monitor()[0]


def events_of(result) -> list[tuple[float, float, float]]:
    """The start, end and rate of each event, in order of time."""
    return sorted((event.start, event.end, event.rate) for each in result.leaks for event in each.events)


def figures_of(result) -> dict:
    """What two runs are compared by."""
    return {"events": events_of(result), "mass": result.monitoring.mass}


def difference(run: dict, reference: dict) -> str:
    """How two runs' answers differ."""
    text = f"{len(run['events'])} events for {len(reference['events'])}"
    if run["events"] and len(run["events"]) == len(reference["events"]):
        text += f", ends within {np.abs(np.subtract(run['events'], reference['events'])[:, :2]).max() / 60:.0f} min"
    return text + (f", mass {100 * (run['mass'] / reference['mass'] - 1):+.2g} %" if reference["mass"] else "")


def paired(true: list[tuple], found: list[tuple]) -> dict[int, int]:
    """For true events, the found ones nearby that share most of their time; each is used once."""
    shares = [
        ((min(a.end, b.end) - max(a.start, b.start)) / (max(a.end, b.end) - min(a.start, b.start)), n, m)
        for n, (source, a) in enumerate(true)
        for m, (other, b) in enumerate(found)
        if apart(source, other) <= SAME_PLACE
    ]
    pairs: dict[int, int] = {}
    for share, n, m in sorted(shares, reverse=True):
        if share > 0 and n not in pairs and m not in pairs.values():
            pairs[n] = m
    return pairs


def apart(one, other) -> float:
    """The metres between two leaks."""
    return math.hypot(one.x - other.x, one.y - other.y)


def within(value: float, interval: tuple[float, float] | None) -> bool:
    """Whether the interval covers the value."""
    return interval is not None and bool(interval[0] <= value <= interval[1])


if __name__ == "__main__":
    run_parts(__doc__, real, simulated, fresh, speed, ranks)
