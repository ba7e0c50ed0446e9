"""Nodes uniform in t = log(s / c), where c = 1 − s, and interpolation between them.

In t every power-law singularity at s = 0 or s = 1 is a smooth exponential.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.product import product

STENCIL = 32
"""Nodes in each local interpolating polynomial."""


class Powers(NamedTuple):
    """A function that goes as s**inner (1 + O(√s)) at s → 0, and as c**outer at s → 1."""

    inner: float
    outer: float


def split(t: Array) -> tuple[Array, Array]:
    """Return s and c = 1 − s at t, each to full relative precision."""
    ratio = np.exp(-np.abs(t))
    small = ratio / (1 + ratio)
    return np.where(t < 0, small, 1 - small), np.where(t < 0, 1 - small, small)


def lagrange_weights(position: Array, count: int) -> Array:
    """Weights, shape (..., count), that interpolate nodes 0 … count − 1 at `position`."""
    gaps = position[..., None] - np.arange(count)
    gaps[gaps == 0] = 1e-200  # on a node, its own weight swamps the others
    weights = np.divide(_signed_binomials(count), gaps, out=gaps)
    weights *= 1 / weights.sum(axis=-1, keepdims=True)
    return weights


def barycentric(nodes: Array, points: Array) -> Array:
    """Weights, shape (points, nodes), of the polynomial through any nodes."""
    spacings = (nodes[:, None] - nodes) / np.ptp(nodes)
    np.fill_diagonal(spacings, 1)
    gaps = points[:, None] - nodes
    gaps[gaps == 0] = 1e-200
    weights = 1 / (gaps * spacings.prod(axis=1))
    return weights / weights.sum(axis=1, keepdims=True)


@cache
def _signed_binomials(count: int) -> Array:
    return np.array([(-1.0) ** k * math.comb(count - 1, k) for k in range(count)])


@dataclass(frozen=True)
class Grid:
    """The nodes t = first, first + step, … up to last.

    `reach` is the half-width, in nodes, of the quadrature's correction at the singularity.
    """

    first: float
    last: float
    step: float
    reach: int

    def __len__(self) -> int:
        return round((self.last - self.first) / self.step) + 1

    @cached_property
    def t(self) -> Array:
        return self.padded_t(0)

    @cached_property
    def s(self) -> Array:
        return split(self.t)[0]

    @cached_property
    def c(self) -> Array:
        return split(self.t)[1]

    @cached_property
    def distinct(self) -> int:
        """How many nodes, from the first on, have values of s that a double tells apart."""
        return int(np.sum(self.step * self.c > 0.7 * np.finfo(float).eps))

    @property
    def partner(self) -> int:
        """The node that, with the first, fixes the √s term of a function at s → 0."""
        return round(2 / self.step)

    def padded_t(self, pad: int) -> Array:
        """The nodes, with `pad` more beyond each end."""
        return self.first + self.step * np.arange(-pad, len(self) + pad, dtype=float)

    def partner_share(self, s: Array) -> Array:
        """The partner's weight when a + b√s through it and the first node is evaluated at s."""
        first, partner = np.sqrt(self.s[[0, self.partner]])
        return (np.sqrt(s) - first) / (partner - first)

    def at_centre(self, values: Array) -> Array:
        """The limit at s = 0 of each row of values at the nodes."""
        first, partner = values[:, 0], values[:, self.partner]
        return first + (partner - first) * self.partner_share(np.zeros(1))

    def integrate(self, f: Array) -> Array:
        """∫₀¹ f ds along the last axis, for f s c negligible at both ends."""
        return f @ (self.step * self.s * self.c)

    def interpolate(self, values: Array, t: Array) -> Array:
        """Evaluate at any t, ±inf included, a function that has a limit at both ends.

        `values` has shape (rows, nodes) and may stop short of the last node. `t` broadcasts
        against (rows, points), which is the shape of the result.
        """
        count = values.shape[-1]
        first, partner = values[:, :1], values[:, self.partner, None]

        def below_grid(t: Array) -> Array:
            return first + (partner - first) * self.partner_share(split(t)[0])

        position = np.clip((t - self.first) / self.step, 0, count - 1)
        if t.ndim == 1 and (position == (nodes := position.astype(int))).all():
            return np.where(t < self.first, below_grid(t), values[:, nodes])
        padded = np.hstack(
            [
                below_grid(self.padded_t(STENCIL)[:STENCIL]),
                values,
                np.repeat(values[:, -1:], STENCIL, axis=1),
            ]
        )
        position += STENCIL
        start = position.astype(int) - (STENCIL // 2 - 1)
        weights = lagrange_weights(position - start, STENCIL)
        if t.ndim == 1 and len(values) > 8:  # one matrix serves all rows
            matrix = np.zeros((len(t), padded.shape[1]))
            np.put_along_axis(matrix, start[:, None] + np.arange(STENCIL), weights, axis=1)
            inside = product(padded, matrix.T)
        else:
            windows = np.lib.stride_tricks.sliding_window_view(padded, STENCIL, axis=1)
            nearby = windows[np.arange(len(values))[:, None], start]
            inside = np.einsum("...k,...k->...", nearby, weights)
        return np.where(t < self.first, below_grid(t), inside)


def log_slope(f: Array, grid: Grid) -> Array:
    """d log f / dt for rows of values one step apart, which are power laws beyond both ends."""
    count, reach = f.shape[1], grid.reach
    rises = np.log(f[:, 1:] / f[:, :-1])[:, np.clip(np.arange(-reach, count + reach), 0, count - 2)]
    slopes = np.correlate(np.append(rises, np.zeros(2 * reach - 1)), _differentiator(reach))
    return slopes[: rises.size].reshape(rises.shape)[:, :count] / grid.step


@cache
def _differentiator(reach: int) -> Array:
    """Central differences over ±reach nodes, as weights of the rises from node to node."""
    terms = [
        (-1) ** (m + 1) * math.comb(2 * reach, reach + m) / (m * math.comb(2 * reach, reach))
        for m in range(reach, 0, -1)
    ]
    weights = np.cumsum(terms)
    return np.r_[weights, weights[::-1]]
