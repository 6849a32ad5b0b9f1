"""The cost of moving readings: `locate` on one and on ten hours at 1 Hz, beside `locate` on ``metec-2``.

Each is a whole command, from start-up to the written report. The gas is a Gaussian plume with Briggs's spreads for
neutral air over open country, which shares no code with the inversion.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from firedrake_leak import Result

from .measuring import CASES, ROOT, print_table

LEAK, RATE, LEAK_HEIGHT, INLET_HEIGHT = 60 + 50j, 2.0, 1.0, 1.5  # m east and north; kg/h; m; m
PPM_PER_KG_M3 = 1e6 / 0.678  # of methane, in standard air
MOST_FOR_AN_HOUR, MOST_FOR_TEN = 5, 12  # times metec-2, and times that hour
SETTINGS = f"""gas = "CH4"
roughness = 0.03
wind_height = 2
readings = "readings.csv"
wind = "wind.csv"
search = {{ x = [0, 120], y = [0, 100], height = {LEAK_HEIGHT} }}
"""


def write_walk(folder: Path, hours: float) -> Path:
    """A walker circles the leak at 1.3 m/s, never twice on the same line, under a wind that turns to and fro."""
    rng, seconds = np.random.default_rng(0), np.arange(3600 * hours)
    radius = 45 + 10 * np.sin(seconds / 97)
    place = LEAK + 5 + radius * np.exp(1j * np.cumsum(1.3 / radius))
    speed = 3.5 + 0.5 * np.sin(seconds / 411)
    bearing = 230 + 50 * np.sin(seconds / 900) + 5 * np.sin(seconds / 53)
    offset = (place - LEAK) * np.exp(-1j * np.radians(270 - bearing))
    downwind = offset.real.clip(min=0.1)
    wide, deep = 0.08 * downwind / np.sqrt(1 + 1e-4 * downwind), 0.06 * downwind / np.sqrt(1 + 1.5e-3 * downwind)
    vertical = sum(np.exp(-0.5 * ((INLET_HEIGHT + side * LEAK_HEIGHT) / deep) ** 2) for side in (-1, 1))
    density = RATE / 3600 / (2 * np.pi * speed * wide * deep) * np.exp(-0.5 * (offset.imag / wide) ** 2) * vertical
    ppm = PPM_PER_KG_M3 * density * rng.lognormal(-0.045, 0.3, len(seconds)) + rng.normal(2, 0.01, len(seconds))

    folder.mkdir()
    time = pd.Timestamp("2025-06-02 07:00", tz="UTC") + pd.to_timedelta(seconds, unit="s")
    readings = {"time": time, "x_m": place.real, "y_m": place.imag, "z_m": INLET_HEIGHT, "ppm": ppm}
    for name, columns in (("readings", readings), ("wind", {"time": time, "speed_m_s": speed, "from_deg": bearing})):
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False, float_format="%.3f")
    (folder / "survey.toml").write_text(SETTINGS)
    return folder


def command_seconds(survey: Path, out: Path) -> float:
    """The CPU time of the command `locate`."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    command = [sys.executable, "-m", "firedrake_leak", "locate", str(survey), "--out", str(out)]
    subprocess.run(command, check=True, capture_output=True, cwd=ROOT)
    return used() - before


def answer(out: Path) -> str:
    """How many leaks were found, and how far the largest is from the truth."""
    leaks = Result.load(out).leaks
    if not leaks:
        return "no leak"
    distance = abs(complex(leaks[0].x, leaks[0].y) - LEAK)
    return f"{len(leaks)} found; {distance:.1f} m off, at {leaks[0].rate / RATE:.2f} of its rate"


def main() -> int:
    """Print the table, and return 1 if a ratio is over its limit."""
    if not (CASES / "metec-2").is_dir():
        print(f"Skipped: the reference cases are not in {CASES}.")
        return 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command_seconds(CASES / "metec-2", folder / "out")  # fills the compiler's caches
        fixed = command_seconds(CASES / "metec-2", folder / "out")
        hour = command_seconds(write_walk(folder / "1", 1), folder / "out-1")
        ten = command_seconds(write_walk(folder / "10", 10), folder / "out-10")
        rows = [
            ["`metec-2`", f"{fixed:.1f}", "", "", ""],
            ["an hour at 1 Hz", f"{hour:.1f}", f"{hour / fixed:.1f}", MOST_FOR_AN_HOUR, answer(folder / "out-1")],
            ["ten hours", f"{ten:.1f}", f"{ten / hour:.1f}", MOST_FOR_TEN, answer(folder / "out-10")],
        ]
    print_table(["`locate`", "CPU s", "times the row above", "at most", "leaks"], rows)
    return int(hour > MOST_FOR_AN_HOUR * fixed or ten > MOST_FOR_TEN * hour)


if __name__ == "__main__":
    sys.exit(main())
