"""From the points of a dataset back to the solver's batches."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from darkexp_hpc.analysis.points import curve_coordinates, family_of, spread
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.continuation import follower_of
from darkexp_hpc.solver.families import Family
from darkexp_hpc.store.layout import Status

POINTS_AT_ONCE = 512
ROUNDED = 2e-14
"""By this share another machine, or another release, may have placed b₁ and b₂ differently."""


def stored_t(dataset: xr.Dataset) -> xr.DataArray:
    """t = log(s / c) at the selected nodes."""
    if not {"s", "one_minus_s"} <= set(dataset.variables):
        raise InputError("the dataset has no s or one_minus_s, along which a profile is given")
    return np.log(dataset["s"] / dataset["one_minus_s"]).compute()  # type: ignore[attr-defined]


def restore(points: xr.Dataset, family: Family, branch: int) -> Batch:
    """Solved points of one curve along one dimension: from their x if whole, or solved again."""
    status, nodes = points["status"], family.grid.s[: family.grid.distinct]
    b = spread(points, "b").ravel()
    stored = {name: spread(points, name).ravel() for name in ("size", "mass") if name in points}
    whole = "x" in points and "s" in points.dims and points["s"].shape == nodes.shape
    if whole and len(stored) == 2 and np.allclose(points["s"], nodes, rtol=1e-13, atol=0):
        x = points["x"].transpose(*status.dims, "s").values.reshape(len(b), -1)
        batch = Batch.from_radius(family, b, stored["size"], stored["mass"], x)
    elif (follower := follower_of(family)).skeleton.exists(b, branch, ROUNDED).all():
        batch = follower.solve(b, branch)
    else:
        raise _no_solutions()
    if not (
        batch.converged.all() and np.allclose(stored.get("mass", batch.mass), batch.mass, 1e-7)
    ):
        raise _no_solutions()
    return batch


def _no_solutions() -> InputError:
    return InputError(
        "these points are no solutions: they were interpolated, changed or damaged. "
        "Select stored ones, with method='nearest' if need be, or use `solve`"
    )


def batches(dataset: xr.Dataset) -> Iterator[tuple[tuple[int | np.ndarray, ...], Batch]]:
    """All solved points, a few at a time, each batch with its index into `status`."""
    dims, solved = dataset["status"].dims, dataset["status"].values == Status.SOLVED
    labels = [spread(dataset, name) for name in ("branch", *curve_coordinates(dataset))]
    if not dims:
        if solved:
            yield (), restore(dataset, family_of(dataset, *labels[1:]), int(labels[0]))
        return
    axis = dims.index(dataset["b"].dims[-1]) if dataset["b"].dims else len(dims) - 1
    for other in np.ndindex(*np.delete(solved.shape, axis)):
        line = (*other[:axis], slice(None), *other[axis:])
        along = np.flatnonzero(solved[line])
        kinds = np.column_stack([label[line][along] for label in labels])
        for kind in np.unique(kinds, axis=0):
            chosen, family = along[(kinds == kind).all(axis=1)], family_of(dataset, *kind[1:])
            for start in range(0, len(chosen), POINTS_AT_ONCE):
                where = (*other[:axis], chosen[start : start + POINTS_AT_ONCE], *other[axis:])
                points = dataset.isel(dict(zip(dims, where, strict=True)))
                yield where, restore(points, family, int(kind[0]))
