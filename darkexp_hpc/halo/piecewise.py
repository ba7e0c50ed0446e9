"""Fast evaluation of smooth functions, by one polynomial on each of many small cells."""

from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array


def cell_points(count: int) -> Array:
    """Chebyshev points from 0 to 1, ends included: the best places for a cell's values."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


class Place(NamedTuple):
    """Where some points lie among the cells."""

    cell: np.ndarray
    offset: Array
    """From the start of the cell."""
    beyond: Array | None
    """How far below (negative) or above all cells; None if no point is."""


class Cells:
    """Adjoining intervals of similar width. Column k of `points` crosses the k-th, end to end."""

    def __init__(self, points: Array) -> None:
        self.starts, self._last = points[0].copy(), points[-1, -1]
        self.offsets = points - self.starts
        self._ends = np.append(self.starts[1:], np.inf)
        # A bin of this width meets at most two cells.
        self._bin = 0.99 * self.offsets[-1].min()
        self._cell_of_bin = self._ends.searchsorted(
            np.arange(self.starts[0], self._last + self._bin, self._bin)
        )

    def locate(self, points: Array) -> Place:
        """For points anywhere from −inf to inf."""
        first = self.starts[0]
        inside = np.minimum(np.maximum(points, first), self._last)
        cell = _at(self._cell_of_bin, ((inside - first) / self._bin).astype(np.intp))
        cell += inside > _at(self._ends, cell)
        beyond = points - inside
        return Place(cell, inside - _at(self.starts, cell), beyond if beyond.any() else None)


class Piecewise(NamedTuple):
    """Polynomials, highest power first, continued beyond the cells as exponentials."""

    coefficients: Array
    rates: tuple[float, float]
    """d log f / d point, below and above the cells."""

    @classmethod
    def through(
        cls, cells: Cells, values: Array, rates: tuple[float, float] = (0, 0)
    ) -> "Piecewise":
        """From the values at the cells' points."""
        if not values.any():
            return cls(values[:1], (0, 0))
        at, terms = cells.offsets, values.copy()
        for k in range(1, len(at)):  # Newton's divided differences
            terms[k:] = (terms[k:] - terms[k - 1 : -1]) / (at[k:] - at[:-k])
        for k in range(len(at) - 2, 0, -1):  # and his form, multiplied out
            terms[k:-1] -= at[k] * terms[k + 1 :]
        return cls(terms[::-1], rates)

    def derivative(self) -> "Piecewise":
        powers = np.arange(len(self.coefficients))[:0:-1, None]
        return Piecewise(powers * self.coefficients[:-1], self.rates)

    def __call__(self, place: Place) -> Array:
        result = _at(self.coefficients[0], place.cell)
        for coefficient in self.coefficients[1:]:
            result *= place.offset
            result += _at(coefficient, place.cell)
        if place.beyond is not None:
            for rate, chosen in zip(self.rates, (place.beyond < 0, place.beyond > 0), strict=True):
                if rate:
                    with np.errstate(over="ignore"):
                        result[chosen] *= np.exp(rate * place.beyond[chosen])
        return result


def _at(values: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return values.take(indices, mode="wrap")  # the quickest mode; no index is out of range
