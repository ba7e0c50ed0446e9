"""A stretch of a family's curve: solved states, and the polynomial through them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.grid import barycentric


def chebyshev_points(low: float, high: float, count: int = 16) -> Array:
    """Increasing points strictly inside an interval. With an even count none is at its middle."""
    return (low + high) / 2 + (high - low) / 2 * np.polynomial.chebyshev.chebpts1(count)


@dataclass(frozen=True, eq=False)
class Arc:
    """The `states` at increasing `places` along the curve."""

    places: Array
    states: Array

    def __call__(self, places: Array) -> Array:
        """The polynomial through all states."""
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
        values, degree = self.states[:, column], len(self.places) - 1
        return np.polynomial.Chebyshev.fit(self.places, values - values[0], degree) + values[0]

    @cached_property
    def error(self) -> float:
        """How far off the polynomial may be: its last two coefficients, on Chebyshev points."""
        chebyshev, count = np.polynomial.chebyshev, len(self.places)
        last = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)[:, -2:]
        return float(np.abs(last.T @ (self.states - self.states[0])).max() * 2 / count)

    def peak(self, column: int, near: float) -> Array:
        """The state at which one column is stationary, found from a place `near` that."""
        slope = self.series(column).deriv()
        curvature = slope.deriv()
        for _ in range(6):
            near -= slope(near) / curvature(near)
        return self(np.array([near]))[0]
