"""Writing a sweep's store. Each block has one writer, and rank 0 writes all the rest."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.store import folder, schema
from darkexp_hpc.store.chunks import checksum
from darkexp_hpc.store.files import together, write_file
from darkexp_hpc.store.layout import Layout, Status, solver_settings
from darkexp_hpc.store.measured import Measure, Variable
from darkexp_hpc.store.reader import Block, StoreReader, Table
from darkexp_hpc.store.record import Record
from darkexp_hpc.store.survey import mended_coordinates


class SweepStore(StoreReader):
    """A store in a folder. Hold its lock to write to it."""

    def __init__(self, path: Path, layout: Layout | None = None, b: Array | None = None) -> None:
        super().__init__(path, layout, b)
        if layout is None and not path.is_dir():
            raise InputError(f"{path} is a zip, which can only be read; unzip it first")
        self._durable = True

    @classmethod
    def create(cls, path: Path, layout: Layout, **attributes: Any) -> "SweepStore":
        """A new store in place of what is at `path`. Every point is pending."""
        schema.require_storable(layout, layout.measured)
        own = folder.marks("sweep", layout.version) | {
            "family": layout.family.name,
            "solver": solver_settings(layout.family),
            "complete": False,
        }
        if layout.axes:
            own["curves"] = layout.curve_count
        if layout.measure:
            own["measure"] = layout.measure.name
        with folder.replacing(path) as scratch:
            new = cls(scratch, layout)
            new.record, new._durable = Record.of(layout, own | attributes), False  # synced at once
            new.mend()
        return cls(path, layout)

    # Blocks

    def write_block(self, index: int, block: Block) -> None:
        """Write a block, its status last, so that a point marked solved has all its data."""
        solved = block.status == Status.SOLVED
        rows = solved.any(axis=1).tolist()
        before = self.read_chunk("status", index)
        with folder.writing(self.path):
            # The old status stands meanwhile, unless it vouches for a point that is about to go.
            if before is not None and (before[~solved] == Status.SOLVED).any():
                self._put("status", index, 0, None)
            for name, values in block.values.items():
                values[~solved] = self.arrays[name].fill
                if self.is_wide(name):
                    for row, needed in enumerate(rows):
                        self._put(name, index, row, values[row] if needed else None)
                else:
                    self._put(name, index, 0, values if any(rows) else None)
            self._put("status", index, 0, block.status)

    def erase_block(self, index: int, status: np.ndarray | Status) -> None:
        """Remove a block's data, and give its points this status, which is not SOLVED."""
        block = Block.unfilled(self.layout, index)
        block.status[:] = status
        with folder.writing(self.path):
            self._put("status", index, 0, block.status)
            for name in block.values:
                for row in range(len(block.status) if self.is_wide(name) else 1):
                    self._put(name, index, row, None)

    def _put(self, name: str, index: int, row: int, values: np.ndarray | None) -> None:
        file = self.path / self.chunk_name(name, index, row)
        if values is None:
            file.unlink(missing_ok=True)
        else:
            write_file(file, *self.arrays[name].encode(values))

    # Rank 0's part

    def begin(self, **attributes: Any) -> None:
        """Make ready for a run: clear what a killed one left, and mend all but the blocks."""
        with folder.writing(self.path):
            folder.remove_leftovers(self.path)
        self.mend(complete=False, **attributes)

    def mend(self, **attributes: Any) -> None:
        """Rebuild the metadata and coordinates, and empty a table that is damaged."""
        landmarks, lost_seams = self.read_landmarks(), self.read_seams() is None
        self.record = self.record.noting(self.layout)
        if np.isnan(landmarks["b"]).all() and landmarks["b"].size:
            attributes["complete"] = False
        self._write(mended_coordinates(self))
        self.set_attributes(**attributes | ({"complete": False} if lost_seams else {}))
        self.write_landmarks(landmarks)
        if lost_seams:
            self.write_seams(dict.fromkeys(self.layout.seam_columns, ()))

    def declare(self, variables: Sequence[Variable]) -> Layout:
        """Add the measure's variables. Other ranks must open the store anew with the result."""
        schema.require_storable(self.layout, tuple(variables))
        measure = Measure(self.attributes["measure"], tuple(variables))
        self.layout = replace(self.layout, measure=measure)
        self.arrays = schema.point_arrays(self.layout)
        self.mend()
        return self.layout

    def write_landmarks(self, table: Table) -> None:
        """Replace the table that `read_landmarks` gives."""
        columns = {
            name: array.encode_whole(table[name].reshape(tuple(array.sizes.values())))
            for name, array in schema.landmark_arrays(self.layout).items()
        }
        b, rest = columns.pop("b"), dict(ChainMap(*columns.values()))
        # b says which curves are traced, so it is the first to be emptied and the last filled.
        for contents in (b, rest) if np.isnan(table["b"]).all() else (rest, b):
            self._write(contents)

    def write_seams(self, seams: Mapping[str, ArrayLike], **attributes: Any) -> None:
        """Replace the table of seams, and only then set these attributes, such as `complete`."""
        table = {name: np.array(seams[name], t) for name, t in self.layout.seam_columns.items()}
        rows = len(table["b"])
        arrays = schema.seam_arrays(self.layout, rows)
        contents = dict(ChainMap(*(arrays[name].encode_whole(table[name]) for name in table)))
        self._write(contents)
        with folder.writing(self.path):
            for array in arrays.values():
                for file in self.files.sizes(array.name).keys() - contents.keys():
                    if file.startswith(f"{array.name}/c."):
                        (self.path / file).unlink()
        self.record = replace(self.record, seam_rows=rows, seam_checksum=checksum(*table.values()))
        self.set_attributes(**attributes)

    def set_attributes(self, **attributes: Any) -> None:
        self.record = replace(self.record, attributes=self.attributes | attributes)
        contents = self.metadata().contents()
        root = {"zarr.json": contents.pop("zarr.json")}
        self._write(contents)
        self._write(root)  # whose copy of the record is read first

    def _write(self, contents: dict[str, bytes]) -> None:
        """Write those of these small files that have changed, in any order."""

        def write(name: str) -> None:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            write_file(self.path / name, contents[name], durable=self._durable)

        with folder.writing(self.path):
            together(write, [name for name in contents if self.files.read(name) != contents[name]])
