"""Rotation curves from text files, recognised by the names and units of their columns."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curve import BARYONS, COLUMNS, RotationCurve, checked_curve
from darkexp_hpc.tables.reader import read_table
from darkexp_hpc.tables.table import Table, name_and_unit

# Without case or punctuation, and in order of preference: Vc is Vr corrected for pressure.
_NAMES = {
    "radius": ("rad", "r", "radius", "radii", "rgal"),
    "velocity": ("vobs", "vc", "vcirc", "vrot", "v", "vel", "velocity", "vr", "rotationvelocity"),
    "gas": ("vgas",),
    "disk": ("vdisk", "vdisc", "vstar", "vstars"),
    "bulge": ("vbul", "vbulge"),
    "galaxy": ("galaxy", "name", "galaxyname", "gal", "object", "source", "target", "id"),
    "distance": ("distance", "dist", "d"),
}
_ERROR_FORMS = ("err{}", "e{}", "{}err", "{}error", "error{}", "d{}", "sigma{}", "{}unc")
_KPC = {"kpc": 1, "pc": 1e-3, "mpc": 1e3}
_DEGREES = {"deg": 1, "arcmin": 1 / 60, "'": 1 / 60}
_DEGREES |= dict.fromkeys(("arcsec", "arcs", "asec", '"', "''", "″"), 1 / 3600)
_KM_PER_S = {"kms": 1, "kms1": 1, "kmsec": 1, "ms": 1e-3, "ms1": 1e-3}
_ANGLE = re.compile(r"""arc[ -]?(s|min)|[\[(]("+|'+|″|deg)[\])]""", re.IGNORECASE)


@dataclass(frozen=True)
class Hints:
    """What a file may not say for itself."""

    columns: dict[str, str | int] = field(default_factory=dict)
    """From "radius", "velocity" and so on, to a column's name or its number from 1."""
    distance: float | None = None
    """In Mpc."""
    radius_unit: str | None = None
    galaxy: str | None = None

    def __post_init__(self) -> None:
        for role in self.columns:
            if role not in (roles := (*COLUMNS, "galaxy")):
                raise InputError(f"{role!r} is no role of a column; choose from {', '.join(roles)}")
        if self.distance is not None:
            _checks.positive("the distance", self.distance)
        if self.radius_unit is not None and self.radius_unit.lower() not in _KPC | _DEGREES:
            raise InputError(
                f"the radius unit {self.radius_unit!r} is unknown; use kpc, pc or arcsec"
            )


def read_curves(path: PathLike, hints: Hints) -> list[RotationCurve | InputError]:
    """Each galaxy in a file, or what is wrong with its rows. A bad file as a whole raises."""
    table = read_table(path, lambda names: _is_header(names, hints))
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
    velocity = _required(table, "velocity", hints)
    unit = _unit(table, velocity) or "km/s"
    columns = {"radius": _radius(table, hints, alone), "velocity": _speeds(table, velocity, unit)}
    errors = [_speeds(table, column, unit) for column in _error_columns(table, velocity, hints)]
    columns["error"] = errors[0] if len(errors) == 1 else np.abs(errors).mean(axis=0)
    for role in BARYONS:
        if (column := _find(table, role, hints)) is not None:
            columns[role] = _speeds(table, column, unit)
    source = str(table.path) if alone else f"{table.path}, galaxy {name}"
    return checked_curve(
        name, source, columns, lambda row: f"{table.path}, line {table.rows[row][0]}"
    )


def _by_galaxy(table: Table, hints: Hints) -> dict[str, Table]:
    column = _find(table, "galaxy", hints)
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
    column = _required(table, "radius", hints)
    unit = _unit(table, column) or (hints.radius_unit or "").lower()
    if not unit:
        for line, text in table.preamble:
            if _ANGLE.search(text):
                raise InputError(
                    f"{table.path}, line {line}: this speaks of angles, and the radii have no "
                    "unit; give --radius-unit kpc, or --radius-unit arcsec with --distance"
                )
    if unit in _KPC or not unit:
        return table.numbers(column) * _KPC.get(unit, 1)
    if unit not in _DEGREES:
        raise table.error(0, column, f"is in {unit!r}, which is unknown; use kpc, pc or arcsec")
    listed = _find(table, "distance", hints)
    if hints.distance is not None and alone:
        distance: Array | float = 1e3 * hints.distance
    elif listed is not None and _unit(table, listed) in _KPC:
        distance = table.numbers(listed) * _KPC[_unit(table, listed)]
    else:
        remedy = (
            "--distance in Mpc" if alone else "--galaxy and its --distance, or a distance column"
        )
        raise InputError(f"{table.path}: the radii are angles ({unit}), not kpc; give {remedy}")
    return table.numbers(column) * math.radians(_DEGREES[unit]) * distance


def _speeds(table: Table, column: int, otherwise: str) -> Array:
    unit = _unit(table, column) or otherwise
    if _key(unit) not in _KM_PER_S:
        raise table.error(0, column, f"is in {unit!r}, which is unknown; use km/s or m/s")
    return table.numbers(column) * _KM_PER_S[_key(unit)]


def _error_columns(table: Table, velocity: int, hints: Hints) -> list[int]:
    """One column, or the two of a lower and an upper error."""
    if "error" in hints.columns or (table.names is None and table.width == 3):
        return [_required(table, "error", hints)]
    keys = [_key(name) for name in table.names or ()]
    own = keys[velocity] if keys else ""
    if {f"e{own}1", f"e{own}2"} <= set(keys):
        return [keys.index(f"e{own}1"), keys.index(f"e{own}2")]
    forms = [form.format(of) for of in (own, "v", "vel", "velocity") for form in _ERROR_FORMS]
    for name in (*forms, "err", "error", "errors", "uncertainty"):
        if name in keys and not (name.startswith("sigma") and len(keys) > 3):  # a dispersion
            return [keys.index(name)]
    raise InputError(
        f"{table.path}, line {table.rows[0][0]}: there is no column of velocity errors, which a "
        "fit needs; add one named errV, or name it with --column error=NAME"
    )


def _required(table: Table, role: str, hints: Hints) -> int:
    column = _find(table, role, hints)
    if column is None and table.names is None and table.width in (2, 3):
        return COLUMNS.index(role)
    if column is None:
        raise InputError(
            f"{table.path}, line {table.rows[0][0]}: there is no column for the {role}; "
            f"name it with --column {role}=NAME"
        )
    return column


def _find(table: Table, role: str, hints: Hints) -> int | None:
    """The column for a role. Of two with one name, it is the one that is no angle."""
    keys = [_key(name) for name in table.names or ()]
    wanted, unit = _NAMES.get(role, ()), ""
    if (named := hints.columns.get(role)) is not None:
        if str(named).isdecimal() and 1 <= int(named) <= table.width:
            return int(named) - 1
        name, unit = name_and_unit(str(named))
        wanted = (_key(name),)
    found = [k for name in wanted for k, key in enumerate(keys) if key == name]
    found = [k for k in found if unit in ("", _unit(table, k))]
    if named is not None and not found:
        has = ", ".join(table.names) if table.names else f"{table.width} unnamed ones"
        raise InputError(f"{table.path} has no column {named!r}; it has {has}")
    return min(found, key=lambda k: _unit(table, k) in _DEGREES, default=None)


def _is_header(names: list[str], hints: Hints) -> bool:
    keys = set(map(_key, names))
    given = {_key(name_and_unit(str(name))[0]) for name in hints.columns.values()}
    return bool(keys & given) or all(keys.intersection(_NAMES[role]) for role in COLUMNS[:2])


def _unit(table: Table, column: int) -> str:
    return table.units[column] if column < len(table.units) else ""


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name)
