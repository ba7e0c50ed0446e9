"""Reading a sweep's store, whatever is damaged in it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.store import schema
from darkexp_hpc.store.chunks import StoredArray, checksum
from darkexp_hpc.store.files import files_at
from darkexp_hpc.store.layout import Layout, Status
from darkexp_hpc.store.metadata import Metadata
from darkexp_hpc.store.record import Record, read_record

Table = dict[str, np.ndarray]


@dataclass
class Block:
    """The results at some values of b on one curve. Each array is over (branch, b, ...)."""

    status: np.ndarray
    values: dict[str, np.ndarray]

    @classmethod
    def unfilled(cls, layout: Layout, index: int) -> "Block":
        """Pending points. `write_block` makes NaN of the values of all that are not solved."""
        shape = (len(layout.family.branches), len(layout.b[layout.span(index)]))
        nodes = layout.family.grid.distinct
        values: Table = {name: np.empty(shape) for name in layout.scalar_names}
        # One large allocation, after which glibc stops handing the solver's memory back each block.
        profiles = np.empty((len(layout.profile_names), *shape, nodes))
        values |= dict(zip(layout.profile_names, profiles, strict=True))
        values |= {each.name: np.empty(shape + each.shape, each.dtype) for each in layout.measured}
        return cls(np.full(shape, Status.PENDING, dtype="i1"), values)


class StoreReader:
    """An existing store, or a zip of one.

    Give its `layout` if that is known, and nothing is read until it is asked for. Give `b` to
    stand in for the same values, should the store have lost its own.
    """

    def __init__(self, path: Path, layout: Layout | None = None, b: Array | None = None) -> None:
        self.path, self.files = path, files_at(path)
        self.layout = layout or self.record.layout(self.files, b)

    @cached_property
    def record(self) -> Record:
        return read_record(self.files)

    @property
    def attributes(self) -> dict[str, Any]:
        return self.record.attributes

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        """Those that have a value for each point."""
        return schema.point_arrays(self.layout)

    def metadata(self) -> Metadata:
        arrays = schema.all_arrays(self.layout, self.record.seam_rows)
        return Metadata(self.files, arrays, self.attributes, self.record.text)

    # Blocks

    def is_wide(self, name: str) -> bool:
        """Whether an array has more than a scalar at each point, and so a chunk a branch."""
        return len(self.arrays[name].sizes) > len(self.layout.axes) + 2

    def chunk_name(self, name: str, index: int, row: int = 0) -> str:
        """The file of the chunk of block `index` that holds branch number `row`."""
        curve, column = divmod(index, self.layout.blocks_per_curve)
        return self.arrays[name].key(*self.layout.position(curve), row * self.is_wide(name), column)

    def read_chunk(self, name: str, index: int, row: int = 0) -> np.ndarray | None:
        """That chunk, not to be changed, or None if it is missing or unreadable.

        One of scalars holds all branches, over (branch, b). Any other is over (b, ...).
        """
        chunk = self.arrays[name].decode(self.files.read(self.chunk_name(name, index, row)))
        if chunk is None:
            return None
        span = self.layout.span(index)
        chunk = chunk[(0,) * len(self.layout.axes)][:, : span.stop - span.start]
        return chunk[0] if self.is_wide(name) else chunk

    def read_block(self, index: int) -> Block:
        """A block as it was written. If any of it cannot be read, all its points are pending."""
        block = Block.unfilled(self.layout, index)
        if (status := self.read_chunk("status", index)) is None:
            return block
        rows = np.flatnonzero((status == Status.SOLVED).any(axis=1)).tolist()
        for name, values in block.values.items():
            values[:] = self.arrays[name].fill
            for row in rows if self.is_wide(name) else rows[:1]:
                if (chunk := self.read_chunk(name, index, row)) is None:
                    return block
                values[row if self.is_wide(name) else slice(None)] = chunk
        block.status[:] = status
        return block

    def read_scalar(self, name: str, blocks: Iterable[int]) -> np.ndarray:
        """A scalar over (curve, branch, b), wherever these blocks of it can be read."""
        array = self.arrays[name]
        values = np.full(self.layout.shape, array.fill, array.dtype)
        for index in blocks:
            if (chunk := self.read_chunk(name, index)) is not None:
                values[self.layout.points(index)] = chunk
        return values

    # Landmarks and seams

    def read_seams(self) -> Table | None:
        """The table of seams by column, or None if it is lost."""
        table = self._read_table(schema.seam_arrays(self.layout, self.record.seam_rows))
        if table is None or self.record.seam_checksum not in (None, checksum(*table.values())):
            return None
        return table

    def read_landmarks(self) -> Table:
        """Each column over (curve, landmark). NaN marks a curve that is still to be traced.

        If any of this table or of the seams is lost, every curve is.
        """
        shape = self.layout.curve_count, len(self.layout.landmarks)
        table = self._read_table(schema.landmark_arrays(self.layout))
        if table is None or self.read_seams() is None:
            return {name: np.full(shape, np.nan) for name in self.layout.landmark_columns}
        return {name: column.reshape(shape) for name, column in table.items()}

    def _read_table(self, arrays: dict[str, StoredArray]) -> Table | None:
        table = {}
        for name, array in arrays.items():
            if (column := array.read_whole(self.files)) is None:
                return None
            table[name] = column
        return table
