"""The paper's strategy for a solution of either kind."""

import math
from functools import cache

import numpy as np

from darkexp_hpc.errors import ConvergenceError, InputError
from darkexp_hpc.paper.method.iteration import SUCCESS, minimise, run_map
from darkexp_hpc.paper.method.problem import Profiles, flat_start

NEAR_FOLD = 1.6314932
"""The smallest b that the paper solved."""

SECOND_KIND_START = 1.8
LARGEST_B = 500.0
N_RANGE = (16, 2000)
NEWTON_LIKE = 1e-10
"""Levenberg–Marquardt's first λ when the start is already close."""


def solve_by_paper(
    b: float, branch: int = 1, N: int = 400, h: float | None = None, damping: float = 1.0
) -> tuple[Profiles, int]:
    """The solution at b, and the iterations of the map that it took.

    The first kind comes from the map, which Levenberg–Marquardt then finishes. The second is
    unstable under the map, and is reached from the fold. By default h is 0 for the first kind,
    and follows the size for the second.
    """
    _check(b, N, h, damping)
    count = 0
    try:
        if branch == 1:
            profiles, count = run_map(flat_start(b, N, h or 0.0), damping)
        else:
            profiles = follow(second_kind_search()[-1], b, adapt_h=True)
            profiles = profiles.regridded(N, profiles.transforms.h if h is None else h)
        profiles = min(minimise(profiles, NEWTON_LIKE), key=lambda each: each.residual)
        if profiles.residual >= SUCCESS:
            raise ConvergenceError(f"its residual stalls at {profiles.residual:.1e}")
    except ConvergenceError as error:
        raise ConvergenceError(
            f"the paper's method failed at b = {b!r} on branch {branch}: {error}. "
            "Try a larger N, another h or damping, or the fast method"
        ) from None
    return profiles, count


@cache
def near_fold() -> Profiles:
    """The first kind at the paper's smallest b, without the map's 644,496 iterations."""
    return follow(run_map(flat_start(2.0))[0], NEAR_FOLD)


@cache
def second_kind_search() -> list[Profiles]:
    """Levenberg–Marquardt at b = 1.8 from the profile near the fold, as the paper ran it."""
    return minimise(near_fold().moved(b=SECOND_KIND_START))


def follow(profiles: Profiles, b: float, adapt_h: bool = False) -> Profiles:
    """Continue a solution to b, each run starting from the last. Steps shrink on failure."""
    step = 0.05
    while profiles.b != b:
        gap = b - profiles.b
        target = b if abs(gap) <= step else profiles.b + math.copysign(step, gap)
        reached = minimise(profiles.moved(b=target), NEWTON_LIKE, most=25)[-1]
        if reached.residual < 1e3 * SUCCESS:
            profiles = _with_fitting_h(reached) if adapt_h else reached
        elif (step := step / 3) < 1e-4:
            raise ConvergenceError(f"the continuation stalls at b = {profiles.b:.8g}")
    return profiles


def _with_fitting_h(profiles: Profiles) -> Profiles:
    """Near the edge x goes as 1 / (1 − s + m / size), which this h roughly absorbs."""
    scalars = profiles.scalars()
    h = 1 - 2.0 ** np.ceil(np.log2(scalars["mass"] / scalars["size"]))
    return profiles.regridded(profiles.transforms.N, float(h))


def _check(b: float, N: int, h: float | None, damping: float) -> None:
    if not b <= LARGEST_B:
        raise InputError(
            f"the paper's method takes b up to {LARGEST_B:g}, not {b!r}; use the fast one"
        )
    if not N_RANGE[0] <= N <= N_RANGE[1]:
        raise InputError(f"N must be from {N_RANGE[0]} to {N_RANGE[1]}, not {N}")
    if h is not None and not 0 <= h < 1:
        raise InputError(f"h must be at least 0 and below 1, not {h!r}")
    if not 0 < damping < 2:
        raise InputError(f"the damping must be between 0 and 2, not {damping!r}")
