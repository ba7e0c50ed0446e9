"""`open_sweep`, and the `ds.darkexp` accessor that it registers."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.analysis.curve import as_curve
from darkexp_hpc.analysis.opening import open_dataset
from darkexp_hpc.analysis.points import curve_coordinates, family_of, narrowed
from darkexp_hpc.analysis.restore import batches, restore, stored_t
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.batch import SCALARS, Batch
from darkexp_hpc.solver.radii import radii
from darkexp_hpc.solver.skeleton import skeleton_of
from darkexp_hpc.solver.solution import Solution, solution_from, xi
from darkexp_hpc.store.folder import store_path
from darkexp_hpc.store.layout import Status


def open_sweep(store: PathLike) -> xr.Dataset:
    """Open a sweep's store, lazily. It warns if the sweep is unfinished or damaged.

    Parameters
    ----------
    store
        The folder that `run_sweep` wrote, a zip of it, or a selection that xarray saved as Zarr
        or netCDF.

    Returns
    -------
    xarray.Dataset
        It and its selections have the further methods of `Accessor`, as ``ds.darkexp``.
    """
    return open_dataset(store_path(store))


@xr.register_dataset_accessor("darkexp")
class Accessor:
    """The methods of ``ds.darkexp``, as in ``ds.darkexp.radii()``.

    They read only what is selected, so select first in a store that is larger than memory. If
    the profiles were not stored, they solve the points again.
    Results are in the paper's dimensionless units, and NaN where a point is not solved.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def family(self) -> xr.Dataset:
        """The solved points of both branches as one curve, from the compact end outward.

        Its dimension is ``size``, or ``b`` for the extended family, whose models are all infinite.
        It is ``point`` if the size is not monotonic, as on strongly radial curves at large b. It is
        also ``point`` for several curves, and then has every point that is solved on any of them.
        """
        return as_curve(self._dataset)

    def solution(
        self,
        b: float | None = None,
        branch: int | None = None,
        *,
        beta_outer: float | None = None,
        L0: float | None = None,
    ) -> Solution:
        """A stored point, as a `Solution`.

        Parameters
        ----------
        b, beta_outer, L0
            The point's coordinates. Each is needed only if the selection has several values of it.
        branch
            By default, the selection's first.
        """
        point = self._dataset
        if names := curve_coordinates(point):
            point = narrowed(point, "beta_outer", beta_outer)
            if L0 is not None or point["beta_outer"].values.any():
                point = narrowed(point, "L0", L0)
        elif beta_outer:
            raise InputError(f"beta_outer is {beta_outer!r}, but this sweep is isotropic")
        point = narrowed(point, "b", b)
        branches = list(dict.fromkeys(point["branch"].values.ravel().tolist()))
        if branch is not None and branch not in branches:
            raise InputError(f"branch is {branch!r}, but the selection has only {branches}")
        point = narrowed(point, "branch", next(iter(branches), 1) if branch is None else branch)
        if not point["status"].size:
            raise InputError("the selection has no points")
        point = point.isel(dict.fromkeys(point["status"].dims, 0))
        scalars = {
            name: point[name].values.item()
            for name in ("b", "branch", "status", *names, *SCALARS)
            if name in point.variables
        }
        family = family_of(point, *(scalars.pop(name) for name in names))
        at, kind, status = scalars.pop("b"), int(scalars.pop("branch")), scalars.pop("status")
        if status != Status.SOLVED:
            if status != Status.FAILED:
                skeleton_of(family).require(at, kind)
            state = {Status.PENDING: "pending", Status.FAILED: "failed"}.get(status)
            raise InputError(
                f"b = {at!r} on branch {kind}{family.velocities.label} is "
                + (f"{state}; run the sweep again" if state else "masked in this selection")
            )
        return solution_from(restore(point, family, kind), kind, **scalars)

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

    def beta(self) -> xr.DataArray:
        """The anisotropy 1 − ⟨v_t²⟩ / 2⟨v_r²⟩, along s."""
        names = {"beta": "velocity anisotropy"}
        return self._derive(names, lambda batch, t: (batch.beta(t),))["beta"]

    def _derive(
        self,
        long_names: dict[str, str],
        compute: Callable[[Batch, Array], tuple[Array, ...]],
        along_s: bool = True,
    ) -> xr.Dataset:
        dataset = self._dataset
        curve_coordinates(dataset)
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
        nodes = {name: t[name] for name in t.coords if name not in template.coords}
        return xr.Dataset(variables, template.coords).assign_coords(nodes)
