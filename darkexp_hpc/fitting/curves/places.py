"""Columns that have no known names, taken by their place."""

import re

import numpy as np

from darkexp_hpc.fitting.curves.curve import COLUMNS, listed
from darkexp_hpc.fitting.curves.galaxies import restarts
from darkexp_hpc.fitting.curves.names import key, role_of
from darkexp_hpc.fitting.curves.units import degrees_in, km_per_s_in, kpc_in
from darkexp_hpc.tables.labels import are_units, is_prose, name_and_unit, ways_to_split
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import is_number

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


def take_by_place(table: Table, roles: dict[str, list[int]]) -> list[str]:
    """Add two or three columns to `roles` in the usual order, or refuse. Returns the notes."""
    missing = [role for role in ("radius", "velocity") if role not in roles]
    lacking = f"there is no column for the {' or the '.join(missing)}{why_no_header(table)}; " + (
        " ".join(["name it with", *(f"--column {role}=NAME" for role in missing)])
        if table.labels
        else _NAME_THEM
    )
    places = dict(zip(COLUMNS[:3], range(table.indexed, table.width), strict=False))
    if counted(table) not in (2, 3) or _contradicts(table, places):
        raise table.refusal(lacking)
    if "error" in places and "error" not in roles and _errors_exceed(table, places):
        index = ", so the first may be a row index" * _counts_rows(table)
        raise table.refusal(
            f"taken in order, the errors would exceed the velocities{index}; {_NAME_THEM}"
        )
    for role, column in places.items():
        if not roles.get(role, [column]) == [column] and role != "error":
            raise table.refusal(lacking)
        if role not in roles and any(column in each for each in roles.values()):
            raise table.refusal(lacking)
        roles.setdefault(role, [column])
    if not (labels := table.labels[table.indexed :] or table.stray_header or _like_labels(table)):
        return []
    return [
        f"the header, {listed(labels)}, is not understood, so the columns are taken in order "
        f"as {', '.join(places)}; confirm it with --column"
    ]


def _like_labels(table: Table) -> list[str]:
    """The lines just above the rows that look like a header, though they do not match the rows."""
    found = []
    for _, text in table.preamble[-3:]:
        for way in ways_to_split(text):
            if is_prose(way) or are_units(way) or any(map(is_number, way)):
                break
            known = any(role_of(name_and_unit(label)[0]) for label in way)
            if known or (len(way) > 1 and abs(len(way) - table.width) <= 1):
                found.append(" ".join(text.split())[:80])
                break
    return found


def _errors_exceed(table: Table, places: dict[str, int]) -> bool:
    error, velocity = (table.values(places[role]) for role in ("error", "velocity"))
    return bool(np.mean(error >= abs(velocity)) > 0.8)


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
    radius, velocity = (table.values(places[role]) for role in ("radius", "velocity"))
    with np.errstate(invalid="ignore", over="ignore"):
        swapped = np.all(np.diff(velocity) > 0) and len(restarts(radius)) > 0
    return bool(len(radius) > 3 and swapped) or (
        "error" in places and _errors_exceed(table, places)
    )


def why_no_header(table: Table) -> str:
    """Why a header was not taken, as a clause."""
    if not (labels := table.stray_header):
        return ""
    why = "check for a missing or empty column, a name with a blank, or a decimal comma"
    if len(labels) < table.width and not all(map(is_number, table.rows[0])):
        why = 'put a name with a blank in quotes, as in "NGC 55", or separate the cells by commas'
    elif len(labels) == table.width - 1 and _counts_rows(table):
        why = "the first may be a row index, as pandas writes without index=False"
    return (
        f", since the header has {len(labels)} names, {listed(labels)}, but the rows have "
        f"{table.width} values ({why})"
    )


def _counts_rows(table: Table) -> bool:
    cells = table.cells(0)
    return all(cell.isdecimal() for cell in cells) and (table.width > 3 or cells[0] == "0")


def counted(table: Table) -> int:
    return table.width - table.indexed
