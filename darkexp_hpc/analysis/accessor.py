"""`open_sweep`, and the `ds.darkexp` accessor that it registers."""

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from darkexp_hpc import _checks
from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.analysis.curve import as_curve
from darkexp_hpc.analysis.restore import batches, family_of, restore, stored_t
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.batch import SCALARS, Batch
from darkexp_hpc.solver.radii import radii
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.solver.solution import Solution, solution_from, xi
from darkexp_hpc.store.folder import store_path
from darkexp_hpc.store.layout import Status
from darkexp_hpc.store.survey import count_points, survey
from darkexp_hpc.store.sweep_store import SweepStore


def open_sweep(store: PathLike) -> xr.Dataset:
    """Open a sweep's store, lazily. It warns if the sweep is unfinished."""
    path = store_path(store)
    found = survey(SweepStore(path))
    if not found.complete:
        counts = count_points(found.status)
        warnings.warn(
            f"{path} is unfinished: {counts['pending']:,} points are pending and "
            f"{counts['failed']:,} failed. Use those whose status is 1, or run its sweep again",
            stacklevel=2,
        )
    dataset = xr.open_zarr(path, chunks=None)
    # Read before any data, so that a point marked solved has its data while a job still writes.
    dataset["status"] = dataset["status"].copy(data=found.status.reshape(dataset["status"].shape))
    dataset.encoding["source"] = str(path)
    return dataset


@xr.register_dataset_accessor("darkexp")
class Accessor:
    """The methods of `ds.darkexp`. They work on any selection, and read only what is selected.

    Results are in the paper's dimensionless units, and NaN where a point is not solved.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def family(self) -> xr.Dataset:
        """The solved points of both branches as one curve, along the dimension `size`.

        Every extended model is infinite, so there the dimension is `b`.
        """
        dataset = self._gridded()
        dim = "b" if family_of(dataset).always_infinite else "size"
        if dim not in dataset.variables:
            raise InputError("the dataset has no size, by which the curve is ordered; keep that")
        return as_curve(dataset, dim)

    def solution(self, b: float | None = None, branch: int | None = None) -> Solution:
        """A stored point as a model. `b` and `branch` default to the selection's first."""
        dataset = self._gridded()
        values, branches = dataset["b"].values, dataset["branch"].values.tolist()
        if b is None and len(values) != 1:
            raise InputError(f"give b, since the selection has {len(values):,} values of it")
        b = values[0] if b is None else _checks.number("b", b)
        branch = branches[0] if branch is None else branch
        if branch not in branches:
            raise InputError(f"branch is {branch!r}, but the selection has only {branches}")
        with np.errstate(invalid="ignore"):  # inf − inf, which argmin finds first
            nearest = float(values[np.abs(values - b).argmin()])
        if not np.isclose(nearest, b, rtol=1e-13, atol=0):
            raise InputError(
                f"b = {b!r} is not stored; the nearest is {nearest!r}, and `solve` takes any b"
            )
        point = dataset.sel(b=[nearest], branch=branch)
        family, status = family_of(dataset), Status(point["status"].item())
        if status != Status.SOLVED:
            skeleton_of(family).require(nearest, branch)
            raise InputError(
                f"b = {b!r} on branch {branch} is {status.name.lower()}; run the sweep again"
            )
        stored = {name: point[name].item() for name in SCALARS if name in point}
        return solution_from(restore(point, branch), int(branch), **stored)

    def radii(self) -> xr.Dataset:
        """`x_minus2`, `x_half`, `x_vmax` and `vmax2` of every point."""
        names = {
            "x_minus2": "outermost radius of density slope -2",
            "x_half": "half-mass radius",
            "x_vmax": "radius at which the rotation curve peaks",
            "vmax2": "square of the peak circular velocity",
        }
        return self._derive(names, lambda batch, t: radii(batch), along_s=False)

    def xi(self, h: float = 0.0) -> xr.Dataset:
        """The paper's `xi_F`, `xi_nu`, `xi_x` and `xi_G` along s, with its parameter h."""
        names = {f"xi_{name}": f"xi_{name} with h = {h}" for name in ("F", "nu", "x", "G")}
        return self._derive(names, lambda batch, t: xi(batch, t, h))

    def log_slope(self) -> xr.DataArray:
        """The density's slope d log ν / d log x, along s."""
        names = {"log_slope": "logarithmic slope of the density"}
        return self._derive(names, lambda batch, t: (-batch.steepness(t),))["log_slope"]

    def velocity_dispersion(self) -> xr.DataArray:
        """The one-dimensional dispersion in units of √|φ₀|, along s."""
        name = "velocity_dispersion"
        names = {name: "one-dimensional velocity dispersion"}
        return self._derive(names, lambda batch, t: (np.sqrt(batch.sigma2(t)),))[name]

    def _gridded(self) -> xr.Dataset:
        """The selection, with any branch or b that was selected away as a dimension of one."""
        dataset = self._dataset
        family_of(dataset)
        if not set(dataset["status"].dims) <= {"branch", "b"} or dataset["branch"].dims == ("b",):
            raise InputError("this is already a curve; select one point of it, or use the sweep")
        scalar = [dim for dim in ("branch", "b") if dim not in dataset.dims]
        return dataset.expand_dims(scalar) if scalar else dataset

    def _derive(
        self,
        long_names: dict[str, str],
        compute: Callable[[Batch, Array], tuple[Array, ...]],
        along_s: bool = True,
    ) -> xr.Dataset:
        dataset = self._dataset
        family_of(dataset)
        t = stored_t(dataset) if along_s else xr.DataArray(0.0)
        template = dataset["status"]
        results = np.full((len(long_names), *template.shape, t.size), np.nan)
        for where, batch in batches(dataset):
            for result, values in zip(results, compute(batch, t.values.ravel()), strict=True):
                result[where] = values.reshape(len(batch.b), -1)
        dims, shape = template.dims + t.dims, template.shape + t.shape
        variables = {
            name: (dims, result.reshape(shape), {"long_name": long_name})
            for (name, long_name), result in zip(long_names.items(), results, strict=True)
        }
        return xr.Dataset(variables, {**template.coords, **t.coords})
