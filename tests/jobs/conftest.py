import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, run, wait_for

SCRIPT = Path(__file__).with_name("local-slurm.sh")
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"


class Slurm:
    """A throw-away one-node cluster, as seen from a shell in `folder`."""

    def __init__(self, state, folder):
        self.prefix, self.folder = [SCRIPT, "run", state, "env", f"PATH={PATH}"], folder

    def __call__(self, *words, env=None):
        return run([*self.prefix, *words], env, cwd=self.folder)

    def submit(self, *words, env=None):
        """The numbers of the jobs that submit.sh submits."""
        result = self(ROOT / "jobs/submit.sh", *words, env=env)
        assert result.returncode == 0, result.stderr
        return re.findall(r"job (\d+)", result.stdout)

    def fields(self, job):
        return dict(re.findall(r"(\S+?)=(\S*)", self("scontrol", "show", "job", job).stdout))

    def outcome(self, job):
        """The state in which a job ends."""
        wait_for(lambda: not self("squeue", "--noheader", f"--jobs={job}").stdout, pause=0.5)
        return self.fields(job)["JobState"]

    def log(self, job):
        return (self.folder / f"darkexp-{job}.out").read_text()


@pytest.fixture(scope="session")
def cluster():
    if not all(shutil.which(tool, path=PATH) for tool in ("slurmctld", "slurmd", "munged", "ip")):
        pytest.skip("needs SLURM: apt-get install slurm-wlm munge iproute2 libpmix-dev")
    if os.geteuid() != 0:
        pytest.skip("needs root, to start a SLURM cluster")
    started = run([SCRIPT, "start"])
    assert started.returncode == 0, started.stderr
    yield started.stdout.strip()
    run([SCRIPT, "stop", started.stdout.strip()])


@pytest.fixture
def slurm(cluster, tmp_path):
    shell = Slurm(cluster, tmp_path)
    yield shell
    shell("scancel", "--partition=local")
