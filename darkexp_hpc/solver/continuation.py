"""Solutions at given values of b or of the size, continued from the skeleton."""

from functools import cache, cached_property, lru_cache, partial

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.equations import Equations
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family
from darkexp_hpc.solver.newton import converge
from darkexp_hpc.solver.skeleton import CoredSkeleton, Skeleton, skeleton_of
from darkexp_hpc.solver.skeleton.tracing import bend, coarsened, exact, refined
from darkexp_hpc.solver.stretches import Stretches

GOOD_PREDICTION = 2e-14
"""A predicted state with a larger residual is corrected."""


def correct(skeleton: Skeleton, guesses: Array, b: Array) -> Array:
    """Converge nearby guesses at fixed b. A row that fails comes back as NaN."""
    family = skeleton.family
    states = converge(Equations(family, family.grid), skeleton.pin(guesses, b), EPSILON)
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


def cross(skeleton: Skeleton, source: Family, target: Family, epsilon: float) -> Batch:
    """Continue the fold that was traced for one curve onto another curve, at this ε."""
    b1, fold = skeleton.landmarks["fold"]
    # Continuation would correct a start that is no solution of its curve, and so hide it.
    if not Batch(source, np.array([b1]), fold[None]).converged[0]:
        raise ConvergenceError(f"the fold of {source.label} does not solve its equations")
    coarse = bend(source, coarsened(source, fold[None])[0], target, epsilon)
    states = exact(target, refined(target, coarse[None]), INVERSE_B)
    return Batch(target, 1 / states[:, INVERSE_B], states)


class Follower:
    """The keeper of one curve's arcs. It solves what it is asked for, and checks every residual.

    Earlier requests change a result only by rounding.
    """

    def __init__(self, skeleton: Skeleton) -> None:
        self.skeleton = skeleton
        self._by_b = Stretches(skeleton.edges, partial(_states_at, skeleton))

    def solve(self, b: Array, branch: int) -> Batch:
        """The solutions at b, which must exist. See `Batch.converged` for those that failed."""
        skeleton = self.skeleton
        states = self._by_b.predict(skeleton.place(b, branch))
        batch = Batch(skeleton.family, b, skeleton.pin(states, b))
        poor = ~(batch.residual < GOOD_PREDICTION)
        if poor.any():
            states[poor] = correct(skeleton, states[poor], b[poor])
        strayed = ~skeleton.on_branch(states, branch)
        states[strayed] = np.nan
        return Batch(skeleton.family, b, states) if (poor | strayed).any() else batch

    def solve_at_size(self, size: float) -> Batch | None:
        """The solution of smallest b that has this size, or None if no finite b in range has it."""
        skeleton, epsilon = self.skeleton, 1 / size
        assert isinstance(skeleton, CoredSkeleton)
        if epsilon < skeleton.sizes.edges[-1]:
            states = self._by_size.predict(np.array([epsilon]))
            states[:, EPSILON] = epsilon
            if (batch := _with_own_b(skeleton, states)).residual[0] < GOOD_PREDICTION:
                return batch
        state = skeleton.sizes.solve(epsilon)
        return None if state is None else _with_own_b(skeleton, state[None])

    @cached_property
    def _by_size(self) -> Stretches:
        assert isinstance(self.skeleton, CoredSkeleton)
        sizes = self.skeleton.sizes
        return Stretches(sizes.edges, lambda epsilon: sizes.correct(sizes.guess(epsilon)))


def effort(families: list[Family], solutions: np.ndarray) -> Array:
    """How long each part of these curves takes, from its solutions over (branch, part).

    Every curve has as many parts, in a row. A branch's arcs take as long as about 1,500 solutions
    from them, and a solution without an arc as 50.
    """
    counts = solutions.reshape(len(solutions), len(families), -1)
    each = 1 + np.minimum(50, 1500 / np.maximum(counts.sum(axis=2, keepdims=True), 1))
    costs = np.array([[family.velocities.cost] for family in families])
    return (costs * counts * each).sum(axis=0).ravel()


def follower_of(family: Family) -> Follower:
    """The one that `solve` and the accessor share. Only a few anisotropic ones are kept."""
    return (_latest if family.velocities.beta_outer else _lasting)(family)


def _new_follower(family: Family) -> Follower:
    return Follower(skeleton_of(family))


_lasting, _latest = cache(_new_follower), lru_cache(maxsize=8)(_new_follower)


def _states_at(skeleton: Skeleton, places: Array) -> Array:
    with np.errstate(divide="ignore"):
        return correct(skeleton, skeleton.guess(places), 1 / skeleton.inverse_b(places))


def _with_own_b(skeleton: CoredSkeleton, states: Array) -> Batch:
    """Rounding may not carry b out of the range in which `solve` accepts it."""
    highest = np.where(skeleton.on_branch(states, 1), skeleton.family.b_range[1], skeleton.b2)
    return Batch(skeleton.family, np.clip(1 / states[:, INVERSE_B], skeleton.b1, highest), states)
