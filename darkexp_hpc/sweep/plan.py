"""What is left to do, and which rank does it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.store.layout import Layout
from darkexp_hpc.sweep.seams import Joint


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


def work_in(layout: Layout, solutions: np.ndarray) -> np.ndarray:
    """How long each block takes, in any unit. A measure is taken to outweigh the solver."""
    if layout.measure:
        return solutions
    costs = [layout.family_of(curve).velocities.cost for curve in range(layout.curve_count)]
    return solutions * np.repeat(costs, layout.blocks_per_curve)
