"""The job scripts, on a throw-away one-node SLURM cluster."""

import numpy as np
import pytest

import darkexp_hpc as dx
from tests.support import ROOT, close, fingerprint, holding, load, wait_for, wait_until_held

pytestmark = [pytest.mark.slurm, pytest.mark.slow]

SMALL = ("--b", "2,3", "-o", "a.zarr")
WARNING = ("scancel", "--signal=USR1")


def test_a_sweep_survives_a_warning_and_a_preemption_and_is_then_verified(slurm, tmp_path):
    """A requeued job must be left to start by itself, some 10 s later. If it is hurried into the
    second in which its last run was revoked, slurmd refuses it: "Job credential revoked"."""
    store = tmp_path / "my family.zarr"
    arguments = ("--b", "2.5:3:1024", "--no-profiles", "--overwrite", "-o", store.name)
    (tmp_path / "go.verify").touch()
    sweep, post = slurm.submit("-n", 2, "--", *arguments, env=holding(tmp_path))

    kept = {}
    for interruption in (WARNING, (*WARNING, "--batch"), ("scontrol", "requeue")):
        wait_until_held(tmp_path, "sweep", 2)
        kept = fingerprint(store / "status", "*[0-9]") | kept
        assert slurm(*interruption, sweep).returncode == 0
    (tmp_path / "go.sweep").touch()

    assert slurm.outcome(post) == "COMPLETED"
    assert slurm.log(sweep).count("Requeueing") == 2
    assert slurm.log(sweep).count("Resuming") == 3
    assert "on 2 ranks" in slurm.log(sweep)
    assert "is sound: 1,024 solutions" in slurm.log(post)
    assert len(kept) >= 12
    assert kept.items() <= fingerprint(store / "status").items()
    assert (dx.open_sweep(store).status.sel(branch=1) == 1).all()


def test_a_job_whose_ranks_were_killed_restarts_on_the_same_node(slurm, tmp_path):
    arguments = ("-n", 2, "--", "--b", "2.5:3:64", "-o", "a.zarr")
    sweep, _ = slurm.submit(*arguments, env=holding(tmp_path))
    wait_until_held(tmp_path, "sweep", 2)
    (tmp_path / "go.sweep").touch()
    slurm("scancel", "--signal=KILL", f"{sweep}.0")
    assert slurm.outcome(sweep) == "FAILED"
    slurm("scontrol", "requeue", sweep)
    assert slurm.outcome(sweep) == "COMPLETED", slurm.log(sweep)
    assert "Resuming" in slurm.log(sweep)


def test_a_check_that_outlasts_its_time_limit_goes_on_from_where_it_was(slurm, tmp_path):
    """Each run is held after three blocks a rank, so it can finish only by going on."""
    (tmp_path / "go.sweep").touch()
    arguments = ("-n", 2, "--", "--b", "2.5:3:8", "-o", "a.zarr")
    _, post = slurm.submit(*arguments, env=holding(tmp_path))
    wait_until_held(tmp_path, "verify", 2)
    assert slurm(*WARNING, post).returncode == 0
    assert slurm.outcome(post) == "COMPLETED"
    assert slurm.log(post).count("Requeueing") == 1
    assert "is sound: 8 solutions" in slurm.log(post)
    assert not list(tmp_path.glob("*.verify"))


def test_a_grid_with_a_measure_from_the_working_folder(slurm, tmp_path):
    (tmp_path / "mine.py").write_text("def peak(model):\n    return {'half': model.x_half}\n")
    grid = ("--beta-outer", "-0.5:0:2", "--L0", 1, "--b", "2.5:3:16", "--measure", "mine:peak")
    sweep, post = slurm.submit("-n", 2, "--", "sweep", *grid, "-o", "a.zarr")
    assert slurm.outcome(post) == "COMPLETED", slurm.log(sweep)
    assert "is sound: 32 solutions" in slurm.log(post)
    stored = dx.open_sweep(tmp_path / "a.zarr").half.sel(beta_outer=-0.5, L0=1, branch=1, b=3)
    assert float(stored) == close(dx.solve(b=3, beta_outer=-0.5, L0=1).x_half, 1e-9)


def test_a_measure_whose_call_outlasts_the_warning_requeues_and_is_verified(slurm, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\n"
        "def slow(model):\n"
        "    if model.b == 3 and not os.path.exists('busy'):\n"
        "        os.system('trap \"\" USR1; touch busy; sleep 1000')\n"
        "    return {'a': model.b}\n"
    )
    dx.run_sweep([3, 4, 5, 6], tmp_path / "a.zarr")
    words = ("-n", 2, "--", "measure", "--name", "mine", "a.zarr", "mine:slow", "--overwrite")
    job, post = slurm.submit(*words, env={"DARKEXP_GRACE": "1"})
    wait_for((tmp_path / "busy").exists)
    assert slurm(*WARNING, job).returncode == 0
    assert slurm.outcome(post) == "COMPLETED", slurm.log(job)
    assert slurm.log(job).count("Requeueing") == 1
    assert "giving up the measure mine at b = 3.0" in slurm.log(job)
    assert "measure mine  mine:slow gives a; 4 measured" in slurm.log(post)


def test_each_task_of_an_array_requeues_itself_alone(slurm, tmp_path):
    (tmp_path / "array.sbatch").write_text(
        "#!/bin/bash\n"
        "#SBATCH --requeue --open-mode=append --output=task-%a.out\n"
        'eval "$(darkexp slurm-functions)"\n'
        "echo started\n"
        "((SLURM_ARRAY_TASK_ID)) || unset PYTHONPATH\n"
        'run_until_done sweep --b 2.5:3:64 -o "$SLURM_ARRAY_TASK_ID.zarr"\n'
    )
    submitted = slurm("sbatch", "--parsable", "--array=0-1", "array.sbatch", env=holding(tmp_path))
    job = submitted.stdout.strip()
    wait_until_held(tmp_path, "sweep", 1)
    wait_for(lambda: slurm.fields(f"{job}_0")["JobState"] == "COMPLETED", pause=0.5)
    (tmp_path / "go.sweep").touch()
    assert slurm(*WARNING, "--batch", f"{job}_1").returncode == 0
    assert slurm.outcome(f"{job}_1") == "COMPLETED"
    logs = [(tmp_path / f"task-{k}.out").read_text() for k in (0, 1)]
    assert [log.count("started") for log in logs] == [1, 2]
    assert dx.open_sweep(tmp_path / "1.zarr").attrs["complete"]


def test_a_script_given_straight_to_sbatch_says_that_it_has_one_rank(slurm, tmp_path):
    assert slurm("sbatch", "--wait", ROOT / "jobs/sweep.sbatch", *SMALL).returncode == 0
    assert next(tmp_path.glob("*.out")).read_text().startswith("This job runs on one rank. For")


def test_a_catalogue_of_fits_survives_a_warning(slurm, tmp_path):
    speeds = range(50, 130, 10)
    for speed in speeds:  # NFW halos with a scale of 3 kpc, whose peak is 0.46499 of their unit
        rows = [(r, (np.log1p(r / 3) - r / (3 + r)) * 3 / r) for r in range(1, 13)]
        lines = [f"{r},{speed * square**0.5 / 0.46499},2\n" for r, square in rows]
        (tmp_path / f"{speed:03}.csv").write_text("R,V,errV\n" + "".join(lines))
    arguments = ("fit", *sorted(tmp_path.glob("*.csv")), "--model", "nfw", "-o", "fits.zarr")
    (job,) = slurm.submit("-n", 2, "--", *arguments, env=holding(tmp_path))
    wait_until_held(tmp_path, "fit", 2)
    assert slurm(*WARNING, job).returncode == 0
    assert slurm.outcome(job) == "COMPLETED", slurm.log(job)
    assert "which has 6 fits" in slurm.log(job)
    np.testing.assert_allclose(load(tmp_path / "fits.zarr").v_max.squeeze(), speeds, rtol=1e-4)


@pytest.mark.parametrize(
    ("interruption", "env", "state", "said"),
    [
        (("scancel",), {}, "CANCELLED", "CANCELLED"),
        (WARNING, {"DARKEXP_MOST_REQUEUES": "0"}, "FAILED", "a longer time limit"),
        (WARNING, {"SBATCH_NO_REQUEUE": "1"}, "FAILED", "submit the same job again"),
    ],
    ids=["cancelled", "out of requeues", "forbidden"],
)
def test_a_job_that_is_not_to_be_requeued_ends(slurm, tmp_path, interruption, env, state, said):
    arguments = ("-n", 2, "--", "--b", "2.5:3:64", "-o", "a.zarr")
    sweep, post = slurm.submit(*arguments, env=holding(tmp_path) | env)
    wait_until_held(tmp_path, "sweep", 2)
    assert slurm(*interruption, sweep).returncode == 0
    assert (slurm.outcome(sweep), slurm.outcome(post)) == (state, "CANCELLED")
    assert said in slurm.log(sweep)


def test_bad_input_fails_the_job_without_a_requeue(slurm, tmp_path):
    script = ROOT / "jobs/sweep.sbatch"
    assert slurm("sbatch", "--wait", "-n", 2, script, "--b", "1:2", "-o", "a").returncode == 2
    assert next(tmp_path.glob("*.out")).read_text().count("cannot read --b") == 1


@pytest.mark.parametrize(
    ("options", "env", "expected"),
    [
        ("", {}, {"NumTasks": "4", "MinMemoryCPU": "1G"}),
        ("--mem=2G", {}, {"MinMemoryNode": "2G"}),
        ("--mem 2G -n2", {}, {"MinMemoryNode": "2G", "NumTasks": "2"}),
        ("--mem-per-cpu=500M", {}, {"MinMemoryCPU": "500M"}),
        ("", {"SBATCH_MEM_PER_NODE": "3G"}, {"MinMemoryNode": "3G"}),
        ("-N 1 --ntasks-per-node=3", {}, {"NumTasks": "3"}),
    ],
)
def test_the_defaults_give_way(slurm, options, env, expected):
    for job in slurm.submit("--hold", *options.split(), "--", *SMALL, env=env):
        assert expected.items() <= slurm.fields(job).items()


@pytest.mark.parametrize(
    ("options", "env"),
    [
        ("--mem=2G", {"SLURM_EXPORT_ENV": "NONE", "SBATCH_EXPORT": "NONE", "DARKEXP_NO_MPI": "1"}),
        ("--export=NONE", {}),
        # What a shell inside another job hands down
        ("", {"SLURM_MEM_PER_NODE": "7000", "SLURM_CPUS_PER_TASK": "8", "SLURM_NTASKS": "9"}),
    ],
    ids=["the site exports nothing", "the user exports nothing", "from another job"],
)
def test_site_settings(slurm, options, env):
    sweep, post = slurm.submit("-n", 2, *options.split(), "--", *SMALL, env=env)
    assert slurm.outcome(post) == "COMPLETED", slurm.log(sweep)
    assert "on 2 ranks" in slurm.log(sweep)


def test_each_task_gets_the_cpus_that_the_job_asked_for(slurm):
    script = """
srun() { command srun "${@:1:$#-2}" printenv SLURM_CPUS_PER_TASK; }
eval "$(darkexp slurm-functions)"
run_until_done sweep
"""
    assert slurm("salloc", "-n", 2, "-c", 2, "bash", "-uc", script).stdout.split() == ["2", "2"]
