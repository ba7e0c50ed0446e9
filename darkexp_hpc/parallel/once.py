"""A file that several processes of one launch name is written once.

They cannot ask MPI, since a task farm's other processes may never start it. So they take turns at
a lock beside the file. One leaves the file alone if another wrote it while this one waited, or if
it bears the note of another process of this launch that had the same request.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from darkexp_hpc.parallel import launch

NOTE = "user.darkexp.writer"
"""An extended attribute, which leaves the file's bytes alone. Without it, latecomers write too."""

_UNSUPPORTED = (OSError, AttributeError)  # by the file system, or outside Linux


@contextmanager
def first_to_write(path: Path, request: str) -> Iterator[bool]:
    """Whether this process is to write the file. If not, the file is whole by now."""
    place = launch.decide(os.environ, launch.own_lineage(), launch.pmi_is_open())
    if place.size == 1:
        yield True
        return
    before = _version(path)
    with _turn(path.with_name(f".{path.name[:100]}.lock")):
        if _version(path) != before or _written_by_another(path, place.rank, request):
            yield False
            return
        yield True
        with suppress(*_UNSUPPORTED):
            os.setxattr(path, NOTE, f"{place.rank} {request}".encode())


def _version(file: Path | int) -> tuple[int, int] | None:
    with suppress(OSError):
        found = os.stat(file)
        return found.st_ino, found.st_mtime_ns
    return None


def _written_by_another(path: Path, rank: int, request: str) -> bool:
    with suppress(*_UNSUPPORTED):
        writer, _, theirs = os.getxattr(path, NOTE).decode().partition(" ")
        return writer != str(rank) and theirs == request and path.stat().st_mtime > _launched_at()
    return False


def _launched_at() -> float:
    """When our process group began, since launchers give their processes new ones."""
    fields = Path(f"/proc/{os.getpgrp()}/stat").read_bytes().rpartition(b")")[2].split()
    booted = time.time() - time.clock_gettime(time.CLOCK_BOOTTIME)
    return booted + int(fields[19]) / os.sysconf("SC_CLK_TCK")


@contextmanager
def _turn(name: Path) -> Iterator[None]:
    """Wait for the kernel's lock on a file. It ends with its process, however that dies."""
    while True:
        with open(name, "a") as file:
            with suppress(OSError):  # a file system without locks
                fcntl.lockf(file, fcntl.LOCK_EX)
            if _version(name) != _version(file.fileno()):
                continue  # the process before us removed it
            try:
                yield
            finally:
                name.unlink(missing_ok=True)
            return
