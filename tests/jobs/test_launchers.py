"""The command line under a real srun, in the places where users find themselves."""

import os
import re
import subprocess
from contextlib import suppress

import pytest

from tests.support import ROOT, assert_refused

pytestmark = [pytest.mark.slurm, pytest.mark.slow]

SWEEP = "darkexp sweep --b 2,3 -o a.zarr"
PLUGINS = ["none", "pmi2", "pmix"]


def on_a_terminal(slurm, words, typed=""):
    """What the screen shows."""
    screen, terminal = os.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    limited = ["timeout", "--foreground", "120", *words]
    with subprocess.Popen([*slurm.prefix, *limited], cwd=slurm.folder, **streams):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how a closed terminal ends
            while chunk := os.read(screen, 4096):
                shown += chunk
                if typed and shown.endswith((b"# ", b"$ ")):
                    os.write(screen, f"{typed}; exit\n".encode())
                    typed = ""
    os.close(screen)
    return shown.decode()


@pytest.mark.parametrize("plugin", PLUGINS)
def test_an_interactive_shell_is_one_rank_and_can_start_more(slurm, plugin):
    inner = "srun --overlap -n 2 --mpi=$(darkexp srun-plugin) darkexp sweep --b 2,3 -o b.zarr"
    shell = ["srun", "-n", "2", f"--mpi={plugin}", "--pty", "bash", "--norc"]
    shown = on_a_terminal(slurm, shell, f"{SWEEP}; {inner}")
    assert re.findall(r"on (\d) rank", shown) == ["1", "2"], shown


def test_a_command_that_srun_gives_a_terminal_still_has_all_ranks(slurm):
    plugin = slurm("darkexp", "srun-plugin").stdout.strip()
    words = ["srun", "-n", "2", f"--mpi={plugin}", "--pty", *SWEEP.split()]
    assert "on 2 ranks" in on_a_terminal(slurm, words)


@pytest.mark.parametrize("plugin", PLUGINS)
def test_jobs_submitted_from_a_step_have_their_own_size(slurm, plugin):
    line = f"""((SLURM_PROCID)) || exit 0
        sbatch --parsable -n 1 -o darkexp-%j.out --wrap '{SWEEP}'
        sbatch --parsable -n 3 {ROOT}/jobs/sweep.sbatch --b 2,3 -o b.zarr"""
    jobs = slurm("srun", "-n", 2, f"--mpi={plugin}", "bash", "-c", line).stdout.split()
    for job, ranks in zip(jobs, (1, 3), strict=True):
        assert slurm.outcome(job) == "COMPLETED", slurm.log(job)
        assert f"on {ranks} rank" in slurm.log(job)


def test_a_job_submitted_from_a_step_of_one_task(slurm):
    sbatch = ("sbatch", "--parsable", "-n", 2, ROOT / "jobs/sweep.sbatch", *SWEEP.split()[2:])
    job = slurm("srun", "-n", 1, "--mpi=pmi2", *sbatch).stdout.strip()
    assert slurm.outcome(job) == "COMPLETED", slurm.log(job)
    assert "on 2 ranks" in slurm.log(job)


def test_a_task_farm_writes_every_file(slurm, tmp_path):
    line = "darkexp sample --b 2 --mass 1e10 --r-minus2 5 -n 100 -o halo$SLURM_PROCID.hdf5"
    assert slurm("srun", "-n", 3, "bash", "-c", line).returncode == 0
    assert sorted(os.listdir(tmp_path)) == [f"halo{task}.hdf5" for task in range(3)]


def test_the_wrong_plugin_is_refused_before_anything_is_written(slurm, tmp_path):
    result = slurm("srun", "-n", 2, "--mpi=none", *SWEEP.split())
    result.stderr = re.sub(r"srun: error.*", "", result.stderr)
    assert_refused(result, "srun --mpi=pmi", "--no-mpi")
    assert not list(tmp_path.iterdir())
