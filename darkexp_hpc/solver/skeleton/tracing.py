"""Following a curve on the coarse grid, from the seed that all curves of a family share."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.solver.arc import Arc
from darkexp_hpc.solver.equations import Equations
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family, V
from darkexp_hpc.solver.newton import ROUNDING, converge
from darkexp_hpc.solver.velocities import between

COARSE_GOAL = 2e-6

_Until = Callable[[list[Array]], bool]


@cache
def seed_of(family: Family, free: int) -> Array:
    """The coarse state that Newton's method finds from a cold start, for an isotropic family."""
    return rough(family, family.first_guess(family.coarse_grid)[None], free)[0]


def bend(source: Family, state: Array, target: Family, epsilon: float) -> Array:
    """Continue a coarse state of one curve, across the anisotropies between, onto another."""
    if (source, state[EPSILON]) == (target, epsilon):
        return state

    def solve(share: float, guess: Array) -> Array:
        velocities = between(source.velocities, target.velocities, share)
        guess[:, EPSILON] = (1 - share) * state[EPSILON] + share * epsilon
        family = replace(target, velocities=velocities)
        return _attempt(Equations(family, family.coarse_grid), guess, INVERSE_B)

    return _walk(target, solve, state, (0.0, 1.0), step=0.8)[-1]


def trace(
    family: Family, state: Array, held: int, end: float, step: float, until: _Until | None = None
) -> list[Array]:
    """Coarse states from `state` on, until the scalar in column `held` reaches `end`."""
    equations = Equations(family, family.coarse_grid)

    def solve(value: float, guess: Array) -> Array:
        guess[:, held] = value
        return _attempt(equations, guess, INVERSE_B + EPSILON - held)

    return _walk(family, solve, state, (state[held], end), step, until)


def refined(family: Family, states: Array) -> Array:
    """Coarse states, interpolated to the family's own grid."""
    v = family.coarse_grid.interpolate(states[:, V], family.grid.t)
    return np.column_stack([v, states[:, [INVERSE_B, EPSILON]]])


def coarsened(family: Family, states: Array) -> Array:
    """The reverse of `refined`."""
    v = family.grid.interpolate(states[:, V], family.coarse_grid.t)
    return np.column_stack([v, states[:, [INVERSE_B, EPSILON]]])


def rough(family: Family, guesses: Array, free: int) -> Array:
    """Solved coarse states."""
    equations = Equations(family, family.coarse_grid)
    return _required(family, converge(equations, guesses, free, COARSE_GOAL))


def exact(family: Family, guesses: Array, free: int) -> Array:
    """Solved states. Every place is measured from the fold, so they go on until they stall."""
    states = converge(Equations(family, family.grid), np.atleast_2d(guesses), free, ROUNDING / 4)
    return _required(family, states).reshape(guesses.shape)


def _walk(
    family: Family,
    solve: Callable[[float, Array], Array],
    first: Array,
    span: tuple[float, float],
    step: float,
    until: _Until | None = None,
) -> list[Array]:
    """States along a parameter. Each step is sized so that extrapolation misses by a set amount."""
    (start, end), longest = span, step
    values, states = [start], [first]
    step = math.copysign(step / 4, end - start)
    while (here := values[-1]) != end and not (until and until(states)):
        target = end if abs(end - here) < 1.3 * abs(step) else here + step
        last = np.array(states[-3:])
        guess = Arc(np.array(values[-3:]), last)(np.array([target])) if len(last) > 1 else last
        state = solve(target, guess)
        miss = np.abs(state - guess).max()
        if miss < 0.5:
            values.append(target)
            states.append(state)
            step *= min((0.08 / max(miss, 0.01)) ** (1 / 3), longest / abs(step))
        elif abs(step := step / 2) < 1e-6 * longest:
            raise ConvergenceError(f"{family.label} could not be traced")
    return states


def _attempt(equations: Equations, guess: Array, free: int) -> Array:
    return converge(equations, guess, free, COARSE_GOAL, patience=14)[0]


def _required(family: Family, states: Array) -> Array:
    if np.isnan(states).any():
        raise ConvergenceError(f"the skeleton of {family.label} did not converge")
    return states
