"""Seams: wherever two windows, two branches or two curves meet, one continues onto the other."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.parallel.journal import Journal
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import Follower, carry
from darkexp_hpc.solver.skeleton import Skeleton
from darkexp_hpc.store.layout import Layout, Status
from darkexp_hpc.store.reader import StoreReader

SEAM_TOLERANCE = 1e-11


class Joint(NamedTuple):
    """Where a curve has a seam: just below an index into b, or between its two branches there."""

    curve: int
    point: int
    at_fold: bool

    @property
    def points(self) -> tuple[int, int]:
        """The indices into b on its two sides."""
        return self.point - (not self.at_fold), self.point


class Seam(NamedTuple):
    """A row of the store's table."""

    curve: int
    other: int
    """The curve that was continued onto this one; within a curve, the same."""
    b: float
    branch: int
    at_fold: bool
    mismatch: float

    @property
    def sound(self) -> bool:
        return self.mismatch <= SEAM_TOLERANCE

    def joint(self, b: Array) -> Joint:
        return Joint(self.curve, int(np.searchsorted(b, self.b)), self.at_fold)


class End(NamedTuple):
    """A solution beside a seam."""

    curve: int
    b: float
    branch: int
    state: Array
    stored: Array
    """Its ε, m and η as the store has them, which vouch for a block of an earlier run."""


def across(skeleton: Skeleton, ours: list[End], theirs: list[End]) -> list[Seam]:
    """One side's view of the seam between two windows."""
    return [
        _seam(skeleton, own, other, max(own.b, other.b), at_fold=False)
        for own in ours
        for other in theirs
        if own.branch == other.branch
    ]


def through_fold(skeleton: Skeleton, ends: list[End]) -> list[Seam]:
    """The seam between the branches, from their solutions nearest to the fold."""
    b1, _ = skeleton.landmarks["fold"]
    pairs = (ends, ends[::-1]) if len(ends) == 2 else ()
    return [_seam(skeleton, own, other, b1, at_fold=True) for own, other in pairs]


def worst(seams: Iterable[Seam]) -> list[Seam]:
    """Of the views of each seam, that with the larger mismatch, in the table's order."""
    return list({seam[:-1]: seam for seam in sorted(seams)}.values())


def _seam(skeleton: Skeleton, own: End, other: End, b: float, at_fold: bool) -> Seam:
    """How far `own`, continued onto the other's point, lands from it. Infinite if it cannot."""
    state = carry(skeleton, own.state, (own.b, own.branch), (other.b, other.branch))
    batch = Batch(skeleton.family, np.array([other.b]), state[None])
    scalars = np.r_[batch.epsilon, batch.mass, batch.eta]
    difference = np.abs(np.r_[state - other.state, scalars - other.stored]).max()
    if np.isnan(difference) or not skeleton.on_branch(batch.states, other.branch)[0]:
        difference = math.inf
    mismatch = float(difference) / skeleton.condition(other.b)
    return Seam(own.curve, own.curve, b, other.branch, at_fold, mismatch)


def to_table(seams: list[Seam], layout: Layout) -> dict[str, list[float]]:
    """The store's columns, which name a curve by its parameters."""
    rows = []
    for seam in seams:
        other = layout.parameters_of(seam.other)
        beside = {
            f"other_{dim}": other[dim] if seam.other != seam.curve else np.nan for dim in other
        }
        rows.append(seam._asdict() | layout.parameters_of(seam.curve) | beside)
    return {name: [row[name] for row in rows] for name in layout.seam_arrays(0)}


def from_table(table: dict[str, np.ndarray], layout: Layout) -> list[Seam]:
    """The inverse of `to_table`."""
    curve, other = np.zeros((2, len(table["b"])), dtype=int)
    for dim, axis in layout.axes.items():
        own, beside = table[dim], table[f"other_{dim}"]
        curve = curve * len(axis) + np.searchsorted(axis, own)
        other = other * len(axis) + np.searchsorted(axis, np.where(np.isnan(beside), own, beside))
    columns = (curve, other, *(table[name] for name in Seam._fields[2:]))
    return [Seam(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


class Stitcher:
    """Checks the seams inside a window as each curve ends, and those at its two ends last of all.

    Its journal tells a run that follows a kill which curves need not be traced again.
    """

    def __init__(self, store: StoreReader, window: range, joints: list[Joint]) -> None:
        self._store, self._layout, self._window = store, store.layout, window
        self._journal = Journal(store.path / "seams")
        self.seams: list[Seam] = []
        self._joints: dict[int, list[Joint]] = defaultdict(list)
        for joint in joints:
            if any(self._sides_held(joint)):
                self._joints[joint.curve].append(joint)
        self._states: dict[tuple[int, int], Array] = {}
        self._borders: list[tuple[Skeleton, list[End]] | None] = [None, None]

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
            self.seams += seams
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
                    self.seams += across(*border, ends)

        team.each(check)

    def _sides_held(self, joint: Joint) -> list[bool]:
        return [self._layout.block_at(joint.curve, point) in self._window for point in joint.points]

    def _ends(self, curve: int, point: int, follower: Follower) -> list[End]:
        """The solved points at an index into b. One that failed says nothing of its neighbour."""
        layout, index = self._layout, self._layout.block_at(curve, point)
        chunks = [self._store.read_status(index)]
        chunks += [self._store.read_chunk(name, index) for name in ("size", "mass", "eta")]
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
