"""Both branches of a sweep as one curve, without reading its profiles."""

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from darkexp_hpc.store.layout import Status


def as_curve(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """The solved points of a dataset over (branch, b), along `dim` and ordered by it."""
    status = dataset["status"].transpose("branch", "b")
    rows, columns = np.nonzero(status.values == Status.SOLVED)
    order = (
        dataset[dim].broadcast_like(status).transpose(*status.dims).values[rows, columns].argsort()
    )
    rows, columns = rows[order], columns[order]
    profiles = [name for name, data in dataset.items() if {"branch", "b", "s"} == set(data.dims)]
    curve = dataset.drop_vars(profiles).compute()
    curve = curve.isel(branch=xr.Variable("point", rows), b=xr.Variable("point", columns))
    for name in profiles:
        source = dataset[name].variable
        lazy = indexing.LazilyIndexedArray(_Gathered(source, rows, columns))
        curve[name] = xr.Variable(("point", "s"), lazy, source.attrs)
    return curve.swap_dims(point=dim)


class _Gathered(BackendArray):
    """source[rows, columns, :], read on demand.

    xarray's own pointwise indexing is lazy too, but its indices are larger than the data.
    """

    def __init__(self, source: xr.Variable, rows: np.ndarray, columns: np.ndarray) -> None:
        self._source, self._rows, self._columns = source, rows, columns
        self.shape, self.dtype = (len(rows), source.sizes["s"]), source.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        points, nodes = key
        rows, columns = self._rows[points], self._columns[points]
        source = self._source.isel(s=nodes)
        result = np.empty(rows.shape + np.arange(self.shape[1])[nodes].shape, self.dtype)
        for row in np.unique(rows):
            chosen = rows == row
            result[chosen] = source.isel(branch=row, b=columns[chosen]).transpose("b", ...).values
        return result
