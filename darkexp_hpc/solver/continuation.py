"""Solutions at given values of b, continued from the skeleton."""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.arc import Arc, chebyshev_points
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.equations import Equations
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family, V
from darkexp_hpc.solver.newton import ROUNDING, converge
from darkexp_hpc.solver.skeleton import Skeleton
from darkexp_hpc.solver.skeleton.tracing import bend, exact, refined

ARC_ERROR = 3e-14
GOOD_PREDICTION = 5e-14
"""A predicted state with a larger residual is corrected."""
DEEPEST_SPLIT = 24


def correct(skeleton: Skeleton, guesses: Array, b: Array, goal: float = ROUNDING) -> Array:
    """Converge nearby guesses at fixed b. A row that fails comes back as NaN."""
    family = skeleton.family
    states = converge(Equations(family, family.grid), skeleton.pin(guesses, b), EPSILON, goal)
    return skeleton.pin(states, b)


def carry(
    skeleton: Skeleton, state: Array, start: tuple[float, int], end: tuple[float, int]
) -> Array:
    """Continue the solved `state` at `start` onto `end`, each given as (b, branch).

    The skeleton supplies the change between the two, as the predictor.
    """
    here, there = (skeleton.guess(skeleton.place(np.array([b]), k)) for b, k in (start, end))
    # Towards the fold the branches draw together, and the skeleton's error must fade faster.
    share = min(1, skeleton.condition(start[0]) / skeleton.condition(end[0])) ** 2
    return correct(skeleton, there + share * (state - here), np.array([end[0]]))[0]


def cross(start: Batch, target: Family, epsilon: float) -> Batch:
    """Continue a solution on one curve onto another curve, at this ε."""
    state = start.states[0]
    v = start.grid.interpolate(state[None, V], target.coarse_grid.t)[0]
    coarse = bend(start.family, np.r_[v, state[[INVERSE_B, EPSILON]]], target, epsilon)
    states = exact(target, refined(target, coarse[None]), INVERSE_B)
    return Batch(target, 1 / states[:, INVERSE_B], states)


class Follower:
    """Follows the curve through the stretches that it is asked for.

    In each stretch it solves a few anchors, halving the stretch until the polynomial through
    them predicts to rounding error. A point then costs one evaluation of its residual.
    """

    def __init__(self, skeleton: Skeleton) -> None:
        self.skeleton = skeleton
        self._arcs: dict[tuple[float, float], Arc | None] = {}

    def solve(self, b: Array, branch: int) -> Batch:
        """The solutions at b, which must exist. See `Batch.converged` for those that failed."""
        skeleton = self.skeleton
        states = skeleton.pin(self._predict(skeleton.place(b, branch)), b)
        batch = Batch(skeleton.family, b, states)
        poor = ~(batch.residual < GOOD_PREDICTION)
        strayed = ~skeleton.on_branch(states, branch)
        if not (poor | strayed).any():
            return batch
        if poor.any():
            states[poor] = correct(skeleton, states[poor], b[poor], GOOD_PREDICTION / 4)
        states[~skeleton.on_branch(states, branch)] = np.nan
        return Batch(skeleton.family, b, states)

    def _predict(self, places: Array) -> Array:
        edges = self.skeleton.edges
        stretches = np.searchsorted(edges[1:-1], places)
        states = np.empty((len(places), self.skeleton.outline.states.shape[1]))
        for k in np.unique(stretches):
            chosen = stretches == k
            states[chosen] = self._within(edges[k], edges[k + 1], places[chosen], None, 0)
        return states

    def _within(
        self, low: float, high: float, places: Array, parent: Arc | None, depth: int
    ) -> Array:
        if (low, high) not in self._arcs:
            self._arcs[low, high] = self._anchor(chebyshev_points(low, high), parent)
        arc = self._arcs[low, high]
        if arc and np.isnan(arc.error):
            return self.skeleton.guess(places)
        if (arc and arc.error < ARC_ERROR) or depth == DEEPEST_SPLIT:
            return (arc or parent or self.skeleton.guess)(places)
        middle = (low + high) / 2
        states = np.empty((len(places), self.skeleton.outline.states.shape[1]))
        for chosen, ends in ((places < middle, (low, middle)), (places >= middle, (middle, high))):
            if chosen.any():
                states[chosen] = self._within(*ends, places[chosen], arc or parent, depth + 1)
        return states

    def _anchor(self, places: Array, parent: Arc | None) -> Arc | None:
        """The arc through solved anchors, unless their sizes differ too much to be worth it."""
        guesses = (parent or self.skeleton.guess)(places)
        epsilon = np.abs(guesses[:, EPSILON])
        if epsilon.max() / self.skeleton.family.velocities.widest_batch > epsilon.min():
            return None
        return Arc(places, correct(self.skeleton, guesses, 1 / self.skeleton.inverse_b(places)))
