"""Sweeps on real ranks."""

import signal
import sys

import numpy as np
import pytest

import darkexp_hpc as dx
from tests.support import (
    assert_refused,
    assert_same_solutions,
    close,
    darkexp,
    fingerprint,
    finished_blocks,
    launcher,
    load,
    patched,
    run,
    start,
    wait_for,
)

pytestmark = pytest.mark.mpi

LONG = ("sweep", "--b", "1.7:2:30000", "--no-profiles")

ON_RANK_1 = """
from darkexp_hpc.parallel import launch
from darkexp_hpc.solver.continuation import Follower
solve = Follower.solve
def planted(self, b, branch):
    {}
if launch.current().rank == 1:
    Follower.solve = planted
"""


@pytest.mark.parametrize("ranks", [2, 3, pytest.param(8, marks=pytest.mark.slow)])
def test_the_result_does_not_depend_on_the_ranks(tmp_path, spec, clean_store, ranks):
    path = tmp_path / "a.zarr"
    result = darkexp("sweep", "--b", spec, "-o", path, ranks=ranks)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("is complete") == 1
    ds, seams = load(path), load(path, "seams")
    assert (ds.status == load(clean_store).status).all()
    assert_same_solutions(ds, load(clean_store))
    between = seams.isel(seam=~seams.at_fold)
    assert (between.branch == 1).sum() == ranks - 1
    assert (between.branch == 2).sum() == ((between.branch == 1) & (between.b < 2.05995)).sum()
    assert seams.mismatch.max() < 1e-12


@pytest.mark.parametrize(
    ("b", "family"), [("1,1.63149321,2.05995,1e6", "cored"), ("2.2,16", "extended")]
)
def test_more_ranks_than_points_and_seams_across_wide_gaps(tmp_path, b, family):
    result = darkexp("sweep", "--b", b, "--family", family, "-o", tmp_path / "a.zarr", ranks=5)
    assert result.returncode == 0, result.stderr
    last = load(tmp_path / "a.zarr").isel(branch=0, b=-1)
    assert last.eta.item() == close(dx.solve(b=last.b.item(), family=family).eta, 1e-12)
    assert load(tmp_path / "a.zarr", "seams").mismatch.max() < 1e-12


def test_a_planted_wrong_branch_fails_the_run_and_the_next_mends_it(tmp_path):
    path = tmp_path / "a.zarr"
    command = ("sweep", "--b", "1.7:2:8", "-o", path)
    # A true solution, with a tiny residual, but of the other kind.
    plant = "return solve(self, b, 1 if 1.85 < b[0] < 1.9 else branch)"
    result = patched(ON_RANK_1.format(plant), *command, ranks=2)
    assert result.returncode == 1
    assert result.stderr.count("seam at b = 1.87") == 1
    assert load(path, "seams").mismatch.max() > 1e-3
    assert load(path).status.values[1].tolist() == [1, 1, 1, 3, 3, 1, 1, 1]
    assert darkexp(*command).returncode == 0
    assert (load(path)["size"].sel(branch=2) > dx.fold().size).all()


@pytest.mark.parametrize(
    ("patch", "phrase"),
    [
        (ON_RANK_1.format("raise ZeroDivisionError('planted')"), "ZeroDivisionError: planted"),
        (
            ON_RANK_1.format(
                "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)); "
                "return solve(self, b, branch)"
            ),
            "File too large",
        ),
    ],
    ids=["a bug", "a failed write"],
)
def test_an_error_on_one_rank_ends_all_with_one_message(tmp_path, patch, phrase):
    result = patched(patch, *LONG, "-o", tmp_path / "a.zarr", ranks=3)
    assert result.returncode == 1
    assert result.stderr.count(phrase) == result.stderr.count("darkexp: error") == 1
    assert finished_blocks(tmp_path / "a.zarr") < 30
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize(("options", "phrase"), [(("--b", "nan"), "nan"), (("--bee", 2), "--bee")])
def test_bad_input_is_reported_once(tmp_path, options, phrase):
    assert_refused(darkexp("sweep", *options, "-o", tmp_path / "a.zarr", ranks=3), phrase)


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGUSR1, 2), (signal.SIGTERM, None), (signal.SIGINT, None)]
)
@pytest.mark.slow
def test_a_signal_stops_the_sweep_and_other_ranks_resume_it(tmp_path, number, ranks):
    path = tmp_path / "a.zarr"
    job = start(*LONG, "-o", path, ranks=ranks)
    wait_for(lambda: finished_blocks(path) > 2)
    job.send_signal(number)
    assert job.communicate(timeout=60)[0].count("same command again") == 1
    assert job.returncode == 75
    with pytest.warns(UserWarning, match="unfinished"):
        assert (dx.open_sweep(path).status == 0).any()
    if ranks is None:
        return
    assert "% done" in darkexp("info", path).stdout

    before = fingerprint(path / "mass")
    assert darkexp(*LONG, "-o", path, ranks=3).returncode == 0
    assert before.items() <= fingerprint(path / "mass").items()
    ds, seams = dx.open_sweep(path), load(path, "seams")
    starts = ds.b.values[ds.attrs["window_starts"]]
    assert len(starts) == 3  # one of the first run, and two of the second
    assert seams.b.values[~seams.at_fold].tolist() == np.repeat(starts, 2).tolist()
    assert seams.mismatch.max() < 1e-12


def test_sub_communicators_in_a_users_script(tmp_path):
    script = """
import os, signal, sys
for name in [name for name in os.environ if name.endswith("_THREADS")]:
    del os.environ[name]
import numpy, threadpoolctl
from mpi4py import MPI
import darkexp_hpc as dx

def settings():
    handlers = [signal.getsignal(n) for n in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)]
    return handlers, dict(os.environ), threadpoolctl.threadpool_info()[0]["num_threads"]

signal.signal(signal.SIGUSR1, lambda *_: None)
threadpoolctl.threadpool_limits(2)
colour = MPI.COMM_WORLD.rank % 2
comm, before = MPI.COMM_WORLD.Split(colour), settings()
dx.run_sweep([2 + colour, 4], f"{sys.argv[1]}/{colour}.zarr", comm=comm)
try:
    dx.run_sweep([5], f"{sys.argv[1]}/{colour}.zarr", comm=comm)
except dx.DarkexpError:
    assert settings() == before
    open(f"{sys.argv[1]}/rank{MPI.COMM_WORLD.rank}", "w").close()
"""
    result = run([*launcher(3), sys.executable, "-c", script, tmp_path])
    assert result.returncode == 0, result.stderr
    assert len(list(tmp_path.glob("rank?"))) == 3
    assert [load(tmp_path / f"{k}.zarr").b.values.tolist() for k in (0, 1)] == [[2, 4], [3, 4]]


def test_a_script_with_a_store_for_each_rank_must_say_that_it_is_a_farm(tmp_path):
    script = """
import sys
from mpi4py import MPI
import darkexp_hpc as dx

path = f"{sys.argv[1]}/{MPI.COMM_WORLD.rank}.zarr"
try:
    dx.run_sweep([3], path)
except ValueError as error:
    assert "their stores" in str(error)
    dx.run_sweep([4], path, no_mpi=True)
"""
    result = run([*launcher(2), sys.executable, "-c", script, tmp_path])
    assert result.returncode == 0, result.stderr
    assert [load(tmp_path / f"{k}.zarr").b.item() for k in (0, 1)] == [4, 4]
