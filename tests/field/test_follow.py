"""The inversion of a record, against the truth of a simulation that shares no code with it."""

import math
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import firedrake_leak
from firedrake_leak.cli.monitor import alerts_of, lapses_of
from firedrake_leak.field import streaming, verdict
from firedrake_leak.field.inversion import follow
from firedrake_leak.field.model import Model
from firedrake_leak.field.observations import observe
from firedrake_leak.field.simulation import START, Weather, intermittent, simulate_with_truth
from firedrake_leak.survey.records import Equipment

HOUR = 3600
ON_RANKS = """
import pathlib, pickle
from mpi4py import MPI
import firedrake_leak
path, searched = pathlib.Path("survey.pickle"), []
result = firedrake_leak.monitor(pickle.loads(path.read_bytes()), progress=lambda stage, *_: searched.append(stage))
answer = result, searched.count("Searching the record")
pathlib.Path(f"rank-{MPI.COMM_WORLD.rank}.pickle").write_bytes(pickle.dumps(answer))
"""


@pytest.fixture(scope="module")
def record():
    """One leak steps up. The other overlaps it, flows through a gap and a cut between stretches, and never stops."""
    angles = np.linspace(0, 2 * np.pi, 10, endpoint=False)
    return simulate_with_truth(
        np.c_[40 + 36 * np.cos(angles), 40 + 36 * np.sin(angles), np.full(10, 2.0)],
        leaks=[intermittent(28, 30, [(1, 3, 1.0), (3, 5.5, 4.0)]), intermittent(52, 50, [(4.5, 14, 2.0)])],
        x=(0, 80),
        y=(0, 80),
        height=1.0,
        equipment=[Equipment("Tank", 27, 31, 1, 3), Equipment("Flare", 55, 20, 1, 3)],
        duration=14 * HOUR,
        gaps=[(7 * HOUR, 9 * HOUR)],
        weather=Weather(veer=540),
        turned=10,
        wind_interval=60,
        reading_interval=60,
    )


def run(survey, memory=None, keep=None):
    """The result, the memory, and how many stretches were searched."""
    stages = []
    found = follow(survey, memory, keep=keep, progress=lambda stage, *_: stages.append(stage), comm=MPI.COMM_SELF)
    return *found, stages.count("Searching the record")


@pytest.fixture(scope="module")
def whole(record):
    kept = []
    return *run(record[0], keep=lambda memory: kept.append(dict(memory))), kept


def west_to_east(result):
    return sorted(result.leaks, key=lambda leak: leak.x)


def figures(result):
    return [
        (leak.x, leak.y, e.start - START, e.end - START, e.rate) for leak in west_to_east(result) for e in leak.events
    ]


def test_each_leak_is_placed_and_names_its_equipment_or_none(record, whole):
    for true, found in zip(record[1].leaks, west_to_east(whole[0]), strict=True):
        assert math.hypot(true.x - found.x, true.y - found.y) < min(found.position_radius, 4)
    assert [leak.equipment for leak in west_to_east(whole[0])] == ["Tank", None]
    assert not whole[0].failed_checks and whole[0].verdict == "leaks"


def test_events_overlap_step_and_stop_at_a_gap(whole):
    events = [event for leak in west_to_east(whole[0]) for event in leak.events]
    true = [(1, 3, 1.0), (3, 5.5, 4.0), (4.5, 7, 2.0), (9, 14, 2.0)]
    for event, (start, end, rate) in zip(events, true, strict=True):
        assert [event.start - START, event.end - START] == pytest.approx([start * HOUR, end * HOUR], abs=900)
        assert 1 / 1.5 < event.rate / rate < 1.5 and event.rate_interval[0] < rate < event.rate_interval[1]
    seen = [(event.start_seen, event.end_seen) for event in events]
    assert seen == [(True, True), (True, True), (True, False), (False, False)]
    assert [event for _, event in whole[0].flowing()] == events[-1:]


def test_totals_count_no_mass_in_a_gap(record, whole):
    result, totals = whole[0], whole[0].monitoring
    assert totals.gaps == ((START + 7 * HOUR, START + 9 * HOUR),)
    assert totals.mass == pytest.approx(sum(leak.mass for leak in result.leaks))
    assert totals.mass_interval[0] < record[1].mass() < totals.mass_interval[1] < 4 * totals.mass_interval[0]
    assert sum(day.recorded for day in totals.days) == 12 * HOUR
    for spans in (totals.blind, *(leak.hidden for leak in result.leaks)):
        assert any(start <= START + 7 * HOUR and end >= START + 9 * HOUR for start, end in spans)


def test_the_anemometer_s_error_is_learnt(whole):
    turn = whole[0].parameters["true wind direction less the recorded one"]
    assert turn.interval[0] < -10 < turn.interval[1] < -2


def test_a_search_keeps_its_work_and_a_later_run_does_only_the_rest(record, whole):
    result, memory, searched, kept = whole
    assert kept[-1].keys() == memory.keys()
    first = dict(list(memory.items())[: len(memory) // 2])
    again, new_memory, searched_again = run(record[0], first)
    assert (searched, searched_again) == (2, 1) and new_memory.keys() == memory.keys()
    np.testing.assert_allclose(figures(again), figures(result), rtol=1e-6)


def test_new_readings_change_only_the_last_stretch(record, whole, first_hours, monkeypatch):
    searched = []

    def pretend(survey, observations):
        searched.append(observations.spans[-1, 1] - START)
        return streaming.Findings(*np.zeros(len(streaming.Findings._fields)))

    monkeypatch.setattr(streaming, "_search", pretend)
    earlier = first_hours(record[0], 13)
    findings, _ = streaming.search_stretches(earlier, observe(earlier), whole[1], None, MPI.COMM_SELF, None)
    assert (len(findings), searched) == (2, [13 * HOUR])


def test_a_quiet_record_has_no_event(record):
    survey, truth = record
    quiet = replace(survey, readings=survey.readings.assign(ppm=survey.readings["ppm"] - truth.signal))
    result = firedrake_leak.monitor(quiet)
    assert not result.leaks and not result.signals and result.monitoring.mass == 0
    assert np.nanmedian(result.detection_limit.rate) < 0.5
    assert result.verdict == "clear"


@pytest.mark.parametrize("trouble", ["none", "calm", "gas on every sensor"])
def test_a_leak_under_the_alert_level_hides_no_other_trouble(record, trouble):
    readings, wind = (table[table["time"] > START + 9 * HOUR].copy() for table in (record[0].readings, record[0].wind))
    if trouble == "calm":
        wind.loc[wind["time"] > START + 11.5 * HOUR, ["east", "north"]] *= 0.02
    elif trouble != "none":
        readings.loc[readings["time"] > START + 12.5 * HOUR, "ppm"] += 15
    result = firedrake_leak.monitor(replace(record[0], readings=readings, wind=wind))
    assert result.verdict == "leaks" and result.flowing()
    level = 8.0  # kg/h, which is four times the rate of the leak that flows
    assert any("calm" in cause for cause in lapses_of(result, level)) == (trouble == "calm")
    assert any(alerts_of(result, level)) == (trouble == "gas on every sensor")


@pytest.mark.parametrize(("radius", "hours_ago", "doubted"), [(60, 0.5, True), (8, 0.5, False), (60, 1.5, False)])
def test_a_leak_that_could_be_anywhere_is_not_at_once_taken_to_have_stopped(record, radius, hours_ago, doubted):
    model, leak = Model(record[0], observe(record[0])), intermittent(28, 30, [(12, 14 - hours_ago, 1.0)])
    doubt = verdict.unconfirmed_stop(model, [replace(leak, position_radius=radius)], START + 13 * HOUR)
    assert bool(doubt) == doubted


def test_two_ranks_share_the_stretches_and_give_the_serial_answer(record, whole, tmp_path):
    (tmp_path / "survey.pickle").write_bytes(pickle.dumps(record[0]))
    subprocess.run(["mpiexec", "-n", "2", sys.executable, "-c", ON_RANKS], cwd=tmp_path, check=True, timeout=600)
    answers = [pickle.loads((tmp_path / f"rank-{rank}.pickle").read_bytes()) for rank in range(2)]
    assert sum(searched for _, searched in answers) == 2
    for result, _ in answers:
        np.testing.assert_allclose(figures(result), figures(whole[0]), rtol=1e-4)
