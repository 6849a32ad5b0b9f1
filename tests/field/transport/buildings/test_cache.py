"""The cache of footprints, and sharing them between ranks."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from firedrake_leak.field.transport.buildings import cache, plume
from firedrake_leak.field.transport.buildings.site import BuiltSite
from firedrake_leak.survey import write_survey

POINT = np.array([(7.0, 1.0, 1.0)])


@pytest.fixture
def solves(monkeypatch, tmp_path, coarse_buildings):
    """The number of paths in each solve so far, with an empty cache and three wind directions."""
    counts, parts = [], BuiltSite.parts

    def counted(site, direction, paths, adjoint):
        counts.append(len(paths))
        return parts(site, direction, paths, adjoint)

    monkeypatch.setattr(BuiltSite, "parts", counted)
    monkeypatch.setattr(plume, "SWING", np.radians(5))
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "cache"))
    return counts


def footprints(survey, progress=None, **changes):
    """Of a copy, so that nothing is remembered but on disk."""
    return plume.footprints_of(replace(survey, **changes), progress=progress).solutions.at(POINT)


def test_only_what_has_changed_is_solved_again(shed, box, solves):
    first = footprints(shed)
    assert solves == [3, 3, 3]
    solves.clear()
    np.testing.assert_array_equal(footprints(shed, wind=shed.wind.assign(east=4.1, obukhov=30.0)), first)
    assert solves == []
    footprints(shed, starts=shed.starts + np.array([[0], [0], [0.5]]))
    assert solves == [1, 1, 1]
    for change in ({"buildings": (box(0, 0, 8, 10, 6.1),)}, {"roughness": 0.1}, {"wind_height": 8.0}):
        solves.clear()
        assert not np.allclose(footprints(shed, **change), first, rtol=1e-3)
        assert solves == [3, 3, 3]


def test_an_interrupted_run_resumes(shed, solves):
    def interrupt(stage, done, total):
        assert (stage, total) == ("Solving the flow round the buildings", 3)
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        footprints(shed, interrupt)
    assert solves == [3, 3]
    footprints(shed)
    assert solves == [3, 3, 3]


def test_damaged_files_are_rebuilt(shed, solves):
    first = footprints(shed)
    flipped, cut, empty, swapped, other, *_ = sorted(cache.folder().iterdir())
    content = flipped.read_bytes()
    flipped.write_bytes(content[:500] + bytes([content[500] ^ 1]) + content[501:])
    cut.write_bytes(cut.read_bytes()[:-2])
    empty.write_bytes(b"")
    swapped.write_bytes(other.read_bytes())
    solves.clear()
    np.testing.assert_array_equal(footprints(shed), first)
    assert sum(solves) == 4
    footprints(shed)
    assert sum(solves) == 4


def test_a_folder_that_cannot_be_written_gives_a_warning(shed, solves):
    cache.folder().write_text("a file of the user's")
    with pytest.warns(UserWarning, match="cannot keep footprints"):
        assert footprints(shed).max() > 1e-3
    assert cache.folder().read_text() == "a file of the user's"


def test_the_usual_folder_is_where_the_manual_says(monkeypatch, tmp_path):
    monkeypatch.delenv(cache.VARIABLE)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cache.folder() == tmp_path / ".cache/firedrake-leak/footprints"


def test_the_least_recently_used_files_make_room(solves, monkeypatch):
    keys = [cache.digest(number) for number in range(3)]
    for age, key in enumerate(keys):
        cache.save(key, np.arange(500))
        os.utime(cache.folder() / f"{key}.footprint", (age, age))
    (notes := cache.folder() / "notes.txt").write_text("mine" * 1000)
    cache.load(keys[0])
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    cache.trim()
    assert [cache.load(key) is not None for key in keys] == [True, False, True]
    assert notes.exists()


SCRIPT = """
import sys
import numpy as np
from mpi4py import MPI
from firedrake_leak import read_survey
from firedrake_leak.field.transport.buildings.site import BuiltSite, Solutions

survey, solved = read_survey(sys.argv[1]), []
site, paths = BuiltSite.of(survey, 0.5), np.stack([survey.starts, survey.ends], axis=1)
solutions = Solutions(site, paths, np.array([0, 1, 47]), True, 8.0, MPI.COMM_WORLD, lambda _, at, __: solved.append(at))
np.savez(f"{sys.argv[1]}/{MPI.COMM_WORLD.rank}.npz", solved=solved, values=solutions.at(np.array([(7.0, 1.0, 1.0)])))
"""


def test_two_ranks_share_the_directions(shed, solves, tmp_path, monkeypatch):
    write_survey(shed, tmp_path)
    subprocess.run(["mpiexec", "-n", "2", sys.executable, "-c", SCRIPT, tmp_path], check=True, timeout=300)
    ranks = [np.load(tmp_path / f"{rank}.npz") for rank in range(2)]
    assert [rank["solved"].tolist() for rank in ranks] == [[0, 2], [1]]
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "another"))
    alone = footprints(shed)
    for rank in ranks:
        np.testing.assert_allclose(rank["values"], alone, rtol=2e-3)
