"""The user's code may do anything."""

import multiprocessing
import os
import signal
import sys
import threading
import time

import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.store import folder
from tests.support import darkexp, launcher, load, run, start, wait_for

MODULE = """
import ctypes, os, pathlib, subprocess, time

def marking(name):
    pathlib.Path(name).write_text(str(os.getpid()))

def crash(model):
    if model.b in (4, 6):
        ctypes.string_at(0)
    return {"a": model.b}

def hang(model):
    if model.b == 4:
        marking("busy")
        how = os.environ["HOW"]
        while how == "deaf":
            try:
                time.sleep(100)
            except BaseException:
                pass
        if how == "holding the GIL":
            sum(range(10**14))
        time.sleep(1000)
    return {"a": model.b}

def program(model):
    pause = "touch busy; sleep 100;" if model.b == 4 and not os.path.exists("busy") else ""
    os.system(f"{pause} echo {model.b} > result")
    return {"a": float(open("result").read())}

def uneven(model):
    marking(f"at.{model.b}")
    while model.b == 3 and len(list(pathlib.Path().glob("at.*"))) < 24:
        time.sleep(0.02)
    return {"a": os.getpid()}

def late(model):
    while model.b == 5 and not os.path.exists("a.zarr/a/c.0.0"):
        time.sleep(0.02)
    return {"a": model.b}
"""


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MODULE)


def command(function, b="3:7:5"):
    return "sweep", "--b", b, "--no-profiles", "--measure", f"mine:{function}", "-o", "a.zarr"


def statuses():
    return load("a.zarr").status.values[0].tolist()


def busy(tmp_path, function, **env):
    (tmp_path / "busy").unlink(missing_ok=True)
    log = (tmp_path / "log").open("w")
    job = start(*command(function), env=env, log=log, start_new_session=True)
    log.close()
    wait_for((tmp_path / "busy").exists)
    return job


@pytest.mark.parametrize(
    "ranks", [None, pytest.param(2, marks=[pytest.mark.mpi, pytest.mark.slow])]
)
def test_crashes_are_named_and_by_the_third_run_the_rest_is_done(ranks):
    results = [darkexp(*command("crash"), ranks=ranks) for _ in range(3)]
    assert "died during the measure crash at b = " in results[1].stderr
    assert results[2].returncode == 1
    assert "2 points failed: the first is b = 4.0" in results[2].stderr
    assert "Segmentation fault" in results[2].stderr
    assert statuses() == [1, 3, 1, 3, 1]


@pytest.mark.parametrize("how", ["holding the GIL", pytest.param("deaf", marks=pytest.mark.slow)])
def test_a_timeout_ends_any_call(tmp_path, how):
    result = darkexp(*command("hang"), "--timeout", 1, env={"HOW": how})
    assert (result.returncode, statuses()) == (1, [1, 3, 1, 1, 1])
    assert "took longer than --timeout 1" in result.stderr
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "busy").read_text()), 0)


def test_under_a_timeout_a_function_sees_all_that_its_script_has_set(monkeypatch):
    lock = threading.Lock()  # which cannot be pickled
    monkeypatch.setattr(np, "set_by_the_script", 5, raising=False)

    def measure(model):
        with lock:
            time.sleep(100 * (model.b == 4))
        return {"a": np.set_by_the_script}

    with pytest.raises(dx.ConvergenceError, match="longer than timeout=1"):
        dx.run_sweep([3, 4, 5], "a.zarr", measure=measure, timeout=1)
    np.testing.assert_array_equal(load("a.zarr").a[0], [5, np.nan, 5])


@pytest.mark.parametrize("how", ["asleep", pytest.param("deaf", marks=pytest.mark.slow)])
def test_a_second_ctrl_c_stops_a_call_that_never_returns(tmp_path, how):
    for done in ([1, 0, 0, 0, 0], [1, 0, 1, 1, 1]):  # the next run leaves that point until last
        job = busy(tmp_path, "hang", HOW=how)
        os.killpg(job.pid, signal.SIGINT)
        if how == "asleep" or done[-1]:
            wait_for(
                lambda: "waiting for the measure hang at b = 4.0" in (tmp_path / "log").read_text()
            )
        time.sleep(0.2)
        os.killpg(job.pid, signal.SIGINT)
        assert job.wait(60) == 75
        assert how == "deaf" or statuses() == done


@pytest.mark.slow
def test_a_call_that_outlasts_the_warning_is_given_up_and_in_the_end_reported(tmp_path):
    for _ in range(3):
        job = busy(tmp_path, "hang", HOW="asleep", DARKEXP_GRACE="0.2")
        os.killpg(job.pid, signal.SIGUSR1)
        assert job.wait(60) == 75
    assert "b = 4.0 on branch 1 failed. It outlasts the job" in (tmp_path / "log").read_text()
    assert statuses() == [1, 3, 0, 0, 0]


@pytest.mark.slow
def test_the_warning_ends_even_a_rank_whose_call_holds_the_gil(tmp_path):
    job = busy(tmp_path, "hang", HOW="holding the GIL", DARKEXP_GRACE="0")
    os.killpg(job.pid, signal.SIGUSR1)
    assert job.wait(60) == -signal.SIGUSR2  # upon which the job scripts requeue


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGINT])
def test_a_call_whose_program_the_signal_killed_is_not_trusted(tmp_path, number):
    job = busy(tmp_path, "program")
    os.killpg(job.pid, number)
    assert (job.wait(60), statuses()) == (75, [1, 0, 0, 0, 0])
    assert darkexp(*command("program")).returncode == 0
    assert load("a.zarr").a.values[0].tolist() == [3, 4, 5, 6, 7]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pools_and_processes_work_as_outside_a_sweep():
    def measure(model):
        context = multiprocessing.get_context("fork")
        (sleeper := context.Process(target=time.sleep, args=[1000])).start()
        sleeper.terminate()
        sleeper.join(30)
        with context.Pool(2) as pool:
            return {"a": sum(pool.map(abs, [-model.b, 1])), "code": sleeper.exitcode}

    ds = load(dx.run_sweep([3, 4, 5], "a.zarr", measure=measure)).sel(branch=1)
    assert (ds.a.values.tolist(), set(ds.code.values)) == ([4, 5, 6], {-signal.SIGTERM})


def test_pending_points_come_first_and_a_requeue_retries_none_of_its_own(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "17")
    calls = []

    def measure(model):
        calls.append(model.b)
        if model.b < 5:
            raise ValueError
        if model.b == 5 and len(calls) == 3:
            signal.raise_signal(signal.SIGUSR1)
        return {"a": 1}

    def sweep(error, **env):
        for name, value in env.items():
            monkeypatch.setenv(name, value)
        with pytest.raises(error):
            dx.run_sweep([3, 4, 5, 6], "a.zarr", measure=measure, same_measure=True)

    sweep(dx.StoppedError)
    sweep(dx.ConvergenceError, SLURM_RESTART_COUNT="1")
    assert calls == [3, 4, 5, 6]
    calls.clear()
    with pytest.raises(dx.ConvergenceError), monkeypatch.context() as patch:
        patch.setenv("SLURM_JOB_ID", "18")
        dx.run_sweep([7], "a.zarr", measure=measure, same_measure=True, extend=True)
    assert calls == [7, 3, 4]


def test_the_first_traceback_is_shown_at_once_and_failures_are_counted_apart(capsys, monkeypatch):
    monkeypatch.setattr("darkexp_hpc.parallel.progress.SECONDS_BETWEEN_LINES", 0)
    seen = []

    def measure(model):
        seen.append(capsys.readouterr().err)
        return {"a": model.tpyo}

    with pytest.raises(dx.ConvergenceError, match="3 points failed"):
        dx.run_sweep([3, 4, 5], "a.zarr", measure=measure)
    assert "Traceback" in seen[1] and "tpyo" in seen[1] and "darkexp_hpc/" not in seen[1]
    assert "0 of 3 points measured, 1 failed" in seen[1]
    assert "Traceback" not in seen[2]


def test_one_result_that_cannot_be_stored_does_not_cost_the_others():
    with pytest.raises(dx.InputError, match=r"(?s)1 point failed.*return a dict"):
        dx.run_sweep([3, 4, 5], "a.zarr", measure=lambda m: None if m.b == 3 else {"a": 1})
    assert statuses() == [3, 1, 1]


@pytest.mark.mpi
def test_a_free_rank_takes_the_tasks_of_one_that_is_inside_a_long_call():
    """Rank 0's first call ends only when all the others have been made."""
    result = darkexp(*command("uneven", "3:7:24"), ranks=2)
    assert result.returncode == 0, result.stderr
    first, *others = load("a.zarr").a.values[0].tolist()
    assert first not in others


@pytest.mark.mpi
def test_results_are_stored_while_another_rank_is_in_its_first_call():
    result = darkexp(*command("late", "3:6:4"), ranks=2)
    assert (result.returncode, statuses()) == (0, [1] * 4), result.stderr


def test_two_threads_are_as_two_processes(monkeypatch):
    monkeypatch.setattr(folder, "PATIENCE", 0.05)
    claim, barrier, outcomes = folder._try_claim, threading.Barrier(2), []
    monkeypatch.setattr(folder, "_try_claim", lambda *given: time.sleep(0.1) or claim(*given))

    def sweep():
        barrier.wait()
        try:
            outcomes.append(dx.run_sweep([3, 4], "a.zarr", measure=lambda m: {"a": m.b}).name)
        except dx.DarkexpError as error:
            outcomes.append(str(error)[:11])

    threads = [threading.Thread(target=sweep) for _ in range(2)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert sorted(outcomes) == ["a.zarr", "another job"]


@pytest.mark.mpi
def test_a_script_that_raises_on_one_rank_ends_the_job():
    script = """
import darkexp_hpc as dx
dx.run_sweep([3], "a.zarr")
from mpi4py import MPI
assert MPI.COMM_WORLD.rank == 0, "planted"
dx.run_sweep([4], "b.zarr")
"""
    result = run([*launcher(2), sys.executable, "-c", script])
    assert result.returncode != 0
    assert "AssertionError: planted" in result.stderr
