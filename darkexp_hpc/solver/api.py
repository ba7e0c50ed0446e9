"""`solve` and `fold`: one equilibrium at a time."""

import math

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc.errors import ConvergenceError, InputError, NoSolutionError
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import correct
from darkexp_hpc.solver.equations import equations_on
from darkexp_hpc.solver.families import CORED, EPSILON, INVERSE_B, Family, family_named
from darkexp_hpc.solver.newton import converge
from darkexp_hpc.solver.skeleton import CoredSkeleton, skeleton_of
from darkexp_hpc.solver.solution import Solution, solution_from

LARGEST_SIZE = 1e12


def solve(
    b: float | None = None,
    branch: int | None = None,
    *,
    size: float | None = None,
    family: str = "cored",
) -> Solution:
    """Find the DARKexp equilibrium with a given b, or with a given size.

    Parameters
    ----------
    b
        The shape parameter: b₁ ≤ b ≤ 1e6 or inf (cored), or 2.2 ≤ b ≤ 16 (extended).
    branch
        1 (the default) for the paper's first kind; 2 for its second, which has b₁ ≤ b ≤ b₂.
    size
        The radius x(1) of the edge, in place of b and branch: 1.5892714 to 1e12, or inf.
    family
        "cored", or "extended" for the infinite systems whose φ₀ is b.

    Raises
    ------
    NoSolutionError
        If there is no such equilibrium. The message says where they exist.
    """
    kind = family_named(family)
    if (b is None) == (size is None):
        raise InputError("give exactly one of b and size")
    if branch is not None and _checks.number("branch", branch) not in (1, 2):
        raise InputError(f"branch must be 1 or 2, not {branch!r}")
    if size is None:
        return solve_at_b(kind, _checks.number("b", b), int(branch or 1))
    if kind is not CORED:
        raise InputError(f"every {kind.name} model has infinite size; give b instead")
    model = _solve_at_size(_checks.number("size", size))
    if branch not in (None, model.branch):
        raise NoSolutionError(
            f"size = {model.size!r} lies on branch {model.branch}, not {branch}; "
            "leave the branch out, since the size fixes it"
        )
    return model


def fold() -> Solution:
    """The cored equilibrium of smallest b, where the two branches meet. Its b is b₁."""
    return _landmark("fold", branch=1)


def solve_at_b(family: Family, b: float, branch: int) -> Solution:
    """`solve`, for a family on any grid."""
    values = np.array([b])
    family.require_supported(values)
    skeleton = skeleton_of(family)
    skeleton.require(b, branch)
    states = correct(skeleton, skeleton.guess(skeleton.place(values, branch)), values)
    model = solution_from(Batch(family, values, states), branch)
    if not skeleton.on_branch(states, branch)[0]:
        raise ConvergenceError(f"the solve at b = {b!r} strayed from branch {branch}")
    return model


def _solve_at_size(size: float) -> Solution:
    if size == math.inf:
        return _landmark("infinite", branch=2)
    skeleton = _cored_skeleton()
    polytrope = float(1 / skeleton.landmarks["polytrope"][1][EPSILON])
    if size == polytrope:
        return _landmark("polytrope", branch=1)
    if not 1.001 * polytrope < size <= LARGEST_SIZE:
        smallest = solve_at_b(CORED, CORED.b_range[1], 1).size
        if not smallest * (1 - 1e-14) <= size <= LARGEST_SIZE:
            raise NoSolutionError(
                f"size = {size!r} is out of range: cored models have {smallest!r} ≤ size ≤ "
                f"{LARGEST_SIZE:g}, or size = inf; b = inf gives the smallest, {polytrope!r}"
            )
    guess = skeleton.guess_at_size(np.array([1 / size]))
    states = converge(equations_on(CORED, CORED.grid), guess, INVERSE_B)
    branch = 1 if skeleton.on_branch(states, 1)[0] else 2
    # Rounding may not carry b out of the range in which `solve` accepts it.
    b = np.clip(1 / states[:, INVERSE_B], skeleton.b1, (CORED.b_range[1], skeleton.b2)[branch - 1])
    return solution_from(Batch(CORED, b, states), branch, size=size)


def _landmark(name: str, branch: int) -> Solution:
    b, state = _cored_skeleton().landmarks[name]
    return solution_from(Batch(CORED, np.array([b]), state[None]), branch)


def _cored_skeleton() -> CoredSkeleton:
    skeleton = skeleton_of(CORED)
    assert isinstance(skeleton, CoredSkeleton)
    return skeleton
