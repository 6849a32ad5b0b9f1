"""What the solvers share: history, callback, Ctrl-C, and checkpoints."""

import gc
import shutil
import signal
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pyadjoint
import pytest

import firedrake_leak as leak
from firedrake_leak.fem import count_solves


def course(solver):
    """The history but for the work done, of which a resumed run repeats a little."""
    return [(e.iteration, e.objective, e.leaks, e.inner_iterations, e.allowance) for e in solver.history]


def assert_same(values, expected):
    assert np.array_equal(values[0].points, expected[0].points)
    assert np.array_equal(values[0].rates, expected[0].rates)
    assert float(values[1]) == float(expected[1])


def test_the_history_and_the_callback_tell_each_iteration(yard, method):
    problem, seen, evaluations = yard.problem(), [], count()
    problem.reduced_functional.eval_cb_pre = lambda *_: next(evaluations)
    solver = method(problem, {"max_iterations": 2, "callback": lambda entry: seen.append((entry, solver.current()))})
    solves = count_solves()
    values = solver.solve()

    first, *_, last = solver.history
    assert (solver.reason, solver.converged) == ("max_iterations", False)
    assert [entry for entry, _ in seen] == solver.history[1:]
    assert [entry.iteration for entry in solver.history] == [0, 1, 2]
    assert (first.objective, first.leaks) == (pytest.approx(yard.readings @ yard.readings / 2), 0)
    assert (last.objective, last.leaks) == (solver.objective, len(values[0]))
    assert_same(seen[-1][1], values)
    assert 0 <= next(evaluations) - last.evaluations <= 1  # one more may leave the tape at the result
    assert 0 <= count_solves() - solves - last.pde_solves <= 1
    assert 0 <= first.cpu_time < last.cpu_time


def test_a_callback_may_stop_the_solver_or_use_the_tape(yard, method):
    def meddle(entry):
        problem.reduced_functional([leak.DiracMeasure(yard.V, [(0.5, 0.5)], [7]), yard.air()[1]])
        if entry.iteration == 2:
            raise StopIteration

    problem = yard.problem()
    solver = method(problem, {"callback": meddle})
    assert_same(solver.solve(), method(yard.problem(), {"max_iterations": 2}).solve())
    assert solver.reason == "callback"


def test_solving_leaves_the_tape_at_the_result_and_all_else_as_it_was(yard, method):
    problem, tape = yard.problem(), pyadjoint.get_working_tape()
    Jhat = problem.reduced_functional
    blocks = len(Jhat.tape.get_blocks())
    pyadjoint.continue_annotation()
    values = method(problem, {"max_iterations": 2}).solve()
    assert pyadjoint.annotate_tape()
    assert (pyadjoint.get_working_tape(), tape.get_blocks(), len(Jhat.tape.get_blocks())) == (tape, [], blocks)
    assert_same([control.tape_value() for control in Jhat.controls], values)
    assert (len(Jhat.controls[0].control), float(Jhat.controls[1].control)) == (0, 0.33)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_nothing_but_the_history_piles_up(yard):
    def objects(entry):
        if entry.iteration in (20, 60):
            gc.collect()
            counts.append(len(gc.get_objects()))

    counts = []
    leak.SlidingForwardBackward(yard.problem(), {"max_iterations": 60, "callback": objects}).solve()
    assert counts[1] - counts[0] < 5 * 40


def test_ctrl_c_keeps_the_best_so_far_and_the_run_can_go_on(yard, method, tmp_path):
    def press(*_):
        if len(solver.history) == 2:
            signal.raise_signal(signal.SIGINT)

    parameters = {"max_iterations": 3, "checkpoint": tmp_path / "run.h5"}
    problem = yard.problem()
    solver = method(problem, parameters)
    problem.reduced_functional.derivative_cb_post = lambda _, derivatives, *__: press() or derivatives
    assert_same(solver.solve(), method(yard.problem(), {"max_iterations": 1}).solve())
    assert solver.reason == "interrupted"
    assert solver.objective == min(entry.objective for entry in solver.history)
    assert_same(method(yard.problem(), parameters).solve(), method(yard.problem(), {"max_iterations": 3}).solve())


def test_ctrl_c_in_the_last_iteration_is_not_lost(yard):
    parameters = {"max_iterations": 1, "callback": lambda _: signal.raise_signal(signal.SIGINT)}
    solver = leak.SlidingNewton(yard.problem(), parameters)
    assert (len(solver.solve()[0]), solver.reason) == (1, "interrupted")


@pytest.mark.parametrize(
    ("name", "statement", "breaks"),
    [
        ("ForwardBackward", {}, (7, 30, 43)),
        ("SlidingForwardBackward", {}, (7, 30, 43)),
        ("SlidingNewton", {}, (1, 2, 4)),
        ("SlidingNewton", {"alpha": None}, (1, 2, 9)),
        ("SlidingNewton", {"alpha": None, "curvature": False}, (1, 2, 9)),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(yard, tmp_path, name, statement, breaks):
    method = getattr(leak, name)
    unbroken = method(yard.problem(**statement), {"max_iterations": breaks[-1]})
    expected = unbroken.solve()
    for limit in (*breaks, breaks[-1]):
        resumed = method(yard.problem(**statement), {"max_iterations": limit, "checkpoint": str(tmp_path / "run.h5")})
        values = resumed.solve()
    assert_same(values, expected)
    assert (course(resumed), resumed.reason) == (course(unbroken), unbroken.reason)
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]


def test_a_second_call_goes_on_from_the_first(yard, method):
    solver, unbroken = method(yard.problem(), {"max_iterations": 1}), method(yard.problem(), {"max_iterations": 3})
    solver.solve()
    solver.parameters["max_iterations"] = 3
    assert_same(solver.solve(), unbroken.solve())
    assert course(solver) == course(unbroken)


@pytest.mark.parametrize("limit", [{"max_leaks": 1}, {"insert": False}])
def test_a_run_that_had_ended_goes_on_with_other_settings(yard, tmp_path, limit):
    checkpoint = {"checkpoint": tmp_path / "run.h5"}
    assert len(leak.SlidingNewton(yard.problem(None), checkpoint | limit).solve()[0]) < 2
    assert len(leak.SlidingNewton(yard.problem(None), checkpoint).solve()[0]) == 2


def test_a_run_that_crashes_has_saved_its_iterations(yard, tmp_path):
    def crash(entry):
        if entry.iteration == 3:
            raise RuntimeError

    checkpoint = {"checkpoint": tmp_path / "run.h5", "max_iterations": 0}
    with pytest.raises(RuntimeError), pytest.MonkeyPatch.context() as patch:
        patch.setattr("firedrake_leak.optimisation.solver.CHECKPOINT_INTERVAL", 0)
        leak.ForwardBackward(yard.problem(), checkpoint | {"max_iterations": 9, "callback": crash}).solve()
    resumed = leak.ForwardBackward(yard.problem(), checkpoint)
    resumed.solve()
    assert resumed.history[-1].iteration == 3


@pytest.mark.parametrize(("name", "alpha"), [("SlidingForwardBackward", 0.02), ("SlidingNewton", None)])
def test_checkpoints_of_format_1_still_open(yard, tmp_path, name, alpha):
    """The samples were written by the first release, after two iterations. Never write them again."""
    path = shutil.copy(Path(__file__).parent / "data" / f"{name}-v1.h5", tmp_path)
    solver = getattr(leak, name)(yard.problem(alpha), {"checkpoint": path, "max_iterations": 2})
    solver.solve()
    saved = list(solver.history)
    assert (len(saved), solver.history[0].objective) == (3, pytest.approx(yard.readings @ yard.readings / 2))
    solver.parameters["max_iterations"] = 60
    yard.assert_found(solver.solve()[0], 0.05, 0.1)
    assert solver.history[:3] == saved


def test_a_file_that_is_not_this_runs_checkpoint_is_refused_and_left_alone(yard, tmp_path):
    path = tmp_path / "run.h5"

    def assert_refused(method, problem, message):
        before = path.read_bytes()
        with pytest.raises(ValueError, match=f"run.h5: .*{message}"):
            method(problem, {"checkpoint": path}).solve()
        assert path.read_bytes() == before

    leak.ForwardBackward(yard.problem(), {"checkpoint": path, "max_iterations": 1}).solve()
    assert_refused(leak.SlidingNewton, yard.problem(), "method is ForwardBackward, not SlidingNewton")
    assert_refused(leak.ForwardBackward, yard.problem(0.5), "alpha is 0.02, not 0.5")
    assert_refused(leak.ForwardBackward, leak.SparseProblem(yard.functional(), 0.02), "scalar controls is 1, not 0")
    other_readings = yard.functional(lambda mu, k, speed: [mu, speed], readings=2 * yard.readings)
    assert_refused(leak.ForwardBackward, leak.SparseProblem(other_readings, 0.02), "whose objective is")
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    assert_refused(leak.ForwardBackward, yard.problem(), "format 2, newer than 1")
    path.write_text("my notes")
    assert_refused(leak.ForwardBackward, yard.problem(), "not a solver's checkpoint")
    with pytest.raises(ValueError, match="folder does not exist"):
        leak.ForwardBackward(yard.problem(), {"checkpoint": tmp_path / "absent" / "run.h5"}).solve()
