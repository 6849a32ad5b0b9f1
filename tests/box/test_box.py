"""Box surveys, from the record to the result: the reference cases, and simulated ones with something unusual."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pyadjoint
import pytest
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from firedrake_leak import coverage, locate, read_survey
from firedrake_leak.box import model
from firedrake_leak.box.example import random_box
from firedrake_leak.box.model import BoxModel, Estimate
from firedrake_leak.inversion import write_concentration


def assert_found(result, truth, distance=0.002, share=0.05):
    """The right leaks and the right air, and intervals that hold the truth."""
    assert len(result.leaks) == len(truth.rates)
    gaps = cdist(truth.points, [(leak.x, leak.y) for leak in result.leaks])
    for i, j in zip(*linear_sum_assignment(gaps), strict=True):
        leak = result.leaks[j]
        assert gaps[i, j] < min(distance, leak.position_radius)
        assert leak.rate == pytest.approx(truth.rates[i], rel=share)
        assert leak.rate_interval[0] < truth.rates[i] < leak.rate_interval[1]
    assert result.total_rate_interval[0] < truth.rates.sum() < result.total_rate_interval[1]
    assert result.diffusivity == pytest.approx(truth.air[0], rel=0.03)
    assert np.linalg.norm(result.wind - truth.air[1:]) < 0.04 * np.linalg.norm(truth.air[1:])


@pytest.fixture(scope="module")
def simulated():
    return random_box(1, 2)


@pytest.fixture(scope="module")
def small(simulated):
    """The same survey on a mesh that is quick."""
    return replace(simulated[0], nodes=(16, 16))


@pytest.mark.parametrize("name", ["box-1", "box-2"])
def test_the_reference_cases(cases, name):
    known = json.loads((cases / name / "truth.json").read_text())
    leaks = np.array([(leak["x"], leak["y"], leak["rate"]) for leak in known["leaks"]])
    result = locate(read_survey(cases / name / "survey.toml"))
    assert_found(result, Estimate(leaks[:, :2], leaks[:, 2], np.r_[known["diffusivity"], known["wind"]]))
    assert not result.warnings
    for leak in result.leaks:  # the intervals are not idle
        assert leak.position_radius < 0.005
        assert leak.rate_interval[1] < 1.25 * leak.rate_interval[0]


def test_five_random_leaks_and_the_caller_s_tape_is_left_alone():
    survey, truth = random_box(9, 5)
    pyadjoint.continue_annotation()
    tape, stages = pyadjoint.get_working_tape(), []
    result = locate(survey, progress=lambda stage, done, total: stages.append(stage))
    assert pyadjoint.annotate_tape()
    assert pyadjoint.get_working_tape() is tape
    assert not tape.get_blocks()
    assert len(set(stages)) > 1
    assert_found(result, truth)
    noise = 0.01 * np.sqrt(np.mean(survey.readings**2))
    assert result.parameters["noise of a reading"].value == pytest.approx(noise, rel=0.1)
    assert np.std(result.fit.modelled - survey.readings) == pytest.approx(noise, rel=0.1)


def test_a_faint_leak_beside_strong_ones(simulated):
    """It changes the best fit by less than the noise of a reading, and by about the error of the mesh."""
    points = np.array([(0.06, 0.06), (0.13, 0.06), (0.3, 0.4), (0.4, 0.1)])
    truth = Estimate(points, np.array([0.03, 0.15, 0.15, 0.15]), np.array([0.02, -0.1, -0.1]))
    survey = replace(simulated[0], diffusivity=0.02, wind=(-0.12, -0.08))
    exact = BoxModel(survey, (75, 75), None).observe(truth, dt=0.01)
    readings = np.random.default_rng(0).normal(exact, 0.01 * np.sqrt(np.mean(exact**2)))
    assert_found(locate(replace(survey, readings=readings)), truth, distance=0.004)


@pytest.mark.parametrize("noise", [1e-3, 0.0])
def test_no_leak_is_found_in_noise(small, noise):
    result = locate(replace(small, readings=np.random.default_rng(0).normal(0, noise, small.readings.shape)))
    assert result.leaks == ()
    assert result.total_rate_interval is None
    assert result.diffusivity == pytest.approx(small.diffusivity)
    assert ("exactly zero" in " ".join(result.warnings)) == (noise == 0) == (result.detection_limit is None)
    assert json.loads(result.to_json())["leaks"] == []


def test_air_with_no_deviation_is_not_fitted(simulated):
    survey, truth = simulated
    exact = {"diffusivity": truth.air[0], "wind": tuple(truth.air[1:]), "diffusivity_sd": 0.0, "wind_sd": 0.0}
    result = locate(replace(survey, **exact))
    assert_found(result, truth)
    assert (result.diffusivity, *result.wind) == tuple(truth.air)


@pytest.mark.parametrize("rows", [[24, 49], [2, 3, 7, 15, 16, 30, 44]], ids=["two times", "uneven times"])
def test_few_times_with_gaps_and_a_clock_that_starts_late(simulated, rows):
    survey, truth = simulated
    readings = survey.readings[rows]
    readings[np.random.default_rng(0).random(readings.shape) < 0.1] = np.nan
    assert_found(locate(replace(survey, times=survey.times[rows] + 100, start=100.0, readings=readings)), truth)


def test_other_units_and_another_origin_change_nothing(small):
    metres, seconds, grams, corner = 200.0, 600.0, 1e-6, np.array([612000.0, 5654000.0])
    speed, spreading = metres / seconds, metres**2 / seconds
    other = replace(
        small,
        **{name: metres * getattr(small, name) + corner for name in ("starts", "ends")},
        **{name: tuple(metres * np.array(getattr(small, name)) + corner[i]) for i, name in enumerate("xy")},
        **{name: spreading * getattr(small, name) for name in ("diffusivity", "diffusivity_sd")},
        wind=tuple(speed * np.array(small.wind)),
        wind_sd=speed * small.wind_sd,
        times=seconds * small.times,
        readings=grams / metres * small.readings,
    )
    for ours, theirs in zip(locate(small).leaks, locate(other).leaks, strict=True):
        assert (np.array([theirs.x, theirs.y]) - corner) / metres == pytest.approx([ours.x, ours.y], abs=2e-4)
        assert theirs.rate * seconds / grams == pytest.approx(ours.rate, rel=0.005)
        assert theirs.position_radius / metres == pytest.approx(ours.position_radius, rel=0.1)


def test_a_wrong_model_a_rough_mesh_and_an_unfinished_search_are_reported(small):
    warnings = " ".join(locate(replace(small, wind=(3.0, 3.0), wind_sd=0.0), max_iterations=1).warnings)
    assert "limit of 1 iteration" in warnings
    assert "unexplained" in warnings
    assert "mesh's own error" in " ".join(locate(replace(small, nodes=(7, 7))).warnings)
    with pytest.raises(ValueError, match="unknown method 'simplex'"):
        locate(small, method="simplex")


def test_leaks_are_found_above_the_detection_limit_and_not_far_below(small):
    noise, rng = 1e-3, np.random.default_rng(0)
    planned = replace(small, readings=np.full_like(small.readings, np.nan))
    limit = coverage(planned, noise=noise)
    assert coverage(planned, noise=2 * noise).rate == pytest.approx(2 * limit.rate)
    with pytest.raises(ValueError, match="no readings"):
        coverage(planned)

    leak = Estimate(np.array([[limit.x[4], limit.y[9]]]), limit.rate[[9], [4]], Estimate.measured(small).air)
    signal = BoxModel(small, small.nodes, None).observe(leak)
    for factor, count in [(1.5, 1), (0.3, 0)]:
        assert len(locate(replace(small, readings=rng.normal(factor * signal, noise))).leaks) == count


def test_the_concentration_is_written_for_paraview(small, tmp_path):
    vtk = pytest.importorskip("vtk")
    closed = replace(
        small, zero_on=(), wind=(0.0, 0.0), wind_sd=0.0, times=small.times[:5], readings=small.readings[:5]
    )
    result = locate(closed, max_iterations=1)
    write_concentration(closed, result, tmp_path / "gas.pvd")
    frames = ElementTree.parse(tmp_path / "gas.pvd").findall(".//DataSet")
    assert [float(frame.get("timestep")) for frame in frames] == pytest.approx(closed.times)

    reader = vtk.vtkXMLUnstructuredGridReader(file_name=str(tmp_path / frames[-1].get("file")))
    integrals = vtk.vtkIntegrateAttributes(input_connection=reader.output_port)
    integrals.Update()
    mass = integrals.GetOutput().GetPointData().GetArray("concentration").GetValue(0)
    assert mass == pytest.approx(result.total_rate * closed.times[-1], rel=0.03)  # a closed box keeps all its gas


@pytest.mark.parallel(2)
def test_a_partitioned_mesh_gives_the_serial_answer(small, monkeypatch):
    survey = replace(small, nodes=(17, 17))
    serial = locate(survey, comm=MPI.COMM_SELF)
    monkeypatch.setattr(model, "LEAST_SHARED", 17**2)  # the search's mesh stays whole on each rank
    shared = locate(survey)
    assert len(serial.leaks) == 2
    for ours, theirs in zip(shared.leaks, serial.leaks, strict=True):
        assert (ours.x, ours.y, ours.rate) == pytest.approx((theirs.x, theirs.y, theirs.rate), rel=1e-5)
        assert ours.rate_interval == pytest.approx(theirs.rate_interval, rel=1e-4)
