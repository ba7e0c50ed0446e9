"""A family's curve in outline: where solutions exist, and a first guess for each."""

from darkexp_hpc.solver.families import Cored, Extended, Family
from darkexp_hpc.solver.skeleton.base import Skeleton
from darkexp_hpc.solver.skeleton.cored import CoredSkeleton
from darkexp_hpc.solver.skeleton.extended import ExtendedSkeleton

__all__ = ["CoredSkeleton", "Skeleton", "kept_skeletons", "skeleton_of", "traced"]

MOST_KEPT = 32

_KINDS: dict[type[Family], type[Skeleton]] = {Cored: CoredSkeleton, Extended: ExtendedSkeleton}
_kept: list[Skeleton] = []


def traced(family: Family) -> Skeleton:
    """The family's skeleton, traced afresh."""
    return _KINDS[type(family)](family)


def skeleton_of(family: Family) -> Skeleton:
    """The same, kept for the families that were used last."""
    skeleton = next((each for each in kept_skeletons() if each.family == family), None)
    skeleton = skeleton or traced(family)
    # One assignment needs no lock: at worst another thread's skeleton is traced again.
    _kept[:] = [skeleton, *(each for each in kept_skeletons() if each is not skeleton)][:MOST_KEPT]
    return skeleton


def kept_skeletons() -> list[Skeleton]:
    """Those that `skeleton_of` need not trace, the latest first."""
    return _kept.copy()
