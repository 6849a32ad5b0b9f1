"""The command under mpiexec: the serial answer, one voice, and no rank left waiting after an error."""

import re
from pathlib import Path

import numpy as np
import pytest

from firedrake_leak import Result

# No rank but the first may open a file of the result.
ONE_WRITER = """
from mpi4py import MPI
def forbid(event, arguments):
    assert not (event in ("open", "os.rename") and "shared-result" in str(arguments[0])), "a second writer"
if MPI.COMM_WORLD.rank:
    sys.addaudithook(forbid)
"""
ONE_RANK_FAILS = """
from mpi4py import MPI
from firedrake_leak.cli import commands
def check(arguments, ranks):
    if MPI.COMM_WORLD.rank == {rank}:
        raise {error}("only here")
    MPI.COMM_WORLD.Barrier()
commands.check = check
"""


def figures(result):
    return [(leak.x, leak.y, leak.rate, *leak.rate_interval, leak.position_radius) for leak in result.leaks]


@pytest.mark.parametrize(("survey", "ranks"), [("small_field", 2), ("small_field", 3), ("small_box", 2)])
def test_the_answer_is_the_serial_one_and_is_given_once(command, process, request, survey, ranks):
    folder = request.getfixturevalue(survey)
    serial = command(f"locate {folder} --out result")
    done = process(f"locate {folder} --out shared-result", ranks, first=ONE_WRITER)
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.splitlines()) == len(serial.stdout.splitlines())
    assert done.stderr.count("Loading Firedrake") == 1
    one, many = (figures(Result.load(folder)) for folder in ("result", "shared-result"))
    assert len(one) == 1
    np.testing.assert_allclose(many, one, rtol=1e-3)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [("locate nowhere --out result", 1, "no such file"), ("locate box", 2, "--out"), ("check box", 0, "a box survey")],
)
def test_one_rank_speaks(process, line, status, words):
    done = process(line, 2)
    assert done.returncode == status and not Path("result").exists()
    assert len(re.findall(f"(?m)^(?:firedrake-leak: error|Small box).*{words}", done.stdout + done.stderr)) == 1


@pytest.mark.parametrize(("rank", "error"), [(0, "ValueError"), (1, "ZeroDivisionError")])
def test_an_error_on_one_rank_ends_those_that_wait_for_it(process, rank, error):
    done = process("check box", 2, first=ONE_RANK_FAILS.format(rank=rank, error=error))
    assert done.returncode == 1 and done.stderr.count(": only here") == 1
