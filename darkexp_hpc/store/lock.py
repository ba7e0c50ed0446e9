"""One job at a time writes to a store.

The lock is the kernel's, on a file beside the store, so it ends with its process however that
dies. Rank 0 takes it exclusively and then shares it with its other ranks. So no new job starts
while any rank of an old one is still writing.
"""

import errno
import fcntl
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from darkexp_hpc.errors import StoreError
from darkexp_hpc.store.folder import LOCK, beside, refusing

PATIENCE = 5.0
"""Seconds to wait for the ranks of a killed job to die."""

_held: set[Path] = set()  # the kernel does not tell the threads of one process apart


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Hold a store for this job, or raise if another job has it."""
    with refusing(f"cannot write to {path}"):
        name = _lock_file(path)
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        deadline = time.monotonic() + PATIENCE
        while (descriptor := _try_claim(name)) is None:
            if time.monotonic() > deadline:
                raise StoreError(
                    f"another job is writing to {path}; wait for it to end, or choose another path"
                )
            time.sleep(0.05)
    _held.add(name)
    try:
        yield
    finally:
        with suppress(OSError):
            name.unlink()
        os.close(descriptor)
        _held.remove(name)


@contextmanager
def join(path: Path) -> Iterator[None]:
    """Share the lock that rank 0 of this job holds."""
    with refusing(f"every rank must be able to reach {path}, but one cannot"):
        descriptor = os.open(_lock_file(path), os.O_RDONLY)
    try:
        with suppress(OSError):  # rank 0 has warned of a file system without locks
            fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def _lock_file(path: Path) -> Path:
    """Beside the store, unless that place is on another file system or closed to us."""
    inside = path.is_dir() and (os.path.ismount(path) or not os.access(path.parent, os.W_OK))
    return path / LOCK if inside else beside(path, "lock")


def _try_claim(name: Path) -> int | None:
    if name in _held:
        return None
    descriptor = os.open(name, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The job before may have removed the file between our opening and locking it.
        if os.path.samestat(os.fstat(descriptor), name.stat()):
            fcntl.lockf(descriptor, fcntl.LOCK_SH)
            return descriptor
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EAGAIN, errno.ENOENT):
            warnings.warn(
                f"{name.parent} has no file locks ({error.strerror}); "
                "take care to run one job at a time on this store",
                stacklevel=1,
            )
            return descriptor
    os.close(descriptor)
    return None
