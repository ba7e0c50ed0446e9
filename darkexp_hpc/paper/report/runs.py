"""The runs of the paper's method that several tables and figures draw on, each made once."""

from functools import cache
from itertools import islice

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.paper.method.iteration import SUCCESS, iterated_map, minimise
from darkexp_hpc.paper.method.problem import Profiles, flat_start
from darkexp_hpc.paper.method.strategy import follow, near_fold

SLOW_MAP_N = 160


@cache
def map_at_2(N: int) -> tuple[list[float], Profiles]:
    """The residuals of the map at b = 2, on into the plateau of rounding, and its last iterate."""
    residuals = []
    for profiles in islice(iterated_map(flat_start(2.0, N)), 141):
        residuals.append(profiles.residual)
    return residuals, profiles


@cache
def minimised_at_2() -> list[Profiles]:
    """Levenberg–Marquardt at b = 2 from ξ_F = 1."""
    return minimise(flat_start(2.0))


def slow_map(start_b: float, b: float) -> tuple[Array, Array]:
    """The map's iteration numbers and residuals at b near the fold, from a solution at `start_b`.

    The map needs some 10⁵ iterations there. Once they barely move, many are taken at once, as one
    implicit step of the flow d log ξ_F / dn = log(A / ξ_F ξ_G).
    """
    here = follow(near_fold().regridded(SLOW_MAP_N, 0.0), start_b).moved(b=b)
    counts, residuals = [0.0], [here.residual]
    while SUCCESS / 10 < residuals[-1] < 2e-7 and counts[-1] < 3e6:
        stride = min(1 + counts[-1] // 4, 4000)
        jacobian = (1 + 1 / stride) * np.eye(SLOW_MAP_N) + here.sensitivity()
        y = np.linalg.solve(jacobian, -np.log1p(here.residuals[1:]))
        here = here.moved(here.mapped if stride == 1 else here.xi_F * np.exp(np.r_[0, y]))
        counts.append(counts[-1] + stride)
        residuals.append(here.residual)
    return np.array(counts), np.array(residuals)
