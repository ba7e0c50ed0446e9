"""One rank's work: solve the blocks of its window, and write them."""

from collections.abc import Iterator

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.continuation import Follower
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.reader import Block
from darkexp_hpc.store.sweep_store import SweepStore
from darkexp_hpc.sweep.plan import Plan

ROWS_AT_ONCE = 128
"""Enough for fast matrix products, and few enough to stay in cache."""


class Worker:
    """Continues from the shared skeleton through one window."""

    def __init__(self, plan: Plan, rank: int) -> None:
        self.plan, self.window = plan, plan.windows[rank]
        self.store = SweepStore(plan.path, plan.layout)
        self._follower = Follower(plan.skeleton)
        self._ends: dict[tuple[int, int], Array] = {}
        self._seam_points = {*plan.window_starts, *(start - 1 for start in plan.window_starts)}

    def steps(self) -> Iterator[int]:
        """Solve and write each unfinished block, yielding its number of solutions."""
        for index in self.window:
            if self.plan.unfinished[index]:
                self.store.write_block(index, self._solve(index))
                yield int(self.plan.solutions[index])

    def state_at(self, point: int, branch: int) -> Array:
        """The state at an index into b: the one that was written, if this run wrote it."""
        if (point, branch) in self._ends:
            return self._ends[point, branch]
        return self._follower.solve(self.plan.layout.b[[point]], branch).states[0]

    def _solve(self, index: int) -> Block:
        layout = self.plan.layout
        span, nodes = layout.span(index), layout.family.grid.distinct
        b = layout.b[span]
        block = Block.unfilled(layout, index)
        block.status[:] = Status.NO_SOLUTION
        for row, branch in enumerate(layout.family.branches):
            existing = np.flatnonzero(self.plan.skeleton.exists(b, branch))
            for start in range(0, len(existing), ROWS_AT_ONCE):
                points = existing[start : start + ROWS_AT_ONCE]
                columns = slice(points[0], points[-1] + 1)
                batch = self._follower.solve(b[columns], branch)
                block.status[row, columns] = np.where(batch.converged, Status.SOLVED, Status.FAILED)
                for name in layout.scalar_names:
                    block.values[name][row, columns] = getattr(batch, name)
                for name in layout.profile_names:
                    block.values[name][row, columns] = getattr(batch.chain, name)[:, :nodes]
                for end in (0, -1):
                    if (point := span.start + int(points[end])) in self._seam_points:
                        self._ends[point, branch] = batch.states[end].copy()
        return block
