"""`kill -9` at any moment. DARKEXP_KILLS sets how many random kills there are."""

import os
import shutil
import signal
import subprocess
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.store import folder
from darkexp_hpc.store.damage import survey
from darkexp_hpc.store.folder import beside
from darkexp_hpc.store.reader import StoreReader
from tests.support import (
    darkexp,
    finished_blocks,
    load,
    patched,
    start,
    wait_for,
)
from tests.sweep.grids import OPTIONS, assert_same_grid

DIE_AT = """
import os, sys
def die(event, arguments):
    if event == {event!r} and str(arguments[{argument}]).endswith({text!r}):
        os.kill(os.getpid(), 9)
sys.addaudithook(die)
"""


def kill_with_descendants(job):
    pids = [job.pid]
    for pid in pids:
        with suppress(OSError):
            for children in Path(f"/proc/{pid}/task").glob("*/children"):
                pids += map(int, children.read_text().split())
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    job.wait()


@pytest.mark.parametrize(
    ("event", "argument", "text"),
    [
        ("os.mkdir", 0, ".new/eta"),
        ("os.rename", 0, "zarr/mass"),
        ("os.rename", 0, ".arriving/zarr.json"),
        ("os.rmdir", 0, "seams"),
        ("os.rename", 1, "status/c.0.1"),
        ("os.rename", 1, "zarr/seams/mismatch/c.0"),
    ],
    ids=[
        "creating",
        "moving out",
        "moving in",
        "removing the old",
        "before a status",
        "writing seams",
    ],
)
def test_a_kill_at_each_stage_of_an_overwrite(store, event, argument, text):
    patch = DIE_AT.format(event=event, argument=argument, text=text)
    assert patched(patch, "sweep", "--b", "1.8,2,3", "-o", store, "--overwrite").returncode == -9
    dx.run_sweep([1.8, 2, 3], store, overwrite=True)
    assert dx.open_sweep(store).status.values.tolist() == [[1, 1, 1], [1, 1, 2]]
    assert load(store, "seams").sizes["seam"] == 2
    assert list(store.parent.iterdir()) == [store]
    assert not list(store.rglob("*.partial")) + list(store.glob(".*"))


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "seconds"),
    [(("--b", "1.6:2.1:6000"), 2.5), ((*OPTIONS, "--b", "1.7:2:200"), 4)],
    ids=["curve", "grid"],
)
def test_random_kills_lose_nothing(tmp_path, clean_store, options, seconds):
    path, truth = tmp_path / "killed.zarr", tmp_path / "truth.zarr"
    assert darkexp("sweep", *options, "-o", truth).returncode == 0
    whole = load(truth)
    command = ("sweep", *options, "-o", path, "--overwrite")
    rng = np.random.default_rng(9)
    kills, solved = 0, np.False_
    shutil.copytree(clean_store, path)
    while kills < int(os.environ.get("DARKEXP_KILLS", 3)):
        job = start(*command, ranks=int(rng.integers(1, 4)), log=subprocess.DEVNULL)
        wait_for(lambda job=job: beside(path, "lock").exists() or job.poll() is not None)
        with suppress(subprocess.TimeoutExpired):
            assert job.wait(rng.uniform(0, seconds)) == 0
        if job.poll() is None:
            kill_with_descendants(job)
            kills += 1
        with folder.claim(path):  # which waits until the last rank is dead
            ds = load(path) if (path / "zarr.json").exists() else None
        if ds is not None and ds.sizes["b"] == whole.sizes["b"]:
            assert_same_grid(ds, truth)
            assert (ds.status.values == 1)[solved].all()
            solved = ds.status.values == 1
            if ds.attrs["complete"]:
                assert load(path, "seams").at_fold.sum() == load(truth, "seams").at_fold.sum()
                shutil.rmtree(path)
                shutil.copytree(clean_store, path)
                solved = np.False_
    assert darkexp(*command, ranks=2).returncode == 0
    assert (dx.open_sweep(path).status == whole.status).all()
    assert_same_grid(load(path), truth)


MEASURE = """
import time
def slow(model):
    time.sleep(0.002)
    return {"twice": 2 * model.mass, "row": model.nu([0.2, 0.6])}
def other(model):
    return {"thrice": 3 * model.mass}
"""


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("stage", ["measure", "extension"])
def test_random_kills_keep_every_result(tmp_path, stage):
    (tmp_path / "mine.py").write_text(MEASURE)
    path, original = tmp_path / "a.zarr", tmp_path / "original.zarr"
    own, command = (), ("measure", path, "mine:slow")
    if stage == "extension":
        own = ("--measure", "mine:slow")
        command = ("sweep", "--b", "1.61:2.2:200", "--extend", *own, "-o", path)
    assert (
        darkexp("sweep", "--b", "1.6:2.1:300", *own, "-o", original, cwd=tmp_path).returncode == 0
    )
    assert darkexp("measure", original, "mine:other", cwd=tmp_path).returncode == 0
    rng, kills, before = np.random.default_rng(9), 0, load(shutil.copytree(original, path))
    while True:
        job = start(*command, ranks=int(rng.integers(1, 4)), log=subprocess.DEVNULL, cwd=tmp_path)
        wait_for(lambda job=job: beside(path, "lock").exists() or job.poll() is not None)
        last = kills == int(os.environ.get("DARKEXP_KILLS", 2))
        with suppress(subprocess.TimeoutExpired):
            assert job.wait(None if last else rng.uniform(0, 3)) == 0
        if killed := job.poll() is None:
            kill_with_descendants(job)
            kills += 1
        with folder.claim(path), warnings.catch_warnings(action="ignore"):
            ds = dx.open_sweep(path).load()
        assert not survey(StoreReader(path)).losses
        for name, factor, status in (("twice", 2, "slow_status"), ("thrice", 3, "other_status")):
            if name in ds:
                done = ds.get(status, ds.status) == 1
                assert (ds[name] == factor * ds.mass).where(done, True).all()
                assert killed or name == "thrice" or done.equals(ds.mass.notnull())
            if name in before:
                was_done = before.get(status, before.status) == 1
                assert done.sel(b=before.b).where(was_done, True).all()
        if last:
            break
        if not killed:
            shutil.rmtree(path)
            ds = load(shutil.copytree(original, path))
        before = ds


def test_a_second_job_is_refused_and_the_store_can_be_read_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "PATIENCE", 0.2)
    path = tmp_path / "a.zarr"
    job = start("sweep", "--b", "1.7:2:300000", "--no-profiles", "-o", path)
    try:
        wait_for(lambda: finished_blocks(path) > 0)
        with pytest.raises(dx.DarkexpError, match="another job"):
            dx.run_sweep([2], path, overwrite=True)
        with pytest.warns(UserWarning, match="unfinished"):
            ds = dx.open_sweep(path)
        assert ds.mass.notnull().values[ds.status == 1].all()
    finally:
        job.kill()
        job.communicate()
    dx.run_sweep([2], path, overwrite=True)  # the dead job's lock needs no one to clear it
    assert load(path).b.values.tolist() == [2]
