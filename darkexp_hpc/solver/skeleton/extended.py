"""The skeleton of the extended family, whose place is log b."""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import NoSolutionError
from darkexp_hpc.solver.arc import Arc
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family
from darkexp_hpc.solver.skeleton.base import Skeleton
from darkexp_hpc.solver.skeleton.tracing import refined, seed_of, trace


class ExtendedSkeleton(Skeleton):
    """One branch, regular in b."""

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        seed = seed_of(family, EPSILON)
        lower, higher = (trace(family, seed, INVERSE_B, 1 / b, step=0.02) for b in family.b_range)
        states = refined(family, np.array(lower[::-1] + higher[1:]))
        self._outline = Arc(-np.log(states[:, INVERSE_B]), states)
        # The stretches shrink towards small b, where the inner profile sharpens.
        low, high = np.log(family.b_range)
        self.edges = low + (high - low) * np.r_[0, 0.5 ** np.arange(7, 3, -1), np.arange(1, 9) / 8]
        self.landmarks = {}

    @property
    def outline(self) -> Arc:
        return self._outline

    def place(self, b: Array, branch: int) -> Array:
        return np.log(b)

    def inverse_b(self, places: Array) -> Array:
        return np.exp(-places)

    def exists(self, b: Array, branch: int, slack: float = 0.0) -> np.ndarray:
        return np.full(b.shape, branch == 1)

    def require(self, b: float, branch: int) -> None:
        if branch != 1:
            raise NoSolutionError(f"the extended family has only branch 1, not branch {branch}")

    def pin(self, states: Array, b: Array) -> Array:
        states[:, EPSILON] = 0
        return super().pin(states, b)
