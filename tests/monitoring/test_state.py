"""The inversion's memory between runs, and the lock on the folder."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from firedrake_leak.monitoring import state
from firedrake_leak.monitoring.folder import Folder

MEMORY = {"air": np.array([1.0, np.nan]), "pieces/0": np.arange(6).reshape(2, 3), "file": np.array("text")}


def test_a_state_with_any_byte_damaged_or_cut_short_is_no_error(tmp_path):
    state.save(tmp_path, MEMORY)
    np.testing.assert_equal(state.load(tmp_path), (MEMORY, None, False))
    path = tmp_path / state.FILE_NAME
    good, noticed = path.read_bytes(), 0
    for at in range(0, len(good), 3):
        path.write_bytes(good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :])
        loaded = state.load(tmp_path)
        np.testing.assert_equal(loaded.memory, {name: MEMORY[name] for name in loaded.memory})
        noticed += loaded.damaged
    path.write_bytes(good[:-40])
    assert noticed > len(good) / 6 and state.load(tmp_path) == ({}, None, True)


def test_a_state_of_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / state.FILE_NAME, header=json.dumps({"format_version": 3}).encode())
    with pytest.raises(ValueError, match=r"monitor-state\.npz.*format version 3.*upgrade"):
        state.load(tmp_path)


def test_a_state_of_format_1_opens():
    memory, register, _ = state.load(Path(__file__).parent / "data" / "state-v1")
    assert [(event.leak, event.end - event.start) for event in register.events] == [(1, 3600)]
    np.testing.assert_equal(memory, MEMORY)


HOLD = """
import sys
from pathlib import Path
from firedrake_leak.files import staged
from firedrake_leak.monitoring import folder, state
with folder.Folder(Path(sys.argv[1])) as held:
    held.hold()
    with staged(held.path) as stage:
        (stage / state.FILE_NAME).write_text("half")
        print("writing", flush=True)
        sys.stdin.read()
"""


def test_a_second_run_is_turned_away_until_the_first_is_killed_which_loses_nothing(tmp_path):
    state.save(tmp_path, MEMORY)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as first:
        assert first.stdout.readline() == b"writing\n"
        with pytest.raises(ValueError, match="another run"), Folder(tmp_path) as second:
            second.recall()
        assert len(list(tmp_path.glob(".writing-*/*"))) == 1
        first.kill()
    with Folder(tmp_path) as third:
        third.recall()
        assert not list(tmp_path.glob(".writing-*"))
        np.testing.assert_equal(third.memory, MEMORY)
