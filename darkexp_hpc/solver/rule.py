"""A quadrature rule for ∫ √(s − u) H f ds that holds however sharply H turns near s = u."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.grid import Grid, Powers, lagrange_weights, log_slope, split

PANELS = 10


class Panel(NamedTuple):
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
            self.panels.append(Panel(own, slice(rows[0], None), np.log(gaps), weights * gaps**0.5))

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
