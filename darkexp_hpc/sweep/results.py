"""A measure's results as a store holds them. Nothing that gives them meaning is dropped."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from darkexp_hpc._units import unit_label
from darkexp_hpc.errors import InputError
from darkexp_hpc.store.measured import Variable


def storable(name: str, value: Any) -> tuple[Variable, np.ndarray]:
    """The variable for one result, and its values, which are NaN where they were masked."""
    if hasattr(value, "to_xarray") and value.ndim == 1:  # a pandas Series keeps its labels
        value = value.rename_axis(value.index.name or f"{name}_index").to_xarray()
    if isinstance(value, Sequence) and any(unit_label(item) for item in value):
        raise InputError(
            f"the measure gave {name!r} as a list of quantities; give one array of them"
        )
    for key, along in getattr(value, "coords", {}).items():
        if along.ndim and (key not in value.dims or along.isnull().any()):
            raise InputError(
                f"the measure gave {name!r} the coordinate {key!r}, which has NaN or is not that "
                "of a dimension; return it as a result of its own"
            )
    variable = Variable.like(name, value)
    if unit := unit_label(value):
        variable = replace(variable, attributes=variable.attributes | {"units": unit})
    values = np.array(value, variable.dtype)
    if isinstance(value, list | tuple):
        values[[item is np.ma.masked for item in value]] = np.nan
    elif not callable(mask := getattr(value, "mask", False)):
        values[np.broadcast_to(mask, values.shape)] = np.nan
    return variable, values


def difference(given: Variable | None, expected: Variable | None) -> tuple[str, str] | None:
    """Words for each of two variables, unless one array can hold the values of both."""
    now, before = _described(given), _described(expected)
    if now == before and given == expected:
        return None
    return now, before if before != now else "one with other coordinates"


def _described(variable: Variable | None) -> str:
    if variable is None:
        return "nothing"
    kind = "complex " if variable.dtype.startswith("c") else ""
    sizes = ", ".join(f"{axis.name}: {axis.size}" for axis in variable.axes)
    what = f"{kind}values of shape ({sizes})" if sizes else f"a {kind}number"
    return f"{what} in {unit}" if (unit := variable.attributes.get("units")) else what
