import os
import sys

import pytest

from tests.support import run

REPORT = """
import threadpoolctl
from darkexp_hpc.parallel import threads
def report():
    print(*{pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
COMMAND = "threads.default_to_one_thread()\nimport scipy.linalg\nreport()"
LIBRARY = "import scipy.linalg\nwith threads.one_thread():\n    report()"


@pytest.mark.parametrize("code", [COMMAND, LIBRARY], ids=["command", "library"])
@pytest.mark.parametrize(
    ("chosen", "threads"),
    [
        ({}, 1),
        ({"OMP_NUM_THREADS": "2"}, 2),
        ({"OPENBLAS_NUM_THREADS": "2"}, 2),
        ({"OPENBLAS_NUM_THREADS": "0"}, 1),
        ({"MKL_NUM_THREADS": "1", "BLIS_NUM_THREADS": "2", "VECLIB_MAXIMUM_THREADS": "2"}, 1),
    ],
)
def test_openblas_has_one_thread_unless_a_variable_of_its_own_is_set(code, chosen, threads):
    env = {name: "" for name in os.environ if name.endswith("_THREADS")} | chosen
    result = run([sys.executable, "-c", REPORT + code], env)
    assert int(result.stdout) == min(threads, len(os.sched_getaffinity(0)))
