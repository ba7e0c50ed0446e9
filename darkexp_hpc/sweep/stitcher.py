"""One rank's part in the seams within curves."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.solver.continuation import Follower
from darkexp_hpc.solver.skeleton import Skeleton
from darkexp_hpc.store.journal import Journal
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.sweep.plan import Plan
from darkexp_hpc.sweep.seams import End, Joint, Seam, across, through_fold, worst

_Border = tuple[Skeleton, list[End]]


class Stitcher:
    """Checks the seams inside a window as each curve ends, and those at its two ends last of all.

    It adds them to `seams`.
    """

    def __init__(self, plan: Plan, window: range, seams: list[Seam]) -> None:
        self._layout, self._window, self._seams = plan.layout, window, seams
        self._store, self._journal = StoreReader(plan.path, plan.layout), Journal(plan.path)
        self._joints: dict[int, list[Joint]] = defaultdict(list)
        for joint in plan.joints:
            if any(self._sides_held(joint)):
                self._joints[joint.curve].append(joint)
        self._states: dict[tuple[int, int], Array] = {}
        self._borders: list[_Border | None] = [None, None]

    def has_joints_on(self, curve: int) -> bool:
        return bool(self._joints[curve])

    def note(self, index: int, columns: np.ndarray, branch: int, states: Array) -> None:
        """Keep those of a block's new states that lie beside a seam."""
        points = self._layout.span(index).start + columns
        for joint in self._joints[self._layout.curve_of(index)]:
            for point in joint.points:
                if points[0] <= point <= points[-1] and point in points:
                    self._states[point, branch] = states[points.searchsorted(point)].copy()

    def close(self, curve: int, follower: Follower) -> Iterator[int]:
        """Check a curve's seams, once this window's blocks of it are written."""
        skeleton = follower.skeleton
        for joint in self._joints[curve]:
            held = self._sides_held(joint)
            if not all(held):
                ends = self._ends(curve, joint.points[held.index(True)], follower)
                self._borders[held.index(False)] = skeleton, ends
                continue
            above = self._ends(curve, joint.point, follower)
            if joint.at_fold:
                seams = through_fold(skeleton, above)
            else:
                below = self._ends(curve, joint.point - 1, follower)
                seams = worst(across(skeleton, below, above) + across(skeleton, above, below))
            self._seams += seams
            if all(seam.sound for seam in seams):
                self._journal.append(seams)
            yield 0
        self._states.clear()

    def swap(self, team: Team) -> None:
        """Exchange boundary solutions with both neighbours, and continue each onto the other's."""
        theirs = team.swap(*(border[1] if border else [] for border in self._borders))

        def check() -> None:
            for border, ends in zip(self._borders, theirs, strict=True):
                if border and ends:
                    self._seams += across(*border, ends)

        team.each(check)

    def _block_of(self, curve: int, point: int) -> int:
        return self._layout.blocks_of(curve)[point // self._layout.block_size]

    def _sides_held(self, joint: Joint) -> list[bool]:
        return [self._block_of(joint.curve, point) in self._window for point in joint.points]

    def _ends(self, curve: int, point: int, follower: Follower) -> list[End]:
        """The solved points at an index into b. One that failed says nothing of its neighbour."""
        layout, index = self._layout, self._block_of(curve, point)
        chunks = [self._store.read_chunk(name, index) for name in ("status", "size", "mass", "eta")]
        ends = []
        for row, branch in enumerate(layout.family.branches):
            column = point % layout.block_size
            status, size, mass, eta = (np.nan if c is None else c[row, column] for c in chunks)
            b = layout.b[[point]]
            if status != Status.FAILED and follower.skeleton.exists(b, branch)[0]:
                if (state := self._states.get((point, branch))) is None:
                    state = follower.solve(b, branch).states[0]
                ends.append(End(curve, float(b[0]), branch, state, np.array([1 / size, mass, eta])))
        return ends
