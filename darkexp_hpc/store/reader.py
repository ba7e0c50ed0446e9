"""Reading a sweep's store, whatever is damaged in it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc._messages import option
from darkexp_hpc._types import Array
from darkexp_hpc.store.chunks import StoredArray, checksum
from darkexp_hpc.store.files import files_at
from darkexp_hpc.store.layout import Layout, Status
from darkexp_hpc.store.manifest import CopyError, Manifest, Metadata, read_manifest
from darkexp_hpc.store.measured import Measure

Arrays = dict[str, np.ndarray]

WAITING = "status/solved."
"""How the file begins that has the solver's status of a block, while the sweep's own measure has
yet to succeed at some solved point of it. The array `status` is 1 only where both are done."""


@dataclass
class Block:
    """The results at some values of b on one curve. Each array is over (branch, b, ...)."""

    status: np.ndarray
    values: dict[str, np.ndarray]

    @classmethod
    def unfilled(cls, layout: Layout, index: int, measure: Measure | None = None) -> "Block":
        """Pending points. `write_block` makes NaN of the values of all that are not solved."""
        shape = (len(layout.family.branches), len(layout.b[layout.span(index)]))
        wide = () if measure else layout.profile_names
        # One large allocation, after which glibc stops handing the solver's memory back each block.
        profiles = np.empty((len(wide), *shape, layout.family.grid.distinct))
        values = dict(zip(wide, profiles, strict=True))
        for array in (layout.arrays[name] for name in layout.names_of(measure) if name not in wide):
            values[array.name] = np.empty(shape + array.chunks[len(layout.axes) + 2 :], array.dtype)
        return cls(np.full(shape, Status.PENDING, dtype="i1"), values)


class StoreReader:
    """An existing store, or a zip of one. A method's `measure` is None for the solver's part.

    Give its `layout` if that is known, and nothing is read until it is asked for. Give `b` to
    stand in for the same values, should the store have lost its own.
    """

    def __init__(self, path: Path, layout: Layout | None = None, b: Array | None = None) -> None:
        self.path, self.files = path, files_at(path)
        if layout is None and (dims := self.manifest.appended(self.files)):
            raise CopyError(
                f"another program has appended values of {dims[0]} to {path}, so it is left as "
                f"it is. To take them in, or to add any others, sweep it with {option('extend')}"
            )
        self.layout = layout or self.manifest.layout(self.files, b)

    @cached_property
    def manifest(self) -> Manifest:
        return read_manifest(self.files)

    @property
    def attributes(self) -> dict[str, Any]:
        return self.manifest.attributes

    def metadata(self) -> Metadata:
        return Metadata(self.files, self.layout.all_arrays(self.manifest.seam_rows), self.manifest)

    # Blocks

    def read_chunk(self, name: str, index: int, row: int = 0, file: str = "") -> np.ndarray | None:
        """A block's chunk, not to be changed, or None if it is missing or unreadable.

        One of scalars holds all branches, over (branch, b). Any other is over (b, ...).
        """
        layout, span = self.layout, self.layout.span(index)
        content = self.files.read(file or layout.chunk_name(name, index, row))
        if (chunk := layout.arrays[name].decode(content)) is None:
            return None
        chunk = chunk[(0,) * len(layout.axes)][:, : span.stop - span.start]
        return chunk[0] if layout.is_wide(name) else chunk

    def waiting_file(self, index: int) -> str:
        return self.layout.chunk_name("status", index).replace("status/", WAITING)

    def read_status(self, index: int, measure: Measure | None = None) -> np.ndarray | None:
        status = self.read_chunk(measure.status if measure else "status", index)
        if status is None or measure or not self.layout.own_measure:
            return status
        solved = self.read_chunk("status", index, file=self.waiting_file(index))
        return status if solved is None else np.where(status == Status.SOLVED, status, solved)

    def read_block(self, index: int, measure: Measure | None = None) -> Block:
        """A block as it was written. If any of it cannot be read, all its points are pending."""
        block = Block.unfilled(self.layout, index, measure)
        if (status := self.read_status(index, measure)) is None:
            return block
        rows = np.flatnonzero((status == Status.SOLVED).any(axis=1)).tolist()
        for name, values in block.values.items():
            values[:], wide = self.layout.arrays[name].fill, self.layout.is_wide(name)
            for row in rows if wide else rows[:1]:
                if (chunk := self.read_chunk(name, index, row)) is None:
                    block.status[status == Status.NO_SOLUTION] = Status.NO_SOLUTION
                    return block
                values[row if wide else slice(None)] = chunk
        block.status[:] = status
        return block

    def read_scalar(self, name: str, blocks: Iterable[int]) -> np.ndarray:
        """A scalar over (curve, branch, b), wherever these blocks of it can be read."""
        array = self.layout.arrays[name]
        values = np.full(self.layout.shape, array.fill, array.dtype)
        for index in blocks:
            if (chunk := self.read_chunk(name, index)) is not None:
                values[self.layout.points(index)] = chunk
        return values

    def read_foreign(self, name: str) -> np.ndarray | None:
        """An array that another program wrote, or None if there is no such array to be read."""
        import zarr

        with suppress(ValueError, OSError, RuntimeError, LookupError):
            return np.asarray(zarr.open_array(self.path / name, mode="r")[...])
        return None

    # Landmarks and seams

    def read_seams(self) -> Arrays | None:
        """The table of seams by column, or None if it is lost."""
        table = self._read_table(self.layout.seam_arrays(self.manifest.seam_rows))
        if table is None or self.manifest.seam_checksum not in (None, checksum(*table.values())):
            return None
        return table

    def read_landmarks(self) -> Arrays:
        """Each column over (curve, landmark). NaN marks a curve that is still to be traced.

        If any of this table or of the seams is lost, every curve is.
        """
        shape = self.layout.curve_count, len(self.layout.landmarks)
        table = self._read_table(self.layout.landmark_arrays)
        if table is None or self.read_seams() is None:
            return {name: np.full(shape, np.nan) for name in self.layout.landmark_arrays}
        return {name: column.reshape(shape) for name, column in table.items()}

    def _read_table(self, arrays: dict[str, StoredArray]) -> Arrays | None:
        table = {}
        for name, array in arrays.items():
            if (column := array.read_whole(self.files)) is None:
                return None
            table[name] = column
        return table
