"""Curves that have both sides of a galaxy."""

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import BARYONS
from darkexp_hpc.fitting.curves.rows import FILLERS, Rows, are_nines


def _measured(values: Array) -> Array:
    """The values, with zero for each that is missing."""
    return np.where(np.isfinite(values) & ~np.isin(values, FILLERS), values, 0)


def require_one_side(rows: Rows) -> None:
    radius, velocity = (_measured(rows.values[role]) for role in ("radius", "velocity"))
    outer = velocity[radius >= np.median(radius)]
    against = np.sum(outer < -0.5 * outer.max())
    if np.sum(radius < 0) > 1 or (against > 1 and outer.max() > 0 and against >= len(outer) / 5):
        role = "radius" if np.any(radius < 0) else "velocity"
        row = int(np.argmax(_measured(rows.values[role]) < 0))
        raise InputError(
            f"{rows.place(row)}: the {role} is {rows.values[role][row]:g}, and others are negative "
            "too; if the curve has both sides of the galaxy, give --both-sides"
        )


def fold(rows: Rows) -> np.ndarray:
    """Turn the side with negative radii, or the approaching one, onto the other.

    Returns the numbers of that side's rows.
    """
    radius, velocity = (_measured(rows.values[role]) for role in ("radius", "velocity"))
    velocity = np.where(are_nines(velocity), 0, velocity)
    left = radius < 0
    if left.any():
        _require_rest_frame(rows, radius, velocity)
        signs = [-1 if velocity[side].sum() < 0 else 1 for side in (left, ~left)]
        turned = np.where(left, *signs) < 0
    else:
        turned = velocity < 0
    if not (left.any() or turned.any()):
        rows.notes.append("--both-sides has no effect, since nothing is negative")
    rows.values["radius"] = np.where(left, -radius, rows.values["radius"])
    for role, values in rows.values.items():
        # A baryon curve may carry the side's sign too, or else only that of its force.
        if role == "velocity" or (role in BARYONS and _measured(values)[turned].sum() < 0):
            rows.values[role] = np.where(turned & (_measured(values) != 0), -values, values)
    if np.any(turned & (velocity != 0)):
        _note_offset(rows, np.abs(radius), velocity, turned)
    return np.asarray(rows.numbers[left if left.any() else turned])


def _note_offset(rows: Rows, radius: Array, velocity: Array, turned: np.ndarray) -> None:
    """Note sides of opposite sign whose mean, radius by radius, keeps to one side of zero."""
    order = radius.argsort()
    order = order[(velocity != 0)[order]]
    one, other = order[turned[order]], order[~turned[order]]
    if min(len(one), len(other)) < 3:
        return
    facing = np.interp(radius[one], radius[other], velocity[other], left=np.nan, right=np.nan)
    means = (velocity[one] / 2 + facing / 2)[np.isfinite(facing)]
    if len(means) < 3:
        return
    offset = np.median(means)
    if abs(offset) > 0.02 * np.abs(velocity).max() and np.mean(np.sign(offset) * means > 0) > 0.8:
        rows.notes.append(
            f"the two sides lie about {offset:.3g} km/s, not about zero; unless the galaxy is "
            "lopsided, subtract that systemic velocity"
        )


def _require_rest_frame(rows: Rows, radius: Array, velocity: Array) -> None:
    """Refuse velocities that run from one side to the other through a systemic one, not zero."""
    radius, velocity = radius[velocity != 0], velocity[velocity != 0]
    if np.any(radius < 0) and np.any(radius > 0):
        left, right = np.median(velocity[radius < 0]), np.median(velocity[radius > 0])
        inner = [velocity[side][np.abs(radius[side]).argmin()] for side in (radius < 0, radius > 0)]
        share = (np.mean(inner) - left) / (right - left) if left != right else 0
        lopsided = abs(left + right) > 0.5 * abs(left - right)
        if lopsided and 0.25 < share < 0.75 and abs(left - right) > 0.3 * np.ptp(velocity):
            raise InputError(
                f"{rows.source}: the two sides lie about {(left + right) / 2:.4g} km/s, not about "
                "zero; subtract the systemic velocity before you give --both-sides"
            )
