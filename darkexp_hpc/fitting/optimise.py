"""Bounded least squares from many starts at once, and profile-likelihood intervals.

A catalogue needs some 100,000 tiny minimisations. SciPy would run them one by one, at a cost that
is all overhead, so here each step serves a whole batch.
"""

from typing import Protocol

import numpy as np

from darkexp_hpc._types import Array

DIFFERENCE_STEP = 1e-6
LONGEST_STEP = 1.5


class Problem(Protocol):
    bounds: Array

    @property
    def at_once(self) -> int:
        """For how many θ the residuals may be asked in one call, so that memory stays small."""

    def residuals(self, theta: Array) -> Array:
        """From shape (..., parameters) to shape (..., residuals)."""


def minimise(
    problem: Problem,
    starts: Array,
    held: np.ndarray | bool = False,
    tolerance: float = 1e-7,
    most: int = 100,
) -> tuple[Array, Array]:
    """Levenberg–Marquardt from each row of `starts`, but for its `held` parameters.

    Returns the minima and their sums of squares.
    """
    low, high = problem.bounds.T
    theta, identity = np.clip(starts, low, high), np.eye(len(low))
    held = np.broadcast_to(held, theta.shape)
    cost, gradient, normal = linearise(problem, theta)
    damping, rows = np.full(len(theta), 1e-4), np.arange(len(theta))
    for _ in range(most):
        here, slope = theta[rows], gradient[rows]
        free = ~(held[rows] | ((here <= low) & (slope > 0)) | ((here >= high) & (slope < 0)))
        matrix = normal[rows] * free[:, :, None] * free[:, None, :]
        matrix += identity * (matrix + 1e-6) * damping[rows, None, None] + identity * ~free[:, None]
        step = -np.linalg.solve(matrix, (slope * free)[..., None])[..., 0]
        promise = -np.sum(step * slope, axis=1)
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / LONGEST_STEP)
        trial = np.clip(here + step, low, high)
        new = linearise(problem, trial)
        gain = cost[rows] - new[0]
        better = gain > 0
        for kept, tried in zip((theta, cost, gradient, normal), (trial, *new), strict=True):
            kept[rows[better]] = tried[better]
        factor = np.where(gain > promise / 4, 0.1, np.where(better, 3, 20))
        damping[rows] = np.maximum(damping[rows] * factor, 1e-12)
        if not len(rows := rows[promise > tolerance]):
            break
    return theta, cost


def intervals(problem: Problem, known: Array, costs: Array, count: int) -> Array:
    """Where each of the first `count` parameters ends the range of costs within 1 of the least.

    The search goes outward from the farthest of the `known` points, which are all within 1, so
    the range spans separate minima. One that reaches a bound ends exactly on it. Returns the
    whole θ at each end, in shape (count, 2, parameters).
    """
    bounds, least = problem.bounds, costs.min()
    which, way = np.repeat(np.arange(count), 2), np.tile([-1, 1], count)
    held, limit = np.eye(len(bounds), dtype=bool)[which], bounds[:count].ravel()
    farthest = np.argmax(known[:, which] * way, axis=0)
    inside, level = known[farthest], np.sqrt(costs[farthest] - least)

    # The quadratic model at the best point gives the first stride, and the valley's direction.
    normal = linearise(problem, known[[costs.argmin()]])[2][0]
    covariance = np.linalg.inv(normal + np.diag(1e-12 * np.diag(normal) + 0.25))
    stride = np.sqrt(np.diag(covariance))[which] * np.maximum(1 - level, 0.2)
    valley = covariance[which] / np.diag(covariance)[which, None]
    beyond, beyond_level = np.full((2, 2 * count), np.nan)
    ends, reached_at = inside[held], inside.copy()
    rows = np.flatnonzero(ends != limit)
    for _ in range(24):
        if not len(rows):
            break
        here = inside[held]
        share = np.clip((1 - level) / (beyond_level - level), 0.1, 0.9)
        value = np.where(np.isnan(beyond), here + way * stride, here + share * (beyond - here))
        value = np.clip(value, *bounds[which].T)
        along = np.where(held, value[:, None], inside + valley * (value - here)[:, None])
        straight = np.where(held, value[:, None], inside)
        starts, fixed = np.vstack([along[rows], straight[rows]]), np.tile(held[rows], (2, 1))
        found, cost = minimise(problem, starts, fixed, tolerance=2e-3, most=15)
        pick = cost.reshape(2, -1).argmin(axis=0) * len(rows) + np.arange(len(rows))
        reached = np.sqrt(np.maximum(cost[pick] - least, 0))
        ends[rows], within = value[rows], reached < 1
        reached_at[rows] = found[pick]
        moved, passed = rows[within], rows[~within]
        gone = (value - here)[moved, None]
        valley[moved] = (found[pick][within] - inside[moved]) / np.where(gone == 0, np.inf, gone)
        inside[moved], level[moved] = found[pick][within], reached[within]
        beyond[passed], beyond_level[passed] = value[passed], reached[~within]
        stride *= 2
        narrow = (
            np.abs(beyond - inside[held])[rows]
            < 1e-3 * np.abs(ends - known[costs.argmin(), which])[rows]
        )
        rows = rows[~((np.abs(reached - 1) < 0.01) | narrow | (within & (ends == limit)[rows]))]
    return reached_at.reshape(count, 2, -1)


def linearise(problem: Problem, theta: Array) -> tuple[Array, Array, Array]:
    """The sum of squares, Jᵀr and JᵀJ at each row, by differences that stay within bounds."""
    count, high = theta.shape[1], problem.bounds[:, 1]
    if len(theta) > (rows := max(1, problem.at_once // (count + 1))):
        parts = [linearise(problem, theta[k : k + rows]) for k in range(0, len(theta), rows)]
        cost, gradient, normal = map(np.concatenate, zip(*parts, strict=True))
        return cost, gradient, normal
    steps = np.where(theta + DIFFERENCE_STEP > high, -DIFFERENCE_STEP, DIFFERENCE_STEP)
    values = problem.residuals(theta[:, None] + np.eye(count + 1, count, -1) * steps[:, None])
    here = values[:, 0]
    jacobian = (values[:, 1:] - here[:, None]) / steps[:, :, None]
    gradient = (jacobian @ here[:, :, None])[..., 0]
    return np.sum(here**2, axis=1), gradient, jacobian @ jacobian.swapaxes(1, 2)
