"""The command ``plan``."""

import shlex
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from ..planning import plan
from ..planning.example import example_site
from ..planning.request import checked_candidates
from ..report import plan_wording
from ..report.plan import PLAN_FILES, check_folder
from ..result.plan import Plan, Request
from ..survey import FieldSurvey, read_survey, write_survey
from .answer import files, table
from .arguments import PROGRAM
from .common import LOADING, load_inversion
from .overview import left_out, paragraph, section
from .progress import showing_progress
from .ranks import Ranks


def run(arguments: Namespace, ranks: Ranks) -> str:
    """Choose a layout, and write it with its report."""
    options = {field.name: getattr(arguments, field.name) for field in fields(Request)}

    def prepare() -> FieldSurvey:
        survey = read_survey(arguments.survey)
        checked_candidates(survey, Request(**options))
        assert isinstance(survey, FieldSurvey)
        check_folder(arguments.out, survey)
        return survey

    survey = ranks.on_root(prepare)
    with showing_progress(LOADING, visible=ranks.is_root) as progress:
        load_inversion()
        return _describe(plan(survey, arguments.out, progress=progress, **options), arguments.out)


def write_example(folder: Path) -> str:
    """Write a site that has only its wind, and say how to plan it."""
    path = write_survey(example_site(), folder)
    command = [PROGRAM, "plan", str(path), "--sensors", "4", "--rate", "0.5", "--noise", "0.1", "--out"]
    return (
        f"Wrote {path}, with a year of simulated wind and no sensors. To choose four:\n"
        f"  {shlex.join([*command, str(folder / 'plan')])}"
    )


def _describe(result: Plan, folder: Path) -> str:
    survey = result.survey
    lines = [paragraph(" ".join([f"{survey.name}: {plan_wording.headline(result)}.", *plan_wording.summary(result)]))]
    lines += table(plan_wording.sensor_rows(result)) + table(plan_wording.curve_rows(result))
    lines += section("Warnings", survey.warnings) + left_out(survey.left_out) + section("Notes", survey.notes)
    return "\n".join([*lines, "", files([folder / name for name in PLAN_FILES])])
