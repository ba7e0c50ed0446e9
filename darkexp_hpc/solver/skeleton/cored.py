"""The skeleton of a cored family.

Its place is ±√(1 − b₁/b), positive on branch 1, which runs straight through the fold.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import NoSolutionError
from darkexp_hpc.solver.arc import Arc, chebyshev_points
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family
from darkexp_hpc.solver.skeleton.base import Skeleton
from darkexp_hpc.solver.skeleton.sizes import Sizes
from darkexp_hpc.solver.skeleton.tracing import bend, exact, refined, seed_of, trace
from darkexp_hpc.solver.velocities import ISOTROPIC

FOLD_HALF_WIDTH = 0.27
"""As a share of the fold's ε. So close, b barely fixes a state, and the skeleton is exact."""

CLEAR_OF_FOLD = 1.2
"""Beyond this b / b₁ the curve is followed in 1/b, since its size may turn round."""


class CoredSkeleton(Skeleton):
    """From infinite size (ε = 0, b = b₂) through the fold (b = b₁) to the polytrope (b = ∞).

    The curve is regular in ε about the fold, which is simply the minimum of b(ε).
    """

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self._coarse = np.array(_coarse_curve(family))
        infinite, polytrope = refined(family, self._coarse[[0, -1]])
        infinite, polytrope = exact(family, infinite, INVERSE_B), exact(family, polytrope, EPSILON)
        self.b2 = float(1 / infinite[INVERSE_B])
        self.sizes = Sizes(family, self._coarse)

        near, self.fold = self._find_fold()
        self.b1 = float(1 / self.fold[INVERSE_B])
        self._near_fold = self._placed(near)
        # The stretches shrink towards both ends, where the curve is singular.
        towards_b2 = self.place(np.array([self.b2]), 2) * (1 - 0.2 ** np.arange(16, 0, -1))
        self.edges = np.r_[towards_b2, 1 - 0.25 ** np.arange(12)]
        self.landmarks = {
            "fold": (self.b1, self.fold),
            "infinite": (self.b2, infinite),
            "polytrope": (math.inf, polytrope),
        }

    @cached_property
    def outline(self) -> Arc:
        """Made on first use: without it a skeleton is half as large to keep, or to send."""
        inner, near = self._coarse[1:-1], self._near_fold.states
        far = inner[np.abs(inner[:, EPSILON] / self.fold[EPSILON] - 1) > 1.5 * FOLD_HALF_WIDTH]
        ends = [self.landmarks[name][1] for name in ("infinite", "polytrope")]
        exact_states = [*ends, *near[[0, len(near) // 2, -1]]]
        return self._placed(np.vstack([refined(self.family, far), *exact_states]))

    def _find_fold(self) -> tuple[Array, Array]:
        """Exact states about the fold, and the one at the fold."""
        regular = self.sizes.regular
        rough = np.linspace(0, regular.places[-1], 2000)
        centre = rough[Arc(regular.places, regular.states[:, [INVERSE_B]]).cubic(rough).argmax()]
        epsilon = centre * chebyshev_points(1 - FOLD_HALF_WIDTH, 1 + FOLD_HALF_WIDTH)
        near = Arc(epsilon, exact(self.family, self.sizes.guess(epsilon), INVERSE_B))
        return near.states, near.peak(INVERSE_B, centre)

    def _placed(self, states: Array) -> Arc:
        side = np.sign(states[:, EPSILON] - self.fold[EPSILON])
        places = side * np.sqrt(1 - self.b1 * states[:, INVERSE_B])
        order = places.argsort()
        return Arc(places[order], states[order])

    def place(self, b: Array, branch: int) -> Array:
        return np.sqrt(np.maximum(1 - self.b1 / b, 0)) * (1 if branch == 1 else -1)

    def inverse_b(self, places: Array) -> Array:
        return (1 - places) * (1 + places) / self.b1

    def exists(self, b: Array, branch: int, slack: float = 0.0) -> np.ndarray:
        highest = math.inf if branch == 1 else self.b2
        return (b >= self.b1 * (1 - slack)) & (b <= highest * (1 + slack))

    def require(self, b: float, branch: int) -> None:
        if not self.exists(np.array(b), branch):
            raise NoSolutionError(
                f"no cored solution{self.family.velocities.label} exists at b = {b!r} on branch "
                f"{branch}: branch 1 has b ≥ {self.b1!r}, and branch 2 has "
                f"{self.b1!r} ≤ b ≤ {self.b2!r}, which is where size = inf"
            )

    def guess(self, places: Array) -> Array:
        states = super().guess(places)
        near = (places >= self._near_fold.places[0]) & (places <= self._near_fold.places[-1])
        states[near] = self._near_fold(places[near])
        return states

    def pin(self, states: Array, b: Array) -> Array:
        # Within rounding of b₂ a prediction of ε may fall on either side of zero.
        states[:, EPSILON] = np.maximum(np.abs(states[:, EPSILON]), 1e-17)
        states[(b == self.b2) & self.on_branch(states, 2)] = self.landmarks["infinite"][1]
        return super().pin(states, b)

    def on_branch(self, states: Array, branch: int) -> np.ndarray:
        beyond = (states[:, EPSILON] - self.fold[EPSILON]) * (1 if branch == 1 else -1)
        return beyond > -1e-12

    def condition(self, b: float) -> float:
        return 1 / math.sqrt(max(1 - self.b1 / b, 1e-16))


def _coarse_curve(family: Family) -> list[Array]:
    """Coarse states in order, from infinite size to the polytrope."""
    isotropic = replace(family, velocities=ISOTROPIC)
    shared = seed_of(isotropic, INVERSE_B)
    seed = bend(isotropic, shared, family, shared[EPSILON])
    larger = trace(family, seed, EPSILON, 0.0, step=0.02)

    def clear_of_fold(states: list[Array]) -> bool:
        return CLEAR_OF_FOLD * states[-1][INVERSE_B] < max(s[INVERSE_B] for s in larger + states)

    smaller = trace(family, seed, EPSILON, 1.0, step=0.02, until=clear_of_fold)
    return larger[::-1] + smaller[1:] + trace(family, smaller[-1], INVERSE_B, 0.0, step=0.05)[1:]
