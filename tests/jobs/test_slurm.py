"""The job scripts, on a throw-away one-node SLURM cluster."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest

import darkexp_hpc as dx
from tests.support import ROOT, assert_refused, fingerprint, finished_blocks, run, wait_for

CLUSTER = Path(__file__).with_name("local-slurm.sh")
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"

pytestmark = [pytest.mark.slurm, pytest.mark.slow]


@pytest.fixture(scope="module")
def slurm():
    """Runs a command against the cluster."""
    if not all(shutil.which(tool, path=PATH) for tool in ("slurmctld", "slurmd", "munged", "ip")):
        pytest.skip("needs SLURM: apt-get install slurm-wlm munge iproute2 libpmix-dev")
    if os.geteuid() != 0:
        pytest.skip("needs root, to start a SLURM cluster")
    started = run([CLUSTER, "start"])
    assert started.returncode == 0, started.stderr
    folder = started.stdout.strip()
    yield lambda *words, cwd=None: run([CLUSTER, "run", folder, *words], {"PATH": PATH}, cwd=cwd)
    run([CLUSTER, "stop", folder])


def test_a_sweep_survives_a_warning_and_a_preemption_and_is_then_verified(slurm, tmp_path):
    store = tmp_path / "my family.zarr"
    arguments = ("--b", "2.5:3:50000", "--no-profiles", "--overwrite", "-o", store.name)
    submitted = slurm(ROOT / "jobs/submit.sh", "-n", 2, "--", *arguments, cwd=tmp_path)
    sweep, post = re.findall(r"job (\d+)", submitted.stdout)

    def job(number):
        return slurm("scontrol", "show", "job", number).stdout

    def log(number):
        return (tmp_path / f"darkexp-{number}.out").read_text()

    kept = {}
    for restarts, interruption in enumerate(
        [
            ("scancel", "--signal=USR1"),
            ("scancel", "--signal=USR1", "--batch"),
            ("scontrol", "requeue"),
        ],
        1,
    ):
        done = finished_blocks(store)
        wait_for(lambda done=done: finished_blocks(store) > done + 2)
        assert slurm(*interruption, sweep).returncode == 0
        wait_for(lambda n=restarts: re.search(f"(?s)JobState=PENDING.*Restarts={n}", job(sweep)))
        kept = fingerprint(store / "status", "*[0-9]") | kept
        slurm("scontrol", "update", f"JobId={sweep}", "StartTime=now")

    wait_for(lambda: re.search("JobState=(COMPLETED|FAILED|CANCELLED)", job(post)))
    assert log(sweep).count("Requeueing") == 2
    assert log(sweep).count("Resuming") == 3
    assert "on 2 ranks" in log(sweep)
    assert "is sound: 50,000 solutions" in log(post)
    assert kept.items() <= fingerprint(store / "status").items()
    assert (dx.open_sweep(store).status.sel(branch=1) == 1).all()


def test_bad_input_fails_the_job_without_a_requeue(slurm, tmp_path):
    result = slurm(
        "sbatch", "--wait", ROOT / "jobs/sweep.sbatch", "--b", "1:2", "-o", "a.zarr", cwd=tmp_path
    )
    assert result.returncode == 2
    assert next(tmp_path.glob("*.out")).read_text().count("cannot read --b") == 1


def test_the_wrong_plugin_is_refused_before_anything_is_written(slurm, tmp_path):
    result = slurm("srun", "-n", 2, "--mpi=none", "darkexp", "sweep", "-o", "a.zarr", cwd=tmp_path)
    result.stderr = re.sub(r"srun: error.*", "", result.stderr)
    assert_refused(result, "srun --mpi=pmi")
    assert not list(tmp_path.iterdir())
