"""Sharing the blocks of a sweep among the ranks, and one rank's work in its window."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.solver.continuation import Follower
from darkexp_hpc.solver.skeleton import Skeleton, skeleton_of
from darkexp_hpc.store.layout import Layout, Status
from darkexp_hpc.store.reader import Block
from darkexp_hpc.store.writer import StoreWriter
from darkexp_hpc.sweep.seams import SEAM_TOLERANCE, Joint, Seam, Stitcher

ROWS_AT_ONCE = 128
"""Enough for fast matrix products, and few enough to stay in cache."""

MOST_HOPS = 32
"""How many ranks away a skeleton is passed. Farther off, tracing it again is as quick."""


@dataclass(frozen=True, eq=False)
class Plan:
    """What rank 0 broadcasts. `unfinished` and `solutions` have one entry a block."""

    path: Path
    layout: Layout
    landmark_b: Array
    """Over (curve, landmark), as the store has them."""
    unfinished: np.ndarray
    solutions: np.ndarray
    """How many solutions are to be found in the block."""
    windows: list[range]
    joints: list[Joint]
    """The seams that are still to be checked."""
    new_bytes: int
    resumed: bool


def existence(layout: Layout, landmark_b: Array) -> np.ndarray:
    """Where solutions exist, over (curve, branch, b). A curve that is not traced has none."""
    if not layout.landmarks:
        return np.ones(layout.shape, dtype=bool)
    b1, b2 = landmark_b[:, [0]], landmark_b[:, [1]]
    return np.stack([layout.b >= b1, (layout.b >= b1) & (layout.b <= b2)], axis=1)


def joints_of(exists: np.ndarray, window_starts: list[int]) -> set[Joint]:
    """Every seam within a curve. The starts are indices into b, counted on from curve to curve."""
    starts = (divmod(start, exists.shape[2]) for start in window_starts)
    between = {Joint(k, point, False) for k, point in starts if point and exists[k, 0, point - 1]}
    second = enumerate(exists[:, 1:])
    return between | {Joint(k, int(row.argmax()), True) for k, row in second if row.any()}


def split_by_work(work: np.ndarray, ranks: int) -> list[range]:
    """One window of consecutive blocks a rank, with as nearly equal `work` as blocks allow.

    The windows are disjoint and cover all blocks. Any empty ones come last, so neighbouring
    windows belong to neighbouring ranks.
    """
    busy = np.flatnonzero(work)
    count = min(ranks, len(busy))
    if count == len(busy):
        starts = busy[1:]
    else:
        middles = np.cumsum(work[busy]) - work[busy] / 2
        shares = np.searchsorted(middles, work.sum() * np.arange(1, count) / count)
        # Blocks of unequal work must not leave a window empty.
        order = np.arange(1, count)
        spare = np.clip(np.maximum.accumulate(shares - order), 0, len(busy) - count)
        starts = busy[spare + order]
    windows = [range(*ends) for ends in pairwise([0, *starts.tolist(), len(work)])]
    return windows + [range(len(work), len(work))] * (ranks - len(windows))


class Report(NamedTuple):
    """What a rank did. The outcome of a run rests on these, not on a view of the file system."""

    statuses: dict[int, np.ndarray]
    seams: list[Seam]
    untraced: list[int]


class Worker:
    """Continues along each curve of one window."""

    def __init__(self, plan: Plan, rank: int, skeletons: dict[int, Skeleton]) -> None:
        self._plan, self._window, self._traced = plan, plan.windows[rank], skeletons
        self._store = StoreWriter(plan.path, plan.layout)
        self.stitcher = Stitcher(self._store, self._window, plan.joints)
        self.report = Report({}, self.stitcher.seams, [])

    def pass_on_skeletons(self, team: Team) -> None:
        """Move each from rank to rank, until it reaches the windows that hold its curve."""
        layout, held = self._plan.layout, self._traced
        first, last = layout.curve_of(self._window.start), layout.curve_of(self._window.stop - 1)
        for _ in range(min(team.size - 1, layout.curve_count - 1, MOST_HOPS)):
            lower = {k: held[k] if k == first else held.pop(k) for k in list(held) if k <= first}
            higher = {k: held[k] if k == last else held.pop(k) for k in list(held) if k >= last}
            for arrived in team.swap(lower, higher):
                held |= arrived or {}

    def steps(self) -> Iterator[int]:
        """Do all of it, a block at a time, yielding the solutions found."""
        for curve, indices in groupby(self._window, self._plan.layout.curve_of):
            blocks = [index for index in indices if self._plan.unfinished[index]]
            if not (blocks or self.stitcher.has_joints_on(curve)):
                continue
            if (follower := self._follower_of(curve)) is None:
                self.report.untraced.append(curve)
                continue
            for index in blocks:
                self._solve(index, follower)
                yield int(self._plan.solutions[index])
            yield from self.stitcher.close(curve, follower)

    def _follower_of(self, curve: int) -> Follower | None:
        """A follower of the very curve that was checked against its neighbours."""
        try:
            skeleton = self._traced.pop(curve, None) or skeleton_of(
                self._plan.layout.family_of(curve)
            )
        except ConvergenceError:
            return None
        found = [b for b, _ in skeleton.landmarks.values()]
        same = np.allclose(found, self._plan.landmark_b[curve], rtol=SEAM_TOLERANCE, atol=0)
        return Follower(skeleton) if same else None

    def _solve(self, index: int, follower: Follower) -> None:
        """Solve the points of a block that are not solved yet."""
        layout = self._store.layout
        b = layout.b[layout.span(index)]
        block = (
            self._store.read_block(index) if self._plan.resumed else Block.unfilled(layout, index)
        )
        exists = follower.skeleton.existence(b)
        block.status[~exists] = Status.NO_SOLUTION
        for row, branch in enumerate(layout.family.branches):
            wanted = np.flatnonzero(exists[row] & (block.status[row] != Status.SOLVED))
            for start in range(0, len(wanted), ROWS_AT_ONCE):
                columns = wanted[start : start + ROWS_AT_ONCE]
                batch = follower.solve(b[columns], branch)
                for name in layout.scalar_names:
                    block.values[name][row, columns] = getattr(batch, name)
                for name in layout.profile_names:
                    profile = getattr(batch.chain, name)
                    block.values[name][row, columns] = profile[:, : layout.family.grid.distinct]
                self.stitcher.note(index, columns, branch, batch.states)
                block.status[row, columns] = np.where(batch.converged, Status.SOLVED, Status.FAILED)
        self._store.write_block(index, block)
        self.report.statuses[index] = block.status
