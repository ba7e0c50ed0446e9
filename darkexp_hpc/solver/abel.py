"""Abel integrals on the grid.

    from_centre:  L_α[f](s) = ∫₀ˢ f(u) (s − u)^α du
    to_edge:      R_α[f](u) = ∫ᵤ¹ f(s) (s − u)^α ds

Since s − u = s (1 − u)(1 − e^−τ) with τ = t_s − t_u, each is a convolution in t with the kernel
(1 − e^−τ)^α, between two diagonal factors.
"""

import math
from functools import cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.grid import Grid, Powers, split
from darkexp_hpc.solver.quadrature import quadrature_weights

TAIL = 40.0
"""How far in t an integrand is continued beyond the grid, by its `Powers`."""

PANEL = 5.0
TERMS = 7
"""Beyond τ = PANEL, this many terms of the kernel's series in e^−τ reach rounding error."""


class Operator:
    """L_α (`direction` 1) or R_α (`direction` −1), applied to each row of an array.

    The nodes are cut into panels. A panel feels itself and its neighbours through a small
    matrix, and those farther upstream through a few moments, one for each term of the kernel's
    series. That is a third of the work of the full triangle.
    """

    def __init__(self, grid: Grid, alpha: float, powers: Powers, direction: int) -> None:
        step, reach = grid.step, grid.reach
        self._width = width = 8 * math.ceil(max(PANEL / step, reach) / 8)
        self._panels = panels = -(-len(grid) // width)
        pad = round(TAIL / step)
        s, c = split(grid.padded_t(pad))
        near, far = (s, c) if direction > 0 else (c, s)
        before, after = near * far ** (1 + alpha), near**alpha

        # Indices into the padded nodes, of shape (panel, node).
        starts, inside = pad + width * np.arange(panels)[:, None], np.arange(width)
        upstream = width if alpha else reach  # a flat kernel is its own series
        self._lead, trail = (upstream, reach)[::direction]
        nearby = np.arange(-self._lead, width + trail)
        weights = quadrature_weights(direction * (inside - nearby[:, None]), alpha, step, reach)
        own_after = after[starts + inside][:, None, :]

        terms = np.arange(TERMS if alpha else 1)
        series = np.cumprod(np.r_[step, (terms[:-1] - alpha) / terms[1:]])
        decay = np.exp(-step * terms) ** inside[::direction, None]
        gaps = direction * (np.arange(panels) - np.arange(panels)[:, None])
        felt = gaps > (1 if alpha else 0)
        if not alpha:
            weights -= step * (direction * (nearby - (width - 1) / 2) < -width / 2)[:, None]
        self._near = before[starts + nearby][:, :, None] * weights * own_after
        self._to_moments = before[starts + inside][:, :, None] * decay[::-1]
        lags = (width * (gaps - 1) + 1) * felt
        self._carry = np.exp(-step * terms[:, None, None] * lags) * felt

        tails = _tails(grid, alpha, powers, direction, before)
        tails = np.pad(tails, ((0, 0), (0, panels * width - len(grid))))
        far_field = np.broadcast_to((series * decay).T, (panels, len(terms), width))
        self._tail_nodes = [0, grid.partner, -1]
        self._far = np.hstack([far_field, tails.reshape(3, panels, -1).swapaxes(0, 1)]) * own_after

    def __call__(self, f: Array) -> Array:
        rows, nodes = f.shape
        width, panels, lead = self._width, self._panels, self._lead
        span, terms = self._near.shape[1], len(self._carry)
        padded = np.zeros((rows, (panels - 1) * width + span))
        padded[:, lead : lead + nodes] = f
        size = padded.itemsize
        nearby = np.ndarray((panels, rows, span), float, padded, 0, (width * size, *padded.strides))
        moments = nearby[:, :, lead : lead + width] @ self._to_moments
        sources = np.empty((panels, rows, terms + 3))
        sources[:, :, :terms] = (np.ascontiguousarray(moments.T) @ self._carry).T
        sources[:, :, terms:] = f[:, self._tail_nodes]
        result, far = np.empty((rows, panels, width)), np.empty((rows, panels, width))
        np.matmul(nearby, self._near, out=result.swapaxes(0, 1))
        np.matmul(sources, self._far, out=far.swapaxes(0, 1))
        result += far
        return result.reshape(rows, -1)[:, :nodes]


def _tails(grid: Grid, alpha: float, powers: Powers, direction: int, before: Array) -> Array:
    """The convolution of what lies beyond the grid, per unit f at each of three nodes."""
    count, pad = len(grid), round(TAIL / grid.step)
    s, c = split(grid.padded_t(pad))
    below, above = slice(None, pad), slice(-pad, None)
    share = grid.partner_share(s[below])
    continued = np.zeros((3, len(s)))
    continued[:2, below] = 1 - share, share
    continued[:2, below] *= (s[below] / grid.s[[0, grid.partner], None]) ** powers.inner
    continued[2, above] = (c[above] / grid.c[-1]) ** powers.outer
    lags = direction * np.arange(1 - count - pad, count + pad)
    weights = quadrature_weights(lags, alpha, grid.step, grid.reach)
    return np.array([np.convolve(weights, f * before, "valid") for f in continued])


@cache
def from_centre(grid: Grid, alpha: float, powers: Powers) -> Operator:
    """L_α for integrands with the given end powers."""
    return Operator(grid, alpha, powers, direction=1)


@cache
def to_edge(grid: Grid, alpha: float, powers: Powers) -> Operator:
    """R_α for integrands with the given end powers."""
    return Operator(grid, alpha, powers, direction=-1)
