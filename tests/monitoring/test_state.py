"""What a run leaves for the next, and when that no longer holds."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from firedrake_leak.field.simulation import intermittent
from firedrake_leak.monitoring import changes, state
from firedrake_leak.monitoring.changes import Fingerprint
from firedrake_leak.monitoring.ids import Register
from firedrake_leak.result import Result, Site
from firedrake_leak.survey import read_survey

MEMORY = {"air": np.array([1.0, np.nan]), "pieces/0": np.arange(6).reshape(2, 3), "file": np.array("text")}


@pytest.fixture
def survey(pad):
    return pad[0]


@pytest.fixture
def folder(tmp_path, survey, first_hours):
    """After a run on 50 hours, of which 47 were settled, that found one leak."""
    (leak,), register = Register().identify([intermittent(5, 5, [(0, 1, 1)])], Site.of(survey))
    settled = survey.wind["time"].iloc[0] - 30 + 47 * 3600
    state.save(tmp_path, Fingerprint.of(first_hours(survey, 50), settled), register, MEMORY)
    Result.of(survey, leaks=(leak,)).save(tmp_path)
    return tmp_path


def edited(survey, name, hour, column=None, by=0.0):
    """With one row changed, or without it."""
    table = getattr(survey, name).copy()
    row = np.searchsorted(table["time"], table["time"].iloc[0] + 3600 * hour)
    if column:
        table.loc[row, column] += by
    return replace(survey, **{name: table if column else table.drop(index=row)})


def shifted(survey, seconds):
    return replace(survey, readings=survey.readings.assign(time=survey.readings["time"] + seconds))


@pytest.mark.parametrize(
    "change",
    [
        lambda survey: survey,
        lambda survey: replace(survey, name="Renamed", notes=("New.",), left_out={"rows": 3}),
        lambda survey: edited(edited(survey, "readings", 48, "ppm", 5), "wind", 49),
        lambda survey: replace(shifted(survey, -0.05), reading_interval=60.1),
        lambda survey: edited(survey, "wind", 40, "temperature", 2),
    ],
)
def test_a_record_that_has_only_grown_gets_its_memory_back(folder, survey, change):
    register, memory, afresh = state.recall(folder, change(survey))
    assert afresh is None and len(register.leaks) == len(register.events) == 1
    np.testing.assert_equal(memory, MEMORY)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda survey: edited(survey, "readings", 30, "ppm", 1e-4), "old readings changed, first on 2024-06-02"),
        (lambda survey: edited(survey, "readings", 3), "old readings changed, first on 2024-06-01"),
        (lambda survey: edited(survey, "wind", 46.9, "east", 0.01), "old wind records changed, first on 2024-06-02"),
        (lambda survey: shifted(survey, 12), "old readings changed"),
        (lambda survey: replace(survey, readings=survey.readings[14_400:]), "first on 2024-06-01"),
        (lambda survey: replace(survey, readings=survey.readings[:27_000]), "end earlier"),
        (lambda survey: replace(survey, wind=survey.wind.assign(pressure=85_000.0)), "old wind records"),
        (lambda survey: replace(survey, wind=survey.wind.assign(ustar=0.3)), "the wind's columns changed"),
        (lambda survey: replace(survey, x=(0, 90), wind_height=3), "[search] and wind_height changed"),
        (lambda survey: replace(survey, equipment=survey.equipment[1:]), "equipment changed"),
        (lambda survey: replace(survey, starts=survey.starts + 0.1), "the beams changed"),
        (lambda survey: replace(survey, reading_interval=30), "the reading interval changed"),
    ],
)
def test_a_change_is_named_and_costs_the_memory_but_not_the_ids(folder, survey, change, words):
    register, memory, afresh = state.recall(folder, change(survey))
    assert memory is None and words in afresh and len(register.leaks) == 1


def test_rows_that_fill_a_gap_at_the_end_of_the_settled_time_are_a_change(survey):
    fingerprint = Fingerprint.of(survey, survey.wind["time"].iloc[0] + 28 * 3600)
    late = survey.wind.iloc[[0]].assign(time=survey.wind["time"].iloc[0] + 27 * 3600)
    assert "wind" in fingerprint.change(replace(survey, wind=pd.concat([survey.wind, late]).sort_values("time")))


def test_another_release_starts_afresh(folder, survey, monkeypatch):
    monkeypatch.setattr(changes, "__version__", "99")
    assert "version of firedrake-leak" in state.recall(folder, survey).afresh


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-40], lambda data: b"text", lambda data: data.replace(b"true", b"fals")],
)
def test_a_damaged_state_is_noticed_and_the_ids_come_from_the_result(folder, survey, damage):
    path, before = folder / state.FILE_NAME, state.recall(folder, survey)
    path.write_bytes(damage(path.read_bytes()))
    assert state.recall(folder, survey) == (before.register, None, f"Starting afresh, as {path.name} is damaged")
    path.unlink()
    assert state.recall(folder, survey) == (before.register, None, None)


def test_a_state_of_a_later_format_is_refused(tmp_path, survey):
    np.savez(tmp_path / state.FILE_NAME, header=json.dumps({"format_version": 2}).encode())
    with pytest.raises(ValueError, match=r"monitor-state\.npz.*format version 2.*upgrade"):
        state.recall(tmp_path, survey)


def test_a_state_of_format_1_opens(field, monkeypatch):
    monkeypatch.setattr(changes, "__version__", "0.1.0")
    register, memory, _ = state.recall(Path(__file__).parent / "data" / "state-v1", read_survey(field.sample))
    assert [(event.leak, event.end - event.start) for event in register.events] == [(1, 3600)]
    np.testing.assert_equal(memory, MEMORY)


HOLD = """
import sys
from pathlib import Path
from firedrake_leak.files import staged
from firedrake_leak.monitoring import state
folder = Path(sys.argv[1])
with state.locked(folder), staged(folder) as stage:
    (stage / state.FILE_NAME).write_text("half")
    print("writing", flush=True)
    sys.stdin.read()
"""


def test_a_second_run_is_turned_away_until_the_first_is_killed_which_loses_nothing(folder, survey):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    with subprocess.Popen([sys.executable, "-c", HOLD, folder], **pipes) as first:
        assert first.stdout.readline() == b"writing\n"
        with pytest.raises(ValueError, match="another run"), state.locked(folder):
            pass
        assert len(list(folder.glob(".writing-*/*"))) == 1
        first.kill()
    with state.locked(folder):
        assert not list(folder.glob(".writing-*"))
        np.testing.assert_equal(state.recall(folder, survey).memory, MEMORY)
