"""Abel integrals as matrices on the grid.

    from_centre:  L_α[f](s) = ∫₀ˢ f(u) (s − u)^α du
    to_edge:      R_α[f](u) = ∫ᵤ¹ f(s) (s − u)^α ds

Since s − u = s (1 − u)(1 − e^−τ) with τ = t_s − t_u, each is a convolution in t between two
diagonal factors. The rule is the trapezoid sum with the generalised Euler–Maclaurin correction
at τ = 0. It is local, so tiny values keep their relative accuracy, which an FFT would lose.
"""

import math
from functools import cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.grid import Grid, Powers, split

TAIL = 40.0
"""How far in t an integrand is continued beyond the grid, by its `Powers`."""

PANEL_ROWS = 64


class Operator:
    """L_α (`direction` 1) or R_α (`direction` −1), applied to each row of an array.

    The matrix is triangular but for a band, so it is held in panels that leave out its zeros.
    For α = 0 the triangle is a running sum, and the panels hold only the band.
    """

    def __init__(self, grid: Grid, alpha: float, powers: Powers, direction: int) -> None:
        count, pad = len(grid), round(TAIL / grid.step)
        s, c = split(grid.padded_t(pad))
        near, far = (s, c) if direction > 0 else (c, s)
        before, after = near * far ** (1 + alpha), near[pad:-pad, None] ** alpha
        lags = direction * np.arange(count + pad - 1, -count - pad, -1)
        weights = _weights(lags, alpha, grid.step, grid.reach)

        def matrix(weights: Array, columns: slice) -> Array:
            toeplitz = np.lib.stride_tricks.sliding_window_view(weights, len(s))[::-1]
            return after * toeplitz[:, columns] * before[columns]

        # What lies beyond the grid is a combination of the values at three nodes.
        below, above = slice(None, pad), slice(-pad, None)
        share = grid.partner_share(s[below])
        inner = np.array([1 - share, share])
        inner *= (s[below] / grid.s[[0, grid.partner], None]) ** powers.inner
        outer = (c[above] / grid.c[-1]) ** powers.outer
        self._tail_nodes = [0, grid.partner, -1]
        self._tails = np.vstack([inner @ matrix(weights, below).T, matrix(weights, above) @ outer])

        self._order = slice(None, None, direction)
        self._summand = grid.step * before[pad:-pad] if alpha == 0 else None
        if alpha == 0:
            weights = weights - grid.step * (lags >= 0)
        square = matrix(weights, slice(pad, -pad))
        self._panels = []
        for start in range(0, count, PANEL_ROWS):
            rows = slice(start, start + PANEL_ROWS)
            used = np.flatnonzero(square[rows].any(axis=0))
            columns = slice(used[0], used[-1] + 1)
            self._panels.append((rows, columns, square[rows, columns].T.copy()))

    def __call__(self, f: Array) -> Array:
        result = np.empty_like(f)
        for rows, columns, panel in self._panels:
            np.matmul(f[..., columns], panel, out=result[..., rows])
        result += f[..., self._tail_nodes] @ self._tails
        if self._summand is not None:
            terms = (f * self._summand)[..., self._order]
            result += np.cumsum(terms, axis=-1, out=terms)[..., self._order]
        return result


@cache
def from_centre(grid: Grid, alpha: float, powers: Powers) -> Operator:
    """L_α for integrands with the given end powers."""
    return Operator(grid, alpha, powers, direction=1)


@cache
def to_edge(grid: Grid, alpha: float, powers: Powers) -> Operator:
    """R_α for integrands with the given end powers."""
    return Operator(grid, alpha, powers, direction=-1)


def _weights(lags: np.ndarray, alpha: float, step: float, reach: int) -> Array:
    """The convolution's weight at each lag, in nodes."""
    weights = np.zeros(len(lags))
    weights[lags > 0] = lags[lags > 0] ** float(alpha)
    close = np.abs(lags) <= reach
    weights[close] += _corrections(alpha, reach)[lags[close] + reach]
    off = lags != 0
    tau = step * lags[off]
    weights[off] *= (-np.expm1(-tau) / tau) ** alpha
    return step ** (1 + alpha) * weights


def _corrections(alpha: float, reach: int) -> Array:
    """The γ_k, |k| ≤ reach, with Σ γ_k k^j = −ζ(−α − j) for j = 0 … 2 reach."""
    from scipy.special import zeta

    moments = -zeta(-alpha - np.arange(2.0 * reach + 1))
    return np.array([math.fsum(row * moments) for row in _lagrange_coefficients(reach)])


@cache
def _lagrange_coefficients(reach: int) -> Array:
    """Monomial coefficients of each Lagrange polynomial on −reach … reach, from exact integers."""
    nodes = range(-reach, reach + 1)
    rows = []
    for k in nodes:
        numerator, denominator = [1], 1
        for j in nodes:
            if j != k:
                numerator = [
                    a - j * b for a, b in zip([0, *numerator], [*numerator, 0], strict=True)
                ]
                denominator *= k - j
        rows.append([a / denominator for a in numerator])
    return np.array(rows)
