"""The files of a store, in a folder or a zip, by names such as "mass/c.0.3"."""

import errno
import json
import os
import uuid
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from darkexp_hpc.errors import InputError, StoreError, writing

_LOST = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EIO)


class Files:
    """A folder to read. What is lost reads as nothing; what is forbidden raises."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self, name: str) -> bytes | None:
        with self._reading(name), open(f"{self.path}/{name}", "rb", buffering=0) as stream:
            return stream.readall()
        return None

    def sizes(self, folder: str) -> dict[str, int]:
        """The bytes in each file of a folder, by its full name."""
        sizes = {}
        with self._reading(folder), os.scandir(self.path / folder) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):  # a job may be writing meanwhile
                    sizes[f"{folder}/{entry.name}"] = entry.stat().st_size
        return sizes

    def folders(self, folder: str) -> list[str]:
        """The full names of the folders in a folder, which is "" for the root."""
        with self._reading(folder), os.scandir(self.path / folder) as entries:
            return [os.path.join(folder, entry.name) for entry in entries if entry.is_dir()]
        return []

    def document(self, node: str) -> dict[str, Any] | None:
        """The Zarr metadata of an array or a group, or None if that is unreadable."""
        with suppress(ValueError, TypeError, LookupError):
            document = json.loads(self.read(os.path.join(node, "zarr.json")) or b"")
            if document["node_type"] in ("array", "group"):
                return document | {"attributes": dict(document.get("attributes", {}))}
        return None

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _LOST:
                raise StoreError(
                    f"cannot read {self.path / name}: {error.strerror}; mend that, and try again"
                ) from None


class Zipped(Files):
    """A zip of a store, or of a folder that holds one store."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            self._archive, self._process = zipfile.ZipFile(path), os.getpid()
        except (zipfile.BadZipFile, OSError) as error:
            raise StoreError(f"{path} is a damaged zip ({error}); copy it again") from None
        entries = [entry for entry in self._archive.infolist() if not entry.is_dir()]
        self._root = _root_among([entry.filename for entry in entries], path)
        self._listing: dict[str, dict[str, int]] = defaultdict(dict)
        for entry in entries:
            if entry.filename.startswith(self._root):
                name = entry.filename.removeprefix(self._root)
                self._listing[os.path.dirname(name)][name] = entry.file_size

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return Zipped, (self.path,)

    def read(self, name: str) -> bytes | None:
        if self._process != os.getpid():  # forked processes must not share a file's position
            self._archive, self._process = zipfile.ZipFile(self.path), os.getpid()
        try:
            return self._archive.read(self._root + name)
        except KeyError:
            return None
        except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
            raise StoreError(
                f"cannot read {name} in {self.path} ({error}); zip the store again"
            ) from None

    def sizes(self, folder: str) -> dict[str, int]:
        return self._listing.get(folder, {})

    def folders(self, folder: str) -> list[str]:
        return [name for name in self._listing if name and os.path.dirname(name) == folder]


def _root_among(names: list[str], path: Path) -> str:
    """The prefix of the one outermost Zarr folder in a zip."""
    nodes = {
        name[: name.rfind("/") + 1]
        for name in names
        if os.path.basename(name) in ("zarr.json", ".zgroup")
    }
    roots = sorted(n for n in nodes if not any(n != m and n.startswith(m) for m in nodes))
    for root in roots:  # the root's own metadata may be lost
        if f"/{root}".endswith("/status/"):
            return root.removesuffix("status/")
    if len(roots) > 1:
        raise InputError(f"{path} holds several stores, {', '.join(roots[:5])}; unzip it")
    return roots[0] if roots else ""


def files_at(path: Path) -> Files:
    """The files of a folder or, if `path` begins as a zip does, of that."""
    return Zipped(path) if first_bytes(path).startswith(b"PK") else Files(path)


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format, and nothing of a folder."""
    with suppress(OSError):
        if path.is_file():
            with open(path, "rb") as stream:
                return stream.read(8)
    return b""


def write_file(file: Path, *parts: Any, durable: bool = False) -> None:
    """Write bytes atomically. After a power cut a `durable` file is either the old or the new."""
    partial = file.with_name(f"{file.name}.{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as stream:
            stream.writelines(parts)
        if durable:
            sync(partial)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def write_changed(path: Path, contents: dict[str, bytes], durable: bool = True) -> None:
    """Write those of these small files of a store that have changed, in any order."""

    def write(name: str) -> None:
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        write_file(path / name, contents[name], durable=durable)

    with writing(path):
        together(write, [name for name in contents if Files(path).read(name) != contents[name]])


def together(task: Callable[[Any], None], items: Iterable[Any]) -> None:
    """Run a task that syncs on all items at once, so that they share their waits for the disk."""
    with ThreadPoolExecutor(32) as pool:
        list(pool.map(task, items))


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # it has no such call
            raise
    finally:
        os.close(descriptor)
