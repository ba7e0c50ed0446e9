"""A family's curve in outline: where solutions exist, and a first guess for each."""

from functools import lru_cache

from darkexp_hpc.solver.families import Cored, Extended, Family
from darkexp_hpc.solver.skeleton.base import Skeleton
from darkexp_hpc.solver.skeleton.cored import CoredSkeleton
from darkexp_hpc.solver.skeleton.extended import ExtendedSkeleton

__all__ = ["CoredSkeleton", "Skeleton", "skeleton_of", "traced"]

_KINDS: dict[type[Family], type[Skeleton]] = {Cored: CoredSkeleton, Extended: ExtendedSkeleton}


def traced(family: Family) -> Skeleton:
    """The family's skeleton, traced afresh."""
    return _KINDS[type(family)](family)


skeleton_of = lru_cache(maxsize=32)(traced)
"""The same, kept for the families that were used last."""
