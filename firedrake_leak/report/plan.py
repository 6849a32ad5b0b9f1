"""The files that `plan` leaves in its output folder."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import CRS

from ..files import PathLike, check_writable, refuse_overwriting, write_files
from ..result import Site
from ..result.plan import Plan
from ..result.records import installed_versions
from ..result.serialise import encode
from ..survey.coordinates import WGS84, convert
from ..survey.records import FieldSurvey
from . import plan_wording
from .figures import to_png
from .pages import render
from .plan_charts import plot_curve, plot_hours, plot_layout, plot_radius

PLAN_FILES = ("report.html", "beams.csv", "plan.json")
FORMAT_VERSION = 1  # of plan.json


def check_folder(folder: PathLike, survey: FieldSurvey) -> None:
    """Raise `ValueError` unless a plan can be written in this folder, replacing nothing but an earlier plan."""
    paths = [Path(folder, name) for name in PLAN_FILES]
    check_writable(folder)
    refuse_overwriting(paths, survey.files)
    if not paths[-1].exists() and (others := [path for path in paths if path.exists()]):
        raise ValueError(f"{others[0]}: this file is not from a plan, and would be lost; choose another output folder")


def write_plan(plan: Plan, folder: PathLike) -> list[Path]:
    """Write the `PLAN_FILES`: all of them, or none."""
    contents = _page(plan), positions(plan.survey).to_csv(index=False, lineterminator="\n"), _json(plan)
    return write_files(folder, dict(zip(PLAN_FILES, contents, strict=True)), plan.survey.files)


def positions(survey: FieldSurvey) -> pd.DataFrame:
    """Return a table of the survey's beams that it can read. It is in degrees if its positions had to be converted."""
    table = pd.DataFrame({"beam": survey.beam_names})
    for end, (x, y, z) in enumerate((survey.starts.T, survey.ends.T)):
        if survey.crs and survey.input_crs:
            system = survey.input_crs if CRS(survey.input_crs).is_geographic else WGS84
            table[f"lon{end}"], table[f"lat{end}"] = np.round(convert(x, y, survey.crs, system), 9)
        else:
            table[f"x{end}_m"], table[f"y{end}_m"] = x.round(4), y.round(4)
        table[f"z{end}_m"] = z.round(4)
    return table


def _page(plan: Plan) -> str:
    plots = {"layout": plot_layout, "hours": plot_hours, "radius": plot_radius, "curve": plot_curve}
    return render(
        "plan.html",
        Site.of(plan.survey),
        plan=plan,
        survey=plan.survey,
        words=plan_wording,
        pictures={name: to_png(plot, plan) for name, plot in plots.items()},
        versions=installed_versions(),
    )


def _json(plan: Plan) -> str:
    content = {
        "format_version": FORMAT_VERSION,
        "request": plan.request,
        "added": plan.added,
        "expected": plan.expected._asdict(),
        "curve": [point._asdict() for point in plan.curve],
        "forecast": plan.forecast,
        "candidates": plan.candidates,
        "wind_hours": plan.wind_hours,
        "notes": plan.survey.notes,
        "warnings": plan.survey.warnings,
    }
    return json.dumps(encode(content), allow_nan=False) + "\n"
