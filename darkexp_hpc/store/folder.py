"""A store as a folder: recognising one, and putting a new one in place in a single step."""

import errno
import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from darkexp_hpc._types import PathLike
from darkexp_hpc._version import __version__
from darkexp_hpc.errors import InputError, StoreError
from darkexp_hpc.store.files import Files, files_at, sync, together

NEWEST_FORMAT = 2

LOCK, _NEW, _OLD = ".darkexp.lock", ".darkexp.new", ".darkexp.old"
_NOT_CONTENT = {LOCK, _NEW, _OLD, "lost+found"}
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
    return Path(os.path.realpath(os.path.expanduser(path)))


def beside(path: Path, purpose: str) -> Path:
    """A hidden name next to a store."""
    return path.parent / f".{path.name}.{purpose}"


def is_vacant(path: Path) -> bool:
    """Whether there is nothing at `path`, an empty folder, or what a kill in `replacing` left."""
    with refusing(f"cannot use {path}"):
        if path.is_dir():
            return (path / _OLD).exists() or not _content(path)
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


def read_attributes(store: Path | Files, content: str) -> dict[str, Any]:
    """What is left of the root attributes of a store of ours that holds "sweep" or "fits"."""
    files = store if isinstance(store, Files) else files_at(store)
    if is_vacant(files.path):
        raise InputError(f"there is no store at {files.path}; check the path")
    attributes = (files.document("") or {}).get("attributes") or {}
    known = attributes if "darkexp_format_version" in attributes else _recognised(files)
    require_content(files.path, known, content)
    if files is not store and not files.path.is_dir():
        raise InputError(f"{files.path} is a zip, which can only be read; choose another path")
    return attributes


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
    moment leaves the old store, the new one, or a place that `is_vacant`.
    """
    in_place = path.is_dir()
    new = path / _NEW if in_place else beside(path, "new")
    try:
        with writing(path):
            _remove_scratch(path)
            yield new
            together(sync, [*new.rglob("*"), new])
            if in_place:
                _swap_content(path)
            else:
                new.rename(path)
                with suppress(PermissionError):  # a folder may be writable, yet not readable
                    sync(path.parent)
    finally:
        _remove_scratch(path)


def _swap_content(path: Path) -> None:
    """While the folder for the old content is there, nothing beside it counts."""
    new, old = path / _NEW, path / _OLD
    old.mkdir(exist_ok=True)
    sync(path)
    aside = old / str(len(os.listdir(old)))  # a killed job may have begun the same
    aside.mkdir()
    for name in _content(path):
        (path / name).rename(aside / name)
    for name in reversed(_content(new)):
        (new / name).rename(path / name)
    sync(path)
    old.rename(new / _OLD)
    sync(path)


def _content(folder: Path) -> list[str]:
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
            "free some space, choose another disk, or use fewer values or --no-profiles"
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


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failed write to a store as one message."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise StoreError(
            f"cannot write to {path}: {error.strerror or error}. What was finished is kept: "
            f"{'free some space' if full else 'mend the cause'}, then run the same command again"
        ) from None


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Report a path that the system rejects as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{what}: {error.strerror or error}; choose another path") from None
