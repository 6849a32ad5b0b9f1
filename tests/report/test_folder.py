"""What lands in the output folder, and what never does."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import pytest

import firedrake_leak.report
from firedrake_leak.report import COVERAGE_FILES, REPORT_FILES, write_coverage, write_report
from firedrake_leak.result import Result


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_saved_result_gives_the_same_report_whatever_the_users_style(field, tmp_path):
    written = write_report(field, tmp_path / "first")
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        write_report(Result.load(tmp_path / "first"), tmp_path / "again")
        assert matplotlib.rcParams["text.usetex"]
    assert written == [tmp_path / "first" / name for name in (*REPORT_FILES, "map.geojson")]
    assert contents(tmp_path / "again") == contents(tmp_path / "first")


def test_a_new_result_leaves_nothing_of_the_old_and_all_of_the_users(field, box, tmp_path):
    write_report(field, tmp_path)
    (tmp_path / "concentration").mkdir()
    for name in ("concentration.pvd", "concentration/concentration_0.vtu", "concentration/mine.vtu", "notes.txt"):
        (tmp_path / name).write_text("text")
    write_report(box, tmp_path)
    assert set(contents(tmp_path)) == set(REPORT_FILES) - {"leaks.geojson"} | {"concentration/mine.vtu", "notes.txt"}


@pytest.mark.parametrize("as_input", [False, True])
def test_a_users_file_is_not_taken_for_a_stale_one(box, tmp_path, as_input):
    mine = tmp_path / "leaks.geojson"
    mine.write_text("mine")
    if as_input:
        box.save(tmp_path / "result.json")
    write_report(replace(box, inputs=(mine,) if as_input else ()), tmp_path)
    assert mine.read_text() == "mine"


def test_a_refused_write_spares_the_input_and_the_earlier_result(field, box, tmp_path):
    write_report(field, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"leaks\.csv.*overwritten"):
        write_report(replace(box, inputs=(tmp_path / "leaks.csv",)), tmp_path)
    assert contents(tmp_path) == before


def test_coverage_has_a_page_a_map_and_a_table(field_survey, field, tmp_path):
    write_coverage(field_survey, field.detection_limit, tmp_path)
    files = contents(tmp_path)
    assert set(files) == set(COVERAGE_FILES)
    assert files["coverage.png"].startswith(b"\x89PNG")
    assert "detectable in half of the search area" in files["coverage.html"].decode()


def test_importing_brings_in_neither_firedrake_nor_pyplot():
    code = "import sys, firedrake_leak.report; print({'firedrake', 'matplotlib.pyplot'} & set(sys.modules))"
    root = Path(firedrake_leak.report.__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).strip() == "set()"
