"""The transport alone, against Prairie Grass's cross-wind integrals: the true source, z₀ = 6 mm, and nothing fitted."""

import json
from dataclasses import replace

import numpy as np

from firedrake_leak import read_survey
from firedrake_leak.field.observations import observe
from firedrake_leak.field.transport.open_ground.plume import Plume
from firedrake_leak.field.transport.stability import surface_layer

from .measuring import CASES, print_table

ARCS, SAMPLER_HEIGHT, ROUGHNESS = np.array([50.0, 100.0, 200.0]), 1.5, 0.006  # m


def measured_over_modelled(name: str) -> np.ndarray:
    """For each run and arc. The model is read by a sensor at every degree of each arc."""
    truth = json.loads((CASES / name / "truth.json").read_text())
    (source,), ring = truth["leaks"], np.outer(ARCS, np.exp(1j * np.radians(np.arange(360)))).ravel()
    survey = replace(read_survey(CASES / name / "survey.toml"), roughness=ROUGHNESS)
    measured, place = observe(survey), np.array([source["x"], source["y"], source["height"]])
    sensors = np.c_[ring.real + place[0], ring.imag + place[1], np.full(len(ring), SAMPLER_HEIGHT)]
    period, sensor = np.divmod(np.arange(len(measured.times) * len(ring)), len(ring))
    rows = {"period": period, "path": sensor, "instrument": sensor, "ppm": 0.0 * sensor, "bound": 0 * sensor}
    arcs = replace(measured, starts=sensors, ends=sensors, instruments=len(ring), **rows)
    plume = Plume(survey, arcs, surface_layer(survey, arcs.spans, arcs.speeds))
    ppm = plume.response(place, np.array([unknown.centre for unknown in plume.unknowns]))
    means = ppm.reshape(len(arcs.times), len(ARCS), -1).mean(axis=-1)
    modelled = 2 * np.pi * ARCS * means / survey.ppm_per_unit_rate(arcs.times)[:, None]
    runs = sorted(truth["runs"], key=lambda run: run["start"])
    return np.array([run["crosswind_integrals"] for run in runs]) / modelled


def main() -> None:
    """Print the mean and the standard deviation over the runs."""
    rows = []
    for name in ("prairie-day", "prairie-night"):
        ratios = measured_over_modelled(name)
        rows.append([name, len(ratios), *(f"{arc.mean():.2f} ± {arc.std():.2f}" for arc in ratios.T)])
    print_table(["measured over modelled", "runs", *(f"at {arc:.0f} m" for arc in ARCS)], rows)


if __name__ == "__main__":
    main()
