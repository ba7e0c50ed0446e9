"""A family's curve in outline: where solutions exist, and a first guess for each.

A point of the curve is named by its place, a coordinate in which the states are smooth. It is
log b for the extended family. For the cored family it is ±√(1 − b₁/b), positive on branch 1,
which runs straight through the fold.
"""

import math
from abc import ABC, abstractmethod
from functools import cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError, NoSolutionError
from darkexp_hpc.solver.arc import ANCHORS, Arc, chebyshev_points
from darkexp_hpc.solver.equations import equations_on
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Cored, Family, V
from darkexp_hpc.solver.newton import ROUNDING, converge

COARSE_GOAL = 2e-6
FOLD_HALF_WIDTH = 0.021
"""In ε. This close to the fold b barely fixes a state, so the skeleton is exact there."""


class Skeleton(ABC):
    """Coarse states along the whole curve, traced from one seed."""

    outline: Arc
    edges: Array
    """Places that cut the curve into stretches short enough to share a Jacobian."""
    landmarks: dict[str, tuple[float, Array]]
    """The b and the state of each special point."""

    def __init__(self, family: Family) -> None:
        self.family = family

    @abstractmethod
    def place(self, b: Array, branch: int) -> Array:
        """The place of each b, which must exist on this branch."""

    @abstractmethod
    def inverse_b(self, places: Array) -> Array:
        """1/b at each place."""

    @abstractmethod
    def exists(self, b: Array, branch: int) -> np.ndarray:
        """Whether each b has a solution on this branch."""

    @abstractmethod
    def require(self, b: float, branch: int) -> None:
        """Raise, saying where solutions exist, unless this one does."""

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

    def _seed(self) -> Array:
        guess = self.family.first_guess(self.family.coarse_grid)
        return self._solved(guess, EPSILON, coarse=True)

    def _solved(self, guess: Array, free: int, coarse: bool = False) -> Array:
        family = self.family
        # Every place is measured from the fold, so the exact states go on until they stall.
        grid, goal = (family.coarse_grid, COARSE_GOAL) if coarse else (family.grid, ROUNDING / 4)
        states = converge(equations_on(family, grid), np.atleast_2d(guess), free, goal)
        if np.isnan(states).any():
            raise ConvergenceError(f"the skeleton of the {family.name} family did not converge")
        return states.reshape(guess.shape)

    def _trace(self, seed: Array, held: int, end: float, step: float) -> list[Array]:
        """Coarse states after the seed, until the scalar in column `held` reaches `end`.

        Each step is sized so that extrapolation misses the next state by a set amount.
        """
        equations = equations_on(self.family, self.family.coarse_grid)
        free = INVERSE_B + EPSILON - held
        states, longest = [seed], step
        step = math.copysign(step / 4, end - seed[held])
        while (here := states[-1][held]) != end:
            target = end if abs(end - here) < 1.3 * abs(step) else here + step
            last = np.array(states[-3:])
            guess = Arc(last[:, held], last)(np.array([target])) if len(last) > 1 else last
            guess[:, held] = target
            state = converge(equations, guess, free, COARSE_GOAL, patience=14)[0]
            miss = np.abs(state - guess).max()
            if miss < 0.5:
                states.append(state)
                step *= min((0.08 / max(miss, 0.01)) ** (1 / 3), longest / abs(step))
            elif abs(step := step / 2) < 1e-6 * longest:
                raise ConvergenceError(f"the {self.family.name} family could not be traced")
        return states[1:]

    def _refined(self, coarse: Array) -> Array:
        """Coarse states, interpolated to the family's own grid."""
        v = self.family.coarse_grid.interpolate(coarse[:, V], self.family.grid.t)
        return np.column_stack([v, coarse[:, [INVERSE_B, EPSILON]]])


class CoredSkeleton(Skeleton):
    """From infinite size (ε = 0, b = b₂) through the fold (b = b₁) to the polytrope (b = ∞).

    The curve is regular in ε, and the fold is simply the minimum of b(ε).
    """

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        seed = self._seed()
        larger = self._trace(seed, EPSILON, 0.0, step=0.02)
        smaller = self._trace(seed, INVERSE_B, 0.0, step=0.05)
        states = self._refined(np.array([*larger[::-1], seed, *smaller]))
        states[0] = self._solved(states[0], INVERSE_B)
        states[-1] = self._solved(states[-1], EPSILON)
        self.b2 = float(1 / states[0, INVERSE_B])
        self._by_epsilon = Arc(states[:, EPSILON], states)

        near, self.fold = self._find_fold()
        self.b1 = float(1 / self.fold[INVERSE_B])
        self._near_fold = self._placed(near)
        far = np.abs(states[:, EPSILON] - self.fold[EPSILON]) > 1.5 * FOLD_HALF_WIDTH
        self.outline = self._placed(np.vstack([states[far], near[[0, ANCHORS // 2, -1]]]))
        self.edges = self.outline.places[
            self.outline.places != self._near_fold.places[ANCHORS // 2]
        ]
        self.landmarks = {
            "fold": (self.b1, self.fold),
            "infinite": (self.b2, states[0]),
            "polytrope": (math.inf, states[-1]),
        }

    def _find_fold(self) -> tuple[Array, Array]:
        """Exact states about the fold, and the one at the fold."""
        rough = np.linspace(0, self._by_epsilon.places[-1], 2000)
        inverse_b = Arc(self._by_epsilon.places, self._by_epsilon.states[:, [INVERSE_B]])
        centre = rough[inverse_b.cubic(rough).argmax()]
        epsilon = chebyshev_points(centre - FOLD_HALF_WIDTH, centre + FOLD_HALF_WIDTH)
        near = self._solved(self.guess_at_size(epsilon), INVERSE_B)
        series = np.polynomial.Chebyshev.fit(epsilon, near[:, INVERSE_B], ANCHORS - 1)
        for _ in range(6):
            centre -= series.deriv()(centre) / series.deriv(2)(centre)
        return near, Arc(epsilon, near)(np.array([centre]))[0]

    def _placed(self, states: Array) -> Arc:
        side = np.sign(states[:, EPSILON] - self.fold[EPSILON])
        places = side * np.sqrt(1 - self.b1 * states[:, INVERSE_B])
        order = places.argsort()
        return Arc(places[order], states[order])

    def guess_at_size(self, epsilon: Array) -> Array:
        """States from which Newton's method converges at fixed ε."""
        states = self._by_epsilon.cubic(epsilon)
        states[:, EPSILON] = epsilon
        states[:, INVERSE_B] = np.maximum(states[:, INVERSE_B], 1 / self.family.b_range[1])
        return states

    def place(self, b: Array, branch: int) -> Array:
        return np.sqrt(1 - self.b1 / b) * (1 if branch == 1 else -1)

    def inverse_b(self, places: Array) -> Array:
        return (1 - places) * (1 + places) / self.b1

    def exists(self, b: Array, branch: int) -> np.ndarray:
        return (b >= self.b1) & (b <= (math.inf if branch == 1 else self.b2))

    def require(self, b: float, branch: int) -> None:
        if not self.exists(np.array(b), branch):
            raise NoSolutionError(
                f"no cored solution exists at b = {b!r} on branch {branch}: branch 1 has "
                f"b ≥ {self.b1!r}, and branch 2 has {self.b1!r} ≤ b ≤ {self.b2!r}, "
                "which is where size = inf"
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


class ExtendedSkeleton(Skeleton):
    """One branch, regular in b."""

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        seed = self._seed()
        lower, higher = (self._trace(seed, INVERSE_B, 1 / b, step=0.02) for b in family.b_range)
        states = self._refined(np.array([*lower[::-1], seed, *higher]))
        self.outline = Arc(-np.log(states[:, INVERSE_B]), states)
        self.edges = self.outline.places
        self.landmarks = {}

    def place(self, b: Array, branch: int) -> Array:
        return np.log(b)

    def inverse_b(self, places: Array) -> Array:
        return np.exp(-places)

    def exists(self, b: Array, branch: int) -> np.ndarray:
        return np.full(b.shape, branch == 1)

    def require(self, b: float, branch: int) -> None:
        if branch != 1:
            raise NoSolutionError(f"the extended family has only branch 1, not branch {branch}")

    def pin(self, states: Array, b: Array) -> Array:
        states[:, EPSILON] = 0
        return super().pin(states, b)


@cache
def skeleton_of(family: Family) -> Skeleton:
    """The family's skeleton, traced once a process."""
    return CoredSkeleton(family) if isinstance(family, Cored) else ExtendedSkeleton(family)
