"""Which column of a table holds what, by its name or by the user's word."""

import re
from dataclasses import dataclass, field

from darkexp_hpc import _checks
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curve import COLUMNS
from darkexp_hpc.tables.table import Table, name_and_unit

# Without case or punctuation, and in order of preference: Vc is Vr corrected for pressure.
_NAMES = {
    "radius": ("rad", "r", "radius", "radii", "rgal"),
    "velocity": ("vobs", "vc", "vcirc", "vrot", "v", "vel", "velocity", "vr", "rotationvelocity"),
    "gas": ("vgas", "vhi"),
    "disk": ("vdisk", "vdisc", "vstar", "vstars"),
    "bulge": ("vbul", "vbulge"),
    "galaxy": ("galaxy", "name", "galaxyname", "gal", "object", "source", "target", "id"),
    "distance": ("distance", "dist", "d"),
}
_ERROR_FORMS = ("err{}", "e{}", "{}err", "{}error", "error{}", "d{}", "sigma{}", "{}unc")
KPC = {"kpc": 1, "pc": 1e-3, "mpc": 1e3}
DEGREES = {"deg": 1, "arcmin": 1 / 60, "'": 1 / 60}
DEGREES |= dict.fromkeys(("arcsec", "arcs", "asec", '"', "''", "″"), 1 / 3600)
_OTHER_SPEEDS = (*_NAMES["velocity"], "va", "vd", "vsys", "vrad", "vdisp")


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
        if self.radius_unit is not None and self.radius_unit.lower() not in KPC | DEGREES:
            raise InputError(
                f"the radius unit {self.radius_unit!r} is unknown; use kpc, pc or arcsec"
            )


def error_columns(table: Table, velocity: int, hints: Hints) -> list[int]:
    """One column, or the two of a lower and an upper error."""
    if "error" in hints.columns or (table.names is None and table.width == 3):
        return [required_column(table, "error", hints)]
    keys = [bare(name) for name in table.names or ()]
    own = keys[velocity] if keys else ""
    for pair in ((f"e{own}1", f"e{own}2"), ("errlo", "errhi"), ("errlow", "errhigh")):
        if set(pair) <= set(keys):
            return [keys.index(name) for name in pair]
    forms = [form.format(of) for of in (own, "v", "vel", "velocity") for form in _ERROR_FORMS]
    for name in (*forms, "e", "err", "error", "errors", "uncertainty"):
        if name in keys and not (name.startswith("sigma") and len(keys) > 3):  # a dispersion
            return [keys.index(name)]
    raise InputError(
        f"{table.path}, line {table.rows[0][0]}: there is no column of velocity errors, which a "
        "fit needs; add one named errV, or name it with --column error=NAME"
    )


def required_column(table: Table, role: str, hints: Hints) -> int:
    column = find_column(table, role, hints)
    if column is None and table.names is None and table.width in (2, 3):
        return COLUMNS.index(role)
    if column is None:
        raise InputError(
            f"{table.path}, line {table.rows[0][0]}: there is no column for the {role}; "
            f"name it with --column {role}=NAME"
        )
    return column


def find_column(table: Table, role: str, hints: Hints) -> int | None:
    """The column for a role. Of two with one name, it is the one that is no angle."""
    keys = [bare(name) for name in table.names or ()]
    wanted, unit = _NAMES.get(role, ()), ""
    if (named := hints.columns.get(role)) is not None:
        if str(named).isdecimal() and 1 <= int(named) <= table.width:
            return int(named) - 1
        name, unit = name_and_unit(str(named))
        wanted = (bare(name),)
    found = [k for name in wanted for k, key in enumerate(keys) if key == name]
    found = [k for k in found if unit in ("", unit_of(table, k))]
    if named is not None and not found:
        has = ", ".join(table.names) if table.names else f"{table.width} unnamed ones"
        raise InputError(f"{table.path} has no column {named!r}; it has {has}")
    return min(found, key=lambda k: unit_of(table, k) in DEGREES, default=None)


def is_header(names: list[str], hints: Hints) -> bool:
    keys = set(map(bare, names))
    given = {bare(name_and_unit(str(name))[0]) for name in hints.columns.values()}
    return bool(keys & given) or all(keys.intersection(_NAMES[role]) for role in COLUMNS[:2])


def unit_of(table: Table, column: int) -> str:
    return table.units[column] if column < len(table.units) else ""


def bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name)


def unused_speeds(table: Table, used: list[int]) -> list[str]:
    """The names of columns that look like a mass component, but are none that we know."""
    keys = [key for k, key in enumerate(map(bare, table.names or ())) if k not in used]
    return [k for k in keys if re.match("v(?!.*(err|unc))", k) and k not in _OTHER_SPEEDS]
