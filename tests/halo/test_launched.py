"""`darkexp sample` under a real launcher."""

import os
import shlex

import pytest

from tests.support import DARKEXP, launcher, run

pytestmark = pytest.mark.mpi
SAMPLE = shlex.join([*DARKEXP, "sample", "--b", "2", "--mass", "1e10", "--r-half", "5", "-n", "9"])


def seeds_written(folder, script):
    """Run a shell script on two ranks, where $rank is the rank."""
    script = f"rank=${{OMPI_COMM_WORLD_RANK:-$PMI_RANK}}; set -e; {script}"
    result = run([*launcher(2), "sh", "-c", script], cwd=folder)
    assert result.returncode == 0, result.stderr
    return [line.split()[-1] for line in result.stdout.splitlines() if line.startswith("Wrote")]


def seed_in(file):
    return file.read_text().split("seed=")[1].split()[0]


def test_each_launch_writes_a_shared_file_once(tmp_path):
    script = f"{SAMPLE} -o a.txt; test -s a.txt"
    first = seeds_written(tmp_path, script)
    assert first == [seed_in(tmp_path / "a.txt")]
    assert first != seeds_written(tmp_path, script) == [seed_in(tmp_path / "a.txt")]
    assert os.listdir(tmp_path) == ["a.txt"]


@pytest.mark.slow
def test_a_process_that_comes_after_the_file_is_whole_leaves_it(tmp_path):
    try:
        os.setxattr(tmp_path, "user.test", b"")
    except (OSError, AttributeError):
        pytest.skip("this file system has no extended attributes")
    wait = "until [ $rank = 1 -o -e done ]; do sleep 0.1; done"
    seeds = seeds_written(tmp_path, f"{wait}; {SAMPLE} -o a.txt; touch done")
    assert seeds == [seed_in(tmp_path / "a.txt")]
    # A later launch writes it afresh, though only the other rank runs the command.
    later = seeds_written(tmp_path, f"[ $rank = 1 ] || {SAMPLE} -o a.txt")
    assert seeds != later == [seed_in(tmp_path / "a.txt")]


@pytest.mark.slow
def test_a_task_farm_writes_its_own_files_as_often_as_it_likes(tmp_path):
    seeds = seeds_written(tmp_path, f"for i in 1 2; do {SAMPLE} -o $rank.txt; done")
    assert len(set(seeds)) == 4
    assert sorted(os.listdir(tmp_path)) == ["0.txt", "1.txt"]
