"""What a store knows of the user's measure: its name, and the variables that it gives."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from darkexp_hpc.errors import InputError

_DECODED = {"scale_factor", "add_offset", "_FillValue", "missing_value", "coordinates", "dtype"}


@dataclass(frozen=True)
class Axis:
    """A dimension of a measured variable, with the numbers or texts along it if it has any."""

    name: str
    size: int
    values: list[Any] | None = None
    attributes: dict[str, Any] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Variable:
    """One result of a measure at one point. Two are equal if one array can hold both."""

    name: str
    dtype: str = "f8"
    axes: tuple[Axis, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict, compare=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @classmethod
    def like(cls, name: str, value: Any) -> "Variable":
        """The variable for a number, a 1-D array or a DataArray.

        Integers and booleans become floats, which can be NaN where a point is not solved.
        """
        try:
            array = np.asarray(value)
        except (TypeError, ValueError):
            array = np.array(None)
        labelled = hasattr(value, "dims") and hasattr(value, "coords")
        if array.dtype.kind not in "biufc" or not array.size or (array.ndim > 1 and not labelled):
            raise InputError(
                f"the measure gave {name!r} as {value!r:.80}; give a number, a 1-D array of "
                "numbers or an xarray.DataArray, and none that is empty"
            )
        if labelled:
            axes = tuple(_axis(value, dim) for dim in value.dims)
            attributes = _as_json(value.attrs)
        else:
            axes = tuple(Axis(f"{name}_index", size) for size in array.shape)
            attributes = {}
        return cls(name, "c16" if array.dtype.kind == "c" else "f8", axes, attributes)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Variable":
        """The inverse of `dataclasses.asdict`."""
        axes = tuple(Axis(**axis) for axis in fields["axes"])
        return cls(fields["name"], fields["dtype"], axes, fields["attributes"])


@dataclass(frozen=True)
class Measure:
    """The function's MODULE:FUNCTION. It has no variables until a call of it has succeeded."""

    name: str
    variables: tuple[Variable, ...] = ()


def require_free_names(variables: tuple[Variable, ...], taken: set[str], s: np.ndarray) -> None:
    """Raise unless these variables can stand beside the names `taken`, and beside each other."""
    names = [variable.name for variable in variables]
    axes: dict[str, Axis] = {}
    for axis in (axis for variable in variables for axis in variable.axes):
        if axes.setdefault(axis.name, axis) != axis:
            raise InputError(
                f"the measure's results differ along their dimension {axis.name!r}; "
                "give each its own name for it"
            )
    if "s" in axes and axes["s"].size == len(s) and axes["s"].values in (None, s.tolist()):
        del axes["s"]  # the store's own
    for name in [*names, *axes]:
        if not (isinstance(name, str) and name.isprintable() and _is_file_name(name)):
            raise InputError(
                f"the measure gave the name {name!r}, which no variable or dimension can have; "
                "use letters, digits and underscores"
            )
        if name in taken or (name in names and name in axes):
            owner = "the store itself" if name in taken else "a dimension of its results"
            raise InputError(f"the measure gave the name {name!r}, as does {owner}; choose another")


def _is_file_name(name: str) -> bool:
    reserved = name.startswith((".", "__")) or name.endswith(".partial") or name == "zarr.json"
    return 0 < len(name.encode()) < 200 and not (reserved or set(name) & set("/\\"))


def _axis(value: Any, dim: Any) -> Axis:
    if dim not in value.coords:
        return Axis(dim, value.sizes[dim])
    along = value.coords[dim]
    labels = along.values.tolist()
    if along.dtype.kind not in "biuf":
        labels = [str(label) for label in along.values]
    return Axis(dim, len(labels), labels, _as_json(along.attrs))


def _as_json(attributes: dict[Any, Any]) -> dict[str, Any]:
    for name in _DECODED.intersection(attributes):
        raise InputError(
            f"the measure gave a result the attribute {name!r}, which xarray would apply to its "
            "values when it reads them; choose another name"
        )

    def plain(value: Any) -> Any:
        return value.tolist() if type(value).__module__ == "numpy" else str(value)

    return json.loads(json.dumps({str(k): v for k, v in attributes.items()}, default=plain))
