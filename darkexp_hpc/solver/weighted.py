"""The integrals of an anisotropic model, whose kernel depends on the radius.

    k(u, s) = √(s − u) H(x(u)² (s − u) / L₀²)
    ν(u) = ∫ᵤ¹ k F ds        G(s) = ∫₀ˢ k x² x′ du

Each is the other's transpose, so one matrix serves both, and its row for u depends on x(u)
alone. For many nearby states the rows are interpolated in log x, which leaves matrix products.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.grid import Grid, Powers, lagrange_weights, log_slope, split
from darkexp_hpc.solver.kernel import kernel

PANELS = 10
MARGIN = 0.02
"""In log x: room for the states to move, as they do in Newton's method."""
MOST_SHIFTS = 18
"""States that would need more are taken in two halves. It bounds the memory."""


class _Panel(NamedTuple):
    """Some rows of the rule, from the first column that is not zero."""

    rows: slice
    columns: slice
    log_gaps: Array
    """log(s − u) at the nodes, and then at the near points."""
    weights: Array


class Rule:
    """Quadrature over τ = t_s − t_u, on the grid padded at both ends.

    At large x the kernel changes from τ^½ to τ^(½ − β) well inside one step. So a smooth window
    splits the integral. The far part is a trapezoid sum over the nodes. The near part has its
    own points, which crowd towards τ = 0, and to which the integrand is interpolated.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, step, reach = grid, grid.step, grid.reach
        self.pad = pad = 4 * reach
        t_u, t_s = grid.padded_t(pad)[: reach - pad], grid.padded_t(pad + reach)[:-reach]
        self.u, self.c_u = split(t_u)
        self.s, self.c = split(t_s)
        self.u_nodes, self.s_nodes = slice(pad, -reach), slice(pad + reach, -pad)

        def window(tau: Array) -> Array:
            """From 0 at τ = 0 to 1 at 2 reach steps."""
            depth = 1.5 * math.sqrt(reach) * (1 - tau / (step * reach))
            return np.array([math.erfc(each) / 2 for each in depth])

        # τ = a log(1 + e^(w/a)) with w in steps: even at large τ, and geometric at small.
        ratio = 0.5
        w = ratio * np.arange(-5 * reach, 2 * reach)
        near = step / ratio * np.logaddexp(0, w)
        near_weights = step / (1 + np.exp(-w)) * (1 - window(near))
        below = (near / step).astype(int)
        self.interpolation = np.zeros((len(near), 4 * reach + 1))
        np.put_along_axis(
            self.interpolation,
            below[:, None] + 1 + np.arange(2 * reach),
            lagrange_weights(near / step - below + reach - 1, 2 * reach),
            axis=1,
        )

        far_weights = step * window(step * np.arange(len(t_s)))
        far_weights[0] = 0
        self.panels = []
        for rows in np.array_split(np.arange(len(t_u)), PANELS):
            lags = np.maximum(np.arange(rows[0], len(t_s)) - reach - rows[:, None], 0)
            tau = np.hstack([step * np.maximum(lags, 1), np.tile(near, (len(rows), 1))])
            gaps = split(t_u[rows, None] + tau)[0] * self.c_u[rows, None] * -np.expm1(-tau)
            weights = np.hstack([far_weights[lags], np.tile(near_weights, (len(rows), 1))])
            own = slice(rows[0], rows[-1] + 1)
            self.panels.append(_Panel(own, slice(rows[0], None), np.log(gaps), weights * gaps**0.5))

    def padded_radius(self, x: Array) -> Array:
        """x at every u. It goes as √u (a + b√u) inward, and 1/x is linear in c outward."""
        grid = self.grid
        u, c = self.u[: self.pad], self.c_u[self.u_nodes.stop :]
        first, partner = (x[:, [k]] / math.sqrt(grid.s[k]) for k in (0, grid.partner))
        inner = np.sqrt(u) * (first + (partner - first) * grid.partner_share(u))
        last, before = 1 / x[:, -1:], 1 / x[:, -2:-1]
        outer = 1 / (last + (before - last) * (c - grid.c[-1]) / (grid.c[-2] - grid.c[-1]))
        return np.hstack([inner, x, outer])

    def volume_element(self, padded_x: Array) -> Array:
        """x² dx/dt at every u. The first also stands for all that lie farther in."""
        element = padded_x * padded_x * padded_x * log_slope(padded_x, self.grid)
        element[:, 0] /= -math.expm1(-1.5 * self.grid.step)
        return element

    def energy_element(self, f: Array, powers: Powers) -> Array:
        """f ds/dt at every s. The last also stands for all that lie farther out."""
        grid, nodes = self.grid, self.s_nodes
        inner = f[:, :1] * (self.s[: nodes.start] / grid.s[0]) ** powers.inner
        outer = f[:, -1:] * (self.c[nodes.stop :] / grid.c[-1]) ** powers.outer
        outer[:, -1] /= -math.expm1(-(1 + powers.outer) * grid.step)
        return np.hstack([inner, f, outer]) * (self.s * self.c)


@cache
def rule_on(grid: Grid) -> Rule:
    return Rule(grid)


class Expansion:
    """The matrix at a few Chebyshev shifts of log(x / L₀), for all states within `radius`."""

    def __init__(self, rule: Rule, beta: float, centre: Array, radius: float) -> None:
        self.rule, self._centre, self._radius = rule, centre, radius
        self._shifts = radius * np.polynomial.chebyshev.chebpts1(shifts_needed(rule, radius))
        near, band = rule.interpolation.shape
        self._matrices = []
        for panel in rule.panels:
            height, width = panel.weights.shape
            matrices = np.empty((len(self._shifts), height, width - near))
            for matrix, shift in zip(matrices, self._shifts, strict=True):
                values = kernel(beta, panel.log_gaps + 2 * (centre[panel.rows, None] + shift))
                values *= panel.weights
                matrix[:] = values[:, :-near]
                strides = (sum(matrix.strides), matrix.itemsize)
                diagonals = np.ndarray((height, band), float, matrix, 0, strides)
                diagonals += values[:, -near:] @ rule.interpolation
            self._matrices.append(matrices.reshape(-1, width - near))

    def covers(self, log_x: Array) -> bool:
        return not (np.abs(log_x - self._centre) > self._radius).any()

    def shares(self, log_x: Array) -> Array:
        """Each shift's Lagrange weight, shape (states, shifts, u)."""
        spacings = self._shifts[:, None] - self._shifts
        np.fill_diagonal(spacings, 1)
        gaps = (log_x - self._centre)[:, None, :] - self._shifts[:, None]
        gaps[gaps == 0] = 1e-200
        gaps *= spacings.prod(axis=1)[:, None]
        shares = np.reciprocal(gaps, out=gaps)
        shares /= shares.sum(axis=1, keepdims=True)
        return shares

    def from_centre(self, shares: Array, volume_element: Array) -> Array:
        """∫₀ˢ k x² dx at the nodes."""
        result = np.zeros((len(shares), len(self.rule.s)))
        for (rows, columns, *_), matrix in zip(self.rule.panels, self._matrices, strict=True):
            sources = shares[:, :, rows] * volume_element[:, None, rows]
            result[:, columns] += sources.reshape(len(shares), -1) @ matrix
        return result[:, self.rule.s_nodes]

    def to_edge(self, shares: Array, energy_element: Array) -> Array:
        """∫ᵤ¹ k f ds at the nodes."""
        result = np.empty((len(shares), len(self.rule.u)))
        for (rows, columns, *_), matrix in zip(self.rule.panels, self._matrices, strict=True):
            shifted = (energy_element[:, columns] @ matrix.T).reshape(*shares.shape[:2], -1)
            result[:, rows] = np.einsum("bku,bku->bu", shifted, shares[:, :, rows])
        return result[:, self.rule.u_nodes]


def shifts_needed(rule: Rule, radius: float) -> int:
    """H is analytic within π/2 of real log x, which sets how fast the interpolation converges."""
    return math.ceil(2 * rule.grid.reach / math.asinh(math.pi / 2 / radius)) if radius else 1


class WeightedIntegrals:
    """G, F and ν from x. It keeps its last expansion, for states that come near it again."""

    def __init__(self, grid: Grid, beta: float, L0: float, F_powers: Powers) -> None:
        self._rule, self._beta, self._L0, self._F_powers = rule_on(grid), beta, L0, F_powers
        self._last: Expansion | None = None

    def __call__(self, x: Array, dmde: Array) -> tuple[Array, Array, Array]:
        rule, padded = self._rule, self._rule.padded_radius(x)
        volume = rule.volume_element(padded)
        G, F, nu = np.empty((3, *x.shape))
        for rows, expansion, shares in self._groups(padded):
            G[rows] = expansion.from_centre(shares, volume[rows])
            F[rows] = dmde[rows] / G[rows]
            nu[rows] = expansion.to_edge(shares, rule.energy_element(F[rows], self._F_powers))
        return G, F, nu

    def to_edge(self, x: Array, *integrands: tuple[Array, Powers]) -> Array:
        """∫ᵤ¹ k f ds for each f, shape (integrands, states, nodes)."""
        results = np.empty((len(integrands), *x.shape))
        for rows, expansion, shares in self._groups(self._rule.padded_radius(x)):
            for result, (f, powers) in zip(results, integrands, strict=True):
                result[rows] = expansion.to_edge(shares, self._rule.energy_element(f[rows], powers))
        return results

    def _groups(self, padded_x: Array) -> Iterator[tuple[slice, Expansion, Array]]:
        """Runs of states that lie close enough to share an expansion, each with its shares."""
        log_x = np.log(padded_x / self._L0)
        log_x[~np.isfinite(log_x).all(axis=1)] = np.nan  # a hopeless state must not widen a range
        runs = [slice(0, len(log_x))] if len(log_x) else []
        while runs:
            rows = runs.pop()
            if expansion := self._expansion_for(log_x[rows]):
                yield rows, expansion, expansion.shares(log_x[rows])
            else:
                middle = (rows.start + rows.stop) // 2
                runs += [slice(middle, rows.stop), slice(rows.start, middle)]

    def _expansion_for(self, log_x: Array) -> Expansion | None:
        if self._last and self._last.covers(log_x):
            return self._last
        low, high = np.nan_to_num([np.fmin.reduce(log_x), np.fmax.reduce(log_x)])
        if len(log_x) == 1:
            return Expansion(self._rule, self._beta, low, 0)
        radius = (high - low).max() / 2 + MARGIN
        if shifts_needed(self._rule, radius) > MOST_SHIFTS:
            return None
        self._last = None  # free it first
        self._last = Expansion(self._rule, self._beta, (low + high) / 2, radius)
        return self._last
