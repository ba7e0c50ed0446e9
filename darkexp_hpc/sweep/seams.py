"""Seams: wherever two windows, two branches or two curves meet, one continues onto the other."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import carry
from darkexp_hpc.solver.skeleton import Skeleton
from darkexp_hpc.store.layout import Layout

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
    return {name: [row[name] for row in rows] for name in layout.seam_columns}


def from_table(table: dict[str, np.ndarray], layout: Layout) -> list[Seam]:
    """The inverse of `to_table`."""
    curve, other = np.zeros((2, len(table["b"])), dtype=int)
    for dim, axis in layout.axes.items():
        own, beside = table[dim], table[f"other_{dim}"]
        curve = curve * len(axis) + np.searchsorted(axis, own)
        other = other * len(axis) + np.searchsorted(axis, np.where(np.isnan(beside), own, beside))
    columns = (curve, other, *(table[name] for name in Seam._fields[2:]))
    return [Seam(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
