"""Arcs along a curve, each built once enough is asked of its stretch to repay it."""

from collections.abc import Callable

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.arc import Arc, chebyshev_points

ANCHORS = 32
FEW = 16
"""So many places are solved sooner than an arc's anchors."""

ARC_ERROR = 3e-14
DEEPEST_SPLIT = 6

_Ends = tuple[float, float]


class Stretches:
    """The stretches between `edges`. `solve` gives the states at some places, NaN where it fails.

    The first request in a stretch is solved as it is, if it is for few places. Any other is
    predicted by the polynomial through the stretch's anchors, and the stretch is halved until that
    is right to rounding error. The stretches are fixed, so memory is bounded, and a request that
    is repeated gets the same bits.
    """

    def __init__(self, edges: Array, solve: Callable[[Array], Array]) -> None:
        self._edges, self._solve = edges, solve
        self._firsts: dict[_Ends, Arc] = {}
        self.arcs: dict[_Ends, Arc] = {}

    def predict(self, places: Array) -> Array:
        """States at these places, which the caller must check."""
        return self._among(self._edges, places, 0)

    def _among(self, edges: Array, places: Array, depth: int) -> Array:
        stretches = np.where(places == edges[0], 1, edges.searchsorted(places))
        parts = []
        for k in sorted(set(stretches.tolist())):
            chosen = places[stretches == k]
            if 0 < k < len(edges):
                parts.append(self._within((edges[k - 1], edges[k]), chosen, depth))
            else:
                parts.append(self._solve(chosen))
        states = np.concatenate(parts)
        return states if len(parts) == 1 else states[stretches.argsort(kind="stable").argsort()]

    def _within(self, ends: _Ends, places: Array, depth: int) -> Array:
        if ends not in self.arcs and ends not in self._firsts and len(places) <= FEW:
            self._firsts.setdefault(ends, Arc(places, self._solve(places)))
        if (first := self._firsts.get(ends)) and np.array_equal(first.places, places):
            return first.states
        if ends not in self.arcs:
            anchors = chebyshev_points(*ends, ANCHORS)
            self.arcs[ends] = Arc(anchors, self._solve(anchors))
        arc = self.arcs[ends]
        if arc.error < ARC_ERROR:
            return arc(places)
        if np.isnan(arc.error) or depth == DEEPEST_SPLIT:
            return self._solve(places)
        return self._among(np.linspace(*ends, 3), places, depth + 1)
