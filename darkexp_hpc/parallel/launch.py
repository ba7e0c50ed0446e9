"""Whether this process is one of several that a launcher started. It is decided here alone.

A launcher's variables are inherited by shells, batch jobs and other launchers that are started
under it, so no single one can be trusted. The nearest launcher among the ancestors says whose
variables are meant. Where none can be seen, variables count unless others contradict them.
tests/parallel/environments.py is the table of real cases.
"""

import os
import re
import stat
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from darkexp_hpc._messages import option

NO_MPI = "DARKEXP_NO_MPI"

_MPIRUN = r"mpirun|mpiexec|orterun|prterun"
_STARTERS = {
    "hydra": r"(hydra_)?pmi_proxy|hydra_bstrap_proxy",
    "mpirun": rf"{_MPIRUN}|orted|prted",
    "step": r"slurmstepd: \[\d+\.\d+",
    "job": r"slurmstepd: \[\d+\.(batch|interactive|extern)",
}
_RANKS_WITHOUT_SIZE = ("PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")


class Process(NamedTuple):
    pid: int
    command: str
    """Its first argument, without the folder. SLURM's reads "slurmstepd: [JOB.STEP]"."""
    parent: int = 0
    has_terminal: bool = False


class Launch(NamedTuple):
    rank: int
    size: int | None
    """None if the launcher does not say."""
    speaks: str = ""
    """How the launcher connects the processes, if that is known: "pmi", "pmix" or "nothing"."""

    def __str__(self) -> str:
        return f"process {self.rank}" + (f" of {self.size}" if self.size else "")


ALONE = Launch(0, 1)


def current() -> Launch:
    """This process's place, known without starting MPI."""
    if told_to_work_alone():
        return ALONE
    return decide(os.environ, own_lineage(), pmi_is_open())


def work_alone() -> str:
    """The remedy for processes that cannot work together."""
    return f"To have each process work alone, add {option('no_mpi')} or set {NO_MPI}=1"


def told_to_work_alone() -> bool:
    return os.environ.get(NO_MPI, "").strip().lower() not in ("", "0", "false", "no", "off")


def decide(env: Mapping[str, str], lineage: Sequence[Process], pmi_open: bool) -> Launch:
    """The place of the process `lineage[0]`. `pmi_open` says that it holds the socket PMI_FD."""
    kinds = (k for p in lineage[1:] for k, name in _STARTERS.items() if re.match(name, p.command))
    starter = next(kinds, None)

    def number(name: str) -> int:
        return int(env[name]) if env.get(name, "").isdecimal() else 0

    if starter in ("mpirun", None) and number("OMPI_COMM_WORLD_SIZE"):
        return Launch(number("OMPI_COMM_WORLD_RANK"), number("OMPI_COMM_WORLD_SIZE"), "pmix")

    # srun and MPICH's mpirun both set PMI_SIZE, and each is often started by the other.
    tasks, from_srun = number("SLURM_STEP_NUM_TASKS"), "PMI_JOBID" in env and "SLURM_JOB_ID" in env
    if starter in ("step", "job"):
        from_mpirun = pmi_open and not from_srun  # a launcher whose name we do not know
    elif starter is None and "MPI_LOCALNRANKS" not in env:
        from_mpirun = number("PMI_SIZE") > tasks and not from_srun
    else:
        from_mpirun = True
    if from_mpirun and number("PMI_SIZE"):
        return Launch(number("PMI_RANK"), number("PMI_SIZE"), "pmi")

    if starter == "job":
        return ALONE
    if tasks and (starter == "step" or not _looks_like_a_batch_script(env)):
        if _is_an_interactive_shell(env, lineage):
            return ALONE
        return Launch(number("SLURM_PROCID"), tasks, _what_srun_speaks(env))

    for name in (*_RANKS_WITHOUT_SIZE, "PMI_RANK"):
        if env.get(name, "").isdecimal() and not tasks:
            return Launch(number(name), None, "pmix" if name == "PMIX_RANK" else "")
    return ALONE


def inherited(env: Mapping[str, str], launch: Launch) -> list[str]:
    """The variables of an earlier launcher that would lead the MPI library astray."""
    stale = []
    if launch.speaks != "pmix" and env.get("PMIX_NAMESPACE", "").startswith("slurm.pmix."):
        stale.append(r"PMIX_(?!MCA)")
    if launch.speaks in ("pmix", "nothing") and "PMI_FD" in env:
        stale.append(r"PMI_(FD|RANK|SIZE|JOBID)$")
    return [name for name in env if any(re.match(pattern, name) for pattern in stale)]


def pmi_is_open() -> bool:
    with suppress(KeyError, ValueError, OSError, OverflowError):
        return stat.S_ISSOCK(os.fstat(int(os.environ["PMI_FD"])).st_mode)
    return False


def stderr_reaches_a_terminal() -> bool:
    """Whether standard error ends on a terminal, directly or by way of mpirun's pipes."""
    if sys.stderr.isatty():
        return True
    mpirun = next((p for p in own_lineage() if re.match(_MPIRUN, p.command)), None)
    if mpirun is not None and not told_to_work_alone():
        with suppress(OSError):
            return os.readlink(f"/proc/{mpirun.pid}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False


def slurm_run() -> str:
    """The SLURM job and how often it has been requeued, as in "1234.0"; or else nothing."""
    job = os.environ.get("SLURM_JOB_ID", "")
    return job and f"{job}.{os.environ.get('SLURM_RESTART_COUNT') or 0}"


def is_requeued_from(run: str) -> bool:
    """Whether this is a later run of the job in which `slurm_run` gave that."""
    return run != slurm_run() and run.partition(".")[0] == slurm_run().partition(".")[0]


def _looks_like_a_batch_script(env: Mapping[str, str]) -> bool:
    """A batch script is a lone task 0, which contradicts the step from which it was submitted."""
    if env.get("SLURM_PROCID", "0") != "0" or env.get("SLURM_GTIDS", "0") != "0":
        return False
    tasks = env["SLURM_STEP_NUM_TASKS"]
    return env.get("SLURM_NTASKS", tasks) != tasks or ("SLURM_GTIDS" in env and _on_first(env) > 1)


def _is_an_interactive_shell(env: Mapping[str, str], lineage: Sequence[Process]) -> bool:
    """`srun --pty bash` gives task 0 a terminal. The other tasks read no input, and exit."""
    if "SLURM_PTY_PORT" not in env or env.get("SLURM_PROCID", "0") != "0":
        return False
    task = next((p for p in lineage if str(p.pid) == env.get("SLURM_TASK_PID")), None)
    if task is None:  # as in a tmux that the shell started
        return True
    if not task.has_terminal:  # an srun inside such a shell
        return False
    # `srun --pty darkexp ...` runs in every task, though we see only those on this node.
    return children(task.parent) <= {task.pid} if _on_first(env) > 1 else task is not lineage[0]


def _on_first(env: Mapping[str, str]) -> int:
    """How many tasks the step has on its first node, from a list such as "2(x3),1"."""
    count = re.match(r"\d+", env.get("SLURM_STEP_TASKS_PER_NODE", ""))
    return int(count[0]) if count else 1


def _what_srun_speaks(env: Mapping[str, str]) -> str:
    """Each of srun's plugins names the step that it serves."""
    step = f"{env.get('SLURM_JOB_ID')}.{env.get('SLURM_STEP_ID')}"
    if env.get("PMIX_NAMESPACE") == f"slurm.pmix.{step}":
        return "pmix"
    if env.get("PMI_JOBID") == step:
        return "pmi"
    # The parts of a heterogeneous job go by the number of the first.
    if "SLURM_HET_SIZE" in env or "PALS_RANKID" in env:
        return ""
    return "pmix" if "PMIX_RANK" in env and "PMIX_NAMESPACE" not in env else "nothing"


# The processes around this one, as far as /proc shows them. Unlike variables, they cannot lie.


def own_lineage() -> list[Process]:
    """This process, its parent and so on, to the last that can be seen."""
    found, pid = [], os.getpid()
    while (process := _read(pid)) is not None:
        found.append(process)
        pid = process.parent
    return found


def children(parent: int) -> set[int]:
    """Those of a process that still run."""
    others = (_read(int(folder.name)) for folder in Path("/proc").glob("[0-9]*"))
    return {process.pid for process in others if process and process.parent == parent}


def _read(pid: int) -> Process | None:
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        command = Path(f"/proc/{pid}/cmdline").read_bytes().partition(b"\0")[0]
    except OSError:  # it has ended or is hidden, or there is no /proc
        return None
    if not fields or fields[0] == b"Z":
        return None
    return Process(pid, os.path.basename(os.fsdecode(command)), int(fields[1]), fields[4] != b"0")
