"""A rotation curve from arrays."""

from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc._units import stripped
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.cleaning import make_curve
from darkexp_hpc.fitting.curves.curve import BARYONS, RotationCurve
from darkexp_hpc.fitting.curves.options import Selection
from darkexp_hpc.fitting.curves.rows import Rows


def curve_from_arrays(name: str, given: dict[str, Any], selection: Selection) -> RotationCurve:
    """From arrays, with or without units. A single number stands for every point."""
    units = {role: "kpc" if role == "radius" else "km/s" for role in given}
    for role, values in given.items():
        if values is None and role not in BARYONS:
            raise InputError(
                f"the {role} is missing; give a file, or three arrays such as a table's columns"
            )
    columns = {
        role: _floats(role, values, units[role], selection.drop_bad_rows)
        for role, values in given.items()
        if values is not None
    }
    shape = columns["radius"].shape
    for role, values in columns.items():
        if len(shape) != 1 or values.shape not in (shape, ()) or not shape[0]:
            raise InputError(
                f"{role} has shape {values.shape}; give one-dimensional arrays of one length"
            )
    columns = {role: np.full(shape, values) for role, values in columns.items()}
    rows = Rows("the curve", columns, np.arange(shape[0]), no_error=np.isnan(columns["error"]))
    said = "; ".join(f"{role} = an array [{units[role]}]" for role in columns)
    return make_curve(name, rows, selection, columns=said)


def _floats(role: str, values: Any, unit: str, gaps_allowed: bool) -> Array:
    values = stripped(role, values, unit)
    try:
        if np.iscomplexobj(values):
            raise TypeError
        masked: np.ma.MaskedArray = np.ma.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{role} must be real numbers, not {values!r:.80}") from None
    if np.ma.is_masked(masked) and not gaps_allowed:
        raise InputError(f"{role} has masked values; leave those points out, or give drop_bad_rows")
    return np.asarray(masked.filled(np.nan))
