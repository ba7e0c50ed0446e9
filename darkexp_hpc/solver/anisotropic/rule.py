"""A quadrature rule for ∫ √(s − u) H f ds that holds however sharply H turns near s = u."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.grid import Grid, Powers, barycentric, lagrange_weights, log_slope, split
from darkexp_hpc.solver.product import product

PANEL_HEIGHT = 64
TAIL_POINTS, TAIL_RATIO = 8, 0.03
"""Where 1 − s is below this share of 1 − u, k is a polynomial in s through so many points."""


class _Offsets(NamedTuple):
    """Where the rule samples τ = t_s − t_u, and with what weights."""

    far_weights: Array
    """At τ = 0, 1, 2 … steps."""
    near: Array
    near_weights: Array
    interpolation: Array
    """To the near points, from the nodes that start `reach` steps before τ = 0."""


class Panel:
    """Some rows of the rule. Its columns are the nodes near them, and a few points for the rest."""

    def __init__(self, rule: "Rule", offsets: _Offsets, rows: np.ndarray) -> None:
        step, reach = rule.grid.step, rule.grid.reach
        self.rows = slice(rows[0], rows[-1] + 1)
        self.precision = 2 * reach
        """Minus the logarithm of the error that the rule aims at."""
        self._interpolation = offsets.interpolation
        t_u, c_u = rule.t_u[rows, None], rule.c_u[rows, None]

        smooth = np.flatnonzero(rule.c < TAIL_RATIO * c_u[-1])[0]
        end = max(smooth, rows[-1] + offsets.interpolation.shape[1])
        self._nodes, self._rest = slice(rows[0], end), slice(end, None)
        points = (1 + np.polynomial.chebyshev.chebpts1(TAIL_POINTS)) / 2
        self._to_rest = barycentric(points, rule.c[end:] / rule.c[end - 1]).T
        self.shape = len(rows), end - rows[0] + TAIL_POINTS

        def gap(tau: Array) -> Array:
            return split(t_u + tau)[0] * -np.expm1(-tau)

        lags = np.maximum(np.arange(rows[0], end) - reach - rows[:, None], 0)
        tail = 1 - points * rule.c[end - 1] / c_u
        gaps = np.hstack([gap(step * np.maximum(lags, 1)), tail, gap(offsets.near)])
        near_weights = np.tile(offsets.near_weights, (len(rows), 1))
        weights = np.hstack([offsets.far_weights[lags], np.full_like(tail, step), near_weights])
        self._weights = weights * np.sqrt(gaps * c_u)
        self.log_gaps = np.log(gaps)
        """log((s − u) / (1 − u)) at the columns, and then at the near points."""

    def matrix(self, H: Array) -> Array:
        """The weights of ∫ k f ds, from H at `log_gaps`, which it overwrites."""
        H *= self._weights
        (height, width), band = self.shape, self._interpolation.shape[1]
        diagonals = np.ndarray((height, band), float, H, 0, (sum(H.strides), H.itemsize))
        diagonals += product(H[:, width:], self._interpolation)
        return H[:, :width]

    def gather(self, f: Array) -> Array:
        """From rows of values at every s to the panel's columns."""
        return np.concatenate([f[:, self._nodes], f[:, self._rest] @ self._to_rest.T], axis=1)

    def spread(self, columns: Array, total: Array) -> None:
        """The transpose of `gather`, added to `total`."""
        total[:, self._nodes] += columns[:, :-TAIL_POINTS]
        total[:, self._rest] += columns[:, -TAIL_POINTS:] @ self._to_rest


class Rule:
    """Quadrature over τ = t_s − t_u, on the grid padded at both ends."""

    def __init__(self, grid: Grid) -> None:
        self.grid, reach = grid, grid.reach
        self.pad = pad = 4 * reach
        self.t_u = grid.padded_t(pad)[: reach - pad]
        self.u, self.c_u = split(self.t_u)
        self.s, self.c = split(grid.padded_t(pad + reach)[:-reach])
        self.u_nodes, self.s_nodes = slice(pad, -reach), slice(pad + reach, -pad)
        offsets, count = _offsets(grid.step, reach, len(self.s)), len(self.u)
        pieces = np.array_split(np.arange(count), math.ceil(count / PANEL_HEIGHT))
        self.panels = [Panel(self, offsets, rows) for rows in pieces]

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


def _offsets(step: float, reach: int, count: int) -> _Offsets:
    """At large x the kernel changes from τ^½ to τ^(½ − β) well inside one step.

    So a smooth window splits the integral. The far part is a trapezoid sum over the nodes. The
    near part has its own points, which crowd towards τ = 0, and to which f is interpolated.
    """

    def window(tau: Array) -> Array:
        """From 0 at τ = 0 to 1 at 2 reach steps."""
        depth = 1.5 * math.sqrt(reach) * (1 - tau / (step * reach))
        return np.array([math.erfc(each) / 2 for each in depth])

    # τ = a log(1 + e^(w/a)) with w in steps: even at large τ, and geometric at small.
    ratio = 0.5
    w = ratio * np.arange(-5 * reach, 2 * reach)
    near = step / ratio * np.logaddexp(0, w)
    below = (near / step).astype(int)
    interpolation = np.zeros((len(near), 4 * reach + 1))
    np.put_along_axis(
        interpolation,
        below[:, None] + 1 + np.arange(2 * reach),
        lagrange_weights(near / step - below + reach - 1, 2 * reach),
        axis=1,
    )
    far_weights = step * window(step * np.arange(count))
    far_weights[0] = 0
    return _Offsets(far_weights, near, step / (1 + np.exp(-w)) * (1 - window(near)), interpolation)
