"""The axes of a grid of curves."""

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.families import Family
from darkexp_hpc.solver.velocities import velocities_with
from darkexp_hpc.sweep.values import MOST_VALUES, from_specs


def checked(beta_outer: ArrayLike | None, L0: ArrayLike | None, family: Family) -> dict[str, Array]:
    """Each axis, sorted and unique. There are none unless `beta_outer` is given."""
    if beta_outer is None:
        if L0 is not None:
            raise InputError("L0 has no effect without beta_outer; give both, or neither")
        return {}
    family.require_core("a grid over beta_outer needs", "use the cored family")
    betas, L0s = _axis("beta_outer", beta_outer), _axis("L0", np.inf if L0 is None else L0)
    for beta in betas[[0, -1]].tolist():
        for scale in L0s[[0, -1]].tolist():
            velocities_with(beta, None if L0 is None else scale)
    return {"beta_outer": betas, "L0": L0s}


def default_b(family: Family) -> Array:
    """About 2,000 values, the same for all grids. The even ones span every b₁ and b₂ in range."""
    return from_specs(["0.8:3.7:1451", "3.7:10:316", f"log:10:{family.b_range[1]}:201"]).round(3)


def require_few_points(curves: int, count: int) -> None:
    if curves * count > MOST_VALUES:
        raise InputError(
            f"{curves:,} curves of {count:,} values of b make {curves * count:,} points, more than "
            f"the {MOST_VALUES:,} that one sweep takes; use fewer, or several stores"
        )


def _axis(name: str, values: ArrayLike) -> Array:
    axis = np.unique(_checks.array(name, values)) + 0.0  # which makes −0 into 0
    if not len(axis):
        raise InputError(f"there are no values of {name}; give at least one")
    return axis
