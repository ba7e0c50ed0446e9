"""Rank 0's account of a sweep. It reads the store once, and then goes by what the ranks report."""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.store import folder
from darkexp_hpc.store.journal import Journal
from darkexp_hpc.store.layout import Layout, Status
from darkexp_hpc.store.measured import Variable
from darkexp_hpc.store.survey import survey
from darkexp_hpc.store.sweep_store import SweepStore
from darkexp_hpc.sweep import outcome
from darkexp_hpc.sweep.curves import FOLD_COLUMNS, Landmarks, doubted, neighbours
from darkexp_hpc.sweep.measure import Named
from darkexp_hpc.sweep.plan import Plan, existence, joints_of, work_in
from darkexp_hpc.sweep.request import Request, store_to_resume
from darkexp_hpc.sweep.sameness import DIGEST, digest
from darkexp_hpc.sweep.seams import Seam, from_table, to_table, worst
from darkexp_hpc.sweep.windows import split_by_work
from darkexp_hpc.sweep.worker import Report


class Ledger:
    """Making one changes nothing. All else needs the store's lock."""

    def __init__(self, request: Request, measure: Named | None) -> None:
        self._request, self._journal = request, Journal(request.path)
        self._store = store = store_to_resume(request, measure)
        self._marks = {DIGEST: digest(measure)} if measure else {}
        self._resumed, self._begun = store is not None, False
        self._causes: list[str] = []
        self.layout = layout = store.layout if store else request.layout
        self.complete, self._seams = False, []
        if store is None:
            self._status = np.full(layout.shape, Status.PENDING, dtype="i1")
            shape = (layout.curve_count, len(layout.landmarks))
            self._landmarks = {name: np.full(shape, np.nan) for name in layout.landmark_columns}
            return
        found = survey(store)
        self._status, self.complete = found.status, found.complete
        self._landmarks = store.read_landmarks()
        seams = from_table(table, layout) if (table := store.read_seams()) else []
        seams += [Seam(*row) for row in self._journal.rows()]
        # A seam lapses once either of its curves is to be traced, or its own is written to.
        untraced, written = self._untraced, self._unsettled.max(axis=(1, 2))
        self._seams = [
            seam
            for seam in worst(seams)
            if not (untraced[seam.curve] or untraced[seam.other])
            and (seam.curve != seam.other or (seam.sound and not written[seam.curve]))
        ]

    @property
    def has_points_to_solve(self) -> bool:
        return bool(self._unsettled.any())

    def curves_to_trace(self) -> list[int]:
        return np.flatnonzero(self._untraced).tolist()

    def folds_beside(self, new: dict[int, Landmarks]) -> dict[int, Array]:
        """The `FOLD_COLUMNS` of these newly traced curves' neighbours, as far as they are known."""
        for curve, columns in new.items():
            for name, column in self._landmarks.items():
                column[curve] = columns[name]
        beside = {other for curve in new for other in neighbours(self.layout, curve)}
        folds = np.column_stack([self._landmarks[name][:, 0] for name in FOLD_COLUMNS])
        return {curve: folds[curve] for curve in beside if not np.isnan(folds[curve, 0])}

    def keep_curves(self, seams: list[Seam]) -> None:
        """Store the curves traced so far, once the seams between them have been checked."""
        self._seams = worst(self._seams + seams)
        self._write_tables()

    def plan(self, ranks: int) -> Plan:
        """Give up the curves that are untraced or in doubt, and share out the rest."""
        layout = self.layout
        self._give_up(self.curves_to_trace(), doubted(self._seams, layout.curve_count))
        exists = existence(layout, self._landmarks["b"])
        unsettled = self._unsettled & ~self._untraced[:, None, None]
        solutions = layout.per_block(exists & unsettled).sum(axis=0)
        unfinished = layout.per_block(unsettled).sum(axis=0) > 0
        new_bytes = self._require_room(exists)
        store = self._write_tables()

        checked = {seam.joint(layout.b) for seam in self._seams if seam.curve == seam.other}
        starts, work = set(store.attributes["window_starts"]), work_in(layout, solutions)
        busy = unsettled.max(axis=(1, 2))
        for curve in {j.curve for j in joints_of(exists, sorted(starts)) - checked}:
            work[layout.blocks_of(curve)[0]] += not busy[curve]  # a curve that only lacks its seams
        windows = split_by_work(work, ranks)
        for first in (window.start for window in windows[1:] if window):
            starts.add(layout.curve_of(first) * len(layout.b) + layout.span(first).start)
        store.set_attributes(window_starts=sorted(starts))
        joints = sorted(joints_of(exists, sorted(starts)) - checked)
        return Plan(
            *(store.path, layout, self._landmarks["b"], unfinished, solutions, windows, joints),
            new_bytes=new_bytes,
            resumed=self._resumed,
        )

    def declare(self, variables: tuple[Variable, ...]) -> Layout:
        """Add the measure's variables to the store, if there is room for them."""
        self.layout = self._begin().declare(variables)
        self._require_room(existence(self.layout, self._landmarks["b"]))
        return self.layout

    def conclude(self, reports: list[Report], stopped: bool) -> str:
        """Record the seams and describe the store, or raise if it is not complete."""
        layout, status = self.layout, self._status
        for report in reports:
            for index, block in report.statuses.items():
                status[layout.points(index)] = block
        new = worst(seam for report in reports for seam in report.seams)
        broken = [seam for seam in new if not seam.sound]
        for seam in broken:
            first = layout.blocks_of(seam.curve)[0]
            for point in seam.joint(layout.b).points:
                self._distrust(first + point // layout.block_size)
        self._seams = worst(self._seams + new)
        self._give_up(sorted({curve for report in reports for curve in report.untraced}), {})
        self._write_tables().set_attributes(complete=not (stopped or self._unsettled.any()))
        causes = self._causes + [outcome.broken_seam(layout, seam) for seam in broken[:1]]
        return outcome.summary(
            self._request.path, layout, status, self._seams, causes, reports, stopped
        )

    @property
    def _untraced(self) -> np.ndarray:
        return np.isnan(self._landmarks["b"]).any(axis=1)

    @property
    def _unsettled(self) -> np.ndarray:
        return (self._status == Status.PENDING) | (self._status == Status.FAILED)

    def _give_up(self, untraced: list[int], doubts: dict[int, Seam]) -> None:
        """Mark whole curves as failed. The next run traces them again."""
        self._causes += outcome.lost_curves(self.layout, untraced, doubts)
        for curve in [*untraced, *doubts]:
            self._status[curve] = Status.FAILED
            for column in self._landmarks.values():
                column[curve] = np.nan
            for index in self.layout.blocks_of(curve):
                self._begin().erase_block(index, Status.FAILED)

    def _distrust(self, index: int) -> None:
        block = self._status[self.layout.points(index)]
        block[block == Status.SOLVED] = Status.FAILED
        self._begin().erase_block(index, block)

    def _require_room(self, exists: np.ndarray) -> int:
        """The bytes that are still to be written."""
        layout = self.layout
        stored = layout.per_block(self._status == Status.SOLVED).any(axis=0)
        needed = layout.chunk_bytes(layout.per_block(exists) * ~stored)
        folder.require_room(self._request.path, needed, replaced=self._store is None)
        return needed

    def _write_tables(self) -> SweepStore:
        """The seams go first, so that a curve counts as traced only once it has been compared."""
        store = self._begin()
        store.write_seams(to_table(self._seams, self.layout))
        self._journal.clear()
        store.write_landmarks(self._landmarks)
        return store

    def _begin(self) -> SweepStore:
        """The store, ready for writing. A new one is made only if it is likely to fit."""
        if self._store is None:
            b, known = self._landmarks["b"].copy(), ~self._untraced
            if known.any():
                b[~known] = np.median(b[known], axis=0)
            self._require_room(existence(self.layout, b))
            attributes = {"overwrite": self._request.overwrite, "window_starts": []} | self._marks
            self._store = SweepStore.create(self._request.path, self.layout, **attributes)
        elif not self._begun:
            self._store.begin(**self._marks)
        self._begun = True
        return self._store
