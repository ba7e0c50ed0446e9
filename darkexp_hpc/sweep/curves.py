"""Tracing the curves of a sweep on all ranks, and checking each against its neighbours."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.solver.continuation import cross
from darkexp_hpc.solver.skeleton import Skeleton, skeleton_of
from darkexp_hpc.store.layout import Layout
from darkexp_hpc.sweep.seams import Seam

Landmarks = dict[str, Array]
"""A curve's `Layout.landmark_arrays`, each along its landmarks."""

FOLD_COLUMNS = ("b", "size", "mass", "eta")


class Tracer:
    """One rank's share of a round of curves."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.skeletons: dict[int, Skeleton] = {}
        self.landmarks: dict[int, Landmarks] = {}
        self.seams: list[Seam] = []

    def trace(self, curves: list[int]) -> Iterator[int]:
        """Find the landmarks of each curve that can be traced."""
        for curve in curves:
            with suppress(ConvergenceError):
                skeleton = skeleton_of(self._layout.family_of(curve))
                if (batch := skeleton.solved_landmarks()).converged.all():
                    self.skeletons[curve] = skeleton
                    names = self._layout.landmark_arrays
                    self.landmarks[curve] = {name: getattr(batch, name) for name in names}
            yield 1

    def compare(self, folds: dict[int, Array], new: set[int]) -> Iterator[int]:
        """Continue each fold traced here onto those of its neighbours, given by `FOLD_COLUMNS`.

        Of two curves that are both `new`, the later one does so.
        """
        for curve in self.skeletons:
            for other in neighbours(self._layout, curve):
                if other in folds and (other < curve or other not in new):
                    mismatch = self._mismatch(curve, other, folds[other])
                    self.seams.append(Seam(other, curve, folds[other][0], 1, False, mismatch))
                    yield 0

    def _mismatch(self, curve: int, other: int, fold: Array) -> float:
        source, target = self._layout.family_of(curve), self._layout.family_of(other)
        try:
            end = cross(self.skeletons[curve], source, target, 1 / fold[1])
        except ConvergenceError:
            return math.inf
        found = np.concatenate([getattr(end, name) for name in FOLD_COLUMNS])
        return float(np.nan_to_num(np.abs(found / fold - 1).max(), nan=math.inf))


def neighbours(layout: Layout, curve: int) -> Iterator[int]:
    """The curves one step away along each axis of a grid."""
    stride = layout.curve_count
    for index, length in zip(layout.position(curve), layout.grid_shape, strict=True):
        stride //= length
        yield from (curve + step * stride for step in (-1, 1) if 0 <= index + step < length)


def doubted(seams: list[Seam], curve_count: int) -> dict[int, Seam]:
    """The curves that cannot be trusted, each with a seam that says so.

    Sound seams join curves into patches. Where a seam between two curves fails, only a side whose
    patch is the larger one is kept.
    """
    between = [seam for seam in seams if seam.curve != seam.other]
    if all(seam.sound for seam in between):
        return {}
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = np.array([seam[:2] for seam in between if seam.sound], dtype=int).reshape(-1, 2)
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(curve_count, curve_count))
    patches = connected_components(links, directed=False)[1].tolist()
    sizes = Counter(patches)
    causes = {
        patches[side]: seam
        for seam in between
        for side, opposite in (seam[:2], seam[1::-1])
        if not seam.sound and sizes[patches[side]] <= sizes[patches[opposite]]
    }
    return {curve: causes[patch] for curve, patch in enumerate(patches) if patch in causes}
