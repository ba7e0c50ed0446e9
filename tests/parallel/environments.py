"""What a process sees under real launchers, and what it must conclude.

Recorded with SLURM 22.05, MPICH 5.0, Open MPI 4.1 and 5.0, and Intel MPI 2021, on one node. Rows
that say "(not recorded)" follow the same pattern, or the launcher's documentation.
"""

from typing import NamedTuple

from darkexp_hpc.parallel.launch import ALONE, Launch


class Case(NamedTuple):
    variables: dict
    ancestors: tuple
    """Nearest first. "*" marks SLURM's task, and "+" one with a terminal; "" is this process."""
    expected: Launch
    pmi_open: bool = False
    others_run: bool = True
    """Whether the step's other tasks on this node are still there."""
    needs_proc: bool = False
    """Whether the variables alone are too little to go by."""


def job(number, tasks):
    return {"SLURM_JOB_ID": number, "SLURM_NTASKS": tasks, "SLURM_PROCID": 0, "SLURM_GTIDS": 0}


def step(name, rank, tasks, plugin="none", nodes=1):
    number, index = name.split(".")
    variables = job(number, tasks) | {
        "SLURM_STEP_ID": index,
        "SLURM_STEP_NUM_TASKS": tasks,
        "SLURM_STEP_TASKS_PER_NODE": tasks if nodes == 1 else f"1(x{nodes})",
        "SLURM_PROCID": rank,
        "SLURM_GTIDS": ",".join(map(str, range(tasks))) if nodes == 1 else rank,
    }
    if plugin == "pmi2":
        variables |= {"PMI_FD": 11, "PMI_JOBID": name, "PMI_RANK": rank, "PMI_SIZE": tasks}
    if plugin == "pmix":
        variables |= {"PMIX_NAMESPACE": f"slurm.pmix.{name}", "PMIX_RANK": rank}
    return variables


def hydra(rank, size):
    return {"MPI_LOCALNRANKS": size, "PMI_FD": 9, "PMI_RANK": rank, "PMI_SIZE": size}


def open_mpi(rank, size):
    variables = {"OMPI_COMM_WORLD_RANK": rank, "OMPI_COMM_WORLD_SIZE": size}
    return variables | {"PMIX_NAMESPACE": "1950154753", "PMIX_RANK": rank}


PTY = {"SLURM_PTY_PORT": 37417}
TASK = ("*", "slurmstepd: [7.1]")
SHELL = ("*+bash", "slurmstepd: [7.0]")
SCRIPT = ("*bash", "slurmstepd: [8.batch]")
HYDRA = ("hydra_pmi_proxy", "mpirun")

CASES = {
    "a login shell": Case({}, ("-bash", "sshd"), ALONE),
    "salloc": Case({"SLURM_JOB_ID": 7, "SLURM_NTASKS": 2}, ("bash", "salloc"), ALONE),
    "a batch script": Case(job(8, 2), SCRIPT, ALONE),
    "empty and broken variables": Case({"PMI_SIZE": "", "SLURM_STEP_NUM_TASKS": "x"}, (), ALONE),
    # One launcher
    "MPICH or Intel MPI": Case(hydra(1, 2), HYDRA, Launch(1, 2, "pmi"), pmi_open=True),
    "Open MPI 4": Case(open_mpi(1, 2), ("mpirun",), Launch(1, 2, "pmix")),
    "Open MPI 5": Case(open_mpi(1, 2), ("prterun",), Launch(1, 2, "pmix")),
    "srun --mpi=none": Case(step("7.1", 1, 2), TASK, Launch(1, 2, "nothing")),
    "srun --mpi=pmi2": Case(step("7.1", 0, 2, "pmi2"), TASK, Launch(0, 2, "pmi"), pmi_open=True),
    "srun --mpi=pmix": Case(step("7.1", 0, 2, "pmix"), TASK, Launch(0, 2, "pmix")),
    "srun --preserve-env, a task a node (not recorded)": Case(
        step("7.1", 0, 2, "pmix", nodes=2) | {"SLURM_NTASKS": 8},
        TASK,
        Launch(0, 2, "pmix"),
        needs_proc=True,
    ),
    "Cray's PALS (not recorded)": Case({"PALS_RANKID": 3}, ("palsd",), Launch(3, None)),
    "Cray's aprun (not recorded)": Case({"ALPS_APP_PE": 3}, ("apinit",), Launch(3, None)),
    "another PMIx launcher (not recorded)": Case({"PMIX_RANK": 3}, (), Launch(3, None, "pmix")),
    # mpirun inside a job
    "MPICH in a batch script, by way of a step of its own": Case(
        step("8.0", 0, 1) | hydra(1, 2),
        ("*hydra_pmi_proxy", "slurmstepd: [8.0]"),
        Launch(1, 2, "pmi"),
        pmi_open=True,
    ),
    "the same where PMIx is the default (not recorded)": Case(
        step("8.0", 0, 1, "pmix") | hydra(1, 2),
        ("*hydra_pmi_proxy", "slurmstepd: [8.0]"),
        Launch(1, 2, "pmi"),
        pmi_open=True,
    ),
    "Open MPI in a batch script": Case(
        job(8, 2) | open_mpi(1, 2), ("mpirun", *SCRIPT), Launch(1, 2, "pmix")
    ),
    "an unknown PMI launcher in a batch script (not recorded)": Case(
        job(8, 2) | {"PMI_FD": 5, "PMI_RANK": 1, "PMI_SIZE": 2},
        ("flux-shell", *SCRIPT),
        Launch(1, 2, "pmi"),
        pmi_open=True,
    ),
    # Interactive shells
    **{
        f"srun --mpi={plugin} --pty bash": Case(
            step("7.0", 0, 2, plugin) | PTY, SHELL, ALONE, plugin == "pmi2", others_run=False
        )
        for plugin in ("none", "pmi2", "pmix")
    },
    "srun -N 2 --pty bash (not recorded)": Case(
        step("7.0", 0, 2, nodes=2) | PTY, SHELL, ALONE, others_run=False
    ),
    "tmux in that shell (not recorded)": Case(step("7.0", 0, 2) | PTY, ("bash", "tmux"), ALONE),
    "salloc's interactive step (not recorded)": Case(
        job(7, 2) | PTY, ("*+bash", "slurmstepd: [7.interactive]"), ALONE
    ),
    "srun --pty darkexp": Case(
        step("7.0", 0, 2, "pmi2") | PTY,
        ("*+", "slurmstepd: [7.0]"),
        Launch(0, 2, "pmi"),
        pmi_open=True,
        needs_proc=True,
    ),
    "srun in that shell": Case(
        step("7.1", 0, 2, "pmi2") | PTY, TASK, Launch(0, 2, "pmi"), pmi_open=True, needs_proc=True
    ),
    "MPICH in that shell": Case(
        step("7.0", 0, 2, "pmi2") | PTY | hydra(0, 3),
        (*HYDRA, *SHELL),
        Launch(0, 3, "pmi"),
        pmi_open=True,
    ),
    "Open MPI in that shell": Case(
        step("7.0", 0, 2) | PTY | open_mpi(1, 3), ("mpirun", *SHELL), Launch(1, 3, "pmix")
    ),
    # Jobs submitted from under a launcher
    **{
        f"sbatch -n {tasks} from srun --mpi={plugin}": Case(
            step("7.0", 1, 2, plugin) | job(8, tasks), SCRIPT, ALONE
        )
        for plugin in ("none", "pmi2", "pmix")
        for tasks in (1, 2)
    },
    "sbatch from MPICH's mpirun": Case(hydra(1, 2) | job(8, 1), SCRIPT, ALONE, needs_proc=True),
    "sbatch from Open MPI's mpirun (not recorded)": Case(
        open_mpi(1, 2) | job(8, 1), SCRIPT, ALONE, needs_proc=True
    ),
    "srun --mpi=pmix in a job from srun -n 1 --mpi=pmi2": Case(
        step("6.0", 0, 1, "pmi2") | step("7.1", 1, 2, "pmix"), TASK, Launch(1, 2, "pmix")
    ),
    "srun --mpi=pmi2 in a job from srun --mpi=pmix": Case(
        step("6.0", 1, 2, "pmix") | step("7.1", 0, 2, "pmi2"),
        TASK,
        Launch(0, 2, "pmi"),
        pmi_open=True,
    ),
    "srun --mpi=none in a job from srun --mpi=pmix": Case(
        step("6.0", 1, 2, "pmix") | step("7.1", 0, 2), TASK, Launch(0, 2, "nothing")
    ),
}
