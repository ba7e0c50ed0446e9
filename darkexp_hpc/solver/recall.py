"""Quick solutions for a process that keeps asking for nearby shapes, as a sampler does.

The first request in a neighbourhood is solved on its own. From the second on, a stretch of the
curve is solved once, as an arc, and a request costs one evaluation of its residual. The stretches
are fixed, so memory is bounded, and one process always gives the same bits for the same request.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.arc import Arc, chebyshev_points
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import correct
from darkexp_hpc.solver.equations import Equations
from darkexp_hpc.solver.families import FAMILIES, INVERSE_B, Family
from darkexp_hpc.solver.newton import converge
from darkexp_hpc.solver.skeleton import CoredSkeleton, skeleton_of

GOOD_RESIDUAL = 2e-14
"""Of a prediction that is as good as Newton's method would make it."""

USELESS_ARC = 1e-12
HALVINGS = 3
"""How many arcs, each half as long as the last, are tried for one request."""


class Recall:
    """Arcs between `edges`. `anchors` solves the states at some places; NaN means failure."""

    def __init__(self, edges: Array, anchors: Callable[[Array], Array]) -> None:
        self._edges, self._anchors = edges, anchors
        self._visited: set[int] = set()
        self._firsts: dict[float, Array] = {}
        self._arcs: dict[tuple[float, float], Arc] = {}

    def find(
        self, place: float, alone: Callable[[], Array], complete: Callable[[Array], Batch]
    ) -> Batch:
        """The solution at a place: what `complete` makes of a predicted state, or of `alone()`."""
        stretch = int(self._edges.searchsorted(place))
        if not 0 < stretch < len(self._edges):
            return complete(alone())
        if self._visited.isdisjoint((stretch - 1, stretch, stretch + 1)):
            self._firsts[place] = alone()
        self._visited.add(stretch)
        if place in self._firsts:
            return complete(self._firsts[place].copy())
        low, high = self._edges[stretch - 1 : stretch + 1]
        for _ in range(HALVINGS):
            if (low, high) not in self._arcs:
                places = chebyshev_points(low, high)
                self._arcs[low, high] = Arc(places, self._anchors(places))
            arc, middle = self._arcs[low, high], (low + high) / 2
            if arc.error < USELESS_ARC:
                batch = complete(arc(np.array([place])))
                if batch.residual[0] < GOOD_RESIDUAL:
                    return batch
            low, high = (low, middle) if place < middle else (middle, high)
        return complete(alone())


NO_RECALL = Recall(np.empty(0), np.asarray)


def recall_by_b(family: Family) -> Recall:
    """In the skeleton's places. An anisotropic arc would take too long to build unasked."""
    return _by_b(family) if family in FAMILIES.values() else NO_RECALL


def recall_by_size(family: Family) -> Recall:
    """The same, in ε."""
    return _by_size(family) if family in FAMILIES.values() else NO_RECALL


@cache
def _by_b(family: Family) -> Recall:
    skeleton = skeleton_of(family)

    def anchors(places: Array) -> Array:
        return correct(skeleton, skeleton.guess(places), 1 / skeleton.inverse_b(places))

    edges = skeleton.edges
    return Recall(_graded(edges, 40, 18) if skeleton.landmarks else edges, anchors)


@cache
def _by_size(family: Family) -> Recall:
    skeleton = skeleton_of(family)
    assert isinstance(skeleton, CoredSkeleton)

    def anchors(epsilon: Array) -> Array:
        return converge(Equations(family, family.grid), skeleton.sizes.guess(epsilon), INVERSE_B)

    return Recall(_graded(skeleton.sizes.regular.places, 34, 6), anchors)


def _graded(edges: Array, first: int, last: int) -> Array:
    """With the end stretches halved this often towards the ends, where the curve is singular."""
    low = edges[0] + (edges[1] - edges[0]) * 0.5 ** np.arange(first, 0, -1)
    high = edges[-1] + (edges[-2] - edges[-1]) * 0.5 ** np.arange(1, last + 1)
    return np.r_[low, edges[1:-1], high]
