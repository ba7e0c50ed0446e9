"""Rotation curves from text files, recognised by the names and units of their columns."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.columns import (
    DEGREES,
    KPC,
    Hints,
    bare,
    error_columns,
    find_column,
    is_header,
    required_column,
    unit_of,
    unused_speeds,
)
from darkexp_hpc.fitting.curve import BARYONS, RotationCurve, checked_curve, plain
from darkexp_hpc.tables.reader import read_table
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import split_cells

_KM_PER_S = {"kms": 1, "kms1": 1, "kmsec": 1, "ms": 1e-3, "ms1": 1e-3}
# Units that a file may mention in words, without marking a column with them.
_NOT_KPC = re.compile(
    r"""arc[ -]?(s|min)\w*|[\[(]("+|'+|″|deg)[\])]|(?<![\w/])(pc|parsecs?)(?![\w^-])""",
    re.IGNORECASE,
)
_NOT_KM_PER_S = re.compile(r"(?<!\w)m ?/ ?s\b")


def read_curves(path: PathLike, hints: Hints) -> list[RotationCurve | InputError]:
    """Each galaxy in a file, or what is wrong with its rows. A bad file as a whole raises."""
    table = read_table(path, lambda names: is_header(names, hints))
    if table.names is None and table.width > 3 and not hints.columns:
        raise InputError(
            f"{path}, line {table.rows[0][0]}: there are {table.width} columns, and no header "
            "that names a radius and a velocity; name them, as in --column radius=1 "
            "--column velocity=2 --column error=3"
        )
    galaxies = _by_galaxy(table, hints)
    curves: list[RotationCurve | InputError] = []
    for name, rows in galaxies.items():
        try:
            curves.append(_curve(name, rows, hints, alone=len(galaxies) == 1))
        except InputError as error:
            curves.append(error)
    return curves


def _curve(name: str, table: Table, hints: Hints, alone: bool) -> RotationCurve:
    velocity = required_column(table, "velocity", hints)
    if not (unit := unit_of(table, velocity)):
        _refuse_mention(table, _NOT_KM_PER_S, "velocities", "put it in the header, as in V[m/s]")
    speeds = {"velocity": velocity} | {role: find_column(table, role, hints) for role in BARYONS}
    used = {role: column for role, column in speeds.items() if column is not None}
    columns = {"radius": _radius(table, hints, alone)}
    columns |= {role: _speeds(table, column, unit) for role, column in used.items()}
    errors = [_speeds(table, column, unit) for column in error_columns(table, velocity, hints)]
    columns["error"] = errors[0] if len(errors) == 1 else np.abs(errors).mean(axis=0)

    notes = [f"column {plain(key)} is not used" for key in unused_speeds(table, [*used.values()])]
    heading = table.preamble[-1][1] if table.preamble else ""
    if (
        table.names is None
        and not hints.columns
        and len(split_cells(heading, table.delimiter)) == 3
    ):
        notes.append("the header is not understood, so the columns are taken as R, V and error")
    if hints.distance is not None and _radius_unit(table, hints) not in DEGREES:
        notes.append("the distance is not used, since the radii are not angles")
    source = str(table.path) if alone else f"{table.path}, galaxy {name}"
    lines = [line for line, _ in table.rows]
    curve = checked_curve(name, source, columns, lambda row: f"{table.path}, line {lines[row]}")
    return replace(curve, notes=tuple(notes))


def _by_galaxy(table: Table, hints: Hints) -> dict[str, Table]:
    column = find_column(table, "galaxy", hints)
    names = [] if column is None else table.cells(column)
    if len(set(names)) == len(names):  # no such column, or one that numbers the rows
        return {re.sub("(?i)_rotmod$", "", Path(table.path).stem): table}
    groups: dict[str, Table] = {}
    for index, (name, row) in enumerate(zip(names, table.rows, strict=True)):
        if not name and column is not None:
            raise table.error(index, column, "is empty; give every row its galaxy")
        groups.setdefault(name, replace(table, rows=[])).rows.append(row)
    if hints.galaxy is None:
        return groups
    if hints.galaxy not in groups:
        raise InputError(
            f"{table.path} has no galaxy {hints.galaxy!r}; it has {', '.join(groups):.200}"
        )
    return {hints.galaxy: groups[hints.galaxy]}


def _radius(table: Table, hints: Hints, alone: bool) -> Array:
    column = required_column(table, "radius", hints)
    unit = _radius_unit(table, hints)
    if not unit:
        _refuse_mention(table, _NOT_KPC, "radii", "give --radius-unit, with --distance for angles")
    if unit in KPC or not unit:
        return table.numbers(column) * KPC.get(unit, 1)
    if unit not in DEGREES:
        raise table.error(0, column, f"is in {unit!r}, which is unknown; use kpc, pc or arcsec")
    listed = find_column(table, "distance", hints)
    if hints.distance is not None and alone:
        distance: Array | float = 1e3 * hints.distance
    elif listed is not None and unit_of(table, listed) in KPC:
        distance = table.numbers(listed) * KPC[unit_of(table, listed)]
    else:
        remedy = (
            "--distance in Mpc" if alone else "--galaxy and its --distance, or a distance column"
        )
        raise InputError(f"{table.path}: the radii are angles ({unit}), not kpc; give {remedy}")
    return table.numbers(column) * math.radians(DEGREES[unit]) * distance


def _radius_unit(table: Table, hints: Hints) -> str:
    column = required_column(table, "radius", hints)
    return unit_of(table, column) or (hints.radius_unit or "").lower()


def _refuse_mention(table: Table, units: re.Pattern[str], what: str, remedy: str) -> None:
    for line, text in table.preamble:
        if found := units.search(text):
            raise InputError(
                f"{table.path}, line {line}: this speaks of {found[0]}, and the {what} have no "
                f"unit; {remedy}"
            )


def _speeds(table: Table, column: int, otherwise: str) -> Array:
    unit = unit_of(table, column) or otherwise or "km/s"
    if bare(unit) not in _KM_PER_S:
        raise table.error(0, column, f"is in {unit!r}, which is unknown; use km/s or m/s")
    return table.numbers(column) * _KM_PER_S[bare(unit)]
