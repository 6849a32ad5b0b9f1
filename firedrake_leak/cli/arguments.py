"""The command's arguments and help."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__

PROGRAM = "firedrake-leak"
ALERT, NOT_WATCHED = 3, 4  # exit statuses
FIRST_STEPS = f"""\
to begin:
  {PROGRAM} example field trial
  {PROGRAM} locate trial --out trial/result
"""


class Parser(argparse.ArgumentParser):
    """A parser whose errors, like all others, take one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message}; see `{self.prog} --help`\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments, where ``command`` names a function in `commands`."""
    parser = Parser(
        prog=PROGRAM,
        description="Locate and size gas leaks from the readings of sensors or laser beams, and the wind.",
        epilog=FIRST_STEPS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        suggest_on_error=True,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def add(name: str, purpose: str, *, reads: bool = True, writes: bool = False) -> argparse.ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)
        if reads:
            command.add_argument("survey", type=Path, metavar="SURVEY", help="a survey.toml, or its folder")
        if writes:
            command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write in")
        return command

    locate = add("locate", "find the leaks, and write a report", writes=True)
    locate.add_argument(
        "--method",
        choices=("newton", "sliding", "basic"),
        default="newton",
        help="the solver: newton (the default), or the slower sliding or basic forward-backward method",
    )
    locate.add_argument("--max-iterations", type=_count, metavar="N", help="stop the solver after N iterations")
    locate.add_argument("--paraview", action="store_true", help="also write the concentration, as concentration.pvd")

    monitor = add("monitor", "follow leaks that start and stop, as the readings come in", writes=True)
    monitor.add_argument(
        "--alert",
        type=_not_negative,
        metavar="KG_H",
        help=f"exit with status {ALERT} while a leak above this rate is flowing, "
        f"or {NOT_WATCHED} while the site is not being watched",
    )
    monitor.add_argument(
        "--max-age",
        type=_positive,
        metavar="HOURS",
        help="a record that ends longer ago than this is not being watched",
    )

    add("check", "show what is read from a survey, and what is left out")

    _plan_options(add("plan", "choose how many sensors to install, and where, from the wind alone", writes=True))

    coverage = add("coverage", "map the smallest detectable leak, from beams and wind alone", writes=True)
    coverage.add_argument("--noise", type=_positive, help="the readings' standard deviation; in the field, in ppm")
    coverage.add_argument(
        "--averaging",
        type=_positive,
        metavar="SECONDS",
        help="the time over which that is stated; by default 1 to 5 minutes, or one wind record if that is longer",
    )
    coverage.add_argument(
        "--hours", type=_positive, metavar="H", help="how long a leak is measured; by default the whole wind record"
    )

    example = add("example", "write a simulated survey, to try out or to use as a template", reads=False)
    example.add_argument(
        "kind",
        choices=("box", "field", "monitor", "yard", "plan"),
        help="a flat box in any units, an hour outdoors, days outdoors, a yard with buildings, or a site to plan",
    )
    example.add_argument("folder", type=Path, metavar="DIR", help="the folder to write in")

    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.exit(2, parser.format_help())
    return arguments


def _plan_options(plan: argparse.ArgumentParser) -> None:
    size = plan.add_mutually_exclusive_group(required=True)
    size.add_argument("--sensors", type=_count_from_zero, metavar="N", help="how many to add to the survey's own")
    size.add_argument(
        "--target",
        type=_positive,
        metavar="X",
        help="add the fewest that detect this share of leaks, such as 0.9; or, for place, that give this radius in m",
    )
    plan.add_argument("--rate", type=_positive, required=True, metavar="KG_H", help="the size of leak that matters")
    plan.add_argument("--noise", type=_positive, required=True, metavar="PPM", help="a sensor's standard deviation")
    plan.add_argument(
        "--averaging", type=_positive, default=60.0, metavar="SECONDS", help="the time over which that is stated (60)"
    )
    plan.add_argument(
        "--drift", type=_positive, metavar="PPM", help="how far its zero wanders in a few hours (as far as the noise)"
    )
    plan.add_argument("--hours", type=_positive, default=12.0, metavar="H", help="the time allowed for detection (12)")
    plan.add_argument(
        "--objective",
        choices=("detection", "place"),
        default="detection",
        help="choose for the most leaks detected in time (the default), or for the least error in place",
    )
    plan.add_argument(
        "--laser",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="choose mirrors round the site's edge for a laser here, in the maps' metres",
    )


def _count_from_zero(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 up, not {text!r}")
    return int(text)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    return int(text)


def _not_negative(text: str) -> float:
    return 0.0 if re.fullmatch(r"0+\.?0*", text) else _positive(text)


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number, not {text!r}")
