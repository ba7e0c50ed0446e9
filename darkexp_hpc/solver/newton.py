"""Newton's method for many nearby states, with one cheap Jacobian between them.

The equations read v = T(v), and T integrates twice, so it all but ignores rough changes of v.
The Jacobian is therefore measured only along a few dozen smooth directions, by finite
differences in one batch on a thinner grid, and taken as the identity on the rest. Anderson's
acceleration makes up for what that misses, and for the distance between the states.
"""

from functools import cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.equations import Equations
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family, V
from darkexp_hpc.solver.grid import Grid, lagrange_weights
from darkexp_hpc.solver.product import product

ROUNDING = 4e-15
"""The residual at which iterating further gains nothing."""

STALL_FACTOR = 50
"""An iteration that stalls within this factor of its goal has converged."""

LARGEST_STEP = 0.7
LINEAR_BELOW = 0.05
"""Only steps shorter than this are accelerated."""
MEMORY = 8
DIFFERENCE_STEP = 1e-7
FLAT_BEYOND_T = 10.0
SMOOTH_ORDER = 6
NODES_A_DIRECTION = 1.5
"""Of the thin grid. With one, it cannot tell the finest directions apart."""


def converge(
    equations: Equations, guesses: Array, free: int, goal: float = ROUNDING, patience: int = 50
) -> Array:
    """Solve from each row of `guesses`, for v and the scalar in column `free`.

    The other scalar is held. A row that has not converged in `patience` steps comes back as NaN.
    """
    with np.errstate(all="ignore"):
        states = _iterate(equations, guesses, free, goal, patience)
    failed = np.flatnonzero(np.isnan(states[:, 0]))
    if len(guesses) > 1:  # in halves, each with a Jacobian of its own
        for rows in np.array_split(failed, 2):
            if len(rows):
                states[rows] = converge(equations, guesses[rows], free, goal, patience)
    return states


def _iterate(equations: Equations, guesses: Array, free: int, goal: float, patience: int) -> Array:
    """A lone state gets a new Jacobian when it slows; one of a batch is dropped."""
    alone = len(guesses) == 1
    solved = np.full_like(guesses, np.nan)
    rows, states = np.arange(len(guesses)), guesses.copy()
    last = before_last = np.full(len(rows), np.inf)
    stepper = None
    for _ in range(patience):
        errors = equations.errors(states, equations.chain(states))
        residual = np.abs(errors).max(axis=1)
        # Short of rounding error one poor step proves nothing: the next may well gain more.
        stalled = residual > np.where(residual < 4 * ROUNDING, 0.6 * last, 0.5 * before_last)
        done = (residual <= goal) | ((residual < STALL_FACTOR * goal) & stalled)
        solved[rows[done]] = states[done]
        going = ~done & np.isfinite(residual) & (alone | (residual < 2 * before_last))
        if not going.any():
            break
        slow = alone and residual[0] > max(0.3 * last[0], STALL_FACTOR * goal)
        rows, states, last, before_last = rows[going], states[going], residual[going], last[going]
        if stepper is None or (slow and not stepper.is_learning):
            stepper = _Stepper(equations, states[len(states) // 2], free)
        # Neither ε nor 1/b may cross zero.
        steps = stepper(errors[going], going, floor=-0.999 * states[:, free])
        states[:, V] += steps[:, :-1]
        states[:, free] += steps[:, -1]
    return solved


class _Stepper:
    """Steps from the Jacobian at one state, improved by what each row's last steps achieved."""

    def __init__(self, equations: Equations, state: Array, free: int) -> None:
        family = equations.family
        self._basis = _basis(equations.grid, family.coarse_grid, family.newton_steps)
        self._inverse = self._basis.inverse_jacobian(family, state, free)
        self._chords: list[Array] = []
        self._steps: list[Array] = []

    @property
    def is_learning(self) -> bool:
        """Whether a few more accelerated steps promise more than a new Jacobian."""
        return len(self._steps) < MEMORY // 2 and np.abs(self._steps).max() < LINEAR_BELOW

    def __call__(self, errors: Array, going: np.ndarray, floor: Array) -> Array:
        """Steps for the last call's rows that are still `going`. `floor` bounds the scalar's."""
        step = chord = self._basis.step(errors, self._inverse)
        if not going.all():
            self._chords = [each[going] for each in self._chords]
            self._steps = [each[going] for each in self._steps]
        self._chords = [*self._chords[-MEMORY:], chord]
        if self._steps:
            changes = np.diff(np.stack(self._chords, axis=1), axis=1)
            taken = np.stack(self._steps[-MEMORY:], axis=1)
            weights = _least_squares(changes, chord, np.abs(taken).max(axis=2) < LINEAR_BELOW)
            step = chord - (weights[:, None, :] @ (taken + changes))[:, 0]
        step = step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / LARGEST_STEP)
        step[:, -1] = np.maximum(step[:, -1], floor)
        self._steps = [*self._steps[-MEMORY:], step]
        return step


def _least_squares(vectors: Array, targets: Array, usable: np.ndarray) -> Array:
    """For each row, the weights of its usable vectors whose sum comes nearest to its target."""
    gram = vectors @ vectors.swapaxes(1, 2)
    scales = usable / np.sqrt(np.einsum("bkk->bk", gram) + 1e-300)
    gram = gram * scales[:, :, None] * scales[:, None, :] + 1e-10 * np.eye(vectors.shape[1])
    overlaps = scales[:, :, None] * (vectors @ targets[:, :, None])
    return scales * np.linalg.solve(gram, overlaps)[:, :, 0]


class _Basis:
    """Rows that span the smooth changes of (v, free scalar), and the projection onto them."""

    def __init__(self, grid: Grid, coarse: Grid, steps: tuple[tuple[float, float], ...]) -> None:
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
        self._directions, self._projection = directions, _projection_onto(directions)

        stride = max(1, round(spacing.min() / (NODES_A_DIRECTION * grid.step)))
        nodes = np.flatnonzero(grid.t < coarse.last + grid.step / 2)[::stride]
        self._thin = Grid(grid.first, grid.t[nodes[-1]], stride * grid.step, coarse.reach)
        self._thin_columns = np.r_[nodes, INVERSE_B, EPSILON]
        self._thin_directions = directions[:, np.r_[nodes, -1]]
        self._thin_projection = _projection_onto(self._thin_directions)

    def inverse_jacobian(self, family: Family, state: Array, free: int) -> Array:
        """Its part along the directions, measured on the thin grid."""
        probes = np.tile(state[self._thin_columns], (len(self._directions) + 1, 1))
        probes[1:, V] += DIFFERENCE_STEP * self._thin_directions[:, :-1]
        probes[-1, free] += DIFFERENCE_STEP
        errors = Equations.errors(probes, Equations(family, self._thin).chain(probes))
        jacobian = product((errors[1:] - errors[0]) / DIFFERENCE_STEP, self._thin_projection)
        try:
            return np.linalg.inv(jacobian)
        except np.linalg.LinAlgError:
            return np.full_like(jacobian, np.nan)

    def step(self, errors: Array, inverse: Array) -> Array:
        """Newton's step for each row of errors."""
        smooth = product(errors, self._projection)
        return product(smooth - product(smooth, inverse), self._directions) - errors


def _projection_onto(directions: Array) -> Array:
    return product(directions.T, np.linalg.inv(product(directions, directions.T)))


_basis = cache(_Basis)
