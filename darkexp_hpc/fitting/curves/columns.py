"""Which column of a table holds what: by the user's word, by its name, or else by its place."""

import re
from dataclasses import dataclass, field

import numpy as np

from darkexp_hpc.fitting.curves.curve import BARYONS, COLUMNS, listed
from darkexp_hpc.fitting.curves.galaxies import restarts
from darkexp_hpc.fitting.curves.names import NAMES, key, role_of
from darkexp_hpc.fitting.curves.options import ROLES, Hints
from darkexp_hpc.fitting.curves.uncertainty import find_errors, second_errors, side_of
from darkexp_hpc.fitting.curves.units import degrees_in, km_per_s_in, kpc_in
from darkexp_hpc.tables.labels import name_and_unit
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import is_number

_OTHER_SPEEDS = (*NAMES["velocity"], "va", "vd", "vsys", "vrad", "vdisp")
_LIKE_BARYONS = re.compile(r"v(?!.*(err|unc))|(?!sb|sd|sigma|e|d[^i]).*(gas|star|dis[ck]|bul|bary)")
_OTHER = (
    r"(log|lg|ln).*|v?(gas|dis[ck]|stars?|bul|bulge|bar|halo|dm|sys)|vhi|inc|incl|inclination|pa|ra"
    r"|dec|flag|quality|n|npts|npix|index|id|ring|weight|time|flux|mag|mass|rho|density|sb.*"
    r"|.*disp.*|radius2|v2|vsq"
)
_RADIUS, _SPEED, _ERROR = r"r|rad|radius", r"v|vel|v(rot|obs|c|circ)", r".*(err|unc).*|[ed]v|sig.*"
_OUT_OF_PLACE = {
    "radius": re.compile(f"{_OTHER}|{_SPEED}|velocity|speed|{_ERROR}"),
    "velocity": re.compile(f"{_OTHER}|{_RADIUS}|distance|m|{_ERROR}"),
    "error": re.compile(f"{_OTHER}|{_RADIUS}|distance|{_SPEED}|v(?!.*(e|sig|unc|sd|pm)).*"),
}
"""Names that show three columns not to be radius, velocity and error, in that order."""

_NAME_THEM = "name them, as in --column radius=1 --column velocity=2 --column error=3"


@dataclass
class Columns:
    """The columns for each role. Only the error may have two."""

    roles: dict[str, list[int]]
    bounds: bool = False
    """Whether the error's two columns are the ends of an interval."""
    notes: list[str] = field(default_factory=list)

    @property
    def used(self) -> set[int]:
        return {column for columns in self.roles.values() for column in columns}


def choose_columns(table: Table, hints: Hints, angles: bool) -> Columns:
    """With `angles`, a column of angular radii comes before one in kpc."""
    named = [role for role in ROLES if hints.named(role)]
    chosen = Columns({role: _named(table, role, hints, angles) for role in named})
    if len(chosen.used) < sum(map(len, chosen.roles.values())):
        raise table.refusal("one column is named twice with --column; give each role its own")
    for role in ("radius", "velocity"):
        if role not in chosen.roles and (found := _known(table, role, chosen.used)):
            chosen.roles[role] = [_best_radius(table, found, hints, angles)]
    if not {"radius", "velocity"} <= set(chosen.roles):
        _take_by_place(table, chosen)
    (velocity,) = chosen.roles["velocity"]
    if "error" not in chosen.roles and (errors := find_errors(table, velocity, chosen.used)):
        chosen.roles["error"], chosen.bounds = errors
        name = table.name(errors.columns[0])
        if len(errors.columns) == 1 and side_of(table, errors.columns[0], velocity):
            chosen.notes.append(f"{name} is only one side of the error")
        elif len(errors.columns) == 1 and "sig" in key(name) and table.width > 3:
            chosen.notes.append(f"{name} is taken as the error, not as a dispersion")
    if "error" not in chosen.roles and not table.labels and _counted(table) == 3:
        chosen.roles["error"] = [k for k in [table.width - 1] if k not in chosen.used]
    for role in BARYONS:
        if role not in chosen.roles:
            chosen.roles[role] = _known(table, role, chosen.used)[:1]
    return chosen


def unused_notes(table: Table, chosen: Columns) -> list[str]:
    """A note for each numeric column that looks like a mass component or an error."""
    unused = [
        column
        for column in range(table.indexed, table.width)
        if column not in chosen.used and any(map(is_number, table.cells(column)))
    ]
    if not table.labels:
        numbers = listed([str(column + 1) for column in unused])
        return [f"unnamed columns are not used: {numbers}"] if unused else []
    errors = second_errors(table, chosen.roles["velocity"][0], chosen.used)
    notes = []
    for column in unused:
        name, unit = table.name(column), table.units[column]
        if column in errors:
            notes.append(f"column {name} is not used, though it looks like a second error")
        elif _looks_like_baryons(key(name), unit) and not re.search("(?i)^e_|_e$", name):
            notes.append(f"column {name} is not used; if it is gas, disk or bulge, give --column")
    return notes


def named_column(table: Table, name: str) -> list[int]:
    """The columns that a name may mean: exactly, or else without its case, or its punctuation."""
    bare, unit = name_and_unit(name)
    everyone = range(len(table.labels))
    in_unit = [k for k in everyone if unit.lower() in ("", table.units[k].lower())]
    for found in (
        [k for k in everyone if table.labels[k] == name],
        [k for k in in_unit if table.names[k] == bare],
        [int(name) - 1] if re.fullmatch(r"[1-9][0-9]{0,8}", name) else [],
        [k for k in in_unit if table.names[k].lower() == bare.lower()],
        [k for k in in_unit if key(table.names[k]) == key(bare) != ""],
    ):
        if found and found[0] < table.width:
            return found
    return []


def _named(table: Table, role: str, hints: Hints, angles: bool) -> list[int]:
    columns = []
    for name in hints.named(role):
        found = named_column(table, name)
        if not found and name.lower() == "none" and role not in ("radius", "velocity"):
            continue
        if not found:
            raise table.refusal(f"there is no column {name!r}{_stray(table)}")
        if len({table.names[k] for k in found if table.labels}) > 1:
            meant = " or ".join(table.names[k] for k in found)
            raise table.refusal(f"{name!r} may mean {meant}; write the name exactly")
        columns.append(_best_radius(table, found, hints, angles) if role == "radius" else found[0])
    return columns


def _known(table: Table, role: str, taken: set[int]) -> list[int]:
    keys = [key(name) for name in table.names]
    return [
        k for name in NAMES[role] for k, own in enumerate(keys) if own == name and k not in taken
    ]


def _best_radius(table: Table, found: list[int], hints: Hints, angles: bool) -> int:
    """Of several columns of radii, the first in the most useful unit. Of others, the first."""

    def rank(column: int) -> tuple[bool, bool, bool]:
        unit, asked = table.units[column], hints.radius_unit or ""
        unknown = bool(unit) and not (kpc_in(unit) or degrees_in(unit) or km_per_s_in(unit))
        other = (kpc_in(unit), degrees_in(unit)) != (kpc_in(asked), degrees_in(asked))
        return unknown, bool(asked) and other, bool(degrees_in(unit)) != angles

    return min(found, key=rank) if len(found) > 1 else found[0]


def _take_by_place(table: Table, chosen: Columns) -> None:
    """Take two or three columns as radius, velocity and error, unless something says otherwise."""
    missing = [role for role in ("radius", "velocity") if role not in chosen.roles]
    lacking = f"there is no column for the {' or the '.join(missing)}{_stray(table)}; " + (
        " ".join(["name it with", *(f"--column {role}=NAME" for role in missing)])
        if table.labels
        else _NAME_THEM
    )
    places = dict(zip(COLUMNS[:3], range(table.indexed, table.width), strict=False))
    if _counted(table) not in (2, 3) or _contradicts(table, places):
        raise table.refusal(lacking)
    for role, column in places.items():
        if not chosen.roles.get(role, [column]) == [column] and role != "error":
            raise table.refusal(lacking)
        if role not in chosen.roles and column in chosen.used:
            raise table.refusal(lacking)
        chosen.roles.setdefault(role, [column])
    if labels := table.labels[table.indexed :] or table.stray_header:
        chosen.notes.append(
            f"the header, {listed(labels)}, is not understood, so the columns are taken in order "
            f"as {', '.join(places)}; confirm it with --column"
        )


def _contradicts(table: Table, places: dict[str, int]) -> bool:
    """Whether the header or the values speak against the columns' being in the usual order."""
    if stray := [name_and_unit(label)[0] for label in table.stray_header]:
        roles = list(dict.fromkeys(filter(None, map(role_of, stray))))
        indexed = len(stray) == table.width - 1 and _counts_rows(table)
        return indexed or [role for role in roles if role != "distance"] != ["radius", "velocity"]
    if not table.labels:
        return False
    for role, column in places.items():
        name, unit = table.names[column], table.units[column]
        if _OUT_OF_PLACE[role].fullmatch(key(name)):
            return True
        length, speed = kpc_in(unit) or degrees_in(unit), km_per_s_in(unit)
        if speed if role == "radius" else length:
            return True
    radius, velocity, *errors = (table.values(column) for column in places.values())
    with np.errstate(invalid="ignore", over="ignore"):
        swapped = np.all(np.diff(velocity) > 0) and len(restarts(radius)) > 0
    return bool(len(radius) > 3 and swapped) or any(
        np.mean(e >= abs(velocity)) > 0.8 for e in errors
    )


def _stray(table: Table) -> str:
    """Why a header was not taken, as a clause."""
    if not (labels := table.stray_header):
        return ""
    why = "check for a missing or empty column, a name with a blank, or a decimal comma"
    if len(labels) == table.width - 1 and _counts_rows(table):
        why = "the first may be a row index, as pandas writes without index=False"
    return (
        f", since the header has {len(labels)} names, {listed(labels)}, but the rows have "
        f"{table.width} values ({why})"
    )


def _counts_rows(table: Table) -> bool:
    cells = table.cells(0)
    return all(cell.isdecimal() for cell in cells) and (table.width > 3 or cells[0] == "0")


def _counted(table: Table) -> int:
    return table.width - table.indexed


def _looks_like_baryons(name: str, unit: str) -> bool:
    speed = not unit or km_per_s_in(unit)
    return bool(name not in _OTHER_SPEEDS and _LIKE_BARYONS.match(name) and speed)
