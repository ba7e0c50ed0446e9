"""Rank 0's preparation: check the store, trace the skeleton, and share out what is left to do."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.families import Family
from darkexp_hpc.solver.skeleton import Skeleton, skeleton_of
from darkexp_hpc.store import folder
from darkexp_hpc.store.layout import Layout, Status, block_size_for, solver_settings
from darkexp_hpc.store.survey import survey
from darkexp_hpc.store.sweep_store import SweepStore
from darkexp_hpc.sweep.windows import split_by_work


@dataclass(frozen=True, eq=False)
class Request:
    """The sweep that the user asked for."""

    path: Path
    family: Family
    b: Array
    profiles: bool
    overwrite: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """What rank 0 broadcasts. The arrays have one entry a block."""

    path: Path
    layout: Layout
    skeleton: Skeleton
    unfinished: np.ndarray
    solutions: np.ndarray
    """How many solutions are to be found in the block."""
    windows: list[range]
    window_starts: list[int]
    """Each index into b at which a window of this run, or of an earlier one, begins."""
    new_bytes: int
    resumed: bool


def already_done(request: Request) -> bool:
    """Whether the store is complete. Raises if it is not ours to write to."""
    store = _store_to_resume(request)
    # An unfinished store's status is read once, under the lock, by `prepare`.
    if store is None or not store.attributes["complete"]:
        return False
    return survey(store).complete


def prepare(request: Request, ranks: int) -> Plan:
    """Create the store or make it ready to resume. Hold its lock."""
    path, b = request.path, request.b
    store = _store_to_resume(request)
    resumed = store is not None
    skeleton = skeleton_of(request.family)
    exists = skeleton.existence(b)[None]
    if store is None:
        layout = Layout(request.family, b, request.profiles, block_size_for(len(b)))
        status = np.full(exists.shape, Status.PENDING, dtype="i1")
    else:
        layout, status = store.layout, survey(store).status
    unfinished = layout.per_block(np.isin(status, (Status.PENDING, Status.FAILED))).sum(axis=0) > 0
    marked = layout.per_block(status != Status.PENDING).sum(axis=0) > 0
    solutions = layout.per_block(exists) * unfinished
    new_bytes = layout.chunk_bytes(solutions * ~marked)
    folder.require_room(path, new_bytes, replaced=not resumed)

    if store is None:
        store = SweepStore.create(path, layout, overwrite=request.overwrite, window_starts=[])
    work = solutions.sum(axis=0)
    windows = split_by_work(work, ranks)
    starts = {window.start * layout.block_size for window in windows[1:] if window}
    window_starts = sorted(starts.union(store.attributes["window_starts"]))
    store.begin(window_starts=window_starts)
    store.write_landmarks(_landmark_table(skeleton, layout))
    return Plan(
        path, layout, skeleton, unfinished, work, windows, window_starts, new_bytes, resumed
    )


def _store_to_resume(request: Request) -> SweepStore | None:
    """The store that this request continues, or None if it needs a new one."""
    if folder.is_vacant(request.path):
        return None
    folder.read_attributes(request.path, "sweep")
    if request.overwrite:
        try:
            store = SweepStore(request.path, b=request.b)
        except DarkexpError:
            return None
        # A requeued job repeats its --overwrite, and must not lose its own work each time.
        own = store.attributes["overwrite"] and not store.attributes["complete"]
        return store if own and not _differences(store, request) else None
    store = SweepStore(request.path, b=request.b)
    if differences := _differences(store, request):
        raise InputError(
            f"{request.path} holds another sweep: {'; '.join(differences)}. "
            "Choose another path, or replace it with --overwrite"
        )
    return store


def _differences(store: SweepStore, request: Request) -> list[str]:
    old, b = store.layout, request.b
    found = []
    if old.family != request.family:
        found.append(f"its family is {old.family.name}, not {request.family.name}")
    elif store.attributes["solver"] != solver_settings(request.family):
        found.append(f"its solver settings are {store.attributes['solver']}, not today's")
    if old.profiles != request.profiles:
        found.append("it has profiles" if old.profiles else "it was made with --no-profiles")
    if len(old.b) != len(b):
        found.append(f"its values of b are {_outline(old.b)}, not {_outline(b)}")
    elif (unequal := old.b != b).any():
        found.append(f"it has b = {float(old.b[unequal][0])!r}, not {float(b[unequal][0])!r}")
    return found


def _outline(b: Array) -> str:
    return f"{len(b):,} from {b[0]:.10g} to {b[-1]:.10g}"


def _landmark_table(skeleton: Skeleton, layout: Layout) -> dict[int, dict[str, np.ndarray]]:
    if not skeleton.landmarks:
        return {}
    b, states = map(np.array, zip(*skeleton.landmarks.values(), strict=True))
    batch = Batch(skeleton.family, b, states)
    return {0: {name: getattr(batch, name) for name in layout.landmark_columns}}
