import json
import os
import pty
import shlex
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from darkexp_hpc.cli.main import main
from tests.support import DARKEXP, assert_refused, darkexp, launcher, run, spawn, wait_for

NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


@pytest.mark.mpi
@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_singletons_are_refused_before_anything_is_written(tmp_path, variable):
    launcher(1)  # skips where there is no MPI
    result = darkexp("sweep", "--b", 2, "-o", tmp_path / "a.zarr", env={variable: "4"})
    assert_refused(result, "does not match the MPI library", "srun --mpi=", "--no-mpi")
    assert not list(tmp_path.iterdir())


def test_one_rank_needs_no_mpi_library(tmp_path):
    command = ("sweep", "--b", 2, "-o", tmp_path / "a.zarr")
    assert_refused(
        darkexp(*command, env=NO_MPI | {"PMI_SIZE": "2"}), "pip install mpich", "--no-mpi"
    )
    assert (
        darkexp(*command, env=NO_MPI | {"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}).returncode == 0
    )


@pytest.mark.mpi
def test_ranks_of_a_cray_that_do_not_find_each_other_are_refused(tmp_path):
    launcher(1)
    env = {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}
    result = darkexp("sweep", "--b", 2, "-o", tmp_path / "a.zarr", env=env)
    assert_refused(result, "each is rank 0 of 1", "cray-mpich-abi", "--no-mpi")


@pytest.mark.mpi
def test_a_connection_that_a_wrapper_closed_is_named(tmp_path):
    launcher(1)
    env = {"PMI_SIZE": "2", "PMI_RANK": "0", "PMI_FD": "99"}
    assert_refused(darkexp("verify", tmp_path, env=env), "PMI_FD", "--no-mpi")


def test_a_later_process_that_cannot_start_does_not_end_in_silence(tmp_path):
    result = darkexp("verify", tmp_path, env=NO_MPI | {"PMI_SIZE": "2", "PMI_RANK": "1"})
    assert result.returncode == 2
    assert "process 1 of 2 did nothing: running in parallel needs an MPI library" in result.stderr


@pytest.mark.parametrize(
    ("before", "after", "value"), [(["--no-mpi"], [], ""), ([], ["--no-mpi"], "0"), ([], [], "1")]
)
def test_no_mpi_overrules_the_environment(tmp_path, monkeypatch, capsys, before, after, value):
    for name, text in {"PMI_SIZE": "4", "PMI_RANK": "3", "DARKEXP_NO_MPI": value}.items():
        monkeypatch.setenv(name, text)
    store = str(tmp_path / "a.zarr")
    for words in (["sweep", "--b", "2", "-o", store], ["info", store]):
        assert main([*before, *words, *after]) == 0
        assert "complete" in capsys.readouterr().out
    assert main([*before, "solve", *after]) == 2
    assert "error:" in capsys.readouterr().err
    assert os.environ["DARKEXP_NO_MPI"] == value


@pytest.mark.mpi
def test_a_serial_command_runs_once_and_the_others_say_so():
    result = darkexp("solve", "--b", 2, "--json", ranks=2)
    assert json.loads(result.stdout)["b"] == 2
    assert "process 1 of 2 skips `solve --b 2 --json`" in result.stderr
    assert "--no-mpi" in result.stderr


def farm(script, folder):
    """Two processes, each of which runs a shell's line with its rank as $R."""
    rank = "R=${OMPI_COMM_WORLD_RANK:-$PMI_RANK}"
    line = f'darkexp() {{ {shlex.join(DARKEXP)} "$@"; }}; {rank}; {script}'
    return run([*launcher(2), "bash", "-c", line], cwd=folder)


@pytest.mark.mpi
def test_sample_runs_in_every_process(tmp_path):
    line = "darkexp sample --b 2 --mass 1e10 --r-minus2 5 -n 10 -o halo$R.txt"
    assert farm(line, tmp_path).returncode == 0
    assert sorted(os.listdir(tmp_path)) == ["halo0.txt", "halo1.txt"]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("darkexp sweep --b 2 -o $R.zarr", "arguments"),
        ("darkexp sweep --b 2 -o a.zarr $( ((R)) && echo --bee)", "arguments"),
        ("mkdir $R; cd $R; darkexp sweep --b 2 -o a.zarr", "working folders"),
    ],
)
def test_a_farm_of_parallel_commands_is_refused_rather_than_lost(tmp_path, line, cause):
    assert_refused(farm(line, tmp_path), f"differ in their {cause}", "--no-mpi")
    assert not list(tmp_path.rglob("*.zarr"))


@pytest.mark.mpi
def test_with_no_mpi_such_a_farm_works(tmp_path):
    assert farm("darkexp sweep --no-mpi --b 2 -o $R.zarr", tmp_path).returncode == 0
    assert sorted(os.listdir(tmp_path)) == ["0.zarr", "1.zarr"]


@pytest.mark.mpi
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_start_up_that_waits_says_so_and_can_be_interrupted(tmp_path, number):
    (tmp_path / "impatient.py").write_text(
        "import os, pathlib\n"
        "from darkexp_hpc.cli.main import main\n"
        "from darkexp_hpc.parallel import library\n"
        "library.PATIENCE = library.GRACE = 0.3\n"
        "pathlib.Path('pid').write_text(str(os.getpid()))\n"
        "main(['sweep', '-o', 'a.zarr'])\n"
    )
    line = (
        "if ((${OMPI_COMM_WORLD_RANK:-$PMI_RANK})); then until [ -s status ]; do sleep 0.1; done; "
        f"else {shlex.quote(sys.executable)} impatient.py 2>log; echo $? >status; fi"
    )
    log, status = tmp_path / "log", tmp_path / "status"
    with spawn([*launcher(2), "bash", "-c", line], cwd=tmp_path) as job:
        try:
            wait_for(lambda: log.exists() and "is waiting for the others" in log.read_text())
            os.kill(int((tmp_path / "pid").read_text()), number)
            wait_for(lambda: status.exists() and status.read_text())
        finally:
            job.terminate()
    assert status.read_text() == "75\n"
    assert "--no-mpi" in log.read_text()


@pytest.mark.mpi
@pytest.mark.slow
def test_a_rank_that_waits_for_the_others_to_call_says_so():
    script = """
import time
from mpi4py import MPI
from darkexp_hpc.parallel import library
from darkexp_hpc.parallel.team import team_of
library.PATIENCE = 0.1
with team_of(no_mpi=True) as team:
    assert team.size == 1
MPI.COMM_WORLD.Barrier()
time.sleep(2 * MPI.COMM_WORLD.rank)
with team_of():
    pass
"""
    result = run([*launcher(2), sys.executable, "-c", script])
    assert result.returncode == 0
    assert "rank 0 of 2 is waiting for the others" in result.stderr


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
@pytest.mark.slow
def test_the_bar_reaches_a_terminal_through_mpirun_but_never_a_log(tmp_path):
    command = ["sweep", "--b", "2:2.1:300", "--overwrite", "-o", str(tmp_path / "a.zarr")]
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
