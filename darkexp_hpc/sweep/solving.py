"""The first stage of a sweep: trace the curves, solve the windows, and check the seams."""

import time
from pathlib import Path

import numpy as np

from darkexp_hpc._messages import counted, say
from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError, DarkexpError, StoppedError, StoreError, writing
from darkexp_hpc.parallel.journal import Journal
from darkexp_hpc.parallel.launch import slurm_run
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.solver.continuation import effort
from darkexp_hpc.solver.skeleton import Skeleton
from darkexp_hpc.store import folder
from darkexp_hpc.store.damage import survey
from darkexp_hpc.store.layout import Layout, Status, count_points, unsettled
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep.curves import FOLD_COLUMNS, Landmarks, Tracer, doubted, neighbours
from darkexp_hpc.sweep.request import Request
from darkexp_hpc.sweep.seams import Seam, from_table, to_table, worst
from darkexp_hpc.sweep.windows import Plan, Report, Worker, existence, joints_of, split_by_work

CURVES_A_ROUND = 16
"""What each rank traces before the results are stored."""
CURVES_KEPT = 192
"""The skeletons, of 0.1 MB, that a rank keeps for solving. Further curves are traced again."""
CURVES_NAMED = 3


def solve(
    team: Team, ledger: "Ledger", stop: StopRequest, shown: bool
) -> tuple[list[str], str, DarkexpError | None]:
    """Return a line on the work done, if any, and what `Ledger.conclude` does. A stop raises."""
    if team.lead(lambda: ledger.complete):
        return [], "", None
    started, layout = time.monotonic(), team.lead(lambda: ledger.layout)
    skeletons = _trace(team, ledger, layout, stop, shown and bool(layout.axes))
    plan = team.lead(lambda: ledger.plan(team.size))
    worker, total = team.each(lambda: Worker(plan, team.rank, skeletons)), int(plan.solutions.sum())
    worker.pass_on_skeletons(team)
    if shown and plan.unfinished.any():
        say(_announcement(plan))
    with Progress(total, "solutions", shown) as progress:
        if finished := team.work(worker.steps(), progress, stop):
            worker.stitcher.swap(team)
    reports = team.collect([worker.report])
    words, error = team.lead(lambda: ledger.conclude(reports, stopped=not finished))
    return [pace("Solved", total, started, team)] if total else [], words, error


def _trace(
    team: Team, ledger: "Ledger", layout: Layout, stop: StopRequest, shown: bool
) -> dict[int, Skeleton]:
    """Trace the curves that the store lacks, each near its window, and a round at a time."""
    curves = team.lead(lambda: ledger.curves_to_trace())
    costs = np.array([layout.family_of(curve).velocities.cost for curve in curves])
    shares = [curves[part.start : part.stop] for part in split_by_work(costs, team.size)]
    kept: dict[int, Skeleton] = {}

    def trace_round(first: int) -> bool:
        tracer, parts = Tracer(layout), [share[first : first + CURVES_A_ROUND] for share in shares]
        if not team.work(tracer.trace(parts[team.rank]), progress, stop):
            return False
        kept.update(tracer.skeletons if first < CURVES_KEPT else {})
        landmarks = dict(team.collect(list(tracer.landmarks.items())))
        folds = team.lead(lambda: ledger.folds_beside(landmarks))
        if not team.work(tracer.compare(folds, set().union(*parts)), progress, stop):
            return False
        seams = team.collect(tracer.seams)
        team.lead(lambda: ledger.keep_curves(seams))
        return True

    with Progress(len(curves), "curves traced", shown) as progress:
        if not all(map(trace_round, range(0, max(map(len, shares)), CURVES_A_ROUND))):
            raise stopped_early(team.lead(lambda: ledger.path))
    return kept


class Ledger:
    """Rank 0's account of the solving. It reads the store once, then goes by the ranks' reports."""

    def __init__(self, request: Request, store: StoreWriter | None) -> None:
        self.path, self._overwrite = request.path, request.overwrite
        self._store, self._journal = store, Journal(request.path / "seams")
        self._resumed, self._begun = store is not None, False
        self._causes: list[str] = []
        self.layout = layout = store.layout if store else request.layout
        self._unmeasured = np.full(layout.shape, layout.own_measure is not None)
        self.complete, self._seams = False, []
        if store is None:
            self._status = np.full(layout.shape, Status.PENDING, dtype="i1")
            shape = (layout.curve_count, len(layout.landmarks))
            self._landmarks = {name: np.full(shape, np.nan) for name in layout.landmark_arrays}
            return
        found = survey(store)
        self._status, self.complete = found.solved, found.finished and not found.faults
        if layout.own_measure:
            self._unmeasured = found.measured[layout.own_measure.name] != Status.SOLVED
        self._landmarks = store.read_landmarks()
        seams = from_table(table, layout) if (table := store.read_seams()) else []
        seams += [Seam(*row) for rows in self._journal.rows() for row in rows]
        # A seam lapses once either of its curves is to be traced, or its own is written to.
        untraced, written = self._untraced, self._unsettled.max(axis=(1, 2))
        self._seams = [
            seam
            for seam in worst(seams)
            if not (untraced[seam.curve] or untraced[seam.other])
            and (seam.curve != seam.other or (seam.sound and not written[seam.curve]))
        ]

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
        wanted = layout.per_block(exists & unsettled)
        unfinished = layout.per_block(unsettled).sum(axis=0) > 0
        new_bytes = self._require_room(exists)
        store = self._write_tables()

        checked = {seam.joint(layout.b) for seam in self._seams if seam.curve == seam.other}
        families = [layout.family_of(curve) for curve in range(layout.curve_count)]
        starts, work = set(store.attributes["window_starts"]), effort(families, wanted)
        busy = unsettled.max(axis=(1, 2))
        for curve in {j.curve for j in joints_of(exists, sorted(starts)) - checked}:
            work[layout.blocks_of(curve)[0]] += not busy[curve]  # a curve that only lacks its seams
        windows = split_by_work(work, ranks)
        for first in (window.start for window in windows[1:] if window):
            starts.add(layout.curve_of(first) * len(layout.b) + layout.span(first).start)
        store.set_attributes(window_starts=sorted(starts))
        joints = sorted(joints_of(exists, sorted(starts)) - checked)
        return Plan(
            *(store.path, layout, self._landmarks["b"], unfinished, wanted.sum(0), windows, joints),
            new_bytes=new_bytes,
            resumed=self._resumed,
        )

    def conclude(self, reports: list[Report], stopped: bool) -> tuple[str, DarkexpError | None]:
        """Record the seams. Return words for the store, and the error if any point is unsolved."""
        layout, status = self.layout, self._status
        for report in reports:
            for index, block in report.statuses.items():
                status[layout.points(index)] = block
        new = worst(seam for report in reports for seam in report.seams)
        broken = [seam for seam in new if not seam.sound]
        for seam in broken:
            for point in seam.joint(layout.b).points:
                self._distrust(layout.block_at(seam.curve, point))
        self._seams = worst(self._seams + new)
        self._give_up(sorted({curve for report in reports for curve in report.untraced}), {})
        left = self._unsettled | (self._unmeasured & (status == Status.SOLVED))
        self._write_tables().set_attributes(complete=not (stopped or left.any()))
        if stopped:
            raise stopped_early(self.path)
        self._causes += [
            f"the two sides of the seam at b = {seam.b!r} on branch {seam.branch} of "
            f"{_curve_name(layout, seam.curve)} differ by {seam.mismatch:.1e}, so the blocks "
            "beside it are not trusted"
            for seam in broken[:1]
        ]
        counts, seams = count_points(status), self._seams
        words = f"{counts['solved']:,} solved, {counts['no_solution']:,} where no solution exists"
        words += f", {counted(len(seams), 'seam')}"
        words += f", largest mismatch {max(seam.mismatch for seam in seams):.1e}" if seams else ""
        return words, shortfall(self.path, layout, status, self._causes)

    @property
    def _untraced(self) -> np.ndarray:
        return np.isnan(self._landmarks["b"]).any(axis=1)

    @property
    def _unsettled(self) -> np.ndarray:
        return unsettled(self._status)

    def _give_up(self, untraced: list[int], doubts: dict[int, Seam]) -> None:
        """Mark whole curves as failed. The next run traces them again."""
        self._causes += _lost_curves(self.layout, untraced, doubts)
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
        folder.require_room(self.path, needed, replaced=self._store is None)
        return needed

    def _write_tables(self) -> StoreWriter:
        """The seams go first, so that a curve counts as traced only once it has been compared."""
        store = self._begin()
        store.write_seams(to_table(self._seams, self.layout))
        list(self._journal.rows())
        self._journal.start_anew()
        store.write_landmarks(self._landmarks)
        return store

    def _begin(self) -> StoreWriter:
        """The store, ready for writing. A new one is made only if it is likely to fit."""
        if self._store is None:
            b, known = self._landmarks["b"].copy(), ~self._untraced
            if known.any():
                b[~known] = np.median(b[known], axis=0)
            self._require_room(existence(self.layout, b))
            marks = {"slurm_run": slurm_run()} if self._overwrite and slurm_run() else {}
            self._store = StoreWriter.create(
                self.path, self.layout, overwrite=self._overwrite, window_starts=[], **marks
            )
        elif not self._begun:
            with writing(self._store.path):
                folder.remove_leftovers(self._store.path)
            self._store.mend(complete=False)
        self._begun = True
        return self._store


# What a sweep tells its user


def pace(verb: str, count: int, started: float, team: Team) -> str:
    seconds = time.monotonic() - started
    ranks = counted(team.size, "rank")
    rate = f", {count / seconds:,.0f} a second" if count > seconds else ""
    return f"{verb} {counted(count, 'point')} in {seconds:.1f} s on {ranks}{rate}."


def stopped_early(path: Path, more: str = "") -> StoppedError:
    return StoppedError(
        f"stopped by a signal. What was finished is safe in {path}; "
        f"run the same command again to resume{more}"
    )


def shortfall(
    path: Path, layout: Layout, status: np.ndarray, causes: list[str], more: str = ""
) -> DarkexpError | None:
    """The error for points that a finished run has left failed or pending, if there are any."""
    counts = count_points(status)
    if counts["failed"]:
        first = f"the first is {layout.point_name(int((status == Status.FAILED).argmax()))}"
        return ConvergenceError(
            f"{counted(counts['failed'], 'point')} failed: {'; '.join(causes) or first}. The other "
            f"{counts['solved']:,} are kept in {path}; run the same command again to retry{more}"
        )
    if counts["pending"]:
        return StoreError(
            f"no rank reported on {counted(counts['pending'], 'point')} of {path}; "
            "run the same command again"
        )
    return None


def _announcement(plan: Plan) -> str:
    layout, size = plan.layout, folder.format_bytes(plan.new_bytes)
    if plan.resumed:
        left = f"{plan.unfinished.sum():,} of {counted(layout.block_count, 'block')} left"
        return f"Resuming {plan.path}: {left}, about {size} more"
    curves = f" on each of {counted(layout.curve_count, 'curve')}" if layout.axes else ""
    besides = " besides the measure's results" if layout.measures else ""
    values = counted(len(layout.b), "value")
    return f"Sweeping {values} of b{curves} into {plan.path}, about {size}{besides}"


def _lost_curves(layout: Layout, untraced: list[int], doubts: dict[int, Seam]) -> list[str]:
    """Why whole curves are marked as failed."""
    causes = [f"{_curve_name(layout, curve)} could not be traced" for curve in untraced]
    for curve, seam in doubts.items():
        pair = " and ".join(_curve_name(layout, each) for each in seam[:2])
        causes.append(
            f"{_curve_name(layout, curve)} is not trusted, since {pair} do not continue into "
            f"each other (they differ by {seam.mismatch:.1e})"
        )
    more = len(causes) - CURVES_NAMED
    return causes[:CURVES_NAMED] + ([f"so did {counted(more, 'more curve')}"] if more > 0 else [])


def _curve_name(layout: Layout, curve: int) -> str:
    parameters = ", ".join(f"{k} = {v!r}" for k, v in layout.parameters_of(curve).items())
    return f"the curve ({parameters})" if parameters else "the curve"
