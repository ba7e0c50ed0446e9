"""A store as xarray is to see it: from a folder or a zip, with its damage made good or hidden."""

import asyncio
import os
from collections.abc import Iterator
from typing import Any

from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from darkexp_hpc.errors import StoreError
from darkexp_hpc.store.chunks import StoredArray
from darkexp_hpc.store.damage import Fault, mended_coordinates
from darkexp_hpc.store.files import Files
from darkexp_hpc.store.reader import StoreReader


class View(MemoryStore):
    """A Zarr store that only reads. `instead` has what stands in for some of the files."""

    def __init__(
        self, files: Files, instead: dict[str, bytes | None], checked: dict[str, StoredArray]
    ) -> None:
        super().__init__({}, read_only=True)
        self._files, self._instead, self._checked = files, instead, checked

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        if (content := await asyncio.to_thread(self._read, key)) is None:
            return None
        whole = MemoryStore({key: cpu.Buffer.from_bytes(content)})
        return await whole.get(key, prototype or cpu.buffer_prototype, byte_range)

    async def list_dir(self, prefix: str) -> Any:
        for folder in self._files.folders(prefix.strip("/")):
            yield os.path.basename(folder)

    def _read(self, key: str) -> bytes | None:
        if key in self._instead:
            return self._instead[key]
        content = self._files.read(key)
        array = self._checked.get(key.partition("/c.")[0])
        if array is not None and content is not None and array.decode(content) is None:
            raise StoreError(
                f"{self._files.path} is damaged: {key} fails its checksum; "
                "run `darkexp verify --repair` on the store"
            )
        return content


def view_of(store: StoreReader, faults: list[Fault]) -> View:
    """With its metadata and coordinates as they should be, and no chunk that is cut short."""

    def instead() -> Iterator[tuple[str, bytes | None]]:
        yield from ((fault.file, None) for fault in faults)
        yield from store.metadata().contents().items()
        if faults:
            yield from mended_coordinates(store).items()

    return View(store.files, dict(instead()), store.layout.arrays)
