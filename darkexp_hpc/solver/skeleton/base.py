"""What every skeleton offers.

A point of a curve is named by its place, a coordinate in which the states are smooth.
"""

from abc import ABC, abstractmethod

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.arc import Arc
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.families import INVERSE_B, Family


class Skeleton(ABC):
    """Coarse states along the whole curve, traced from one seed."""

    edges: Array
    """Places that cut the curve into stretches, each about as long as one arc can follow."""
    landmarks: dict[str, tuple[float, Array]]
    """The b and the state of each special point."""

    def __init__(self, family: Family) -> None:
        self.family = family

    @property
    @abstractmethod
    def outline(self) -> Arc:
        """The traced states, by place, on the family's own grid."""

    @abstractmethod
    def place(self, b: Array, branch: int) -> Array:
        """The place of each b, which must exist on this branch."""

    @abstractmethod
    def inverse_b(self, places: Array) -> Array:
        """1/b at each place."""

    @abstractmethod
    def exists(self, b: Array, branch: int, slack: float = 0.0) -> np.ndarray:
        """Whether each b has a solution on this branch, or misses one by at most this share."""

    @abstractmethod
    def require(self, b: float, branch: int) -> None:
        """Raise, saying where solutions exist, unless this one does."""

    def solved_landmarks(self) -> Batch:
        """The landmarks, in order."""
        return Batch(self.family, *map(np.array, zip(*self.landmarks.values(), strict=True)))

    def existence(self, b: Array) -> np.ndarray:
        """`exists` on every branch, with shape (branch, b)."""
        return np.array([self.exists(b, branch) for branch in self.family.branches])

    def guess(self, places: Array) -> Array:
        """States from which Newton's method converges at fixed b."""
        return self.outline.cubic(places)

    def pin(self, states: Array, b: Array) -> Array:
        """Set predicted states to exactly their b, in place."""
        states[:, INVERSE_B] = 1 / b
        return states

    def on_branch(self, states: Array, branch: int) -> np.ndarray:
        """Whether each state lies on this branch."""
        return np.ones(len(states), dtype=bool)

    def condition(self, b: float) -> float:
        """By how much a fixed b amplifies rounding errors in a state."""
        return 1.0
