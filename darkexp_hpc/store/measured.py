"""What a store knows of the user's measures. Nothing that gives a result meaning is dropped."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from darkexp_hpc._units import unit_label
from darkexp_hpc.errors import InputError

_DECODED = {"scale_factor", "add_offset", "_FillValue", "missing_value", "coordinates", "dtype"}


@dataclass(frozen=True)
class Axis:
    """A dimension of a measured variable, with the numbers or texts along it if it has any."""

    name: str
    size: int
    values: list[Any] | None = None
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Variable:
    """One result of a measure at one point."""

    name: str
    dtype: str = "f8"
    axes: tuple[Axis, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Variable":
        """The inverse of `dataclasses.asdict`."""
        axes = (
            Axis(**axis | {"attributes": _as_json(axis["attributes"])}) for axis in fields["axes"]
        )
        return cls(fields["name"], fields["dtype"], tuple(axes), _as_json(fields["attributes"]))

    def __str__(self) -> str:
        kind = "complex " if self.dtype.startswith("c") else ""
        sizes = ", ".join(f"{axis.name}: {axis.size}" for axis in self.axes)
        what = f"{kind}values of shape ({sizes})" if sizes else f"a {kind}number"
        return f"{what} in {unit}" if (unit := self.attributes.get("units")) else what


@dataclass(frozen=True)
class Measure:
    """A user's function as a store knows it. It has no variables until a call has succeeded."""

    name: str
    function: str
    """Its MODULE:FUNCTION."""
    own: bool = False
    """The sweep was begun with it, and so the sweep's status is its status."""
    variables: tuple[Variable, ...] = ()
    complete: bool = False
    overwrite: bool = False
    """It was begun with that option, so the same command resumes it."""
    exact: bool = False
    """Its models can be rebuilt to the last bit."""
    trials: list[list[Any]] = field(default_factory=list)
    """Measured points at which to try it again, each with the seconds that it took."""
    slurm_run: str = ""
    edited: float = 0.0
    """The run that last vouched for its results, and the time of its source file then."""
    timeout: float | None = None
    """That of the last run, which a command that finishes it needs too."""

    @property
    def status(self) -> str:
        """The name of the array that says where it has succeeded."""
        return "status" if self.own else f"{self.name}_status"


def name_for(function: str) -> str:
    """A measure's usual name, from its MODULE:FUNCTION."""
    return function.partition("#")[0].replace(":", ".").rpartition(".")[2].strip("<>")


def storable(result: Any) -> tuple[list[Variable], dict[str, np.ndarray]]:
    """The variables of what a measure returned, and their values, NaN where they were masked."""
    if not (isinstance(result, Mapping) and result):
        raise InputError(
            f"the measure gave {result!r:.80}; return a dict of results, such as "
            "{'peak': model.vmax2}"
        )
    variables, values = zip(*(_storable(*item) for item in result.items()), strict=True)
    return list(variables), dict(zip(result, values, strict=True))


def _storable(name: str, value: Any) -> tuple[Variable, np.ndarray]:
    """Integers and booleans become floats, which can be NaN where a point is not solved."""
    if isinstance(value, float):
        return Variable(name), np.array(value)
    if hasattr(value, "to_xarray") and value.ndim == 1:  # a pandas Series keeps its labels
        value = value.rename_axis(value.index.name or f"{name}_index").to_xarray()
    if isinstance(value, Sequence) and any(unit_label(item) for item in value):
        raise InputError(
            f"the measure gave {name!r} as a list of quantities; give one array of them"
        )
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
    axes, attributes = tuple(Axis(f"{name}_index", size) for size in array.shape), {}
    if labelled:
        axes, attributes = tuple(_axis(value, dim) for dim in value.dims), dict(value.attrs)
    for key, along in value.coords.items() if labelled else ():
        if not along.ndim and key not in attributes:  # a scalar coordinate
            attributes[key] = along.values[()] if along.dtype.kind in "biuf" else str(along.values)
        elif key not in value.dims or along.isnull().any():
            raise InputError(
                f"the measure gave {name!r} the coordinate {key!r}, which has NaN or is not that "
                "of a dimension; return it as a result of its own"
            )
    attributes |= {"units": unit} if (unit := unit_label(value)) else {}
    values = np.array(value, dtype := "c16" if array.dtype.kind == "c" else "f8")
    if isinstance(value, list | tuple):
        values[[item is np.ma.masked for item in value]] = np.nan
    elif not callable(mask := getattr(value, "mask", False)):
        values[np.broadcast_to(mask, values.shape)] = np.nan
    return Variable(name, dtype, axes, _as_json(attributes)), values


def require_alike(given: Sequence[Variable], held: Sequence[Variable], where: str) -> None:
    """Raise unless the arrays for the variables `held` can take those `given`."""
    new, old = ({each.name: each for each in variables} for variables in (given, held))
    for name in (name for name in old | new if new.get(name) != old.get(name)):
        now, before = (str(each.get(name, "absent")) for each in (new, old))
        if now == before:
            before = "one with other coordinates"
            if new[name].axes == old[name].axes:
                now, before = (f"one with {each[name].attributes}" for each in (new, old))
        raise InputError(
            f"the measure's {name!r} is {now} at {where}, but {before} elsewhere. Make it "
            "give the same names, shapes, units and attributes at every point, with NaN where "
            "there is no value; return whatever varies as a result of its own"
        )


def require_free_names(
    variables: Sequence[Variable], taken: Mapping[str, str], dims: Mapping[str, Axis]
) -> None:
    """Raise unless these can stand beside each other, the names `taken`, and the `dims` in use."""
    names, axes = [variable.name for variable in variables], dict(dims)
    for axis in (axis for variable in variables for axis in variable.axes):
        other = axes.setdefault(axis.name, axis)
        bare = axis.values is None and axis.name == "s"
        if other.size != axis.size or not (bare or other.values == axis.values):
            raise InputError(
                f"the measure gave a dimension {axis.name!r} unlike another of that name, in its "
                "results or in the store; give each its own name"
            )
    for name in [*names, *axes.keys() - dims.keys()]:
        require_name(name, "the measure gave the name")
        if name in taken or (name in names and name in axes):
            owner = taken.get(name, "a dimension")
            raise InputError(f"the measure gave the name {name!r}, as does {owner}; choose another")


def require_name(name: Any, lead: str) -> None:
    text = name if isinstance(name, str) and name.isprintable() else ""
    reserved = text.startswith((".", "__")) or text.endswith(".partial") or text == "zarr.json"
    if reserved or not 0 < len(text.encode()) < 200 or set(text) & set("/\\"):
        raise InputError(
            f"{lead} {name!r}, which no variable or dimension can have; "
            "use letters, digits and underscores"
        )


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

    # JSON has no infinity and no NaN, so they become "inf" and "nan".
    text = json.dumps({str(k): v for k, v in attributes.items()}, default=plain)
    return json.loads(text, parse_constant=lambda word: str(float(word)))
