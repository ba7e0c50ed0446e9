"""Telling apart the galaxies that one table holds."""

import re
from unicodedata import normalize

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.tables.labels import UNITLESS, key
from darkexp_hpc.tables.table import Table
from darkexp_hpc.tables.text import is_missing, is_number, to_number

NAMING = ("galaxy", "name", "galaxyname", "gal", "object", "target")
"""Columns that name galaxies, in order of preference."""

_MAY_NAME = ("source", "id")
_CATALOGUES = "ngc|ugca?|pgc|leda|ic|ddo|eso|agc|vcc|messier|kig|cig|hipass|wallaby"
_BY_NUMBER = rf"({_CATALOGUES})(no|nr|num|number|id)?"
_NUMBERING = re.compile(
    rf"{_BY_NUMBER}|plateifu|iauname|designation|identifier"
    r"|(galaxy|gal|object|obj|target|source|src|halo|subhalo|manga|califa|cat)(id|no|num|number|name)?"
)
_OTHER_THINGS = re.compile(
    r".*(side|tracer|flag|qual|ref|method|instrument|telescope|line|slit|band|survey).*"
    r"|(e|err)?(d|dist|distance|inc|incl|inclination|pa|z|t|q|npts|v(sys|max|flat|hel)?)|.*(err|error).*"
)
_SIDES_AND_TRACERS = re.compile(r"(?i)[-+]1?|app\w*|rec\w*|both|h[ _-]?(i|a|α|alpha)|co|opt\w*")


def galaxy_column(table: Table, taken: set[int], radius: Array, velocity: Array) -> int | None:
    """The column that names or numbers the galaxies, by its name or by how the curves fall."""
    keys = [key(name) for name in table.names] or [""] * table.width
    free = [k for k in range(table.width) if k not in taken]
    known = [k for k in may_name_galaxies(table.names) if k in free]
    alone = None
    for column in known:
        cells = table.cells(column)
        count = len(set(cells))
        if count == len(cells) or not any(cells) or _numbers_rings(table, column, radius):
            continue
        if count > 1 or keys[column] in NAMING:
            return column
        alone = column if alone is None else alone
    if _is_one_curve(radius, velocity):
        return alone
    others = [k for k in free if k not in known and not _OTHER_THINGS.fullmatch(keys[k])]
    scores = [(score, k) for k in others if (score := _divides(table, k, radius, velocity))]
    return max(scores, key=lambda pair: (pair[0], -pair[1]))[1] if scores else alone


def dividing_column(table: Table, taken: set[int]) -> int | None:
    """A column of text that groups the rows, and so may name galaxies whatever the curves do."""
    for column in (k for k in range(table.width) if k not in taken):
        names = {cell for cell in set(table.cells(column)) if not is_missing(cell)}
        if (
            1 < len(names) <= len(table.rows) / 2
            and not any(map(is_number, names))
            and not _are_sides(names)
            and not _OTHER_THINGS.fullmatch(key(table.name(column)))
        ):
            return column
    return None


def may_name_galaxies(names: list[str]) -> list[int]:
    """The columns whose names suggest so, the likeliest first."""
    keys = list(map(key, names))
    known = [k for name in (*NAMING, *_MAY_NAME) for k, own in enumerate(keys) if own == name]
    return known + [k for k, own in enumerate(keys) if _NUMBERING.fullmatch(own) and k not in known]


def filled_down(names: list[str], radius: Array) -> list[str]:
    """The names on every row, if each stands only on the first row of its curve."""
    named = [row for row, name in enumerate(names) if name]
    sparse = len({names[row] for row in named}) == len(named) <= len(names) / 2
    starts = [0, *restarts(radius)]
    if named != starts and not (sparse and set(starts) <= set(named)):
        return names
    above = ""
    return [above := name or above for name in names]


def groups_of(names: list[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        groups.setdefault(name, []).append(row)
    return groups


def restarts(radius: Array) -> np.ndarray:
    """The rows at which the radii turn against their usual direction."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(radius)
    rising = np.sum(steps > 0) >= np.sum(steps < 0)
    return np.flatnonzero(steps < 0 if rising else steps > 0) + 1


def same_galaxy(name: str) -> str:
    """What NGC 55, ngc0055 and NGC_055 have in common."""
    name = re.sub(r"(?<![\d.])0+(?=\d)", "", normalize("NFKC", name).casefold())
    return re.sub(r"[\s_]+|(?<=[a-z])-(?=\d+$)", "", name)


def catalogue_of(column: str) -> str:
    """The letters that a column such as UGC leaves out of its galaxies' names, if any."""
    return found[1] if (found := re.fullmatch(_BY_NUMBER, key(column))) else ""


def _is_one_curve(radius: Array, velocity: Array) -> bool:
    """Whether the radii run one way, and the velocities do not jump back and forth."""
    if len(restarts(radius)):
        return False
    speeds = velocity[np.isfinite(velocity)]
    jumps = _roughness(radius, velocity, np.zeros(len(radius)))
    return not len(speeds) or jumps <= 2 * (float(speeds.max()) - float(speeds.min()))


def _numbers_rings(table: Table, column: int, radius: Array) -> bool:
    """Whether a column counts the points of each curve, rising and falling with the radius."""
    if not table.rows[0][column].isdecimal():
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        steps, moves = np.diff(table.values(column)), np.diff(radius)
    return bool(np.mean(np.sign(steps) == np.sign(moves)) > 0.95)


def _divides(table: Table, column: int, radius: Array, velocity: Array) -> tuple[int, bool] | None:
    """If a column's values divide the rows into curves: how many, and whether they are text."""
    cells = table.cells(column)
    distinct = set(cells)
    if not 1 < len(distinct) <= len(cells) / 2 or table.units[column] not in ("", UNITLESS):
        return None
    measurements = any(is_number(cell) and not to_number(cell).is_integer() for cell in distinct)
    if measurements or _are_sides(distinct):
        return None
    number = {cell: k for k, cell in enumerate(distinct)}
    group = np.array([number[cell] for cell in cells])
    changes = np.flatnonzero(np.diff(group)) + 1
    in_turn = len(changes) < len(cells) / 2 and np.isin(changes, restarts(radius)).mean() >= 0.8
    mixed = len(distinct) <= len(cells) / 4 and not _numbers_rings(table, column, radius)
    smoother = 2 * _roughness(radius, velocity, group) < _roughness(radius, velocity, 0 * group)
    if in_turn or (mixed and smoother):
        return len(distinct), not all(map(is_number, distinct))
    return None


def _are_sides(cells: set[str]) -> bool:
    letters = {cell.lower() for cell in cells}
    return letters == {"a", "r"} or any(map(_SIDES_AND_TRACERS.fullmatch, cells))


def _roughness(radius: Array, velocity: Array, group: np.ndarray) -> float:
    """The sum of the jumps in speed from each radius to the next, within each group."""
    order = np.lexsort((np.abs(radius), group))
    with np.errstate(invalid="ignore", over="ignore"):
        jumps = np.abs(np.diff(np.abs(velocity[order])))
        return float(np.nansum(jumps[np.diff(group[order]) == 0]))
