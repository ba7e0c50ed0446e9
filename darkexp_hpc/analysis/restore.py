"""From the points of a dataset back to the solver's batches."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import xarray as xr

from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import Follower
from darkexp_hpc.solver.families import Family, family_named
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.store.layout import Status

POINTS_AT_ONCE = 512


def family_of(dataset: xr.Dataset) -> Family:
    """The family of a sweep's dataset. It raises for any other dataset."""
    missing = [name for name in ("status", "b", "branch") if name not in dataset.variables]
    missing += ["attribute family"] * ("family" not in dataset.attrs)
    if missing:
        raise InputError(
            f"the dataset has no {', '.join(missing)}; keep that when you select from `open_sweep`"
        )
    return family_named(dataset.attrs["family"])


def stored_t(dataset: xr.Dataset) -> xr.DataArray:
    """t = log(s / c) at the selected nodes."""
    return np.log(dataset["s"] / dataset["one_minus_s"])  # type: ignore[return-value]


def restore(points: xr.Dataset, branch: int) -> Batch:
    """Solved points along one dimension: from their stored x if that is whole, or solved again."""
    family, b = family_of(points), np.atleast_1d(points["b"].values)
    grid = family.grid
    if {"x", "size", "mass"} <= set(points.variables) and points.sizes.get("s") == grid.distinct:
        size, mass = (np.atleast_1d(points[name].values) for name in ("size", "mass"))
        x = points["x"].transpose(..., "s").values.reshape(len(b), -1)
        batch = Batch.from_radius(family, b, size, mass, x)
    else:
        batch = _follower(family).solve(b, branch)
    if not (
        batch.converged.all() and np.allclose(points.get("mass", batch.mass), batch.mass, 1e-7)
    ):
        raise InputError(
            "these points are no solutions: they were interpolated, changed or damaged. "
            "Select stored ones, with method='nearest' if need be, or use `solve`"
        )
    return batch


@cache
def _follower(family: Family) -> Follower:
    return Follower(skeleton_of(family))


def batches(dataset: xr.Dataset) -> Iterator[tuple[tuple[int | np.ndarray, ...], Batch]]:
    """All solved points, a few at a time, each batch with its index into `status`."""
    status = dataset["status"]
    solved = status.values == Status.SOLVED
    if not status.dims:
        if solved:
            yield (), restore(dataset, int(dataset["branch"]))
        return
    axis = status.dims.index("b") if "b" in status.dims else status.ndim - 1
    branches = dataset["branch"].broadcast_like(status).transpose(*status.dims).values
    for other in np.ndindex(*np.delete(status.shape, axis)):
        line = (*other[:axis], slice(None), *other[axis:])
        for branch in np.unique(branches[line]).tolist():
            chosen = np.flatnonzero(solved[line] & (branches[line] == branch))
            for start in range(0, len(chosen), POINTS_AT_ONCE):
                where = (*other[:axis], chosen[start : start + POINTS_AT_ONCE], *other[axis:])
                yield (
                    where,
                    restore(dataset.isel(dict(zip(status.dims, where, strict=True))), branch),
                )
