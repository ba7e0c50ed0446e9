"""Stitching: wherever two windows or the two branches meet, each side continues onto the other."""

import math
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import carry
from darkexp_hpc.solver.skeleton import Skeleton
from darkexp_hpc.sweep.worker import Worker

SEAM_TOLERANCE = 1e-11


class End(NamedTuple):
    """A solution beside a seam."""

    point: int
    b: float
    branch: int
    state: Array
    stored: Array
    """Its ε, m and η as the store has them, which vouch for a block of an earlier run."""


class Seam(NamedTuple):
    b: float
    branch: int
    at_fold: bool
    points: tuple[int, ...]
    """The indices into b on its two sides."""
    mismatch: float


def stitch(team: Team, worker: Worker) -> list[Seam]:
    """Check every seam of the store. Rank 0 gets them all, and the other ranks none."""
    layout, window = worker.plan.layout, worker.window
    first = window.start * layout.block_size
    last = min(window.stop * layout.block_size, len(layout.b)) - 1
    lowest, highest = team.each(
        lambda: (
            _ends(worker, first) if window and first > 0 else [],
            _ends(worker, last) if window and last < len(layout.b) - 1 else [],
        )
    )
    below, above = team.swap(lowest, highest)

    def check() -> list[Seam]:
        skeleton = worker.plan.skeleton
        halves = _across(skeleton, lowest, below or []) + _across(skeleton, highest, above or [])
        for start in worker.plan.window_starts:
            if first < start <= last:  # a seam between the windows of an earlier run
                left, right = _ends(worker, start - 1), _ends(worker, start)
                halves += _across(skeleton, left, right) + _across(skeleton, right, left)
        return halves + _through_fold(worker, range(first, last + 1))

    worst: dict[tuple[object, ...], Seam] = {}
    for half in sorted(team.collect(team.each(check))):  # the larger mismatch comes later
        worst[half[:-1]] = half
    return list(worst.values())


def _ends(worker: Worker, point: int) -> list[End]:
    """The solutions that exist at an index into b."""
    layout = worker.plan.layout
    b, (block, column) = float(layout.b[point]), divmod(point, layout.block_size)
    chunks = [worker.store.read_chunk(name, block, 0) for name in ("size", "mass", "eta")]
    ends = []
    for row, branch in enumerate(layout.family.branches):
        if worker.plan.skeleton.exists(np.array(b), branch):
            size, mass, eta = (math.nan if c is None else c[row, column] for c in chunks)
            stored = np.array([1 / size, mass, eta])
            ends.append(End(point, b, branch, worker.state_at(point, branch), stored))
    return ends


def _across(skeleton: Skeleton, ours: list[End], theirs: list[End]) -> list[Seam]:
    """One side's view of the seam between two windows."""
    return [
        Seam(
            max(own.b, other.b),
            own.branch,
            False,
            tuple(sorted((own.point, other.point))),
            _mismatch(skeleton, own, other),
        )
        for own in ours
        for other in theirs
        if own.branch == other.branch
    ]


def _through_fold(worker: Worker, points: range) -> list[Seam]:
    """The seam between the branches, if the solutions nearest to the fold are among `points`."""
    skeleton, b = worker.plan.skeleton, worker.plan.layout.b
    if "fold" not in skeleton.landmarks:
        return []
    b1, _ = skeleton.landmarks["fold"]
    point = int(np.searchsorted(b, b1))
    if point not in points or len(ends := _ends(worker, point)) < 2:
        return []
    return [
        Seam(b1, other.branch, True, (point,), _mismatch(skeleton, own, other))
        for own, other in (ends, ends[::-1])
    ]


def _mismatch(skeleton: Skeleton, own: End, other: End) -> float:
    """How far `own`, continued onto the other's point, lands from it. Infinite if it cannot."""
    state = carry(skeleton, own.state, (own.b, own.branch), (other.b, other.branch))
    batch = Batch(skeleton.family, np.array([other.b]), state[None])
    scalars = np.r_[batch.epsilon, batch.mass, batch.eta]
    difference = np.abs(np.r_[state - other.state, scalars - other.stored]).max()
    if np.isnan(difference) or not skeleton.on_branch(batch.states, other.branch)[0]:
        return math.inf
    return float(difference) / skeleton.condition(other.b)
