"""Solutions of a cored curve at a given size.

Over most of the curve ε = 1/size is a regular parameter. At the compact end of a radial curve it
levels off, and may turn round. There the size is found by solving at fixed b.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev

from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.solver.arc import Arc, chebyshev_points
from darkexp_hpc.solver.equations import TOLERANCE, Equations
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family
from darkexp_hpc.solver.newton import converge
from darkexp_hpc.solver.skeleton.tracing import exact, refined, rough

LEVEL = 0.12
"""Where ε grows more slowly than this as 1/b falls, the curve may be about to turn."""

TURN_HALF_WIDTH = 0.012
"""In 1/b. So close to the turn, ε barely fixes a state, and exact states are interpolated."""


class Sizes:
    """Built from coarse states, in order from infinite size to the polytrope."""

    def __init__(self, family: Family, coarse: Array) -> None:
        self._family, self._least_inverse_b = family, 1 / family.b_range[1]
        growth, fall = np.diff(coarse[:, EPSILON]), -np.diff(coarse[:, INVERSE_B])
        level = np.flatnonzero(growth < LEVEL * fall)
        # The turn may lie within the last step that was steep on the whole.
        count = level[0] if len(level) else len(coarse)
        self.regular = Arc(coarse[:count, EPSILON], coarse[:count])
        """The coarse states by ε, as far as that is a good parameter."""
        shares = np.r_[0.2 ** np.arange(18, 0, -1), 0.5, 1 - 0.25 ** np.arange(1, 5)]
        self.edges = self.regular.places[-1] * shares
        """Values of ε that cut the regular part into stretches, as `Skeleton.edges` do."""
        self._levels_off = count < len(coarse)
        end = coarse[min(count - 2, len(coarse) - 4) :][::-1]
        self._end = Arc(end[:, INVERSE_B], end)

    def guess(self, epsilon: Array) -> Array:
        """States from which Newton's method converges at fixed ε, where that is regular."""
        states = refined(self._family, self.regular.cubic(epsilon))
        states[:, EPSILON] = epsilon
        states[:, INVERSE_B] = np.maximum(states[:, INVERSE_B], self._least_inverse_b)
        return states

    def solve(self, epsilon: float) -> Array | None:
        """The state of smallest b that has this ε, or None if no finite b in range has it."""
        near_end = epsilon > 0.999 * self.regular.places[-1]
        if near_end and self._levels_off:
            arc, top = self._rough_end, self._rough_turn
            inverse_b = _last_positive(arc.series(EPSILON) - epsilon, top, arc.places[-1])
            if inverse_b < top + 0.7 * TURN_HALF_WIDTH:
                return None if self._is_too_large(epsilon) else self._solve_near_turn(epsilon)
            guess = refined(self._family, arc(np.array([inverse_b])))
        elif near_end and self._is_too_large(epsilon):
            return None
        else:
            guess = self.guess(np.array([epsilon]))
        guess[:, EPSILON] = epsilon
        return self.correct(guess)[0]

    def correct(self, guesses: Array) -> Array:
        """Converge nearby guesses at fixed ε. A row that fails comes back as NaN."""
        states = converge(Equations(self._family, self._family.grid), guesses, INVERSE_B)
        if self._levels_off and (turned := states[:, INVERSE_B] < self._rough_turn).any():
            raise self._unresolved(float(states[turned, EPSILON][0]))
        states[:, INVERSE_B] = np.maximum(states[:, INVERSE_B], self._least_inverse_b)
        return states

    @cached_property
    def most_compact(self) -> Array:
        """The state of largest ε among those with a finite b in range."""
        if self._levels_off:
            return self._solved_near_turn(self._near_turn.series(EPSILON).deriv(), 0)
        guess = refined(self._family, self._end.states[:1])
        guess[:, INVERSE_B] = self._least_inverse_b
        return exact(self._family, guess, EPSILON)[0]

    def _is_too_large(self, epsilon: float) -> bool:
        return epsilon > self.most_compact[EPSILON] * (1 + 1e-14)

    @cached_property
    def _rough_end(self) -> Arc:
        inverse_b = chebyshev_points(0, self._end.places[-1])
        return Arc(inverse_b, rough(self._family, self._end.cubic(inverse_b), EPSILON))

    @cached_property
    def _rough_turn(self) -> float:
        inverse_b = np.linspace(0, self._end.places[-1], 500)
        return inverse_b[self._rough_end.series(EPSILON)(inverse_b).argmax()]

    @cached_property
    def _near_turn(self) -> Arc:
        low, high = self._rough_turn - TURN_HALF_WIDTH, self._rough_turn + TURN_HALF_WIDTH
        inverse_b = chebyshev_points(max(low, 0), high)
        guesses = refined(self._family, self._rough_end(inverse_b))
        return Arc(inverse_b, exact(self._family, guesses, EPSILON))

    def _solve_near_turn(self, epsilon: float) -> Array:
        excess = self._near_turn.series(EPSILON) - epsilon
        state = self._solved_near_turn(excess, self.most_compact[INVERSE_B])
        if abs(state[EPSILON] / epsilon - 1) > TOLERANCE:
            raise self._unresolved(epsilon)
        return state

    def _unresolved(self, epsilon: float) -> ConvergenceError:
        return ConvergenceError(
            f"size = {1 / epsilon!r} is too near the smallest of {self._family.label}; give b"
        )

    def _solved_near_turn(self, f: Chebyshev, lowest: float) -> Array:
        """The state at the 1/b where f turns negative."""
        lowest = max(lowest, self._rough_turn - TURN_HALF_WIDTH, self._least_inverse_b)
        inverse_b = _last_positive(f, lowest, self._near_turn.places[-1])
        guess = self._near_turn(np.array([inverse_b]))
        guess[:, INVERSE_B] = inverse_b
        return exact(self._family, guess, EPSILON)[0]


def _last_positive(f: Chebyshev, low: float, high: float) -> float:
    """Where f turns negative for good, or `low` if it is nowhere positive."""
    for _ in range(9):  # each round gains two digits
        points = np.linspace(low, high, 101)
        last = max(np.flatnonzero(f(points[:-1]) > 0), default=0)
        low, high = points[last : last + 2]
    return low
