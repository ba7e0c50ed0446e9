"""Solutions of a cored curve at a given size.

Over most of the curve ε = 1/size is a regular parameter. At the compact end of a radial curve it
levels off, and may turn round. There the size is found by solving at fixed b.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev

from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.solver.arc import ANCHORS, Arc, chebyshev_points
from darkexp_hpc.solver.equations import Equations
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family
from darkexp_hpc.solver.newton import converge
from darkexp_hpc.solver.skeleton.tracing import exact

LEVEL = 0.08
"""Where ε grows more slowly than this, as 1/b falls, it no longer fixes a state well."""

AGREEMENT = 1e-14
"""Between the ε asked for and the one found."""


class Sizes:
    """Built from the skeleton's states, in order from infinite size to the polytrope."""

    def __init__(self, family: Family, states: Array) -> None:
        self._family, self._least_inverse_b = family, 1 / family.b_range[1]
        growth, fall = np.diff(states[:, EPSILON]), -np.diff(states[:, INVERSE_B])
        count = 1 + int(np.argmin(np.append(growth > LEVEL * fall, False)))
        self.regular = Arc(states[:count, EPSILON], states[:count])
        """The states by ε, as far as that is a good parameter."""
        self._levels_off = count < len(states)
        end = states[min(count - 2, len(states) - 4) :][::-1]
        self._end = Arc(end[:, INVERSE_B], end)

    def guess(self, epsilon: Array) -> Array:
        """States from which Newton's method converges at fixed ε."""
        states = self.regular.cubic(epsilon)
        states[:, EPSILON] = epsilon
        states[:, INVERSE_B] = np.maximum(states[:, INVERSE_B], self._least_inverse_b)
        return states

    def solve(self, epsilon: float) -> Array | None:
        """The state of smallest b that has this ε, or None if no finite b in range has it."""
        near_end = epsilon > 0.999 * self.regular.places[-1]
        if near_end and epsilon > self.most_compact[EPSILON] * (1 + AGREEMENT):
            return None
        if near_end and self._levels_off:
            return self._solve_by_b(epsilon)
        equations = Equations(self._family, self._family.grid)
        return converge(equations, self.guess(np.array([epsilon])), INVERSE_B)[0]

    @cached_property
    def most_compact(self) -> Array:
        """The state of largest ε among those with a finite b in range."""
        inverse_b = self._least_inverse_b
        if self._levels_off:
            turns = _real_roots(self._series.deriv(), inverse_b, self._end.places[-1])
            inverse_b = max([inverse_b, *turns], key=self._series)
        return self._at(np.array([inverse_b]))[0]

    @cached_property
    def _exact_end(self) -> Arc:
        inverse_b = chebyshev_points(0, self._end.places[-1])
        return Arc(inverse_b, self._at(inverse_b))

    @cached_property
    def _series(self) -> Chebyshev:
        """ε against 1/b."""
        arc = self._exact_end
        return Chebyshev.fit(arc.places, arc.states[:, EPSILON], ANCHORS - 1)

    def _solve_by_b(self, epsilon: float) -> Array:
        """Invert the series, and shift it by what it misses there, until the two agree."""
        state, turn = self.most_compact, self.most_compact[INVERSE_B]
        equations = Equations(self._family, self._family.grid)
        for _ in range(30):
            if abs(state[EPSILON] / epsilon - 1) <= AGREEMENT:
                return state
            miss = state - self._exact_end(state[[INVERSE_B]])
            shifted = self._series + (miss[0, EPSILON] - epsilon)
            roots = _real_roots(shifted, turn, self._end.places[-1])
            guess = self._exact_end(np.array([max(roots, default=turn)])) + miss
            guess[:, INVERSE_B] = max(roots, default=turn)
            state = converge(equations, guess, EPSILON)[0]
            if np.isnan(state).any():
                break
        raise ConvergenceError(
            f"size = {1 / epsilon!r} is too near the smallest of {self._family.label}; give b"
        )

    def _at(self, inverse_b: Array) -> Array:
        states = self._end.cubic(inverse_b)
        states[:, INVERSE_B] = inverse_b
        return exact(self._family, states, EPSILON)


def _real_roots(series: Chebyshev, low: float, high: float) -> list[float]:
    roots = series.roots().astype(complex)
    return [root.real for root in roots if not root.imag and low <= root.real <= high]
