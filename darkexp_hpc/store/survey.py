"""A quick look at a whole store: the status of every point, and the files that are damaged.

It lists folders, and reads only the status and the small files. So it finds every chunk that is
missing or cut short, and leaves to `verify` those of the right size that are wrong.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from darkexp_hpc.store import schema
from darkexp_hpc.store.chunks import TEXT
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.reader import StoreReader


class Fault(NamedTuple):
    file: str
    problem: str
    block: int | None = None
    """None for metadata, coordinates, landmarks and seams."""


STALE_ROOT = Fault("zarr.json", "out of date, as after xarray has added a variable")
"""No loss to our own readers, which rebuild it."""


@dataclass(frozen=True, eq=False)
class Survey:
    status: np.ndarray
    """Over (curve, branch, b). Every point of a damaged block is pending."""
    faults: list[Fault]
    settled: bool
    """No point is pending or has failed."""
    finished: bool
    """And the seams have been checked."""

    @property
    def losses(self) -> list[Fault]:
        return [fault for fault in self.faults if fault != STALE_ROOT]

    @property
    def complete(self) -> bool:
        """Whether a run would find nothing to do."""
        return self.finished and not self.faults


def survey(store: StoreReader) -> Survey:
    # The status is read before any data, so that a job that still writes shows no damage.
    status, faults = _read_status(store)
    faults += _lost_chunks(store, status)
    for fault in faults:
        status[store.layout.points(fault.block or 0)] = Status.PENDING
    settled = not np.isin(status, (Status.PENDING, Status.FAILED)).any()
    finished = settled and store.attributes["complete"]
    return Survey(status, faults + small_faults(store), settled, finished)


def count_points(status: np.ndarray) -> dict[str, int]:
    """How many points have each status, by its name."""
    return {each.name.lower(): int(np.count_nonzero(status == each)) for each in Status}


def small_faults(store: StoreReader) -> list[Fault]:
    """Faults in the metadata, the coordinates, the landmarks and the seams."""
    files, layout = store.files, store.layout
    names = [*store.metadata().faulty, *mended_coordinates(store)]
    tables = schema.landmark_arrays(layout), schema.seam_arrays(layout, store.record.seam_rows)
    for array in (array for table in tables for array in table.values()):
        names += [key for key in array.pieces if array.decode(files.read(key)) is None]
    faults = [Fault(name, "missing" if files.read(name) is None else "damaged") for name in names]
    if files.document("") is not None:
        faults = [STALE_ROOT if fault.file == STALE_ROOT.file else fault for fault in faults]
    named = any(name.startswith("seams/") for name in names)
    if store.attributes["complete"] and not named and store.read_seams() is None:
        faults.append(Fault("seams", "not the table that the sweep wrote"))
    return faults


def mended_coordinates(store: StoreReader) -> dict[str, bytes]:
    """Each chunk of a coordinate that is missing or wrong, as it should be."""
    mended = {}
    for array, values in schema.coordinates(store.layout).items():
        for key, content in array.encode_whole(values).items():
            if (found := store.files.read(key)) == content:
                continue
            # Another machine may round the nodes differently.
            chunk = None if array.dtype == TEXT else array.decode(found)
            ours = values[array.pieces[key]]
            if chunk is None or not np.allclose(chunk[: len(ours)], ours, rtol=1e-14, atol=0):
                mended[key] = content
    return mended


def _read_status(store: StoreReader) -> tuple[np.ndarray, list[Fault]]:
    layout, present = store.layout, store.files.sizes("status")
    status, faults = np.full(layout.shape, Status.PENDING, dtype="i1"), []
    for index in range(layout.block_count):
        name = store.chunk_name("status", index)
        # A file system may remember a look-up that failed, and go on denying the file later.
        if name not in present:
            if store.attributes["complete"]:
                faults.append(Fault(name, "missing", index))
        elif (chunk := store.read_chunk("status", index)) is None:
            faults.append(Fault(name, "damaged, unreadable", index))
        else:
            status[layout.points(index)] = chunk
    return status, faults


def _lost_chunks(store: StoreReader, status: np.ndarray) -> list[Fault]:
    """A chunk need exist only if it holds a solved point, but any that does must be whole."""
    solved = store.layout.per_block(status == Status.SOLVED) > 0
    faults = []
    for name, array in store.arrays.items():
        if name == "status":
            continue
        present, size = store.files.sizes(name), array.chunk_bytes
        rows = solved if store.is_wide(name) else solved.max(axis=0, keepdims=True)
        for row, needed in enumerate(rows.tolist()):
            for index, must_exist in enumerate(needed):
                found = present.get(file := store.chunk_name(name, index, row))
                if found is None and must_exist:
                    faults.append(Fault(file, "missing", index))
                elif found not in (None, size):
                    faults.append(Fault(file, f"damaged, {found:,} bytes of {size:,}", index))
    return faults
