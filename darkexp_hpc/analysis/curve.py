"""Both branches of a sweep as one curve, without reading its profiles."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from darkexp_hpc.analysis.points import curve_coordinates, family_of, in_order
from darkexp_hpc.errors import InputError
from darkexp_hpc.store.layout import Status

SIZE_ROUNDING = 1e-6
"""Sizes this close may be out of order by rounding alone, beside the fold."""


def as_curve(dataset: xr.Dataset) -> xr.Dataset:
    """The points that are solved on any curve of a selection, in order along one dimension."""
    names = curve_coordinates(dataset)
    key = "b" if family_of(dataset).always_infinite else "size"
    if key not in dataset.variables:
        raise InputError("the dataset has no size, along which the curve lies; keep that")
    across = {dim for name in names for dim in dataset[name].dims}
    if across & {*dataset["b"].dims, *dataset["branch"].dims}:
        raise InputError("these points do not lie along curves; select beta_outer and L0 first")
    dataset = dataset.squeeze([dim for dim in across if dataset.sizes[dim] == 1])
    curve = _along_points(dataset, [dim for dim in dataset["status"].dims if dim in across])
    if curve[key].ndim > 1:
        return curve
    values = curve[key].values
    # `sel` and `interp` would mix the two sides of a turn in size, so that is no dimension.
    if key == "size" and (values < np.maximum.accumulate(values) * (1 - SIZE_ROUNDING)).any():
        return curve.set_coords(key)
    return curve.isel(point=values.argsort(kind="stable")).swap_dims(point=key)


def _along_points(dataset: xr.Dataset, across: list[Hashable]) -> xr.Dataset:
    if not (dataset["b"].dims or dataset["branch"].dims):
        dataset = dataset.expand_dims("b")
    solved = (dataset["status"].compute() == Status.SOLVED).any(across)
    where = np.nonzero(solved.values)
    b, branch = (dataset[n].variable.set_dims(solved.sizes).values[where] for n in ("b", "branch"))
    order = in_order(b, branch)
    indices = {dim: index[order] for dim, index in zip(solved.dims, where, strict=True)}
    wide = [
        name
        for name, data in dataset.items()
        if set(data.dims) > set(dataset["status"].dims) and len(indices) == 2
    ]
    curve = dataset.drop_vars(wide)
    if len(indices) == 2:
        curve = curve.compute()
    curve = curve.isel({dim: xr.Variable("point", index) for dim, index in indices.items()})
    if "point" in curve.dims and not any(name in curve.dims for name in ("b", "branch")):
        # A branch that was selected away is given at each point too.
        curve = curve.assign_coords(
            b=("point", b[order], dataset["b"].attrs),
            branch=("point", branch[order], dataset["branch"].attrs),
        )
    for name in wide:
        gathered = _Gathered(dataset[name].variable, across, indices)
        lazy = indexing.LazilyIndexedArray(gathered)
        curve[name] = xr.Variable(gathered.dims, lazy, dataset[name].attrs)
    return curve


class _Gathered(BackendArray):
    """A variable at some (branch, b), read on demand.

    xarray's own pointwise indexing is lazy too, but its indices are larger than the data.
    """

    def __init__(
        self, source: xr.Variable, across: list[Hashable], indices: dict[Hashable, np.ndarray]
    ) -> None:
        self._source = source
        # It is read along the longer of the two dimensions.
        self._few, self._many = sorted(indices, key=lambda dim: source.sizes[dim])
        self._indices = indices
        rest = [dim for dim in source.dims if dim not in (*across, *indices)]
        sizes = {**source.sizes, "point": len(indices[self._many])}
        self.dims = (*across, "point", *rest)
        self.shape, self.dtype = tuple(sizes[dim] for dim in self.dims), source.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        chosen = dict(zip(self.dims, key, strict=True))
        points = chosen.pop("point")
        rows, columns = (np.atleast_1d(self._indices[d][points]) for d in (self._few, self._many))
        source = self._source.isel(chosen)
        rest = [dim for dim in self.dims if dim in source.dims and dim not in self._indices]
        result = np.empty((len(rows), *(source.sizes[dim] for dim in rest)), self.dtype)
        for row in np.unique(rows):
            part = source.isel({self._few: row, self._many: columns[rows == row]})
            result[rows == row] = part.compute().transpose(self._many, *rest).values
        if not isinstance(points, slice) and not np.ndim(points):
            return result[0]
        return np.moveaxis(
            result, 0, [d for d in self.dims if d in (*rest, "point")].index("point")
        )
