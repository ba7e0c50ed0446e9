"""The global minimum of χ²: a scan over the whole family, then a descent from each hollow."""

from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.likelihood import MassModel, signed_root
from darkexp_hpc.fitting.optimise import minimise
from darkexp_hpc.fitting.parameters import PRIOR_RANGE

RADII, SHAPES, DESCENTS = 93, 17, 8

UPSILON_SHIFTS = (-0.15, 0.15, -0.4, 0.5)
"""Where else the scan tries a fitted Υ, as shares of half its range."""

GEOMETRY_SHIFTS = (-2.5, 2.5)
"""And a fitted distance and inclination, in widths of their priors."""

MOST_SCANNED = 500
"""A longer curve is searched in this many bins, so that time and memory stay small."""


class Found(NamedTuple):
    """Points θ and their costs: first the local minima, best first, then others that were tried."""

    points: Array
    costs: Array
    minima: int


def search(problem: MassModel) -> Found:
    if len(problem.curve.radius) <= MOST_SCANNED:
        return _search(problem)
    coarse = _search(problem.binned(MOST_SCANNED))
    _, distinct = np.unique(coarse.costs[: coarse.minima].round(1), return_index=True)
    minima = [minimise(problem, coarse.points[[k]]) for k in distinct[:3]]
    theta, least = map(np.concatenate, zip(*minima, strict=True))
    return Found(theta[least.argsort()], np.sort(least), len(least))


def _search(problem: MassModel) -> Found:
    from scipy.ndimage import minimum_filter

    plain = problem.in_terms_of(virial=False)
    scans = [_scan(plain, nuisance) for nuisance in _nuisances(plain)]
    theta, cost = map(np.array, zip(*scans, strict=True))
    hollows = cost == minimum_filter(cost, size=(1, 3, 3), mode="nearest")
    starts = theta[hollows][cost[hollows].argsort()[: DESCENTS * len(scans)]]
    # A narrow valley can slip between the scan's radii, so each shape's best point starts one too.
    floors = np.take_along_axis(theta, cost.argmin(axis=2)[..., None, None], axis=2)
    # And a minimum far out in the priors may leave no hollow where the scans hold them fixed.
    spread = theta[1:, ::8, 8::12]
    starts = np.vstack([each.reshape(-1, theta.shape[-1]) for each in (starts, floors, spread)])
    starts = plain.recast(starts, problem.virial)
    minima, least = minimise(problem, starts)
    if problem.virial and problem.priors.v_max_limit:
        minima = _within_limit(problem, minima, problem.priors.v_max_limit)
        least = problem.cost(minima)
    order, near = least.argsort(), cost < least.min() + 1
    tried = np.clip(plain.recast(theta[near], problem.virial), *problem.bounds.T)
    return Found(np.vstack([minima[order], tried]), np.r_[least[order], cost[near]], len(order))


def _within_limit(problem: MassModel, theta: Array, limit: float) -> Array:
    """The points, moved back as far as the wall at the largest v_max has yielded."""

    def excess(points: Array) -> Array:
        return np.log(problem.scales(points)[1] / limit)

    for _ in range(5):
        # V200 gives way first, and c200 only once that is at its bound.
        at_floor = theta[:, 1] <= problem.bounds[1, 0]
        way = np.eye(theta.shape[1])[np.where(at_floor, 0, 1)]
        slope = (excess(theta + 1e-6 * way) - excess(theta)) / 1e-6
        step = np.maximum(excess(theta), 0) / np.where(slope == 0, np.inf, slope)
        theta = np.clip(theta - way * step, *problem.bounds.T)
    return theta


def _nuisances(problem: MassModel) -> Array:
    """The values of the parameters with priors at which to scan, a row each."""
    parameters = problem.parameters
    stars = np.arange(len(parameters.centres)) < parameters.stars
    shifts: list[Array] = [np.zeros(len(stars))]
    shifts += [stars * shift * PRIOR_RANGE for shift in UPSILON_SHIFTS if stars.any()]
    shifts += [~stars * shift for shift in GEOMETRY_SHIFTS if not stars.all()]
    rows = parameters.centres + np.array(shifts) * parameters.widths
    return np.clip(rows, *problem.bounds[parameters.of_halo :].T)


def _scan(problem: MassModel, nuisance: Array) -> tuple[Array, Array]:
    """θ and the cost on a grid of shape and r₋₂, each with its best v_max."""
    curve, (low, high) = problem.curve, problem.bounds.T
    theta = np.zeros((SHAPES if problem.model.shape_name else 1, RADII, len(low)))
    theta[..., 0] = np.linspace(low[0], high[0], RADII)
    theta[..., problem.parameters.of_halo :] = nuisance
    if problem.model.shape_name:
        theta[..., 2] = problem.model.shapes(SHAPES)[:, None]
    slowest, fastest = np.exp(low[1]), np.exp(high[1])
    if problem.priors.physical:
        allowed = problem.physical_v_max(np.exp(theta[..., :1]), theta)
        slowest, fastest = np.clip(allowed, slowest, fastest)

    # V² is linear in v_max², which gives a start for Gauss–Newton steps on V itself.
    profile = problem.halo_speed(theta, curve.radius) ** 2
    baryons, tilt = sum(problem.baryons2(theta[0, 0]).values()), problem.tilt(theta[0, 0])
    velocity, error = curve.velocity / tilt, curve.error / tilt
    total, square = velocity, np.zeros((*theta.shape[:2], 1))
    for _ in range(5):
        scale = 2 * np.maximum(np.abs(total), 0.1 * error) * error
        miss = (velocity - total) / error + (total * np.abs(total) - baryons) / scale
        lever = profile / scale
        weight = np.sum(lever**2, -1, keepdims=True) + 1e-300
        square = np.clip(np.sum(lever * miss, -1, keepdims=True) / weight, slowest**2, fastest**2)
        total = signed_root(square * profile + baryons)
    theta[..., 1] = np.clip(np.log(square[..., 0]) / 2, low[1], high[1])
    return theta, problem.cost(theta, np.sqrt(square * profile))
