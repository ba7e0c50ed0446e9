"""Writing a sweep's store. Each block has one writer, and rank 0 writes all the rest."""

import shutil
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError, writing
from darkexp_hpc.store import folder
from darkexp_hpc.store.chunks import checksum
from darkexp_hpc.store.damage import mended_coordinates
from darkexp_hpc.store.files import write_changed, write_file
from darkexp_hpc.store.layout import Layout, Status, solver_settings
from darkexp_hpc.store.manifest import Manifest
from darkexp_hpc.store.measured import Measure
from darkexp_hpc.store.reader import Arrays, Block, StoreReader


class StoreWriter(StoreReader):
    """A store in a folder. Hold its lock to write to it."""

    def __init__(self, path: Path, layout: Layout | None = None, b: Array | None = None) -> None:
        super().__init__(path, layout, b)
        if layout is None and not path.is_dir():
            raise InputError(f"{path} is a zip, which can only be read; unzip it first")
        self._durable = True

    @classmethod
    def create(cls, path: Path, layout: Layout, **attributes: Any) -> "StoreWriter":
        """A new store in place of what is at `path`. Every point is pending."""
        with folder.replacing(path) as scratch:
            cls.draft(scratch, layout, **attributes)
        return cls(path, layout)

    @classmethod
    def draft(cls, scratch: Path, layout: Layout, /, **attributes: Any) -> "StoreWriter":
        """The same, in a folder that is to be synced and moved into place."""
        own: dict[str, Any] = {
            "family": layout.family.name,
            "solver": solver_settings(layout.family),
        }
        own |= {"complete": False} | ({"curves": layout.curve_count} if layout.axes else {})
        given = (
            folder.marks("sweep") | attributes | own | {"darkexp_format_version": layout.version}
        )
        new = cls(scratch, layout)
        new.manifest = Manifest(given, len(layout.b), layout.profiles, layout.block_size)
        new._durable = False
        new.mend()
        return new

    # Blocks

    def write_block(self, index: int, block: Block, measure: Measure | None = None) -> None:
        """Write a block, its status last, so that a point marked solved has all its data."""
        solved = block.status == Status.SOLVED
        rows, before = solved.any(axis=1).tolist(), self.read_status(index, measure)
        # The old status stands meanwhile, but must not vouch for a point that is about to go.
        if before is not None and (before[~solved] == Status.SOLVED).any():
            self.write_status(index, np.where(solved, before, block.status), measure)
        for name, values in block.values.items():
            values[~solved] = self.layout.arrays[name].fill
            if self.layout.is_wide(name):
                for row, needed in enumerate(rows):
                    self._put(name, index, values[row] if needed else None, row)
            else:
                self._put(name, index, values if any(rows) else None)
        self.write_status(index, block.status, measure)

    def write_status(self, index: int, status: np.ndarray, measure: Measure | None = None) -> None:
        """The solver and the sweep's own measure share an array; each keeps the other's part."""
        own = self.layout.own_measure
        if own is None or (measure and not measure.own):
            return self._put(measure.status if measure else "status", index, status)
        other = self.read_status(index, None if measure else own)
        other = np.zeros_like(status) if other is None else other
        solver, measured = (other, status) if measure else (status, other)
        measured = np.where(measured == Status.NO_SOLUTION, Status.PENDING, measured)
        both = np.where(solver == Status.SOLVED, measured, solver)
        if waiting := (both != solver).any():
            self._put("status", index, solver, file=self.waiting_file(index))
        self._put("status", index, both)
        if not waiting:
            self._put("status", index, None, file=self.waiting_file(index))

    def erase_block(self, index: int, status: Any, measure: Measure | None = None) -> None:
        """Remove a block's data, and give its points this status, which is not SOLVED."""
        block = Block.unfilled(self.layout, index, measure)
        block.status[:] = status
        self.write_block(index, block, measure)

    def _put(self, name: str, index: int, values: Any, row: int = 0, file: str = "") -> None:
        target = self.path / (file or self.layout.chunk_name(name, index, row))
        with writing(self.path):
            if values is None:
                target.unlink(missing_ok=True)
            else:
                write_file(target, *self.layout.arrays[name].encode(values))

    # Rank 0's part

    def mend(self, **attributes: Any) -> None:
        """Rebuild the metadata and coordinates, and empty a table that is damaged."""
        landmarks, lost_seams = self.read_landmarks(), self.read_seams() is None
        self.manifest = self.manifest.noting(self.layout)
        if np.isnan(landmarks["b"]).all() and landmarks["b"].size:
            attributes["complete"] = False
        self._write(mended_coordinates(self))
        self.set_attributes(**attributes | ({"complete": False} if lost_seams else {}))
        self.write_landmarks(landmarks)
        if lost_seams:
            self.write_seams(dict.fromkeys(self.layout.seam_arrays(0), ()))

    def note(self, measure: Measure, **attributes: Any) -> None:
        """Add a measure, or change what is known of one. Arrays that it has lost are removed."""
        self._adopt(self.layout.with_measure(measure), attributes)

    def forget(self, name: str) -> None:
        """Remove a further measure."""
        others = {key: each for key, each in self.layout.measures.items() if key != name}
        self._adopt(replace(self.layout, measures=others), {})

    def _adopt(self, layout: Layout, attributes: dict[str, Any]) -> None:
        before, self.layout = self.layout, layout
        old, new = ({array.name for array in each.all_arrays()} for each in (before, self.layout))
        foreign = [node for name, node in self.metadata().foreign.items() if name not in old]
        in_use = {dim for node in foreign for dim in node.get("dimension_names") or ()}
        gone = old - new - in_use
        self.manifest = self.manifest.noting(self.layout)
        with writing(self.path):
            for name in (new - old - in_use) | gone:  # a killed job may have left it empty
                shutil.rmtree(self.path / name, ignore_errors=True)
        self._write(mended_coordinates(self))
        self.set_attributes(**attributes)

    def write_landmarks(self, table: Arrays) -> None:
        """Replace the table that `read_landmarks` gives."""
        columns = {
            name: array.encode_whole(table[name].reshape(tuple(array.sizes.values())))
            for name, array in self.layout.landmark_arrays.items()
        }
        b, rest = columns.pop("b"), dict(ChainMap(*columns.values()))
        # b says which curves are traced, so it is the first to be emptied and the last filled.
        for contents in (b, rest) if np.isnan(table["b"]).all() else (rest, b):
            self._write(contents)

    def write_seams(self, seams: Mapping[str, ArrayLike]) -> None:
        """Replace the table of seams."""
        arrays = self.layout.seam_arrays(rows := np.size(seams["b"]))
        table = {name: np.array(seams[name], array.dtype) for name, array in arrays.items()}
        contents = dict(ChainMap(*(arrays[name].encode_whole(table[name]) for name in table)))
        self._write(contents)
        with writing(self.path):
            for array in arrays.values():
                for file in self.files.sizes(array.name).keys() - contents.keys():
                    if file.startswith(f"{array.name}/c."):
                        (self.path / file).unlink()
        self.manifest = replace(
            self.manifest, seam_rows=rows, seam_checksum=checksum(*table.values())
        )
        self.set_attributes()

    def set_attributes(self, **attributes: Any) -> None:
        self.manifest = replace(self.manifest, attributes=self.attributes | attributes)
        contents = self.metadata().contents()
        root = {"zarr.json": contents.pop("zarr.json")}
        self._write(contents)
        self._write(root)  # whose copy of the manifest is read first

    def _write(self, contents: dict[str, bytes]) -> None:
        write_changed(self.path, contents, self._durable)
