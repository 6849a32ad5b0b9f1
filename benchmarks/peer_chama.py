"""Choosing sensors with Sandia's chama, in a Python environment of its own.

It follows chama's own examples: a Gaussian plume for each scenario, a threshold for each sensor, and the coverage
formulation, which HiGHS solves exactly. That environment runs this file as a script.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

VERSION = "0.3.0"
SCENARIOS = 1000  # each is one leak, in some hours of the wind
PPM_PER_KG_M3 = 1e6 / 0.678  # of methane in standard air


class Absent(Exception):
    """chama is not installed, and could not be."""


def run(**problem) -> dict:
    """The ``layout`` that chama chooses for the arguments of `choose`, and the CPU ``seconds`` that it takes."""
    command = [_python(), "-I", "-W", "ignore::FutureWarning", __file__]
    done = subprocess.run(
        command, input=json.dumps(problem), check=True, stdout=subprocess.PIPE, text=True, env=os.environ
    )
    return json.loads(done.stdout.splitlines()[-1])


def choose(wind, leaks, candidates, sensors, rate, hours, threshold) -> dict:
    """Choose among the candidates (x, y, z), for leaks (x, y, z) of a rate in kg/h and a threshold in ppm.

    The wind has each hour's speed, and the bearing that it comes from.
    """
    import chama
    import numpy as np
    import pandas as pd

    begun, wind, points = time.process_time(), np.array(wind), np.array(candidates)
    grid, columns = chama.simulation.Grid(*(np.unique(axis) for axis in points.T)), {}
    for n, (leak, first) in enumerate(
        zip(leaks, np.linspace(0, len(wind) - hours, len(leaks)).astype(int), strict=True)
    ):
        speed, bearing = wind[first : first + hours].T
        air = pd.DataFrame({"Wind Direction": (270 - bearing) % 360, "Wind Speed": speed, "Stability Class": "D"})
        source = chama.simulation.Source(*leak, rate / 3600)
        plume = chama.simulation.GaussianPlume(grid, source, air, density_eff=1.225).conc  # as dense as air: no rise
        columns[f"S{n}"] = PPM_PER_KG_M3 * plume["S"]
    signal = pd.concat([plume[["X", "Y", "Z", "T"]], pd.DataFrame(columns)], axis=1)
    detectors = {
        str(n): chama.sensors.Sensor(
            position=chama.sensors.Stationary(location=tuple(point)),
            detector=chama.sensors.Point(threshold=threshold, sample_times=list(range(hours))),
        )
        for n, point in enumerate(points)
    }
    times = chama.impact.extract_detection_times(signal, detectors)
    coverage = times.groupby("Sensor")["Scenario"].agg(list).rename("Coverage").reset_index()
    result = chama.optimize.CoverageFormulation().solve(coverage, sensor_budget=sensors, mip_solver_name="appsi_highs")
    return {"layout": [int(name) for name in result["Sensors"]], "seconds": time.process_time() - begun}


def _python() -> Path:
    """The Python that has chama, which is installed on first use."""
    usual = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "firedrake-leak")
    folder = Path(os.environ.get("FIREDRAKE_LEAK_CACHE", usual), f"chama-{VERSION}")
    python, mark = folder / "bin" / "python", folder / "installed"
    if not mark.exists():
        try:
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            wanted = [f"chama=={VERSION}", "highspy", "matplotlib", "pandas<3"]
            subprocess.run([python, "-I", "-m", "pip", "install", "--quiet", *wanted], check=True)
        except (subprocess.CalledProcessError, OSError) as error:
            raise Absent(f"it could not be installed in {folder} ({error})") from None
        mark.touch()
    return python


if __name__ == "__main__":
    print(json.dumps(choose(**json.load(sys.stdin))))
