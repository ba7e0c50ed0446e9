"""`solve` and `fold`: one equilibrium at a time."""

import math

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError, InputError, NoSolutionError
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import correct
from darkexp_hpc.solver.families import EPSILON, INVERSE_B, Family, family_named
from darkexp_hpc.solver.recall import NO_RECALL, recall_by_b, recall_by_size
from darkexp_hpc.solver.skeleton import CoredSkeleton, skeleton_of
from darkexp_hpc.solver.solution import Solution, solution_from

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

    Once a process has asked for a nearby isotropic shape, further ones take about a millisecond.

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
    skeleton = skeleton_of(family)
    skeleton.require(b, branch)
    place = skeleton.place(values, branch)

    def alone() -> Array:
        return correct(skeleton, skeleton.guess(place), values)

    def complete(states: Array) -> Batch:
        return Batch(family, values, skeleton.pin(states, values))

    batch = (recall_by_b(family) if recall else NO_RECALL).find(place[0], alone, complete)
    model = solution_from(batch, branch)
    if not skeleton.on_branch(batch.states, branch)[0]:
        raise ConvergenceError(f"the solve at b = {b!r} strayed from branch {branch}")
    return model


def solve_at_size(family: Family, size: float, recall: bool = False) -> Solution:
    """The same, by size."""
    skeleton = skeleton_of(family)
    if not isinstance(skeleton, CoredSkeleton):
        raise InputError(f"every {family.name} model has infinite size; give b instead")
    if size == math.inf:
        return _landmark(family, "infinite", branch=2)
    if size == _polytrope_size(skeleton) and skeleton.sizes.solve(1 / size) is None:
        return _landmark(family, "polytrope", branch=1)
    if not 0 < size <= LARGEST_SIZE:
        raise _out_of_range(skeleton, size)

    def alone() -> Array:
        if (state := skeleton.sizes.solve(1 / size)) is None:
            raise _out_of_range(skeleton, size)
        return state[None]

    def complete(states: Array) -> Batch:
        # Rounding may not carry b out of the range in which `solve` accepts it.
        highest = (family.b_range[1], skeleton.b2)[_branch_of(skeleton, states) - 1]
        return Batch(family, np.clip(1 / states[:, INVERSE_B], skeleton.b1, highest), states)

    batch = (recall_by_size(family) if recall else NO_RECALL).find(1 / size, alone, complete)
    return solution_from(batch, _branch_of(skeleton, batch.states), size=size)


def _out_of_range(skeleton: CoredSkeleton, size: float) -> NoSolutionError:
    return NoSolutionError(
        f"size = {size!r} is out of range: cored models{skeleton.family.velocities.label} have "
        f"{float(1 / skeleton.sizes.most_compact[EPSILON])!r} ≤ size ≤ {LARGEST_SIZE:g}, "
        f"or size = inf; b = inf gives {_polytrope_size(skeleton)!r}"
    )


def _polytrope_size(skeleton: CoredSkeleton) -> float:
    return float(1 / skeleton.landmarks["polytrope"][1][EPSILON])


def _branch_of(skeleton: CoredSkeleton, states: Array) -> int:
    return 1 if skeleton.on_branch(states, 1)[0] else 2


def _landmark(family: Family, name: str, branch: int) -> Solution:
    b, state = skeleton_of(family).landmarks[name]
    return solution_from(Batch(family, np.array([b]), state[None]), branch)
