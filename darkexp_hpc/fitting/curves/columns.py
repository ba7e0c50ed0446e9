"""Which column of a table holds what: by the user's word, by its name, or else by its place."""

import re
from dataclasses import dataclass, field

from darkexp_hpc.fitting.curves.curve import BARYONS, listed
from darkexp_hpc.fitting.curves.names import NAMES, key
from darkexp_hpc.fitting.curves.options import ROLES, Hints
from darkexp_hpc.fitting.curves.places import counted, take_by_place, why_no_header
from darkexp_hpc.fitting.curves.uncertainty import brackets, doubts, find_errors, second_errors
from darkexp_hpc.fitting.curves.units import degrees_in, km_per_s_in, kpc_in
from darkexp_hpc.tables.labels import name_and_unit
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import is_number

_OTHER_SPEEDS = (*NAMES["velocity"], "va", "vd", "vsys", "vrad", "vdisp")
_LIKE_BARYONS = re.compile(r"v(?!.*(err|unc))|(?!sb|sd|sigma|e|d[^i]).*(gas|star|dis[ck]|bul|bary)")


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
        chosen.notes += take_by_place(table, chosen.roles)
    (velocity,) = chosen.roles["velocity"]
    if "error" not in chosen.roles and (errors := find_errors(table, velocity, chosen.used)):
        chosen.roles["error"] = errors
        chosen.notes += doubts(table, errors, velocity)
    chosen.bounds = brackets(table, chosen.roles.get("error", []), velocity)
    if "error" not in chosen.roles and not table.labels and counted(table) == 3:
        chosen.roles["error"] = [k for k in [table.width - 1] if k not in chosen.used]
    for role in BARYONS:
        if role not in chosen.roles:
            chosen.roles[role] = _known(table, role, chosen.used)[:1]
    if "velocity" not in named:
        chosen.notes += [
            f"column {table.name(k)} is not used; to fit it in place of {table.name(velocity)}, "
            f"give --column velocity={k + 1}"
            for k in _known(table, "velocity", chosen.used)
            if any(map(is_number, table.cells(k)))
            and (key(table.name(velocity)), key(table.name(k))) != ("vc", "vr")  # Vr, corrected
        ]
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
            raise table.refusal(f"there is no column {name!r}{why_no_header(table)}")
        if len({table.names[k] for k in found if table.labels}) > 1:
            meant = " or ".join(table.names[k] for k in found)
            raise table.refusal(f"{name!r} may mean {meant}; write the name exactly")
        columns.append(_best_radius(table, found, hints, angles) if role == "radius" else found[0])
    return columns


def _known(table: Table, role: str, taken: set[int]) -> list[int]:
    keys = [key(name) for name in table.names]
    names = NAMES[role]
    if not {"vlo", "vlow", "vlower"}.isdisjoint(keys):  # then V_hi is an upper end, not HI gas
        names = tuple(name for name in names if name != "vhi")
    return [k for name in names for k, own in enumerate(keys) if own == name and k not in taken]


def _best_radius(table: Table, found: list[int], hints: Hints, angles: bool) -> int:
    """Of several columns of radii, the first in the most useful unit. Of others, the first."""

    def rank(column: int) -> tuple[bool, bool, bool]:
        unit, asked = table.units[column], hints.radius_unit or ""
        unknown = bool(unit) and not (kpc_in(unit) or degrees_in(unit) or km_per_s_in(unit))
        other = (kpc_in(unit), degrees_in(unit)) != (kpc_in(asked), degrees_in(asked))
        return unknown, bool(asked) and other, bool(degrees_in(unit)) != angles

    return min(found, key=rank) if len(found) > 1 else found[0]


def _looks_like_baryons(name: str, unit: str) -> bool:
    speed = not unit or km_per_s_in(unit)
    return bool(name not in _OTHER_SPEEDS and _LIKE_BARYONS.match(name) and speed)
