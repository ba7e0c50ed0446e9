"""The table of launchers' environments."""

import pytest

from darkexp_hpc.parallel import launch
from darkexp_hpc.parallel.launch import Process
from tests.parallel.environments import CASES


def variables(case):
    return {name: str(value) for name, value in case.variables.items()}


@pytest.mark.parametrize("name", CASES)
def test_each_environment(name, monkeypatch):
    case = CASES[name]
    env, names = variables(case), list(case.ancestors)
    if not names or names[0].strip("*+"):
        names.insert(0, "")
    lineage = []
    for pid, marked in enumerate(names, 100):
        lineage.append(Process(pid, marked.lstrip("*+") or "python", pid + 1, "+" in marked))
        if "*" in marked:
            env["SLURM_TASK_PID"] = str(pid)
    monkeypatch.setattr(launch, "children", lambda parent: {1} if case.others_run else set())
    assert launch.decide(env, lineage, case.pmi_open) == case.expected


@pytest.mark.parametrize("name", [name for name in CASES if not CASES[name].needs_proc])
def test_each_environment_where_no_other_process_can_be_seen(name):
    case = CASES[name]
    assert launch.decide(variables(case), [], case.pmi_open) == case.expected


@pytest.mark.parametrize("name", CASES)
def test_the_library_is_shown_only_the_launcher_that_started_us(name):
    case = CASES[name]
    env, speaks = variables(case), case.expected.speaks
    kept = env.keys() - launch.inherited(env, case.expected)
    if speaks:
        assert ("PMIX_RANK" in kept, "PMI_FD" in kept) == (speaks == "pmix", speaks == "pmi")
