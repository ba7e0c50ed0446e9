import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support import DARKEXP, assert_refused, darkexp, launcher, patched, run

NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


@pytest.mark.mpi
@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_singletons_are_refused_before_anything_is_written(tmp_path, variable):
    launcher(1)  # skips where there is no MPI
    result = darkexp("sweep", "--b", 2, "-o", tmp_path / "a.zarr", env={variable: "4"})
    assert_refused(result, "does not match the MPI library", "srun --mpi=")
    assert not list(tmp_path.iterdir())


def test_one_rank_needs_no_mpi_library(tmp_path):
    command = ("sweep", "--b", 2, "-o", tmp_path / "a.zarr")
    assert_refused(darkexp(*command, env=NO_MPI | {"PMI_SIZE": "2"}), "pip install mpich")
    assert (
        darkexp(*command, env=NO_MPI | {"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}).returncode == 0
    )


@pytest.mark.parametrize(("chosen", "threads"), [("", 1), ("2", 2)])
def test_one_blas_thread_unless_the_user_chose(chosen, threads):
    report = (
        "import atexit, threadpoolctl\n"
        "atexit.register(lambda: print(threadpoolctl.threadpool_info()[0]['num_threads']))"
    )
    env = {name: "" for name in os.environ if name.endswith("_THREADS")}
    result = patched(report, "solve", "--b", 2, env=env | {"OMP_NUM_THREADS": chosen})
    assert int(result.stdout.split()[-1]) == min(threads, len(os.sched_getaffinity(0)))


@pytest.mark.mpi
def test_a_serial_command_runs_once():
    assert json.loads(darkexp("solve", "--b", 2, "--json", ranks=2).stdout)["b"] == 2


@pytest.mark.mpi
def test_waiting_ranks_sleep():
    script = """
import time
from darkexp_hpc.parallel.team import team_of
naps, sleep = [], time.sleep
time.sleep = lambda seconds: (naps.append(seconds), sleep(seconds))
with team_of() as team:
    team.lead(lambda: sleep(1))
assert team.leads or len(naps) > 15
"""
    assert run([*launcher(2), sys.executable, "-c", script]).returncode == 0


@pytest.mark.mpi
def test_the_bar_reaches_a_terminal_through_mpirun_but_never_a_log(tmp_path):
    command = ["sweep", "--b", "2:2.1:3000", "--overwrite", "-o", str(tmp_path / "a.zarr")]
    screen, terminal = pty.openpty()
    job = subprocess.Popen(
        [*launcher(2), *DARKEXP, *command],
        stdin=subprocess.DEVNULL,
        stdout=terminal,
        stderr=terminal,
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # how a closed terminal ends
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert job.wait() == 0
    assert b"%|" in shown
    assert "%|" not in darkexp(*command, ranks=2).stderr
