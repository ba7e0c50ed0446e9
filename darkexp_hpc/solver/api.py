"""`solve` and `fold`: one equilibrium at a time."""

import math

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc.errors import InputError, NoSolutionError
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import Follower, follower_of
from darkexp_hpc.solver.families import EPSILON, Family, family_named
from darkexp_hpc.solver.skeleton import CoredSkeleton, skeleton_of
from darkexp_hpc.solver.solution import Solution, solution_from
from darkexp_hpc.solver.warm import warm_start

LARGEST_SIZE = 1e12


def solve(
    b: float | None = None,
    branch: int | None = None,
    *,
    size: float | None = None,
    family: str = "cored",
    beta_outer: float = 0.0,
    L0: float | None = None,
) -> Solution:
    """Find the DARKexp equilibrium with a given b, or with a given size.

    It is much quicker once the process has solved a nearby shape, as in a sampler. That changes
    the result only by rounding.

    Parameters
    ----------
    b
        The shape parameter: b₁ ≤ b ≤ 1e6 or inf (cored), or 2.2 ≤ b ≤ 16 (extended).
    branch
        1 (the default) for the paper's first kind; 2 for its second, which has b₁ ≤ b ≤ b₂.
    size
        The radius x(1) of the edge, in place of b and branch: up to 1e12, or inf. Isotropic
        sizes start at 1.5892714. Of two models with one size, it gives that of smaller b.
    family
        "cored", or "extended" for the infinite systems whose φ₀ is b.
    beta_outer, L0
        The anisotropy of a cored model, f(E, L) = F(E) (1 + L²/2L₀²)^−β∞, with
        −0.5 ≤ β∞ ≤ 0.75 and 0.2 ≤ L₀ ≤ 100. Each pair has its own b₁ and b₂.

    Raises
    ------
    NoSolutionError
        If there is no such equilibrium. The message says where they exist.
    """
    kind = family_named(family, beta_outer, L0)
    if (b is None) == (size is None):
        raise InputError("give exactly one of b and size")
    if branch is not None and _checks.number("branch", branch) not in (1, 2):
        raise InputError(f"branch must be 1 or 2, not {branch!r}")
    if size is None:
        return solve_at_b(kind, _checks.number("b", b), int(branch or 1), recall=True)
    model = solve_at_size(kind, _checks.number("size", size), recall=True)
    if branch not in (None, model.branch):
        raise NoSolutionError(
            f"size = {model.size!r} lies on branch {model.branch}, not {branch}; "
            "leave the branch out, since the size fixes it"
        )
    return model


def fold(*, beta_outer: float = 0.0, L0: float | None = None) -> Solution:
    """The cored equilibrium of smallest b, where the two branches meet. Its b is b₁."""
    return _landmark(family_named("cored", beta_outer, L0), "fold", branch=1)


def solve_at_b(family: Family, b: float, branch: int, recall: bool = False) -> Solution:
    """`solve`, for a family on any grid. Without `recall`, earlier solves change no bit of it."""
    values = np.array([b])
    family.require_supported(values)
    if recall and (model := warm_start(family).at_b(b, branch)):
        return model
    follower = _follower(family, recall)
    follower.skeleton.require(b, branch)
    return solution_from(follower.solve(values, branch), branch)


def solve_at_size(family: Family, size: float, recall: bool = False) -> Solution:
    """The same, by size."""
    if family.always_infinite:
        raise InputError(f"every {family.name} model has infinite size; give b instead")
    if size == math.inf:
        return _landmark(family, "infinite", branch=2)
    in_range = 0 < size <= LARGEST_SIZE
    if recall and in_range and (model := warm_start(family).at_size(size)):
        return model
    follower = _follower(family, recall)
    skeleton = follower.skeleton
    assert isinstance(skeleton, CoredSkeleton)
    if in_range and (batch := follower.solve_at_size(size)):
        return solution_from(batch, 1 if skeleton.on_branch(batch.states, 1)[0] else 2, size=size)
    if size == _polytrope_size(skeleton):
        return _landmark(family, "polytrope", branch=1)
    raise _out_of_range(skeleton, size)


def _follower(family: Family, recall: bool) -> Follower:
    return follower_of(family) if recall else Follower(skeleton_of(family))


def _out_of_range(skeleton: CoredSkeleton, size: float) -> NoSolutionError:
    return NoSolutionError(
        f"size = {size!r} is out of range: cored models{skeleton.family.velocities.label} have "
        f"{float(1 / skeleton.sizes.most_compact[EPSILON])!r} ≤ size ≤ {LARGEST_SIZE:g}, "
        f"or size = inf; b = inf gives {_polytrope_size(skeleton)!r}"
    )


def _polytrope_size(skeleton: CoredSkeleton) -> float:
    return float(1 / skeleton.landmarks["polytrope"][1][EPSILON])


def _landmark(family: Family, name: str, branch: int) -> Solution:
    b, state = skeleton_of(family).landmarks[name]
    return solution_from(Batch(family, np.array([b]), state[None]), branch)
