"""Reading and writing a sweep's store, a block at a time. Each chunk has one writer."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from darkexp_hpc._types import Array
from darkexp_hpc.errors import StoreError
from darkexp_hpc.solver.families import family_named
from darkexp_hpc.store.arrays import consolidate, write_chunk
from darkexp_hpc.store.folder import read_attributes, remove_leftovers, writing
from darkexp_hpc.store.layout import SEAM_COLUMNS, Layout, Status

UNREADABLE = (ValueError, OSError)
"""What zarr raises for a chunk that is cut short, fails its checksum or cannot be opened."""


@dataclass
class Block:
    """The results at some values of b. Each array has shape (branch, b) or (branch, b, s)."""

    status: np.ndarray
    values: dict[str, Array]

    @classmethod
    def unfilled(cls, layout: Layout, index: int) -> "Block":
        """Pending points. `write_block` makes NaN of the values of all that are not solved."""
        shape = (len(layout.family.branches), len(layout.b[layout.span(index)]))
        nodes = layout.family.grid.distinct
        values: dict[str, Array] = {name: np.empty(shape) for name in layout.scalar_names}
        # One large allocation, after which glibc stops handing the solver's memory back each block.
        profiles = np.empty((len(layout.profile_names), *shape, nodes))
        values |= dict(zip(layout.profile_names, profiles, strict=True))
        return cls(np.full(shape, Status.PENDING, dtype="i1"), values)


class SweepStore:
    """An existing store. Give its `layout` if that is known, to save reading it."""

    def __init__(self, path: Path, layout: Layout | None = None) -> None:
        self.path = path
        self.attributes = read_attributes(path, "sweep")
        try:
            self._root: Any = zarr.open_group(path, mode="r+")
            self._arrays = dict(self._root.arrays())
            self._root["seams"]  # a copy saved by xarray has our attributes, but no groups
        except (*UNREADABLE, KeyError) as error:
            raise self._damaged(f"its metadata is incomplete ({error})") from None
        if layout is not None:
            self.layout = layout

    @cached_property
    def layout(self) -> Layout:
        b = self.read_whole("b")
        if b is None or np.isnan(b).any():
            raise self._damaged("a chunk of its values of b, in b/, is missing or unreadable")
        family = family_named(self.attributes["family"])
        return Layout(family, b, "x" in self._arrays, self._arrays["status"].chunks[1])

    # Reading

    def read_whole(self, name: str) -> np.ndarray | None:
        """An array, such as "s" or "seams/b", or None if it cannot be read."""
        try:
            return np.asarray(self._root[name][...])
        except UNREADABLE:
            return None

    def read_status(self) -> np.ndarray:
        """Every point's status. Where that cannot be read, the point counts as pending."""
        status = self.read_whole("status")
        if status is not None:
            return status
        layout = self.layout
        status = np.zeros((len(layout.family.branches), len(layout.b)), dtype="i1")
        for index in range(layout.block_count):
            chunk = self.read_chunk("status", index, 0)
            status[:, layout.span(index)] = Status.PENDING if chunk is None else chunk
        return status

    def read_chunk(self, name: str, index: int, row: int) -> np.ndarray | None:
        """The chunk of block `index` that holds branch number `row`, or None if it is unreadable.

        A profile's chunk has shape (b, s). The others hold all branches, with shape (branch, b).
        """
        array = self._arrays[name]
        try:
            rows = row if array.ndim == 3 else slice(None)
            return np.asarray(array[rows, self.layout.span(index)])
        except UNREADABLE:
            return None

    def chunk_name(self, name: str, index: int, row: int) -> str:
        """That chunk's file, relative to the store."""
        array = self._arrays[name]
        where = (row, index, 0) if array.ndim == 3 else (0, index)
        return f"{name}/{array.metadata.encode_chunk_key(where)}"

    # Writing

    def write_block(self, index: int, block: Block, again: bool) -> None:
        """Write a block, its status last, so that a point marked solved has all its data.

        `again` says that some of its points may be marked already.
        """
        solved = block.status == Status.SOLVED
        rows = np.flatnonzero(solved.any(axis=1) | again)

        def write(name: str, row: int, values: np.ndarray) -> None:
            write_chunk(self._arrays[name], self.path / self.chunk_name(name, index, row), values)

        with writing(self.path):
            if again:
                write("status", 0, np.full_like(block.status, Status.PENDING))
            for name, values in block.values.items():
                values[~solved] = np.nan
                if values.ndim == 3:
                    for row in rows.tolist():
                        write(name, row, values[row : row + 1])
                elif len(rows):
                    write(name, 0, values)
            write("status", 0, block.status)

    def erase_block(self, index: int, status: np.ndarray | Status) -> None:
        """Remove a block's data, and give its points this status."""
        block = Block.unfilled(self.layout, index)
        block.status[:] = status
        self.write_block(index, block, again=True)

    def begin(self, landmarks: dict[str, np.ndarray], window_starts: list[int]) -> None:
        """Make ready for a run: clear what a killed one left, and renew the small fixed arrays."""
        with writing(self.path):
            remove_leftovers(self.path)
            for partial in self.path.rglob("*.partial"):
                partial.unlink()
            self.set_attributes(complete=False, window_starts=window_starts)
            for name, values in self.layout.coordinates.items():
                if not np.array_equal(self.read_whole(name), values):  # type: ignore[arg-type]
                    self._arrays[name][:] = values
            for name, values in landmarks.items():
                self._root["landmarks"][name][:] = values

    def finish(self, seams: dict[str, list[Any]], complete: bool) -> None:
        """Write the table of seams, and only then say whether the store is complete."""
        with writing(self.path), zarr.config.set({"array.write_empty_chunks": True}):
            for name, dtype in SEAM_COLUMNS.items():
                column = zarr.open_array(self.path / "seams" / name, mode="r+")
                column.resize((len(seams[name]),))
                column[:] = np.array(seams[name], dtype=dtype)
            consolidate(self.path)
            self.set_attributes(complete=complete)

    def set_attributes(self, **attributes: Any) -> None:
        with writing(self.path):
            # Opened afresh, since the update rewrites the consolidated metadata that it read.
            zarr.open_group(self.path, mode="r+").update_attributes(attributes)
        self.attributes |= attributes

    def _damaged(self, how: str) -> StoreError:
        return StoreError(f"{self.path} is damaged: {how}. Run its sweep again with --overwrite")
