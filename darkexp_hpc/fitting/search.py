"""The global minimum of χ²: a scan over the whole family, then a descent from each hollow."""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.likelihood import MassModel, signed_root
from darkexp_hpc.fitting.models import Darkexp
from darkexp_hpc.fitting.optimise import minimise

RADII, SHAPES, DESCENTS = 93, 17, 8
UPSILON_SHIFTS = (0, -0.15, 0.15, -0.4)
"""Where the scan tries a fitted Υ, as shares of half its range."""


MOST_SCANNED = 500
"""A longer curve is searched in this many bins, so that time and memory stay small."""


def search(problem: MassModel) -> tuple[Array, Array]:
    """Local minima, best first, and then other points that were tried; with the cost of each."""
    if len(problem.curve.radius) <= MOST_SCANNED:
        return _search(problem)
    known, costs = _search(problem.binned(MOST_SCANNED))
    _, distinct = np.unique(costs.round(1), return_index=True)
    minima = [minimise(problem.residuals, known[[k]], problem.bounds) for k in distinct[:3]]
    theta, least = map(np.concatenate, zip(*minima, strict=True))
    return theta[least.argsort()], np.sort(least)


def _search(problem: MassModel) -> tuple[Array, Array]:
    from scipy.ndimage import minimum_filter

    shifts = UPSILON_SHIFTS if problem.stars else UPSILON_SHIFTS[:1]
    theta, cost = map(np.array, zip(*(_scan(problem, shift) for shift in shifts), strict=True))
    hollows = cost == minimum_filter(cost, size=(1, 3, 3), mode="nearest")
    starts = theta[hollows][cost[hollows].argsort()[: DESCENTS * len(shifts)]]
    # A narrow valley can slip between the scan's radii, so each shape's best point starts one too.
    floors = np.take_along_axis(theta, cost.argmin(axis=2)[..., None, None], axis=2)
    starts = np.vstack([starts, floors.reshape(-1, theta.shape[-1])])
    minima, least = minimise(problem.residuals, starts, problem.bounds)
    order = least.argsort()
    return np.vstack([minima[order], theta.reshape(cost.size, -1)]), np.r_[
        least[order], cost.ravel()
    ]


def _scan(problem: MassModel, shift: float) -> tuple[Array, Array]:
    """θ and the cost on a grid of shape and r₋₂, each with its best v_max."""
    curve, (low, high) = problem.curve, problem.bounds.T
    shapes = problem.model.shapes(SHAPES) if isinstance(problem.model, Darkexp) else None
    theta = np.empty((1 if shapes is None else SHAPES, RADII, len(low)))
    theta[:] = (low + high + shift * (high - low)) / 2
    theta[..., 0], theta[..., 1] = np.linspace(low[0], high[0], RADII), 0
    if shapes is not None:
        theta[..., 2] = shapes[:, None]

    # V² is linear in v_max², which gives a start for Gauss–Newton steps on V itself.
    profile = problem.halo_speed(theta, curve.radius) ** 2
    baryons = sum(problem.baryons2(theta[0, 0]).values())
    total, square = curve.velocity, np.zeros((*theta.shape[:2], 1))
    for _ in range(5):
        scale = 2 * np.maximum(np.abs(total), 0.1 * curve.error) * curve.error
        miss = (curve.velocity - total) / curve.error + (total * np.abs(total) - baryons) / scale
        lever = profile / scale
        square = np.sum(lever * miss, -1, keepdims=True) / (
            np.sum(lever**2, -1, keepdims=True) + 1e-300
        )
        square = np.clip(square, np.exp(2 * low[1]), np.exp(2 * high[1]))
        total = signed_root(square * profile + baryons)
    theta[..., 1] = np.clip(np.log(square[..., 0]) / 2, low[1], high[1])
    return theta, np.sum(problem.residuals(theta, np.sqrt(square * profile)) ** 2, axis=-1)
