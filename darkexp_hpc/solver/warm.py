"""Solutions on a curve that has not been traced, started from a nearby curve that has.

A sampler that varies the anisotropy meets a new curve at every step, and wants one point of it.
A warm start finds that curve's own fold, roughly, and so knows each solution's branch. It never
refuses a request: where it is in any doubt it gives None, and the curve is traced.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.arc import Arc, chebyshev_points
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.equations import Equations
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family, V
from darkexp_hpc.solver.newton import ROUNDING, converge
from darkexp_hpc.solver.skeleton import CoredSkeleton, kept_skeletons
from darkexp_hpc.solver.skeleton.cored import CLEAR_OF_FOLD
from darkexp_hpc.solver.skeleton.tracing import COARSE_GOAL, coarsened, refined
from darkexp_hpc.solver.solution import Solution, solution_from
from darkexp_hpc.solver.velocities import distance

REACH = 0.2
"""The largest `distance` from the traced curve."""

MOST_REQUESTS = 4
"""A curve that is asked for more is worth tracing."""

FOLD_SPAN, FOLD_POINTS = 0.45, 6
"""The fold is sought within this much in log ε of the neighbour's."""

FOLD_DOUBT = 0.003
"""In log ε. The tests hold the rough fold to a tenth of this."""

LEAST_EPSILON = 1e-9
"""By b, a larger size may be rounding's version of an infinite one, or of none."""

PATIENCE = 20


class WarmStart:
    """One curve's first few solutions. A request that is repeated gets the same one."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._found: dict[tuple[float, ...], tuple[Batch, int] | None] = {}

    def at_b(self, b: float, branch: int) -> Solution | None:
        """The solution on this branch, if there surely is one."""
        found = self._answer((b, branch), lambda fold: fold.at_b(b, branch))
        return found and solution_from(*found)

    def at_size(self, size: float) -> Solution | None:
        """The solution of smallest b that has this size, if there surely is one."""
        found = self._answer((size,), lambda fold: fold.at_size(size))
        return found and solution_from(*found, size=size)

    def _answer(
        self, request: tuple[float, ...], find: Callable[["RoughFold"], tuple[Batch, int] | None]
    ) -> tuple[Batch, int] | None:
        if request not in self._found and len(self._found) < MOST_REQUESTS:
            self._found[request] = find(self._fold) if self._fold else None
        return self._found.get(request)

    @cached_property
    def _fold(self) -> "RoughFold | None":
        velocities = self._family.velocities
        neighbours = {
            distance(each.family.velocities, velocities): each
            for each in kept_skeletons()
            if isinstance(each, CoredSkeleton)
            and replace(each.family, velocities=velocities) == self._family
        }
        nearest = min(neighbours, default=math.inf)
        return RoughFold.beside(neighbours[nearest], self._family) if 0 < nearest < REACH else None


warm_start = lru_cache(maxsize=16)(WarmStart)


class RoughFold:
    """A curve's fold on the coarse grid, with a traced neighbour that supplies the guesses."""

    def __init__(self, neighbour: CoredSkeleton, family: Family, fold: Array) -> None:
        self._neighbour, self._family = neighbour, family
        self.b1, self.epsilon = 1 / fold[INVERSE_B], fold[EPSILON]
        self._shift = refined(family, fold[None])[0] - neighbour.fold
        self._scale = self.epsilon / neighbour.fold[EPSILON]

    @classmethod
    def beside(cls, neighbour: CoredSkeleton, family: Family) -> "RoughFold | None":
        """None unless the fold lies well among the states that are solved to find it."""
        offsets = chebyshev_points(-FOLD_SPAN, FOLD_SPAN, FOLD_POINTS)
        logs = np.log(neighbour.fold[EPSILON]) + offsets
        guesses = neighbour.sizes.regular.cubic(np.exp(logs))
        guesses[:, EPSILON] = np.exp(logs)
        near = Arc(logs, _roughly(family, guesses, INVERSE_B))
        least_b = near.states[:, INVERSE_B].argmax()
        if np.isnan(near.states).any() or not 0 < least_b < FOLD_POINTS - 1:
            return None
        return cls(neighbour, family, near.peak(INVERSE_B, logs[least_b]))

    def at_b(self, b: float, branch: int) -> tuple[Batch, int] | None:
        """The solution and its branch, or None in any doubt."""
        if not self.b1 < b < math.inf:
            return None
        place = math.sqrt(1 - self.b1 / b) * (1 if branch == 1 else -1)
        place = max(place, 0.98 * self._neighbour.edges[0])  # the neighbour's b₂ is not ours
        guess = self._neighbour.guess(np.array([place]))
        guess[:, INVERSE_B], guess[:, EPSILON] = 1 / b, guess[:, EPSILON] * self._scale
        batch = Batch(self._family, np.array([b]), self._exactly(guess, EPSILON))
        sure = self._branch(batch) == branch and batch.epsilon[0] > LEAST_EPSILON
        return (batch, branch) if sure else None

    def at_size(self, size: float) -> tuple[Batch, int] | None:
        """The same, by size."""
        sizes = self._neighbour.sizes
        guess = sizes.guess(np.minimum([1 / (size * self._scale)], sizes.edges[-1]))
        guess[:, INVERSE_B] *= self._neighbour.b1 / self.b1
        guess[:, EPSILON] = 1 / size
        states = self._exactly(guess, INVERSE_B)
        batch = Batch(self._family, 1 / states[:, INVERSE_B], states)
        branch = self._branch(batch)
        return (batch, branch) if branch == 2 or (branch and self._still_shrinks(batch)) else None

    def _exactly(self, guess: Array, free: int) -> Array:
        guess[:, V] += self._shift[V]
        return converge(Equations(self._family, self._family.grid), guess, free, ROUNDING, PATIENCE)

    def _branch(self, batch: Batch) -> int | None:
        """None for what is no solution, or is too near the fold to tell."""
        beyond = np.log(batch.epsilon[0] / self.epsilon) if batch.converged[0] else 0
        return None if abs(beyond) < FOLD_DOUBT else 1 if beyond > 0 else 2

    def _still_shrinks(self, batch: Batch) -> bool:
        """Whether a model of larger b is smaller still, so that none of smaller b has this size."""
        if batch.b[0] < CLEAR_OF_FOLD * self.b1:
            return True
        pair = np.repeat(coarsened(self._family, batch.states), 2, axis=0)
        pair[1, INVERSE_B] = max(pair[1, INVERSE_B] - 0.01, 0)
        ours, further = _roughly(self._family, pair, EPSILON)[:, EPSILON]
        return bool(further - ours > 50 * COARSE_GOAL)


def _roughly(family: Family, guesses: Array, free: int) -> Array:
    equations = Equations(family, family.coarse_grid)
    return converge(equations, guesses, free, COARSE_GOAL / 20, PATIENCE)
