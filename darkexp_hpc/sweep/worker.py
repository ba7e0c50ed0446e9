"""One rank's work: solve the blocks of its window, write them, and stitch each curve."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import Follower
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.solver.solution import solution_from
from darkexp_hpc.store.layout import Layout, Status
from darkexp_hpc.store.measured import Variable
from darkexp_hpc.store.reader import Block
from darkexp_hpc.store.sweep_store import SweepStore
from darkexp_hpc.sweep.measure import MeasureError, Measurer, Named
from darkexp_hpc.sweep.plan import Plan
from darkexp_hpc.sweep.seams import SEAM_TOLERANCE, Seam
from darkexp_hpc.sweep.stitcher import Stitcher

ROWS_AT_ONCE = 128
"""Enough for fast matrix products, and few enough to stay in cache."""

SECONDS_BETWEEN_WRITES = 10.0
"""A block that a measure makes slower than this is written before it is finished."""


@dataclass
class Report:
    """What a rank did. The outcome of a run rests on these, not on a view of the file system."""

    statuses: dict[int, np.ndarray] = field(default_factory=dict)
    seams: list[Seam] = field(default_factory=list)
    untraced: list[int] = field(default_factory=list)
    raised: str = ""
    """The first traceback of the measure."""


class Worker:
    """Continues along each curve of one window."""

    def __init__(self, plan: Plan, rank: int, measure: Named | None) -> None:
        self._plan, self._window = plan, plan.windows[rank]
        self._store, self.report = SweepStore(plan.path, plan.layout), Report()
        self.stitcher = Stitcher(plan, self._window, self.report.seams)
        self.measurer = measure and Measurer(measure, plan.layout.measured)
        self._open: tuple[int, Block] | None = None
        self._written = time.monotonic()

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Those of the measure, once it has given any."""
        return self.measurer.variables if self.measurer else ()

    @property
    def has_new_variables(self) -> bool:
        """Whether the steps must wait until `adopt` has given the store the measure's variables."""
        return bool(self.variables and not self._store.layout.measured)

    def adopt(self, layout: Layout) -> None:
        assert self.measurer is not None
        own, self.measurer.variables = self.measurer.variables, layout.measured
        self.measurer.require(own or layout.measured, "on one rank")
        self._store = SweepStore(self._plan.path, layout)
        if self._open:
            index, block = self._open
            block.values = Block.unfilled(layout, index).values | block.values

    def steps(self) -> Iterator[int]:
        """Do all of it, a block or a measured point at a time, yielding the solutions found."""
        for curve, indices in groupby(self._window, self._plan.layout.curve_of):
            blocks = [index for index in indices if self._plan.unfinished[index]]
            if not (blocks or self.stitcher.has_joints_on(curve)):
                continue
            if (follower := self._follower_of(curve)) is None:
                self.report.untraced.append(curve)
                continue
            for index in blocks:
                yield from self._solve(index, follower)
            yield from self.stitcher.close(curve, follower)

    def flush(self) -> None:
        """Write the block in hand as far as it has come."""
        if self._open:
            index, block = self._open
            # Writing blanks the points that are not settled, whose values are still needed.
            values = {name: array.copy() for name, array in block.values.items()}
            self._write(index, Block(block.status.copy(), values))

    def _follower_of(self, curve: int) -> Follower | None:
        """A follower of the very curve that was checked against its neighbours."""
        try:
            skeleton = skeleton_of(self._plan.layout.family_of(curve))
        except ConvergenceError:
            return None
        found = [b for b, _ in skeleton.landmarks.values()]
        same = np.allclose(found, self._plan.landmark_b[curve], rtol=SEAM_TOLERANCE, atol=0)
        return Follower(skeleton) if same else None

    def _solve(self, index: int, follower: Follower) -> Iterator[int]:
        """Solve the points of a block that are not solved yet."""
        layout = self._store.layout
        b = layout.b[layout.span(index)]
        block = (
            self._store.read_block(index) if self._plan.resumed else Block.unfilled(layout, index)
        )
        self._open = index, block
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
                block.status[row, columns[~batch.converged]] = Status.FAILED
                if self.measurer:
                    yield from self._measure(batch, row, columns)
                else:
                    block.status[row, columns[batch.converged]] = Status.SOLVED
        self._open = None
        self._write(index, block)
        yield 0 if self.measurer else int(self._plan.solutions[index])

    def _measure(self, batch: Batch, row: int, columns: np.ndarray) -> Iterator[int]:
        assert self.measurer is not None and self._open is not None
        (index, block), layout, branch = self._open, self._store.layout, row + 1
        for k in np.flatnonzero(batch.converged).tolist():
            model = solution_from(batch.row(k), branch)
            where = layout.point_name(layout.curve_of(index), model.b, branch)
            try:
                results = self.measurer(model, where)
            except MeasureError as error:
                block.status[row, columns[k]] = Status.FAILED
                self.report.raised = (
                    self.report.raised or f"The measure raised at {where}:\n{error}"
                )
            else:
                if self.has_new_variables:
                    yield 0
                for name, value in results.items():
                    block.values[name][row, columns[k]] = value
                block.status[row, columns[k]] = Status.SOLVED
            if time.monotonic() > self._written + SECONDS_BETWEEN_WRITES:
                self.flush()
            yield 1

    def _write(self, index: int, block: Block) -> None:
        self._store.write_block(index, block)
        self.report.statuses[index], self._written = block.status, time.monotonic()
