"""A store as a folder: recognising one, and putting a new one in place in a single step."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError, StoreError

FORMAT_VERSION = 1


def store_path(path: PathLike) -> Path:
    """The one absolute name of a store, whichever links lead to it."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "://" in str(path):
        raise InputError(f"a store is a folder on a file system, such as family.zarr, not {path!r}")
    return Path(os.path.realpath(os.path.expanduser(path)))


def beside(path: Path, purpose: str) -> Path:
    """A hidden name next to a store."""
    return path.parent / f".{path.name}.{purpose}"


def is_vacant(path: Path) -> bool:
    """Whether there is nothing at `path`, or an empty folder."""
    with refusing(f"cannot use {path}"):
        return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def read_attributes(path: Path, content: str) -> dict[str, Any]:
    """The root attributes of a store of ours that holds `content`, "sweep" or "fits"."""
    if is_vacant(path):
        raise InputError(f"there is no store at {path}; check the path")
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        version = int(attributes["darkexp_format_version"])
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is not a darkexp store, and is left alone; choose another path"
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the version {FORMAT_VERSION} "
            "that this release knows; upgrade darkexp_hpc"
        )
    if attributes.get("content") != content:
        raise InputError(
            f"{path} is a store of {attributes.get('content')}, not a {content} store; "
            "choose another path"
        )
    return attributes


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch folder that then takes the place of `path`. Hold the store's lock.

    A kill at any moment leaves at `path` the old store, the new one, or nothing.
    """
    new, old = beside(path, "new"), beside(path, "old")
    try:
        with writing(path):
            remove_leftovers(path)
            yield new
            if path.exists():
                path.rename(old)
            new.rename(path)
    finally:
        remove_leftovers(path)


def remove_leftovers(path: Path) -> None:
    """Remove the scratch folders that a killed job left. Hold the store's lock."""
    for purpose in ("new", "old"):
        shutil.rmtree(beside(path, purpose), ignore_errors=True)


def require_room(path: Path, needed: int, replaced: bool) -> None:
    """Refuse `needed` more bytes if they plainly cannot fit, even in place of what is there."""
    free = shutil.disk_usage(path.parent).free
    if needed > free and replaced:
        free += bytes_on_disk(path)
    if needed > free:
        raise InputError(
            f"{path} needs {format_bytes(needed)} more, but only {format_bytes(free)} is free; "
            "free some space, choose another disk, or use fewer values or --no-profiles"
        )


def bytes_on_disk(path: Path) -> int:
    """The size of a store, which a job may be writing meanwhile."""
    total = 0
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
        raise StoreError(
            f"cannot write to {path}: {error.strerror or error}. What was finished is kept: "
            "free space or mend the cause, then run the same command again"
        ) from None


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Report a path that the system rejects as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{what}: {error.strerror or error}; choose another path") from None
