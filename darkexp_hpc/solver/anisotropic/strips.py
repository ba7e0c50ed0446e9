"""One panel of the operator's matrix, as a short sum of matrices that serves many states.

The row for u depends on the state only through y = x(u)² (1 − u) / L₀², the largest z in it. So
it is a sum of fixed rows, each times a share that depends on y.
"""

import math
from functools import cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.anisotropic.kernel import kernel, series_ratios
from darkexp_hpc.solver.anisotropic.rule import Panel

MOST_TERMS = 8


class Series:
    """Where every z is small: the power series of H, whose matrices serve every β∞ and L₀."""

    def __init__(self, panel: Panel, beta: float, terms: int) -> None:
        self.matrices = _powers(panel)[:terms]
        self._ratios = series_ratios(beta, terms)

    @staticmethod
    def terms_for(panel: Panel, log_y: float) -> int | None:
        """How many terms reach rounding error, or None if too many."""
        precision = panel.precision + 4
        return math.ceil(precision / -log_y) if log_y < -precision / MOST_TERMS else None

    def shares(self, log_y: Array) -> Array:
        """Shape (terms, states, rows)."""
        shares, y = np.ones((len(self.matrices), *log_y.shape)), np.exp(log_y)
        for n, ratio in enumerate(self._ratios):
            np.multiply(shares[n], ratio * y, out=shares[n + 1])
        return shares


class Interpolant:
    """Elsewhere: the matrix at a few Chebyshev shifts of log y, which span a range of it."""

    def __init__(self, panel: Panel, beta: float, low: Array, high: Array) -> None:
        self._centre, self._radius = (low + high) / 2, (high - low).max() / 2
        count = 1
        if self._radius:
            # H is analytic within π of real log z, and hardly varies at all where z is small.
            precision = panel.precision + min(self._centre.max() + self._radius + 2, 0)
            count = max(1, math.ceil(precision / math.asinh(math.pi / self._radius)))
        self._shifts = self._radius * np.polynomial.chebyshev.chebpts1(count)
        self.matrices = np.empty((count, *panel.shape))
        for matrix, shift in zip(self.matrices, self._shifts, strict=True):
            matrix[:] = panel.matrix(kernel(beta, panel.log_gaps + (self._centre + shift)[:, None]))
        spacings = self._shifts[:, None] - self._shifts
        np.fill_diagonal(spacings, 1)
        self._scales = 1 / spacings.prod(axis=1)[:, None, None]

    def covers(self, low: Array, high: Array) -> bool:
        return bool(np.maximum(high - self._centre, self._centre - low).max() <= self._radius)

    def shares(self, log_y: Array) -> Array:
        """Each shift's Lagrange weight, shape (shifts, states, rows)."""
        gaps = log_y - self._centre - self._shifts[:, None, None]
        gaps[gaps == 0] = 1e-200
        shares = np.divide(self._scales, gaps, out=gaps)
        shares *= 1 / shares.sum(axis=0)
        return shares


Strip = Series | Interpolant


@cache
def _powers(panel: Panel) -> Array:
    return np.array([panel.matrix(np.exp(n * panel.log_gaps)) for n in range(MOST_TERMS)])
