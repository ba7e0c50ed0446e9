"""The integrals of an anisotropic model, whose kernel depends on the radius.

    k(u, s) = √(s − u) H(x(u)² (s − u) / L₀²)
    ν(u) = ∫ᵤ¹ k F ds        G(s) = ∫₀ˢ k x² x′ du

Each is the other's transpose, so one matrix serves both, and its row for u depends on x(u)
alone. For many nearby states the rows are interpolated in log x, which leaves matrix products.
"""

import math
from collections.abc import Iterator

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.grid import Grid, Powers
from darkexp_hpc.solver.kernel import kernel
from darkexp_hpc.solver.rule import Panel, Rule, rule_on

MARGIN = 0.02
"""In log x: room for the states to move, as they do in Newton's method."""

WIDEST = 1.6
"""In log x. States that spread farther are taken in two halves, which bounds the memory."""


class _Strip:
    """A panel's matrix at a few Chebyshev shifts of log(x / L₀), which span a range of it."""

    def __init__(self, rule: Rule, panel: Panel, beta: float, low: Array, high: Array) -> None:
        self.rows, self.columns = panel.rows, panel.columns
        low, high = low[self.rows], high[self.rows]
        self.centre, self.radius = (low + high) / 2, (high - low).max() / 2
        count = 1
        if self.radius:
            # H is analytic within π/2 of real log x, and hardly varies at all where z is small.
            log_z = (2 * (self.centre + self.radius) + np.log(rule.c_u[self.rows])).max()
            precision = 2 * rule.grid.reach + min(log_z + 2, 0)
            count = max(1, math.ceil(precision / math.asinh(math.pi / 2 / self.radius)))
        self._shifts = self.radius * np.polynomial.chebyshev.chebpts1(count)
        (near, band), (height, width) = rule.interpolation.shape, panel.weights.shape
        matrices = np.empty((count, height, width - near))
        for matrix, shift in zip(matrices, self._shifts, strict=True):
            values = kernel(beta, panel.log_gaps + 2 * (self.centre[:, None] + shift))
            values *= panel.weights
            matrix[:] = values[:, :-near]
            strides = (sum(matrix.strides), matrix.itemsize)
            diagonals = np.ndarray((height, band), float, matrix, 0, strides)
            diagonals += values[:, -near:] @ rule.interpolation
        self.matrix = matrices.reshape(-1, width - near)
        spacings = self._shifts[:, None] - self._shifts
        np.fill_diagonal(spacings, 1)
        self._scales = 1 / spacings.prod(axis=1, keepdims=True)

    def covers(self, log_x: Array) -> bool:
        return not (np.abs(log_x[:, self.rows] - self.centre) > self.radius).any()

    def shares(self, log_x: Array) -> Array:
        """Each shift's Lagrange weight, shape (states, shifts, rows)."""
        gaps = (log_x[:, self.rows] - self.centre)[:, None, :] - self._shifts[:, None]
        gaps[gaps == 0] = 1e-200
        shares = np.divide(self._scales, gaps, out=gaps)
        shares /= shares.sum(axis=1, keepdims=True)
        return shares


class _Operator:
    """The two integrals, for states that one set of strips covers."""

    def __init__(self, rule: Rule, strips: list[_Strip], log_x: Array) -> None:
        self._rule, self._parts = rule, [(strip, strip.shares(log_x)) for strip in strips]

    def from_centre(self, volume_element: Array) -> Array:
        """∫₀ˢ k x² dx at the nodes."""
        result = np.zeros((len(volume_element), len(self._rule.s)))
        for strip, shares in self._parts:
            sources = shares * volume_element[:, None, strip.rows]
            result[:, strip.columns] += sources.reshape(len(shares), -1) @ strip.matrix
        return result[:, self._rule.s_nodes]

    def to_edge(self, f: Array, powers: Powers) -> Array:
        """∫ᵤ¹ k f ds at the nodes."""
        element = self._rule.energy_element(f, powers)
        result = np.empty((len(f), len(self._rule.u)))
        for strip, shares in self._parts:
            shifted = (element[:, strip.columns] @ strip.matrix.T).reshape(shares.shape)
            result[:, strip.rows] = np.einsum("bku,bku->bu", shifted, shares)
        return result[:, self._rule.u_nodes]


class WeightedIntegrals:
    """G, F and ν from x. It keeps its last strips, for states that come near them again."""

    def __init__(self, grid: Grid, beta: float, L0: float, F_powers: Powers) -> None:
        self._rule, self._beta, self._L0, self._F_powers = rule_on(grid), beta, L0, F_powers
        self._kept: dict[int, _Strip] = {}

    def __call__(self, x: Array, dmde: Array) -> tuple[Array, Array, Array]:
        padded = self._rule.padded_radius(x)
        volume = self._rule.volume_element(padded)
        G, F, nu = np.empty((3, *x.shape))
        for rows, operator in self._operators(padded):
            G[rows] = operator.from_centre(volume[rows])
            F[rows] = dmde[rows] / G[rows]
            nu[rows] = operator.to_edge(F[rows], self._F_powers)
        return G, F, nu

    def to_edge(self, x: Array, *integrands: tuple[Array, Powers]) -> Array:
        """∫ᵤ¹ k f ds for each f, shape (integrands, states, nodes)."""
        results = np.empty((len(integrands), *x.shape))
        for rows, operator in self._operators(self._rule.padded_radius(x)):
            for result, (f, powers) in zip(results, integrands, strict=True):
                result[rows] = operator.to_edge(f[rows], powers)
        return results

    def _operators(self, padded_x: Array) -> Iterator[tuple[slice, _Operator]]:
        """Runs of states that lie close enough to share their strips."""
        log_x = np.log(padded_x / self._L0)
        log_x[~np.isfinite(log_x).all(axis=1)] = np.nan  # a hopeless state must not widen a range
        runs = [slice(0, len(log_x))] if len(log_x) else []
        while runs:
            rows = runs.pop()
            low, high = np.nan_to_num([np.fmin.reduce(log_x[rows]), np.fmax.reduce(log_x[rows])])
            if (high - low).max() <= WIDEST:
                yield rows, _Operator(self._rule, self._strips(log_x[rows], low, high), log_x[rows])
            else:
                middle = (rows.start + rows.stop) // 2
                runs += [slice(middle, rows.stop), slice(rows.start, middle)]

    def _strips(self, log_x: Array, low: Array, high: Array) -> list[_Strip]:
        """A lone state that no kept strip covers gets its own exact one, which is cheaper."""
        strips = []
        for index, panel in enumerate(self._rule.panels):
            strip = self._kept.get(index)
            if strip is None or not strip.covers(log_x):
                margin = MARGIN if len(log_x) > 1 else 0
                strip = _Strip(self._rule, panel, self._beta, low - margin, high + margin)
                if margin:
                    self._kept[index] = strip
            strips.append(strip)
        return strips
