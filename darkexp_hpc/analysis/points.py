"""The points of any selection of a sweep, and the curves that they lie on."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc.errors import InputError
from darkexp_hpc.solver.families import Family, family_named
from darkexp_hpc.store.layout import CURVE_DIMS, scalar_names

if TYPE_CHECKING:
    import xarray as xr


class Curve(NamedTuple):
    """The selected points of one curve, in order along it."""

    parameters: dict[str, float]
    """Its beta_outer and L0, if it is part of a grid."""
    b: np.ndarray
    branch: np.ndarray
    status: np.ndarray
    values: np.ndarray


def curve_coordinates(dataset: "xr.Dataset") -> tuple[str, ...]:
    """The names that tell a sweep's curves apart. It raises for any other dataset."""
    if not hasattr(dataset, "data_vars"):
        raise InputError(f"this takes a dataset from `open_sweep`, not a {type(dataset).__name__}")
    grid = "curves" in dataset.attrs or "beta_outer" in dataset.variables
    names = CURVE_DIMS if grid else ()
    missing = [name for name in ("status", "b", "branch", *names) if name not in dataset.variables]
    missing += ["attribute family"] * ("family" not in dataset.attrs)
    if missing:
        raise InputError(
            f"the dataset has no {', '.join(missing)}; keep that when you select from `open_sweep`"
        )
    for name in ("b", "branch", *names):
        if lost := set(dataset[name].dims) - set(dataset["status"].dims):
            raise InputError(f"the dataset's status does not lie along {lost.pop()}; select it too")
    return names


def family_of(dataset: "xr.Dataset", *parameters: Any) -> Family:
    """The family of the curve with this beta_outer and L0; without them, the isotropic one."""
    return family_named(dataset.attrs["family"], *map(float, parameters))


def scalars_of(dataset: "xr.Dataset") -> list[str]:
    """The names of the real numbers that a selection has for each point."""
    curve_coordinates(dataset)
    dims = set(dataset["status"].dims)
    return [
        str(name)
        for name, data in dataset.variables.items()
        if set(data.dims) == dims and data.dtype.kind == "f"
        if name not in ("b", "status", "beta_outer", "L0")
    ]


def solver_scalars(dataset: "xr.Dataset") -> tuple[str, ...]:
    """The names that the solver gives its own in such a sweep. A measure may use any other."""
    return scalar_names(family_of(dataset), grid=bool(curve_coordinates(dataset)))


def spread(dataset: "xr.Dataset", name: str) -> np.ndarray:
    """A coordinate or a scalar at every point, in the shape of `status`."""
    return dataset[name].variable.compute().set_dims(dict(dataset["status"].sizes)).values


def in_order(b: np.ndarray, branch: np.ndarray) -> np.ndarray:
    """The order of points by their place: down branch 1 to the fold, then up branch 2."""
    return np.lexsort((np.where(branch == 1, -b, b), branch))


def curves(dataset: "xr.Dataset", name: str) -> list[Curve]:
    """Each curve of a selection, with the values of one scalar."""
    names, status = curve_coordinates(dataset), dataset["status"]
    leading = [k for k, dim in enumerate(status.dims) if any(dim in dataset[n].dims for n in names)]

    def rows(name: str) -> np.ndarray:
        values = np.moveaxis(spread(dataset, name), leading, range(len(leading)))
        return values.reshape(int(np.prod(values.shape[: len(leading)])), -1)

    if not status.size:
        return []
    members, labels = defaultdict(list), [rows(each)[:, 0].tolist() for each in names]
    for row, label in enumerate(zip(*labels, strict=True) if names else [()]):
        members[label].append(row)
    columns, found = [rows(each) for each in ("b", "branch", "status", name)], []
    for label, chosen in members.items():
        own = [column[chosen].ravel() for column in columns]
        order = in_order(own[0], own[1])
        found.append(Curve(dict(zip(names, label, strict=True)), *(each[order] for each in own)))
    return found


def narrowed(dataset: "xr.Dataset", name: str, value: float | None) -> "xr.Dataset":
    """The points at which a coordinate has this value or, given None, its only one."""
    coordinate = dataset[name]
    values = coordinate.values.ravel()
    if not len(values):
        raise InputError(f"the selection has no value of {name}")
    if value is None:
        if (count := len(np.unique(values))) > 1:
            raise InputError(f"give {name}, since the selection has {count:,} values of it")
        return dataset
    value = _checks.number(name, value)
    with np.errstate(invalid="ignore"):  # inf − inf, which argmin finds first
        nearest = float(values[np.abs(values - value).argmin()])
    if not np.isclose(nearest, value, rtol=1e-13, atol=1e-15):
        raise InputError(
            f"{name} = {value!r} is not stored; the nearest is {nearest!r}, "
            f"and `solve` takes any {name}"
        )
    if coordinate.ndim > 1:
        raise InputError(f"{name} lies along several dimensions; select one point first")
    return dataset.isel({dim: np.flatnonzero(values == nearest) for dim in coordinate.dims})
