"""Newton's method for many nearby states, with one cheap Jacobian between them.

The equations read v = T(v), and T integrates twice, so it all but ignores rough changes of v.
The Jacobian is therefore measured only along a few dozen smooth directions, by finite
differences in one batch, and taken as the identity on the rest.
"""

from functools import cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.equations import Equations
from darkexp_hpc.solver.families import V
from darkexp_hpc.solver.grid import Grid, lagrange_weights

ROUNDING = 4e-15
"""The residual at which iterating further gains nothing."""

STALL_FACTOR = 50
"""An iteration that stalls within this factor of its goal has converged."""

LARGEST_STEP = 0.7
DIFFERENCE_STEP = 1e-7
FLAT_BEYOND_T = 10.0
SMOOTH_ORDER = 6


def converge(
    equations: Equations, guesses: Array, free: int, goal: float = ROUNDING, patience: int = 50
) -> Array:
    """Solve from each row of `guesses`, for v and the scalar in column `free`.

    The other scalar is held. A row that has not converged in `patience` steps comes back as NaN.
    """
    with np.errstate(all="ignore"):
        states = _iterate(equations, guesses, free, goal, patience)
        if len(guesses) > 1:
            for row in np.flatnonzero(np.isnan(states[:, 0])):
                states[row] = _iterate(equations, guesses[[row]], free, goal, patience)[0]
    return states


def _iterate(equations: Equations, guesses: Array, free: int, goal: float, patience: int) -> Array:
    """Chord steps. A lone state gets a new Jacobian when it slows; one of a batch is dropped."""
    alone = len(guesses) == 1
    solved = np.full_like(guesses, np.nan)
    rows, states = np.arange(len(guesses)), guesses.copy()
    previous = np.full(len(rows), np.inf)
    inverse = None
    _, projection = _smooth_directions(equations.grid, equations.family.newton_steps)
    for _ in range(patience):
        errors = equations.errors(states, equations.chain(states))
        residual = np.abs(errors).max(axis=1)
        progress = residual / previous
        done = (residual <= goal) | ((residual < STALL_FACTOR * goal) & (progress > 0.6))
        solved[rows[done]] = states[done]
        going = ~done & np.isfinite(residual) & (alone | (progress < 2))
        if not going.any():
            break
        rows, states, errors, previous = rows[going], states[going], errors[going], residual[going]
        if inverse is None or (alone and progress[0] > 0.3 and previous[0] > STALL_FACTOR * goal):
            inverse = _inverse_jacobian(equations, states[len(states) // 2], free)
        steps = errors @ projection @ inverse - errors
        steps /= np.maximum(1, np.abs(steps).max(axis=1, keepdims=True) / LARGEST_STEP)
        states[:, V] += steps[:, :-1]
        # Neither ε nor 1/b may cross zero.
        states[:, free] = np.maximum(states[:, free] + steps[:, -1], states[:, free] / 1000)
    return solved


def _inverse_jacobian(equations: Equations, state: Array, free: int) -> Array:
    """The W for which errors @ (projection @ W − 1) is Newton's step (Woodbury's identity)."""
    directions, projection = _smooth_directions(equations.grid, equations.family.newton_steps)
    probes = np.tile(state, (len(directions) + 1, 1))
    probes[1:, V] += DIFFERENCE_STEP * directions[:, :-1]
    probes[-1, free] += DIFFERENCE_STEP
    errors = equations.errors(probes, equations.chain(probes))
    slopes = (errors[1:] - errors[0]) / DIFFERENCE_STEP
    try:
        return np.linalg.inv(slopes @ projection) @ (slopes - directions)
    except np.linalg.LinAlgError:
        return np.full_like(slopes, np.nan)


@cache
def _smooth_directions(grid: Grid, steps: tuple[tuple[float, float], ...]) -> tuple[Array, Array]:
    """Rows that span the smooth changes of (v, free scalar), and the projection onto them."""
    spacing = np.interp(grid.t, *np.transpose(steps))
    advance = np.minimum(grid.step / spacing, 1) * (grid.t < FLAT_BEYOND_T)
    position = np.cumsum(advance) - advance
    count = int(position[-1]) + 1
    position = np.minimum(position, count - 1)
    start = np.clip(position.astype(int) - (SMOOTH_ORDER // 2 - 1), 0, count - SMOOTH_ORDER)
    directions = np.zeros((count + 1, len(grid) + 1))
    directions[start[:, None] + np.arange(SMOOTH_ORDER), np.arange(len(grid))[:, None]] = (
        lagrange_weights(position - start, SMOOTH_ORDER)
    )
    directions[-1, -1] = 1
    return directions, np.linalg.solve(directions @ directions.T, directions).T
