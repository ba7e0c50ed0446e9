"""A table's chosen columns as numbers in known units, and the words that say which they are."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.curves.columns import Columns
from darkexp_hpc.fitting.curves.curve import BARYONS
from darkexp_hpc.fitting.curves.names import role_of
from darkexp_hpc.fitting.curves.options import Hints
from darkexp_hpc.fitting.curves.rows import are_nines
from darkexp_hpc.fitting.curves.uncertainty import side_of
from darkexp_hpc.fitting.curves.units import degrees_in, km_per_s_in, kpc_in
from darkexp_hpc.tables.labels import UNITLESS
from darkexp_hpc.tables.table import Table

# Units that a file may mention in words, without marking a column with them.
_NOT_KPC = re.compile(
    r"""arc[ -]?(s|min)\w*|[\[(]("{1,4}|'{1,2}|″|deg)[\])]|(?<![\w/])(pc|parsecs?)(?![\w^-])"""
    r"|(?<=radii in )pix\w*|(?<=radius in )pix\w*",
    re.IGNORECASE,
)
_NOT_KM_PER_S = re.compile(r"(?<!\w)m ?(/ ?s\b|[ .]s\^?-1)")
_STATED_DISTANCE = re.compile(
    r"(?i)\b(?:distance|dist|d) *+[=:]? *+(\d++\.?\d*+) *+(?:(?:±|\+/?-) *+[\d.]++ *+)?([km]pc)\b"
)


@dataclass
class Quantities:
    """Velocities in km/s. Radii in kpc or, if `angular`, in radians."""

    values: dict[str, Array]
    said: dict[str, str]
    """For each role, its column and unit."""
    angular: bool
    radius_unit: str
    """Empty if neither the file nor the user gives one."""
    notes: list[str] = field(default_factory=list)


def read_quantities(table: Table, chosen: Columns, hints: Hints) -> Quantities:
    _require_dimensions(table, chosen, hints)
    (radius,), (velocity,) = chosen.roles["radius"], chosen.roles["velocity"]
    unit, notes = _radius_unit(table, radius, hints)
    degrees = degrees_in(unit)
    factor = math.radians(degrees) if degrees else kpc_in(unit) or 1
    values = {"radius": _scaled(table, radius, factor)}
    said = {"radius": f"{table.name(radius)} [{unit or 'kpc, assumed'}]"}

    if not (usual := table.units[velocity]):
        _refuse_mention(table, _NOT_KM_PER_S, "velocities", "put it in the header, as in V[m/s]")
    for role in ("velocity", "error", *BARYONS):
        if not (columns := chosen.roles.get(role)):
            continue
        units = [table.units[column] or usual for column in columns]
        speeds = [_speeds(table, *pair) for pair in zip(columns, units, strict=True)]
        names = [
            f"{table.name(column)} [{unit or 'km/s, assumed'}]"
            for column, unit in zip(columns, units, strict=True)
        ]
        values[role], said[role] = speeds[0], names[0]
        if len(speeds) == 2:
            values[role] = two_sided(speeds[0], speeds[1], chosen.bounds)
            said[role] = f"{'half the span' if chosen.bounds else 'mean'} of {' and '.join(names)}"
        elif role == "error" and side_of(table, columns[0], velocity) and not np.any(speeds[0] > 0):
            values[role] = -speeds[0]  # a lower error, written with its sign
    return Quantities(values, said, bool(degrees), unit, notes)


def distance_column(table: Table) -> tuple[int, Array] | None:
    """The column of the galaxies' distances, if it has a unit, and its values in kpc."""
    for column, name in enumerate(table.names):
        if role_of(name) == "distance" and (factor := kpc_in(table.units[column])):
            return column, _scaled(table, column, factor)
    return None


def stated_distance(table: Table) -> float | None:
    """In Mpc, from a comment such as SPARC's # Distance = 4.04 Mpc."""
    for _, text in table.preamble:
        if found := _STATED_DISTANCE.search(text):
            return float(found[1]) * (kpc_in(found[2]) or 0) / 1e3
    return None


def _radius_unit(table: Table, column: int, hints: Hints) -> tuple[str, list[str]]:
    own, asked = table.units[column], hints.radius_unit
    if kpc_in(own) or degrees_in(own):
        unused = f"--radius-unit has no effect, since the file gives its radii in {own}"
        return own, [unused] if asked else []
    if own and not (asked and own == UNITLESS):
        raise table.refusal(
            f"{table.name(column)} is in {own!r}, which is unknown as a unit of radius; use kpc, "
            "pc or arcsec, or name another column with --column radius=NAME"
        )
    if not asked:
        _refuse_mention(table, _NOT_KPC, "radii", "give --radius-unit, with --distance for angles")
    return asked or "", []


def _require_dimensions(table: Table, chosen: Columns, hints: Hints) -> None:
    """Refuse columns that the file declares to be pure numbers, as those of a scaled curve are."""
    (radius,), (velocity,) = chosen.roles["radius"], chosen.roles["velocity"]
    speeds = [k for role in ("velocity", "error", *BARYONS) for k in chosen.roles.get(role, ())]
    pure = [k for k in [radius][bool(hints.radius_unit) :] + speeds if table.units[k] == UNITLESS]
    # Some formats cannot tell no unit from an unsaid one. The scales beside them do.
    others = [unit for k, unit in enumerate(table.declared) if k not in chosen.used]
    unsaid = not (table.units[radius] or table.units[velocity] or hints.radius_unit)
    if (
        unsaid
        and any(kpc_in(unit) in (1, 1e-3) for unit in others)
        and any(map(km_per_s_in, others))
    ):
        pure = [radius, velocity]
    if pure:
        raise table.refusal(
            f"{', '.join(map(table.name, pure))} {'are' if pure[1:] else 'is'} declared unitless, "
            "as in a scaled curve; a fit needs radii in kpc, pc or arcsec and velocities in km/s, "
            "so multiply by the scales, or name other columns with --column"
        )


def _speeds(table: Table, column: int, unit: str) -> Array:
    if not (factor := km_per_s_in(unit or "km/s")):
        raise table.refusal(
            f"{table.name(column)} is in {unit!r}, which is unknown as a unit of velocity; use "
            "km/s or m/s, or name another column with --column"
        )
    values = table.values(column)
    marks = are_nines(values) & (values >= 999)
    return np.where(marks, values, _scaled(table, column, factor))


def _scaled(table: Table, column: int, factor: float) -> Array:
    values = table.values(column)
    with np.errstate(over="ignore"):
        # A mark for a missing value must still be known as one afterwards.
        return np.where(np.isin(values, (-999, -9999, -99999)), values, values * factor)


def two_sided(one: Array, other: Array, bounds: bool) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.abs(one - other) / 2 if bounds else (np.abs(one) + np.abs(other)) / 2
    missing = np.isin(one, (-99, -999, -9999)) | np.isin(other, (-99, -999, -9999))
    return np.where(missing, np.minimum(one, other), error)


def _refuse_mention(table: Table, units: re.Pattern[str], what: str, remedy: str) -> None:
    for line, text in table.preamble:
        if found := units.search(text):
            raise table.refusal(
                f"line {line}: this speaks of {found[0]}, and the {what} have no unit; {remedy}"
            )
