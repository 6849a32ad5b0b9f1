"""The command `monitor` from run to run. Made-up answers take the inversion's place, so that each case is certain."""

import hashlib
import json
import re
import resource
import signal
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import firedrake_leak
from firedrake_leak import Result, report
from firedrake_leak.history import logs
from firedrake_leak.monitoring import analysis
from firedrake_leak.monitoring.folder import Folder
from firedrake_leak.survey import field, write_survey
from tests.monitoring import toy

RUN = "monitor pad --out out"


@pytest.fixture
def site(pad, monitored, first_hours, monkeypatch):
    """The example's logs in ``pad``, which `grow` to so many hours; and the memories that the inversion was given."""
    survey, leaks = pad
    given = []

    def follow(survey, memory, *, known, keep, progress, comm):
        given.append(int(memory["rows"]) if memory else None)
        return monitored(survey, leaks), {"rows": np.array(len(survey.wind))}

    def grow(hours):
        for file in Path("pad").glob("*"):
            file.unlink()
        write_survey(replace(first_hours(survey, hours), crs=None), "pad")

    monkeypatch.setattr(analysis, "_follow", follow)
    monkeypatch.setattr(analysis, "_predict", lambda survey, leak: np.zeros(len(survey.readings)))
    for module in (report.folder, report.pages):
        monkeypatch.setattr(module, "to_png", lambda *arguments: b"")  # the pictures have tests of their own
    grow(11)
    return SimpleNamespace(grow=grow, given=given)


def test_hourly_runs_pass_on_their_memory_keep_their_ids_and_alert_while_gas_flows(command, site):
    runs = []
    for hours, limit in [(11, 0), (12, 2.5), (20, 0), (70, 2.5)]:
        site.grow(hours)
        runs.append(command(f"{RUN} --alert {limit}"))
    assert [done.returncode for done in runs] == [3, 0, 0, 3] and site.given == [None, 660, 720, 1200]
    assert "ALERT: leak 1 is above 0 kg/h" in runs[0].stdout and "ALERT: leak 2 is above 2.5" in runs[3].stdout
    assert "flowing now" in runs[1].stdout and "No leak is seen now" in runs[2].stdout
    assert not any("again" in done.stdout for done in runs)
    table = pd.read_csv("out/events.csv")
    assert table[["event", "leak", "x"]].to_numpy().tolist() == [[1, 1, 31], [2, 1, 31], [3, 2, 53], [4, 2, 53]]
    assert [leak["id"] for leak in json.loads(Path("out/result.json").read_text())["leaks"]] == [2, 1]


def test_an_edited_row_is_noticed_and_said_once(command, site):
    command(RUN)
    readings = pd.read_csv("pad/readings.csv")
    readings.loc[5, "ppm"] += 1
    readings.to_csv("pad/readings.csv", index=False)
    changed, words = command(RUN), "Analysing again from 2024-06-01, as old rows changed"
    assert words in changed.stdout and words in changed.stderr and words in Path("out/report.html").read_text()
    assert "again" not in command(RUN).stdout and site.given == [None, 660, 660]


@pytest.mark.parametrize(("room", "option", "status"), [(1000, "", 1), (30_000, "--alert 0", 3)])
def test_a_full_disk_leaves_the_last_report_and_hides_no_leak(command, contents, site, room, option, status):
    command(RUN)
    site.grow(12)
    before, limits = contents("out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        done = command(f"{RUN} {option}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert done.returncode == status and done.stderr.endswith("firedrake-leak: error: out: File too large\n")
    assert "flowing now" in done.stdout and ("ALERT: leak 1" in done.stdout) == bool(option)
    assert contents("out") == before
    assert command(RUN).returncode == 0 and site.given[-1] == 660


def test_a_leak_is_announced_even_if_there_can_be_no_folder(command, site):
    done = command("monitor pad --out pad/beams.csv/out --alert 0")
    assert done.returncode == 3 and "ALERT: leak 1" in done.stdout and "this is a file" in done.stderr


def test_an_old_record_is_not_watched_but_a_leak_in_it_comes_first(command, site):
    runs = [
        command(f"{RUN} {options}") for options in ("--max-age 3", "--max-age 3 --alert 9", "--max-age 3 --alert 0")
    ]
    assert [done.returncode for done in runs] == [0, 4, 3]
    assert all("NOT WATCHED: The record ends at 1 Jun 2024 11:00" in done.stdout for done in runs[1:])


def test_old_logs_are_read_again_only_if_they_or_the_settings_change(command, monkeypatch):
    toy.install(monkeypatch)
    readings, wind = toy.tables(240, [("A", 5, 9, 2.0)])

    def run(rows, more=""):
        """The days whose files were read, and the result."""
        toy.write("toy", readings[:rows], wind[:rows], more=more)
        read.clear()
        assert command("monitor toy --out out --alert 1").returncode == 0
        return sorted({int(name[4:11]) - int(toy.START // toy.DAY) for name in read}), Result.load("out")

    def reading(table, **options):
        read.append(table.path.name)
        return read_concentrations(table, **options)

    read, read_concentrations = [], field.read_concentrations
    monkeypatch.setattr(field, "read_concentrations", reading)
    assert run(-12)[0] == list(range(10)) and run(-6)[0] == [6, 7, 8, 9]
    readings.loc[30:53, "A"] += 1
    days, result = run(-3)
    assert days == [0, 1, 6, 7, 8, 9] and toy.events_of(result) == [(1, 1, 5, 9, 3)]
    first = sorted(Path("toy/logs").iterdir())[2]
    assert result.monitoring.input_digests[f"logs/{first.name}"] == hashlib.sha256(first.read_bytes()).hexdigest()
    assert len(result.monitoring.input_digests) == 22 and not result.monitoring.outages
    Path("toy/logs/gas-9999999.csv").write_text("\0\1")
    assert "gas-9999999.csv" in command("monitor toy --out out").stdout
    Path("toy/logs/gas-9999999.csv").unlink()
    assert run(-2, more="[monitoring]\nbaseline_kg_h = 1")[0] == list(range(10))


@pytest.mark.parametrize("change", ["none", "an old row is edited", "an old row comes late", "the end reads otherwise"])
def test_only_the_end_of_a_long_log_is_read_while_it_just_grows(command, monkeypatch, change):
    def reading(source, **options):
        sizes.append(source.path.stat().st_size)
        return read_concentrations(source, **options)

    toy.install(monkeypatch)
    sizes, read_concentrations = [], field.read_concentrations
    monkeypatch.setattr(field, "read_concentrations", reading)
    monkeypatch.setattr(logs, "LONG_LOG", 0)
    readings, wind = toy.tables(1200, [("A", 200, 210, 2.0), ("B", 1198, 1200, 1.0)], step=1800)
    late = readings.index.isin([420, 421]) & (change == "an old row comes late")
    toy.write("toy", readings[~late][:-6], wind[:-6], hours_a_file=1e6)
    path = Path("toy/logs/gas-0000000.csv")
    command("monitor toy --out out")
    toy.write("toy", pd.concat([readings[~late], readings[late].assign(A=4.0)]), wind, hours_a_file=1e6)
    if change == "an old row is edited":
        path.write_text(path.read_text().replace(f"{readings['A'][420]},", "4.0,"))
    if change == "the end reads otherwise":  # as it would under a new header that the excerpt leaves out
        history = json.loads(Path("out/monitor-history.json").read_text())
        history["fingerprint"]["days"][f"readings {int(toy.START // toy.DAY) + 47}"]["digest"] = "other"
        Path("out/monitor-history.json").write_text(json.dumps(history))
    assert command("monitor toy --out out").returncode == 0
    result, end = Result.load("out"), {"an old row is edited": 210.5, "an old row comes late": 211}.get(change, 210)
    assert toy.events_of(result) == [(1, 1, 200, end, 2), (2, 2, 1198, 1200, 1)] and not result.left_out
    assert (sizes[-1] < path.stat().st_size / 2) == (change == "none") and not result.warnings
    assert result.monitoring.input_digests["logs/gas-0000000.csv"] == hashlib.sha256(path.read_bytes()).hexdigest()


def test_a_run_that_finds_another_at_work_changes_nothing(command, contents, site):
    command(RUN)
    before = contents("out")
    with Folder(Path("out")) as other:
        other.hold()
        done = command(RUN)
    assert done.returncode == 1 and "out: another run" in done.stderr and contents("out") == before


def test_from_python_with_no_folder_nothing_is_written_and_a_long_fit_is_averaged(contents, site, pad):
    before, survey = contents("."), pad[0]
    result = firedrake_leak.monitor(survey)
    assert contents(".") == before and sorted(leak.id for leak in result.leaks) == [1, 2]
    assert len(result.fit.times) <= 2000 < len(survey.wind)
    assert result.fit.measured.mean() == pytest.approx(survey.readings["ppm"].mean(), rel=0.005)
    with pytest.raises(TypeError, match="read_survey"):
        firedrake_leak.monitor("pad")


def test_locate_says_so_if_it_replaces_a_monitor_s_report(command, site, monkeypatch):
    command(RUN)
    steady = replace(Result.load("out"), leaks=(), monitoring=None)
    monkeypatch.setattr("firedrake_leak.inversion.locate", lambda *arguments, **options: steady)
    assert "Its history is intact" in command(RUN.replace("monitor", "locate")).stdout
    assert "history" not in command(RUN.replace("monitor", "locate").replace("--out out", "--out other")).stdout


def test_a_steady_result_removes_the_events_of_an_earlier_one_but_not_a_user_s(command, site):
    command(RUN)
    steady = replace(Result.load("out"), leaks=(), monitoring=None)
    report.write_report(steady, "out")
    assert not Path("out/events.csv").exists()
    Path("out/events.csv").write_text("mine")
    report.write_report(steady, "out")
    assert Path("out/events.csv").read_text() == "mine"


def test_the_example_lists_its_events_and_reads_back_whole(command):
    made = command("example monitor days").stdout
    assert len(re.findall("kg/h at", made)) == 4 and "firedrake-leak monitor days/survey.toml --out" in made
    assert "Nothing was left out" in command("check days").stdout
