"""A stretch of a family's curve: solved states, and the polynomial through them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.grid import barycentric

ANCHORS = 16
"""States in an arc that is to predict to rounding error. Even, so that none is at its middle."""


def chebyshev_points(low: float, high: float) -> Array:
    """`ANCHORS` increasing points strictly inside an interval."""
    return (low + high) / 2 + (high - low) / 2 * np.polynomial.chebyshev.chebpts1(ANCHORS)


@dataclass(frozen=True, eq=False)
class Arc:
    """The `states` at increasing `places` along the curve."""

    places: Array
    states: Array

    def __call__(self, places: Array) -> Array:
        """The polynomial through all states, by the barycentric formula."""
        middle = self.states[len(self.states) // 2]  # summing differences rounds less
        return middle + barycentric(self.places, places) @ (self.states - middle)

    def cubic(self, places: Array) -> Array:
        """The cubic through the four nearest states, for places that are not Chebyshev points."""
        starts = np.clip(np.searchsorted(self.places, places) - 2, 0, len(self.places) - 4)
        result = np.empty((len(places), self.states.shape[1]))
        for start in set(starts):
            near, chosen = slice(start, start + 4), starts == start
            result[chosen] = Arc(self.places[near], self.states[near])(places[chosen])
        return result

    def series(self, column: int) -> np.polynomial.Chebyshev:
        """The polynomial through one column of the states, which can be differentiated."""
        values = self.states[:, column]
        return np.polynomial.Chebyshev.fit(self.places, values - values[0], ANCHORS - 1) + values[0]

    @cached_property
    def error(self) -> float:
        """How far off the polynomial may be: its last two coefficients, on Chebyshev points."""
        chebyshev = np.polynomial.chebyshev
        last = chebyshev.chebvander(chebyshev.chebpts1(ANCHORS), ANCHORS - 1)[:, -2:]
        return float(np.abs(last.T @ (self.states - self.states[0])).max() * 2 / ANCHORS)
