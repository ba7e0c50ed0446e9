"""A best fit's values, with their intervals."""

import math
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.likelihood import WALL, MassModel
from darkexp_hpc.fitting.optimise import intervals
from darkexp_hpc.fitting.scales import m200
from darkexp_hpc.fitting.search import Found

STATES = ("measured", "upper limit", "lower limit", "unconstrained")
VIRIAL = ("v200", "m200", "c200")


class Estimate(NamedTuple):
    """A parameter, with its 68% interval: where the best χ² is within 1 of the least.

    `state` is "measured", "upper limit", "lower limit" or "unconstrained", as neither end of
    the interval, one, or both reach a bound. `at_bound` says that the value itself is on one.
    """

    value: float
    low: float
    high: float
    state: str
    at_bound: bool


def estimate_all(problem: MassModel, found: Found) -> dict[str, Estimate]:
    """r₋₂, v_max, the other parameters, then V200, M200 and c200."""
    near = found.costs < found.costs[0] + 1
    points, costs = found.points[near], found.costs[near]
    estimates = _estimates(problem, points, costs, len(problem.bounds))
    other = problem.in_terms_of(not problem.virial)
    points = problem.recast(points, other.virial)
    if (possible := points[:, 0] >= other.bounds[0, 0] - 1e-9)[0]:
        estimates |= _estimates(other, points[possible], costs[possible], 2)
    else:  # nowhere is this halo 200 times as dense as the universe
        nothing = Estimate(math.nan, math.nan, math.nan, STATES[-1], False)
        estimates |= {"v200": nothing, "c200": nothing}
    _pass_on_limits(estimates, problem.model.radius_name, problem.priors.physical)
    speeds = estimates["v200"]
    masses = m200(np.array(speeds[:3]), problem.priors.hubble_constant).tolist()
    estimates["m200"] = speeds._replace(value=masses[0], low=masses[1], high=masses[2])
    first = (problem.model.radius_name, "v_max")
    order = [*first, *(name for name in estimates if name not in (*first, *VIRIAL)), *VIRIAL]
    return {name: estimates[name] for name in order}


def note_on(name: str, estimate: Estimate) -> str:
    """What the data leave open, or nothing."""
    facts = {
        "measured": [],
        "upper limit": ["only limited from above"],
        "lower limit": ["only limited from below"],
        "unconstrained": ["unconstrained"],
    }[estimate.state] + ["at its bound"] * estimate.at_bound
    return f"{name} is {' and '.join(facts)}" if facts else ""


def _estimates(problem: MassModel, points: Array, costs: Array, count: int) -> dict[str, Estimate]:
    """Those of the first `count` parameters, from points within 1 of the first and best."""
    points = np.clip(points, *problem.bounds.T)
    ends = intervals(problem, points, costs, count)
    walled = _set_by_walls(problem, ends, costs[0])
    best, estimates = points[0], {}
    for k, name in enumerate(problem.parameters.names[:count]):
        values = problem.parameters.values(np.vstack([best, ends[k]]))[:, k]
        open_ends = (ends[k, :, k] == problem.bounds[k]) | walled[k]
        if name == "inverse_size":
            with np.errstate(divide="ignore"):
                name, values, open_ends = "size", 1 / values[[0, 2, 1]], open_ends[::-1]
        value, low, high = values.tolist()
        at_bound = bool(best[k] in problem.bounds[k])
        estimates[name] = Estimate(value, low, high, STATES[open_ends @ [1, 2]], at_bound)
    return estimates


def _set_by_walls(problem: MassModel, ends: Array, least: float) -> np.ndarray:
    """Which ends of the intervals are set by a bound on the other pair of scales."""
    walls = np.zeros(ends.shape[:2]) + sum((WALL * x[..., 0]) ** 2 for x in problem.trespass(ends))
    return (walls > 0) & (problem.cost(ends) - walls < least + 0.8)


def _pass_on_limits(estimates: dict[str, Estimate], radius: str, physical: bool) -> None:
    """Where the bounds cut off one pair of scales, they cut off the other pair as well."""

    def ends(name: str) -> int:
        return STATES.index(estimates[name].state)  # a bit for each open end

    low, high = 1, 2
    if physical:
        dense, dilute = bool(ends("c200") & high), bool(ends("c200") & low)
        opened = {radius: ends("v200") | low * dense | high * dilute, "v_max": ends("v200")}
    else:
        # A core's c200 is set by its central density, however far the halo may reach.
        dilute = bool(ends(radius) & high) and estimates["c200"].low < 1
        opened = {"v200": ends(radius) | ends("v_max"), "c200": low * dilute}
    for name, bits in opened.items():
        estimates[name] = estimates[name]._replace(state=STATES[ends(name) | bits])
