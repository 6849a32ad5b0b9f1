"""The time and memory that ``check`` takes on long files and on a very wide one; and the time to read real surveys.

Usage: python -m benchmarks reading [HOURS]
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from firedrake_leak.cli import main as command
from firedrake_leak.survey import read_survey

from .measuring import CASES, ROOT, median_seconds, peak_megabytes, print_table

RATE = 20  # Hz
COLUMNS = 10_000
START = np.datetime64("2024-06-21T00:00", "ms")
SETTINGS = 'gas = "CH4"\nbeams = "beams.csv"\nreadings = "readings.csv"\nwind = "wind.csv"\n'
SEARCH = "[search]\nx = [0, 100]\ny = [0, 100]\nheight = 1\n"


def stamps(rows: int, seconds: float) -> np.ndarray:
    """Times at even steps, to the millisecond."""
    return np.datetime_as_string(START + (np.arange(rows) * 1000 * seconds).round().astype(int))


def write(folder: Path, beams: int, readings: dict, wind: dict) -> None:
    """A survey of point sensors with these tables."""
    (folder / "survey.toml").write_text(SETTINGS + SEARCH)
    sensors = {"beam": [f"P{n}" for n in range(beams)], "x_m": np.arange(beams) % 100, "y_m": np.arange(beams) // 100}
    for name, columns in {"beams": sensors | {"z_m": 2}, "readings": readings, "wind": wind}.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)


def check(folder: str) -> dict:
    """Run ``check`` as the command does, which loads no Firedrake."""
    before, begun = peak_megabytes(), time.process_time()
    with redirect_stdout(StringIO()):
        assert command(["check", folder]) == 0
    return {"seconds": time.process_time() - begun, "before": before, "peak": peak_megabytes()}


def main(hours: float = 24) -> None:
    """Print the figures."""
    rng, rows = np.random.default_rng(0), round(3600 * RATE * hours)

    def noise(mean: float, count: int = rows, digits: int = 3) -> np.ndarray:
        return rng.normal(mean, 0.1, count).round(digits)

    few = {"time": stamps(10, 60), "P0_ppm": noise(2, 10)}
    steady = {"time": stamps(round(60 * hours) + 10, 60), "speed_m_s": 3, "from_deg": 250}
    sonic = {"east_m_s": 3, "north_m_s": -1, "up_m_s": 0, "temperature_K": 290}
    fast = {"time": stamps(rows, 1 / RATE)} | {name: noise(mean) for name, mean in sonic.items()}
    long = {"time": stamps(rows // 4, 4 / RATE).repeat(4), "beam": ["P0", "P1", "P2", "P3"] * (rows // 4)}
    surveys = {
        f"{hours:g} h of {RATE} Hz wind": (1, few, fast | {"pressure_Pa": noise(101_325, digits=1)}),
        "as many readings, a row each": (4, long | {"ppm": noise(2, digits=4)}, steady),
        "eight times as many, a column for each beam": (
            8,
            {"time": fast["time"]} | {f"P{n}_ppm": noise(2, digits=4) for n in range(8)},
            steady,
        ),
        f"{COLUMNS:,} columns of ten rows": (
            COLUMNS,
            few | {f"P{n}_ppm": noise(2, 10) for n in range(COLUMNS)},
            steady,
        ),
    }
    lines, baseline = [], 0.0
    for name, survey in surveys.items():
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), *survey)
            size = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
            code = f"import json; from {__spec__.name} import check; print(json.dumps(check({folder!r})))"
            run = json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT))
        baseline = baseline or run["seconds"]
        memory = [f"{(run['peak'] - less) / size:.1f}" if size > 10 else "" for less in (0, run["before"])]
        lines.append([name, f"{size:.1f}", f"{run['seconds']:.2f}", f"{run['seconds'] / baseline:.2f}", *memory])
    print_table(["survey", "MB", "seconds", "÷ the first", "peak memory ÷ size", "without Python's own"], lines)
    real = [median_seconds(lambda _, path=path: read_survey(path), 3) for path in CASES.glob("*/survey.toml")]
    if real:
        print(f"read_survey on {len(real)} reference surveys: {min(real):.2f} to {max(real):.2f} s")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
