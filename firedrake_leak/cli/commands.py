"""What each command does. Each returns the text to print, and checks all that it can before it loads Firedrake."""

import shlex
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ..files import check_writable, refuse_overwriting, staged
from ..result import Leak, Result
from ..survey import BoxSurvey, FieldSurvey, read_survey, write_survey
from ..survey.write import refuse_existing
from ..tables.times import show_span
from .arguments import PROGRAM
from .common import LOADING, Outcome, load_inversion
from .overview import describe_survey
from .progress import showing_progress
from .ranks import Ranks

PARAVIEW_FILE = "concentration.pvd"
REPLACED_MONITOR = (
    "This replaced the report and the tables of `monitor` in that folder. Its history is intact, and its next run "
    "writes them again."
)


def check(arguments: Namespace, ranks: Ranks) -> str:
    """Read a survey, and say what was read."""
    return ranks.on_root(lambda: describe_survey(read_survey(arguments.survey)))


def locate(arguments: Namespace, ranks: Ranks) -> str:
    """Find a survey's leaks, and write the report."""

    def prepare() -> BoxSurvey | FieldSurvey:
        survey = read_survey(arguments.survey)
        if isinstance(survey, FieldSurvey) and survey.readings.empty:
            raise ValueError(
                f"{arguments.survey}: `readings` is missing; without any, only `coverage` and `plan` can run"
            )
        if arguments.paraview and not find_spec("vtk"):
            raise ValueError("--paraview needs the package vtk; install it with `pip install vtk`")
        from ..report import REPORT_FILES

        _check_output(arguments.out, [*REPORT_FILES, PARAVIEW_FILE], survey)
        return survey

    def publish(result: Result) -> str:
        from ..monitoring.folder import has_history
        from ..report import write_report
        from .answer import describe_result

        text = describe_result(result, write_report(result, arguments.out))
        return f"{text}\n{REPLACED_MONITOR}" if has_history(arguments.out) else text

    survey = ranks.on_root(prepare)
    with showing_progress(LOADING, visible=ranks.is_root) as progress, ExitStack() as pending:
        inversion = load_inversion()
        options = {"method": arguments.method, "max_iterations": arguments.max_iterations}
        result = inversion.locate(survey, progress=progress, **options)
        if arguments.paraview:  # these files move into place only once the report has been written
            progress("Writing the concentration", 0, None)
            stage = ranks.on_root(lambda: pending.enter_context(staged(arguments.out, survey.files)))
            inversion.write_concentration(survey, result, stage / PARAVIEW_FILE)
        progress("Writing the report", 0, None)
        text = ranks.on_root(lambda: publish(result))
    return text + (f"\nParaView: {arguments.out / PARAVIEW_FILE}" if arguments.paraview else "")


def monitor(arguments: Namespace, ranks: Ranks) -> Outcome:
    """Bring the report of a growing record up to date."""
    from .monitor import run

    return run(arguments, ranks)


def plan(arguments: Namespace, ranks: Ranks) -> str:
    """Choose where to put sensors."""
    from .plan import run

    return run(arguments, ranks)


def coverage(arguments: Namespace, ranks: Ranks) -> str:
    """Map the smallest leak that a layout would detect."""

    def prepare() -> BoxSurvey | FieldSurvey:
        survey = read_survey(arguments.survey)
        from ..report import COVERAGE_FILES

        _check_output(arguments.out, COVERAGE_FILES, survey)
        return survey

    def publish() -> str:
        from ..report import write_coverage
        from .answer import describe_coverage

        return describe_coverage(survey, limit, write_coverage(survey, limit, arguments.out))

    survey = ranks.on_root(prepare)
    with showing_progress(LOADING, visible=ranks.is_root) as progress:
        options = {name: getattr(arguments, name) for name in ("noise", "hours", "averaging")}
        limit = load_inversion().coverage(survey, progress=progress, **options)
    return ranks.on_root(publish)


def example(arguments: Namespace, ranks: Ranks) -> str:
    """Write a simulated survey."""
    folder: Path = arguments.folder
    ranks.on_root(lambda: check_writable(folder))
    ranks.on_root(lambda: refuse_existing(folder, ["survey.toml", "beams.csv", "readings.csv"]))
    if arguments.kind == "plan":
        from .plan import write_example

        return ranks.on_root(lambda: write_example(folder))
    with showing_progress("Simulating a survey", visible=ranks.is_root):
        if arguments.kind == "box":
            survey, leaks = load_inversion().example_box()
        elif arguments.kind == "yard":
            load_inversion()
            from ..field.yard import example_yard

            survey, leaks = ranks.on_root(example_yard)
        else:
            from ..field.simulation import example_field, example_monitor

            survey, truth = ranks.on_root(example_field if arguments.kind == "field" else example_monitor)
            leaks = list(truth.leaks)
    path = ranks.on_root(lambda: write_survey(survey, folder))
    command = "monitor" if arguments.kind == "monitor" else "locate"
    return "\n".join(
        [
            f"Wrote {path} and its tables. The readings were simulated with these leaks:",
            *(line for leak in leaks for line in _simulated(leak, "" if arguments.kind == "box" else " kg/h")),
            "To find them:",
            "  " + shlex.join([PROGRAM, command, str(path), "--out", str(folder / "result")]),
        ]
    )


def _simulated(leak: Leak, unit: str) -> list[str]:
    place = f"{unit} at x = {leak.x:.3g}, y = {leak.y:.3g}"
    if leak.events is None:
        return [f"  {leak.rate:.3g}{place}"]
    return [f"  {event.rate:.3g}{place}, {show_span(np.array([event.start, event.end]))}" for event in leak.events]


def _check_output(folder: Path, names: Sequence[str], survey: BoxSurvey | FieldSurvey) -> None:
    check_writable(folder)
    refuse_overwriting([folder / name for name in names], survey.files)
