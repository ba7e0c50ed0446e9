"""From a path to a dataset: a store, a zip of one, or what xarray saved of one."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core.indexing import NumpyIndexingAdapter

from darkexp_hpc._messages import counted
from darkexp_hpc.errors import InputError, StoreError
from darkexp_hpc.solver.batch import PROFILES
from darkexp_hpc.store.damage import Fault, survey
from darkexp_hpc.store.files import files_at
from darkexp_hpc.store.folder import require_content
from darkexp_hpc.store.info import basic_facts
from darkexp_hpc.store.layout import CURVE_DIMS, count_points, unsettled
from darkexp_hpc.store.manifest import CopyError, is_netcdf
from darkexp_hpc.store.portable import portable
from darkexp_hpc.store.reader import StoreReader
from darkexp_hpc.store.view import View, view_of

_AS_STORED: dict[str, Any] = {"chunks": None, "decode_times": False, "decode_timedelta": False}
"""Lazy without dask. A result in "seconds", or in "Gyr since infall", stays a number."""


def open_dataset(path: Path) -> xr.Dataset:
    """A lazy dataset that xarray can save in any format. It warns of what is missing."""
    try:
        dataset, concern = _open_store(StoreReader(path))
    except CopyError:
        dataset = _open_copy(path)
        concern = _unsettled(dataset["status"].values) if "status" in dataset else None
    if concern:
        warnings.warn(f"{path} {concern}", stacklevel=3)
    dataset.attrs = portable(dataset.attrs)
    dataset.encoding["source"] = str(path)
    for variable in dataset.variables.values():
        variable.attrs = portable(variable.attrs)
        variable.encoding.pop("chunks", None)  # which need not suit a selection, or dask's own
    # netCDF takes text only in NumPy's older types.
    texts = {name: data for name, data in dataset.coords.items() if data.dtype.kind == "T"}
    return dataset.assign_coords(
        {name: (data.dims, data.values.tolist(), data.attrs) for name, data in texts.items()}
    )


def summarise_copy(path: Path) -> dict[str, Any]:
    """The facts that `darkexp info` shows of a saved selection."""
    with _open_copy(path) as dataset:
        if "status" not in dataset or "b" not in dataset.variables:
            raise InputError(
                f"{path} is a selection of a sweep without its status or b, so there is nothing "
                f"to count; it holds {', '.join(map(str, dataset)) or 'no variable'}"
            )
        status = dataset["status"]
        residual = dataset.get("residual", xr.DataArray(np.nan)).broadcast_like(status)
        along = {name: np.unique(dataset[name]) for name in ("b", *CURVE_DIMS) if name in dataset}
        facts = basic_facts(path, dataset.attrs, along, status.values, residual.values)
        return facts | {"copy": True, "profiles": any(name in dataset for name in PROFILES)}


def _open_store(store: StoreReader) -> tuple[xr.Dataset, str | None]:
    found = survey(store)
    dataset = xr.open_zarr(view_of(store, found.faults), consolidated=True, **_AS_STORED)
    # Read before any data, so that a point marked solved has its data while a job still writes.
    # Given a bare array, xarray would first import dask, which takes a second.
    further = {
        m.status: found.measured[m.name] for m in store.layout.measures.values() if not m.own
    }
    for name, values in (further | {"status": found.status}).items():
        variable = dataset.variables[name]
        variable.data = NumpyIndexingAdapter(values.reshape(variable.shape))
    # Attributes go with every selection and saved copy, which the group of landmarks does not.
    if store.layout.axes and store.layout.landmarks:
        b1, b2, _ = store.read_landmarks()["b"].T.tolist()
        axes = {dim: values.tolist() for dim, values in store.layout.axes.items()}
        dataset.attrs["landmarks"] = axes | {"b1": b1, "b2": b2}
    concern = _unsettled(found.status)
    if found.losses:
        concern = _damaged(found.losses, found.status)
    elif not (concern or found.finished):
        concern = "is unfinished: its seams have not been checked. Run its sweep again"
    elif not concern and (names := [name for name in further if unsettled(further[name]).any()]):
        concern = (
            f"has an unfinished measure. Use the points whose {names[0]} is 1; "
            "`darkexp info` shows how to finish it"
        )
    dataset.attrs["complete"] = found.finished
    return dataset, concern


def _open_copy(path: Path) -> xr.Dataset:
    try:
        if is_netcdf(path):
            dataset = xr.open_dataset(path, **_AS_STORED)
        else:
            view = View(files_at(path), {}, {})
            dataset = xr.open_zarr(view, consolidated=False, **_AS_STORED)
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise StoreError(
            f"xarray cannot open {path}, which may be cut short ({error}); save or copy it again"
        ) from None
    require_content(path, dataset.attrs, "sweep")
    return dataset


def _unsettled(status: np.ndarray) -> str | None:
    counts = count_points(status)
    if not (counts["pending"] or counts["failed"]):
        return None
    return (
        f"is unfinished: {counts['pending']:,} points are pending and {counts['failed']:,} "
        "failed. Use those whose status is 1, or run its sweep again"
    )


def _damaged(faults: list[Fault], status: np.ndarray) -> str:
    pending = count_points(status)["pending"]
    effect = "No point is lost"
    if pending:
        effect = f"So it is unfinished, with {counted(pending, 'point')} pending"
    return (
        f"is damaged: {counted(len(faults), 'file')} missing or cut short, such as "
        f"{faults[0].file}. {effect}; run its sweep again, or `darkexp verify --repair`"
    )
