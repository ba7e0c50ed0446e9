"""A galaxy's rotation curve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo.units import stripped

BARYONS = ("gas", "disk", "bulge")
COLUMNS = ("radius", "velocity", "error", *BARYONS)


@dataclass(frozen=True, eq=False)
class RotationCurve:
    """Radii in kpc, and velocities in km/s. Those of disk and bulge are for Υ = 1."""

    name: str
    source: str
    """What a message calls it."""
    radius: Array
    velocity: Array
    error: Array
    gas: Array
    disk: Array
    bulge: Array
    notes: tuple[str, ...] = ()
    """What of its file, or of the options for reading it, went unused."""


def checked_curve(
    name: str, source: str, columns: dict[str, Array], place: Callable[[int], str]
) -> RotationCurve:
    """A curve whose values can be fitted. `place` names a row for a message."""
    rules = [(key, np.isfinite(values), "finite") for key, values in columns.items()]
    rules += [
        ("radius", columns["radius"] >= 0, "zero or more"),
        ("error", columns["error"] > 0, "positive"),
    ]
    filler = np.isin(columns["velocity"], (-99, -99.9, -99.99, -999, -9999))
    rules.append(("velocity", ~filler, "a measurement, not a mark for a missing one"))
    for key, good, requirement in rules:
        if not good.all():
            row = int(good.argmin())
            raise InputError(
                f"{place(row)}: the {key} is {columns[key][row]:g}, but must be {requirement}; "
                "correct or remove the row"
            )
    for key in ("radius", "velocity"):
        if np.sum(columns[key] > 0) <= np.sum(columns[key] < 0):
            raise InputError(
                f"{source}: the {key} is not mostly positive; check the columns, and fold the "
                "two sides of the galaxy into one"
            )
    absent = dict.fromkeys(BARYONS, np.zeros_like(columns["radius"]))
    values: dict[str, Any] = absent | columns
    return RotationCurve(plain(name), source, **values)


def curve_from_arrays(name: str, given: dict[str, Any]) -> RotationCurve:
    """From arrays or astropy quantities. A single number stands for every point."""
    columns = {}
    for key, values in given.items():
        if values is not None:
            columns[key] = _checks.array(
                key, stripped(key, values, "kpc" if key == "radius" else "km/s")
            )
        elif key not in BARYONS:
            raise InputError(
                f"the {key} is missing; give a file, or three arrays such as a table's columns"
            )
    shape = columns["radius"].shape
    for key, values in columns.items():
        if len(shape) != 1 or values.shape not in (shape, ()):
            raise InputError(
                f"{key} has shape {values.shape}; give one-dimensional arrays of one length"
            )
    columns = {key: np.full(shape, values) for key, values in columns.items()}
    return checked_curve(name, "the curve", columns, lambda row: f"point {row}")


def plain(text: str) -> str:
    """The text without what a terminal would take as a command, or a file could not encode."""
    return "".join(char if char.isprintable() else "?" for char in text)
