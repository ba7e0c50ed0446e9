"""The processes around this one, as far as /proc shows them. Unlike variables, they cannot lie."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Process(NamedTuple):
    pid: int
    command: str
    """Its first argument, without the folder. SLURM's reads "slurmstepd: [JOB.STEP]"."""
    parent: int = 0
    has_terminal: bool = False


def lineage() -> list[Process]:
    """This process, its parent and so on, to the last that can be seen."""
    found, pid = [], os.getpid()
    while (process := _read(pid)) is not None:
        found.append(process)
        pid = process.parent
    return found


def has_siblings(process: Process) -> bool:
    """Whether its parent has another child that still runs."""
    others = (_read(int(folder.name)) for folder in Path("/proc").glob("[0-9]*"))
    return any(p and p.parent == process.parent and p.pid != process.pid for p in others)


def stderr_is_a_terminal(process: Process) -> bool:
    with suppress(OSError):
        return os.readlink(f"/proc/{process.pid}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False


def _read(pid: int) -> Process | None:
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        command = Path(f"/proc/{pid}/cmdline").read_bytes().partition(b"\0")[0]
    except OSError:  # it has ended or is hidden, or there is no /proc
        return None
    if not fields or fields[0] == b"Z":
        return None
    return Process(pid, os.path.basename(os.fsdecode(command)), int(fields[1]), fields[4] != b"0")
