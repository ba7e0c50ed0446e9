"""A store as a folder: recognising one, locking it, and putting a new one in its place."""

import errno
import fcntl
import os
import shlex
import shutil
import sys
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from darkexp_hpc._types import PathLike
from darkexp_hpc._version import __version__
from darkexp_hpc.errors import InputError, StoreError, refusing, writing
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store.files import Files, files_at, sync, together

NEWEST_FORMAT = 2

PATIENCE = 5.0
"""Seconds to wait for the ranks of a killed job to die."""

LOCK, _NEW, _READY, _ARRIVING = (
    f".darkexp.{name}" for name in ("lock", "new", "ready", "arriving")
)
_NOT_CONTENT = {LOCK, _NEW, _READY, _ARRIVING, "lost+found"}
_HALF_REPLACED = ".darkexp.old"
"""Left by version 0.2.0, if it was killed while it overwrote a store."""
_SIGNS = {
    "seams/at_fold": ("sweep", "whether the seam joins the two branches"),
    "landmarks/landmark": ("sweep", "special point of the family"),
    "chi2": ("fits", "chi-squared of the data"),
}
"""Arrays, and how their long names begin, by which a store is known without its attributes."""


def store_path(path: PathLike) -> Path:
    """The one absolute name of a store, whichever links lead to it."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "://" in str(path):
        raise InputError(f"a store is a folder on a file system, such as family.zarr, not {path!r}")
    found = Path(os.path.realpath(os.path.expanduser(path)))
    if any(os.path.exists(found / name) for name in (_READY, _ARRIVING)):
        with suppress(StoreError, InputError), claim(found):
            pass  # which finishes the swap that a killed job began
    return found


def beside(path: Path, purpose: str) -> Path:
    """A hidden name next to a store."""
    return path.parent / f".{path.name}.{purpose}"


def is_vacant(path: Path) -> bool:
    """Whether there is nothing at `path`, or an empty folder."""
    with refusing(f"cannot use {path}"):
        if path.is_dir():
            return (path / _HALF_REPLACED).exists() or not content_of(path)
        return not path.exists()


def marks(content: str, version: int = 1) -> dict[str, Any]:
    """The root attributes that mark a new store as ours."""
    program = Path(sys.argv[0]).name.replace("__main__.py", "darkexp")
    return {
        "darkexp_format_version": version,
        "content": content,
        "darkexp_version": __version__,
        "command": shlex.join([program, *sys.argv[1:]]),
    }


def read_attributes(store: Path | Files, content: str | None) -> dict[str, Any]:
    """What is left of the root attributes of a store of ours that holds this, or anything."""
    files = store if isinstance(store, Files) else files_at(store)
    if is_vacant(files.path):
        raise InputError(f"there is no store at {files.path}; check the path")
    attributes = (files.document("") or {}).get("attributes") or {}
    known = attributes if "darkexp_format_version" in attributes else _recognised(files)
    require_content(files.path, known, content or known.get("content", ""))
    if files is not store and not files.path.is_dir():
        raise InputError(f"{files.path} is a zip, which can only be read; choose another path")
    return attributes if content else known


def require_content(path: Path, attributes: dict[str, Any], content: str) -> None:
    """Raise unless these attributes are of a store of `content` that this release can read."""
    try:
        version = int(attributes["darkexp_format_version"])
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is not a darkexp store, and is left alone; choose another path"
        ) from None
    if version > NEWEST_FORMAT:
        raise InputError(
            f"{path} has format version {version}, newer than the version {NEWEST_FORMAT} "
            "that this release knows; upgrade darkexp_hpc"
        )
    if attributes.get("content") != content:
        raise InputError(
            f"{path} is a store of {attributes.get('content')}, not a {content} store; "
            "choose another path"
        )


def _recognised(files: Files) -> dict[str, Any]:
    for name, (content, words) in _SIGNS.items():
        attributes = (files.document(name) or {}).get("attributes", {})
        if str(attributes.get("long_name")).startswith(words):
            return {"darkexp_format_version": 1, "content": content}
    return {}


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch folder whose content then becomes that of `path`. Hold the store's lock.

    A folder that is there stays, with its owner, mode and striping. A kill or a power cut at any
    moment leaves the old store or the new one, whose swap the next `claim` finishes.
    """
    in_place = path.is_dir()
    new = path / _NEW if in_place else beside(path, "new")
    try:
        with writing(path):
            _remove_scratch(path)
            yield new
            together(sync, [*new.rglob("*"), new])
            new.rename(path / _READY if in_place else path)
            with suppress(PermissionError):  # a folder may be writable, yet not readable
                sync(path if in_place else path.parent)
            _finish_swap(path)
    finally:
        _remove_scratch(path)


def _finish_swap(path: Path) -> None:
    """The name of the new content's folder says whether the old content has yet to go."""
    ready, arriving, old = path / _READY, path / _ARRIVING, path / _NEW / uuid.uuid4().hex
    if os.path.exists(ready):
        old.mkdir(parents=True)
        for name in content_of(path):
            (path / name).rename(old / name)
        sync(path)
        ready.rename(arriving)
    if os.path.exists(arriving):
        for name in reversed(content_of(arriving)):
            (arriving / name).rename(path / name)
        sync(path)
        arriving.rmdir()
        _remove_scratch(path)


def content_of(folder: Path) -> list[str]:
    """The names in a folder. The first is zarr.json, by which other programs know a store."""
    return sorted(set(os.listdir(folder)) - _NOT_CONTENT, key=lambda name: name != "zarr.json")


def _remove_scratch(path: Path) -> None:
    for scratch in (path / _NEW, beside(path, "new"), beside(path, "old")):
        shutil.rmtree(scratch, ignore_errors=True)


def remove_leftovers(path: Path) -> None:
    """Remove the scratch folders and half-written files of a killed job. Hold the store's lock."""
    _remove_scratch(path)
    for partial in path.rglob(f"*.{'[0-9a-f]' * 32}.partial"):
        partial.unlink()


def require_room(path: Path, needed: int, replaced: bool) -> None:
    """Refuse `needed` more bytes if they plainly cannot fit, even in place of what is there."""
    free = shutil.disk_usage(path if path.is_dir() else path.parent).free
    if needed > free and replaced:
        free += bytes_on_disk(path)
    if needed > free:
        raise InputError(
            f"{path} needs {format_bytes(needed)} more, but only {format_bytes(free)} is free; "
            "free some space, choose another disk, or use fewer values or no profiles"
        )


def bytes_on_disk(path: Path) -> int:
    """The size of a store, which a job may be writing meanwhile."""
    total = path.stat().st_size if path.is_file() else 0
    for folder, _, names in os.walk(path):
        for name in names:
            try:
                total += os.path.getsize(os.path.join(folder, name))
            except FileNotFoundError:
                continue
    return total


def format_bytes(count: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):  # noqa: B007
        count /= 1000
        if count < 999.5:
            break
    return f"{count:.3g} {unit}"


# One job at a time writes to a store. The lock is the kernel's, so it ends with its process however
# that dies. Rank 0 takes it exclusively and then shares it with its other ranks. So no new job
# starts while any rank of an old one is still writing.

_held: dict[Path, object] = {}  # the kernel does not tell the threads of one process apart


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Hold a store for this job, or raise if another job has it."""
    token, deadline = object(), time.monotonic() + PATIENCE
    with ExitStack() as stack:
        with refusing(f"cannot write to {path}"):
            name = _lock_file(path)
            stack.callback(lambda: _held.get(name) is token and _held.pop(name))
            if not path.parent.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
            while _held.setdefault(name, token) is not token or not _try_claim(name, stack):
                if time.monotonic() > deadline:
                    raise StoreError(
                        f"another job is writing to {path}; "
                        "wait for it to end, or choose another path"
                    )
                time.sleep(0.05)
        with writing(path):
            _finish_swap(path)
        yield


@contextmanager
def _join(path: Path) -> Iterator[None]:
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


def _try_claim(name: Path, stack: ExitStack) -> bool:
    descriptor = os.open(name, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The job before may have removed the file between our opening and locking it.
        if not os.path.samestat(os.fstat(descriptor), name.stat()):
            raise FileNotFoundError(errno.ENOENT, name)
        fcntl.lockf(descriptor, fcntl.LOCK_SH)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN, errno.ENOENT):
            os.close(descriptor)
            return False
        warnings.warn(
            f"{name.parent} has no file locks ({error.strerror}); "
            "take care to run one job at a time on this store",
            stacklevel=1,
        )

    def release() -> None:
        with suppress(OSError):
            name.unlink()
        os.close(descriptor)

    stack.callback(release)
    return True


@contextmanager
def held_by(team: Team, path: Path) -> Iterator[None]:
    """Hold a store for all the ranks of a job."""
    with ExitStack() as stack:
        team.lead(lambda: stack.enter_context(claim(path)))
        team.each(lambda: team.leads or stack.enter_context(_join(path)))
        yield
