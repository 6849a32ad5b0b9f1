"""Transport round buildings: accuracy, whole commands, the linear solves beside bare PETSc, and growth.

Usage: python -m benchmarks buildings [PART...], where the parts are accuracy, commands, solves and growth.
Every run has a cache of its own. The ratio for two ranks is by the wall clock, and needs two idle cores.
"""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from firedrake.petsc import PETSc

import firedrake_leak as leak
from firedrake_leak.field.transport.buildings import cache
from firedrake_leak.field.transport.buildings.equations import GAS_TOLERANCE
from firedrake_leak.field.transport.buildings.grid import DIRECTIONS
from firedrake_leak.field.transport.buildings.site import BuiltSite, Solutions
from firedrake_leak.survey.buildings import box_outline, building_from_outline

from .measuring import CASES, in_new_process, print_table

YARD = CASES / "yard-1"
STRONG = 2.0  # ppm
PETSC_CHOICES = {
    "BiCGStab, ILU(0)": {"ksp_type": "bcgs", "pc_type": "ilu"},
    "BiCGStab, ILU(1)": {"ksp_type": "bcgs", "pc_type": "ilu", "pc_factor_levels": 1},
    "GMRES, ILU(0), which is PETSc's default": {},
    "GMRES, algebraic multigrid": {
        "pc_type": "gamg",
        "ksp_pc_side": "right",
        "mg_levels_pc_type": "ilu",
        "mg_levels_ksp_type": "richardson",
    },
    "LU by MUMPS": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
}


def true_leaks(case: str) -> list[dict]:
    return json.loads((CASES / case / "truth.json").read_text())["leaks"]


def accuracy() -> None:
    """`predict` at the true source, and `locate`, each with the buildings and without them."""
    rows = []
    for case in ("aij-h", "aij-i"):
        survey, (truth,) = leak.read_survey(CASES / case), true_leaks(case)
        measured, row = survey.readings["ppm"].to_numpy(), [case]
        for each in (survey, replace(survey, buildings=())):
            predicted = leak.predict(each, [(truth["x"], truth["y"], truth["height"])], [truth["rate"]])
            ratios = predicted[measured > STRONG] / measured[measured > STRONG]
            row += [f"{np.mean((ratios >= 0.5) & (ratios <= 2)):.0%}", f"{np.median(ratios):.2f}"]
        rows.append(row)
    print_table(["predict", "within a factor of 2", "median ratio", "without the building", "median ratio"], rows)

    rows = []
    for case, file in (("aij-h", "sparse.toml"), ("aij-i", "sparse.toml"), ("yard-1", "survey.toml")):
        survey = leak.read_survey(CASES / case / file)
        for model, each in (("buildings", survey), ("open ground", replace(survey, buildings=()))):
            found = leak.locate(each).leaks
            for truth in true_leaks(case):
                rows.append([case, model, len(found), *(_compare(found, truth) if found else ["", "", "", ""])])
    print_table(["locate", "model", "leaks", "distance, m", "radius, m", "rate / truth", "its interval"], rows)

    rows, (truth,) = [], true_leaks("barn-day")
    for file in ("with-building.toml", "known.toml"):
        (barn,) = leak.locate(leak.read_survey(CASES / "barn-day" / file)).sources
        rows.append([file, *(f"{rate / truth['rate']:.2f}" for rate in (barn.rate, *barn.rate_interval))])
    print_table(["barn-day", "rate / truth", "from", "to"], rows)


def _compare(found: tuple, truth: dict) -> list[str]:
    distances = [np.hypot(each.x - truth["x"], each.y - truth["y"]) for each in found]
    nearest, rate = found[np.argmin(distances)], truth["rate"]
    interval = " to ".join(f"{end / rate:.2f}" for end in nearest.rate_interval)
    return [f"{min(distances):.1f}", f"{nearest.position_radius:.1f}", f"{nearest.rate / rate:.2f}", interval]


def command(survey: Path, folder: Path, ranks: int = 1) -> tuple[float, float, float]:
    """The CPU seconds, wall seconds and largest process's peak MB of `locate`, with its cache in this folder."""
    words = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "firedrake_leak", "locate"]
    environment, start = os.environ | {cache.VARIABLE: str(folder)}, time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([*words, survey, "--out", folder / "result"], env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"locate failed on {survey}")
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1e3


def commands() -> None:
    """Whole commands on the yard. Firedrake's kernels are compiled beforehand."""
    BuiltSite.of(leak.read_survey(YARD), refinement=0.3).equations(0)
    with TemporaryDirectory() as name:
        one, two = Path(name, "one"), Path(name, "two")
        command(YARD / "flat.toml", one)
        runs = {
            "open ground": command(YARD / "flat.toml", one),
            "first run": command(YARD, one),
            "later run": command(YARD, one),
            "first run, two ranks": command(YARD, two, ranks=2),
        }
    flat = runs["open ground"][0]
    rows = [
        [run, f"{cpu:.1f}", f"{cpu / flat:.1f}", f"{wall:.1f}", f"{mb:.0f}"] for run, (cpu, wall, mb) in runs.items()
    ]
    print_table(["locate", "CPU s", "over open ground", "wall s", "peak MB"], rows)
    print(f"Two ranks are {runs['first run'][1] / runs['first run, two ranks'][1]:.2f} times as fast as one.\n")


def solves() -> None:
    """The yard's ten adjoint solves in one wind: ours, and PETSc's alone on the same matrix and right-hand sides."""
    survey = leak.read_survey(YARD)
    site = BuiltSite.of(survey)
    site.equations(0)
    start = time.process_time()
    equations = site.equations(4)
    rows = [["the zones, the wind's solve, and assembly", f"{time.process_time() - start:.2f}", ""]]
    sources = np.zeros((len(survey.starts), *equations.shape))
    for source, (x, y, z) in zip(sources, survey.starts - site.middle, strict=True):
        place = complex(x, y) * np.exp(-1j * equations.grid.heading)
        cell = (
            edges.searchsorted(at) - 1
            for edges, at in zip(equations.grid.edges, (place.real, place.imag, z), strict=True)
        )
        source[tuple(cell)] = 1
    start = time.process_time()
    ours = equations.concentrations(sources, adjoint=True)
    rows.append(["our ten solves", f"{time.process_time() - start:.2f}", ""])

    matrix = equations.matrix.transpose(PETSc.Mat())
    for number, (name, choices) in enumerate(PETSC_CHOICES.items()):
        options, solver, solutions = PETSc.Options(f"bare{number}_"), PETSc.KSP().create(), np.zeros(sources.shape)
        for key, value in choices.items():
            options[key] = value
        solver.setOptionsPrefix(options.prefix)
        solver.setOperators(matrix)
        solver.setTolerances(rtol=GAS_TOLERANCE, max_it=100)
        solver.setFromOptions()
        start = time.process_time()
        for pair in zip(sources, solutions, strict=True):
            solver.solve(*(PETSc.Vec().createWithArray(each.ravel()) for each in pair))
        seconds = time.process_time() - start
        rows.append([f"PETSc: {name}", f"{seconds:.2f}", f"{abs(solutions - ours).max() / ours.max():.0e}"])
    print_table([f"{ours[0].size:,} cells", "CPU s", "differs from ours by"], rows)


def footprints(buildings: int, sensors: int) -> dict:
    """Solve for an array of blocks with sensors round it, in one wind. The figures are scaled to all winds."""
    columns = int(np.ceil(np.sqrt(buildings)))
    centres = 24.0 * np.transpose(np.divmod(np.arange(buildings), columns))
    centres -= centres.mean(axis=0)
    blocks = tuple(building_from_outline(f"B{n}", box_outline(at, 12, 8, 0), 7.0) for n, at in enumerate(centres))
    angles, radius = np.linspace(0, 2 * np.pi, sensors, endpoint=False), 20.0 * columns + 10
    points = np.c_[radius * np.cos(angles), radius * np.sin(angles), np.full(sensors, 2.0)]
    site = BuiltSite.of(replace(leak.read_survey(YARD), buildings=blocks, starts=points, ends=points))
    site.equations(0)
    directions, start = np.array([4]), time.process_time()
    Solutions(site, np.stack([points] * 2, axis=1), directions, adjoint=True, ceiling=1.0)
    scale, stored = DIRECTIONS / len(directions), sum(file.stat().st_size for file in cache.folder().iterdir())
    seconds = scale * (time.process_time() - start)
    return {"seconds": seconds, "cells": int(np.prod(site.grids[0].shape)), "stored": scale * stored / 1e6}


def growth() -> None:
    """Ten times the buildings, and ten times the sensors."""
    rows = []
    for size in ((4, 10), (40, 10), (4, 100), (40, 100)):
        with TemporaryDirectory() as os.environ[cache.VARIABLE]:
            run = in_new_process(footprints, *size)
        rows.append([*size, f"{run['cells']:,}", *(f"{run[key]:.0f}" for key in ("seconds", "stored", "megabytes"))])
    print_table(["buildings", "sensors", "cells", "CPU s, all winds", "MB kept, all winds", "peak MB, one wind"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, commands, solves, growth)}
    for part in sys.argv[1:] or parts:
        with TemporaryDirectory() as os.environ[cache.VARIABLE]:
            parts[part]()
