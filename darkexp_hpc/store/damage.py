"""A quick look at a whole store: the status of every point, and the files that are damaged.

It lists folders, and reads only the status and the small files. So it finds every chunk that is
missing or cut short, and leaves to `verify` those of the right size that are wrong.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from darkexp_hpc.store.chunks import TEXT
from darkexp_hpc.store.layout import Status, unsettled
from darkexp_hpc.store.measured import Measure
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
    """Each status is over (curve, branch, b), and pending throughout a damaged block."""

    solved: np.ndarray
    """The solver's status."""
    measured: dict[str, np.ndarray]
    """Each measure's."""
    status: np.ndarray
    """The sweep's: that of its own measure, if it has one, wherever a point is solved."""
    faults: list[Fault]
    finished: bool
    """No point of the sweep is pending or has failed, and the seams have been checked."""

    @property
    def losses(self) -> list[Fault]:
        return [fault for fault in self.faults if fault != STALE_ROOT]


def survey(store: StoreReader) -> Survey:
    layout, faults, measured = store.layout, list[Fault](), {}
    status = solved = _status_of(store, None, faults)
    for name, measure in layout.measures.items():
        measured[name] = own = _status_of(store, measure, faults)
        own[solved == Status.NO_SOLUTION] = Status.NO_SOLUTION
        own[(solved == Status.SOLVED) & (own == Status.NO_SOLUTION)] = Status.PENDING
        if measure.own:
            status = np.where(solved == Status.SOLVED, own, solved)
    finished = store.attributes["complete"] and not unsettled(status).any()
    return Survey(
        solved, measured, status, [*dict.fromkeys(faults), *small_faults(store)], finished
    )


def small_faults(store: StoreReader) -> list[Fault]:
    """Faults in the metadata, the coordinates, the landmarks and the seams."""
    files, layout = store.files, store.layout
    names = [*store.metadata().faulty, *mended_coordinates(store)]
    tables = layout.landmark_arrays, layout.seam_arrays(store.manifest.seam_rows)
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
    for array, values in store.layout.coordinates.items():
        for key, content in array.encode_whole(values).items():
            if (found := store.files.read(key)) == content:
                continue
            # Another machine may round the nodes differently.
            chunk = None if array.dtype == TEXT else array.decode(found)
            ours = values[array.pieces[key]]
            if chunk is None or not np.allclose(chunk[: len(ours)], ours, rtol=1e-14, atol=0):
                mended[key] = content
    return mended


def _status_of(store: StoreReader, measure: Measure | None, faults: list[Fault]) -> np.ndarray:
    """It is read before any data, so that a job that still writes shows no damage."""
    layout, name = store.layout, measure.status if measure else "status"
    complete = measure.complete if measure and not measure.own else store.attributes["complete"]
    status, present = np.full(layout.shape, Status.PENDING, dtype="i1"), store.files.sizes(name)
    for index in range(layout.block_count):
        # A file system may remember a look-up that failed, and go on denying the file later.
        if (file := layout.chunk_name(name, index)) not in present:
            faults += [Fault(file, "missing", index)] * complete
        elif (chunk := store.read_status(index, measure)) is None:
            faults.append(Fault(file, "damaged, unreadable", index))
        else:
            status[layout.points(index)] = chunk

    # A chunk need exist only if it holds a solved point, but any that does must be whole.
    solved = layout.per_block(status == Status.SOLVED) > 0
    for name in layout.names_of(measure):
        present, size = store.files.sizes(name), layout.arrays[name].chunk_bytes
        rows = solved if layout.is_wide(name) else solved.max(axis=0, keepdims=True)
        for row, needed in enumerate(rows.tolist()):
            for index, must_exist in enumerate(needed):
                found = present.get(file := layout.chunk_name(name, index, row))
                if found != size and (must_exist or found is not None):
                    problem = (
                        "missing" if found is None else f"damaged, {found:,} bytes of {size:,}"
                    )
                    faults.append(Fault(file, problem, index))
                    status[layout.points(index)] = Status.PENDING
    return status
