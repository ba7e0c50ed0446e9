"""The rotation curves in a file: its table, its galaxies, and the numbers of each."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from darkexp_hpc._messages import option
from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves import galaxies
from darkexp_hpc.fitting.curves.columns import DISTANCE, RADIUS, CurveColumns, Hints
from darkexp_hpc.fitting.curves.curve import BARYONS, COLUMNS, RotationCurve, listed, plain
from darkexp_hpc.fitting.curves.rows import Rows, Selection, make_curve, require_few, without_marks
from darkexp_hpc.tables.labels import key, kpc_in
from darkexp_hpc.tables.reader import read_tables
from darkexp_hpc.tables.roles import column_option
from darkexp_hpc.tables.table import Table, measured
from darkexp_hpc.tables.text import Limits, is_list, is_missing, is_number, to_number

Distances = Callable[[str, str], float]
"""From a galaxy's name and its prefix to its distance in Mpc. Raises for one that it lacks."""

LIMITS = Limits(megabytes=32, lines=250_000)
_MOST_TABLES = 100
"""The curve is sought among this many tables."""

_STATED_DISTANCE = re.compile(
    r"(?i)\b(?:distance|dist|d) *+[=:]? *+(\d++\.?\d*+) *+(?:(?:±|\+/?-) *+[\d.]++ *+)?([km]pc)\b"
)
_SCALED_STARS = re.compile(
    r"(?i)rotmas\b|parameter (name|value) *+:|\| *+err vobs|(already |pre-?)(scaled|multiplied)"
    r"|(m/l|mass.to.light|upsilon|Υ)[^\d\n]{0,20}+(?!1(\.0*+)?(?!\.?\d)|3\.6)\d"
)


def read_curves(
    path: PathLike,
    hints: Hints,
    selection: Selection | None = None,
    distances: Distances | None = None,
) -> list[RotationCurve | InputError]:
    """Each galaxy in a file, or what is wrong with its rows. A bad file as a whole raises."""
    file = _File(path, hints, selection or Selection(), distances)
    curves: list[RotationCurve | InputError] = []
    for name, rows in file.galaxies.items():
        try:
            curves.append(file.curve(name, np.array(rows)))
        except InputError as error:
            curves.append(error)
    if len(curves) > 1 and all(isinstance(each, InputError) for each in curves):
        raise InputError(f"{curves[0]}. None of its {len(curves)} galaxies can be used")
    return curves


def _curve_table(path: PathLike, hints: Hints) -> tuple[Table, list[str]]:
    """The first table that is a curve, with a row for each point; and any notes."""
    tables = read_tables(path, hints.is_header, LIMITS)
    passed: list[Table] = []
    for table in islice(tables, _MOST_TABLES):
        if hints.is_header(table.labels):
            break
        passed.append(table)
    else:
        # One line of numbers is a title, such as a galaxy's distance and inclination.
        first = next((k for k, each in enumerate(passed) if len(each.rows) > 1), 0)
        table, tables, passed = passed[first], chain(passed[first + 1 :], tables), passed[:first]
    notes = []
    if _join_pages(table, tables) or any(len(each.rows) > 1 for each in passed):
        span = f"{table.counts}s {table.lines[0]} to {table.lines[-1]}"
        notes.append(f"the file has several tables, and only its first curve is used: {span}")
    table = table.with_errors_apart()
    named = [k for name in hints.named.get("radius", ()) for k in table.called(name)]
    radii = named or [k for k, name in enumerate(table.names) if RADIUS.tiers(name)]
    for k in [k for k in radii if any(is_list(row[k]) for row in table.rows[:100])][:1]:
        table = table.unrolled(k, LIMITS)
        if "vrotmodel" in map(key, table.names) and not (table.units[k] or hints.radius_unit):
            remedy = f"for WALLABY's, give {option('radius_unit', 'arcsec')}"
            raise table.refusal(f"the lists of radii have no unit; {remedy}")
    return table, notes


def _join_pages(table: Table, later: Iterator[Table]) -> bool:
    """Add the tables that only repeat this one's header. Returns whether others follow."""
    radius = next((k for k, name in enumerate(table.names) if RADIUS.tiers(name)), table.indexed)
    for page in later:
        if (page.labels, page.width) != (table.labels, table.width) or table.counts != "line":
            return True
        last, first = table.rows[-1], page.rows[0]
        goes_on = to_number(first[radius]) > to_number(last[radius]) or any(
            cell and not is_number(cell) and cell != last[k] and len(set(page.cells(k))) == 1
            for k, cell in enumerate(first)  # a column of names changes
        )
        if not goes_on or (page.units != table.units and any(page.declared)):
            return True
        table.extend(page)
    return False


class _File:
    """What is decided once for a whole file: its table, columns, units and galaxies."""

    def __init__(
        self, path: PathLike, hints: Hints, selection: Selection, distances: Distances | None
    ) -> None:
        self.hints, self.selection, self.distances = hints, selection, distances
        self.table, self.notes = _curve_table(path, hints)
        self._read(angles=bool(hints.distance or distances or hints.named.get("distance")))
        if self.columns.angular and hints.distance is not None and len(self.galaxies) > 1:
            self._read(angles=False)  # one distance cannot serve them all
        self._require_usable()
        self.notes += self.columns.notes + self.columns.unused_notes()

    def _read(self, angles: bool) -> None:
        self.columns = columns = CurveColumns(self.table, self.hints, angles)
        if len(columns.used) == self.table.width and not columns.roles.get("galaxy"):
            require_few(str(self.table.path), len(self.table.rows))  # sooner than it would be
        self.raw = {column: self.table.values(column) for column in columns.units}
        self.unnamed: list[int] = []
        self.naming = ""
        self.galaxies = self._asked_for(self._all_galaxies())

    def _all_galaxies(self) -> dict[str, list[int]]:
        table, columns = self.table, self.columns
        radius, velocity = self.raw[columns.radius], self.raw[columns.velocity]
        if "galaxy" not in columns.roles:
            found = galaxies.galaxy_column(table, columns.used, radius, velocity)
            columns.roles["galaxy"] = [] if found is None else [found]
            if found is not None and key(table.name(found)) not in galaxies.NAMING:
                columns.notes.append(
                    f"{table.name(found)} is taken to name the galaxies; if it does not, give "
                    f"{column_option('galaxy', 'none')}"
                )
            dividing = galaxies.dividing_column(table, columns.used) if found is None else None
            if dividing is not None:
                columns.notes.append(
                    f"all rows are fitted as one galaxy, though {table.name(dividing)} divides "
                    f"them; if it names galaxies, give {column_option('galaxy', dividing + 1)}"
                )
        if not columns.roles["galaxy"]:
            stem = Path(table.path).name.removesuffix(".gz")
            return {re.sub("(?i)_rotmod$", "", Path(stem).stem): list(range(len(table.rows)))}
        (column,) = columns.roles["galaxy"]
        self.naming = table.name(column)
        groups = galaxies.groups_of(galaxies.filled_down(table.cells(column), radius))
        self.unnamed = groups.pop("", [])
        if len(groups) == len(table.rows) > 1:
            raise table.refusal(f"{self.naming} differs in every row, so names no galaxies")
        few = 2 * len(self.unnamed) < len(table.rows)
        if not groups or (self.unnamed and not self.selection.drop_bad_rows):
            remedy = f"leave such rows out with {option('drop_bad_rows')}"
            raise InputError(
                f"{table.place(self.unnamed[0])}: {self.naming} is empty; give every row its "
                f"galaxy, or {remedy if few else column_option('galaxy', 'none')}"
            )
        return groups

    def _asked_for(self, groups: dict[str, list[int]]) -> dict[str, list[int]]:
        if (asked := self.hints.galaxy) is None:
            return groups
        if asked in groups:
            return {asked: groups[asked]}
        same, prefix = galaxies.same_galaxy, galaxies.catalogue_of(self.naming) or self.naming
        if len(alike := [n for n in groups if same(asked) in (same(n), same(prefix + n))]) == 1:
            return {alike[0]: groups[alike[0]]}
        if self.naming:
            has = listed(list(groups), 20)
            raise InputError(f"{self.table.path} has no galaxy {asked!r}; it has {has}")
        if self.hints.may_rename:
            return {asked: groups.popitem()[1]}
        self.columns.notes.append(
            f"{option('galaxy', None)} has no effect, since no column names the galaxies"
        )
        return groups

    def _require_usable(self) -> None:
        table, columns, selection = self.table, self.columns, self.selection
        if not table.has_numbers(columns.velocity):
            raise table.refusal(f"{table.lacks(0, columns.velocity)}; write 55.7 or 55.7 ± 3.1")
        if not columns.roles["error"] and selection.error is None:
            naming = f"name it with {columns.option('error')}, or " * bool(columns.spare())
            raise table.refusal(
                f"there is no column of velocity errors for {table.name(columns.velocity)}, which "
                f"a fit needs; {naming}give every point one with {option('error', 'KM/S')}"
            )
        if table.faults and not selection.drop_bad_rows:
            line, fault = next(iter(table.faults.items()))
            remedy = f"; or leave such rows out with {option('drop_bad_rows')}"
            enough = len(table.rows) > max(2, len(table.faults))
            raise table.refusal(f"line {line}: {fault}{remedy * enough}")
        self.distance = self.hints.distance if len(self.galaxies) == 1 else None
        self.listed: Array | None = None
        if columns.angular and not (self.distance or self.distances):
            k = columns.take(DISTANCE)
            unit = "" if k is None else table.units[k] or "Mpc" * ("distance" in columns.named)
            if k is None or not kpc_in(unit):
                remedy = f"{option('distance', None)} in Mpc"
                if len(self.galaxies) > 1:
                    remedy = f"{option('galaxy', 'NAME')} with {remedy}, or a catalogue"
                unit = columns.units[columns.radius]
                raise table.refusal(f"the radii are angles ({unit}), not kpc; give {remedy}")
            columns.units[k] = unit
            with np.errstate(over="ignore"):
                self.listed = measured(table.values(k), least=999) * columns.factor(k)

    def curve(self, name: str, places: np.ndarray) -> RotationCurve:
        table, columns, alone = self.table, self.columns, len(self.galaxies) == 1
        prefix = galaxies.catalogue_of(self.naming) * name[:1].isdecimal()
        cells, notes = self._measurements(places), list(self.notes)
        values, said = {}, {}
        for role, own in ((role, own) for role in COLUMNS if (own := columns.roles.get(role))):
            values[role], how = cells[own[0]], ""
            if role == "error":
                sides = [cells[k] for k in own]
                values[role], how = columns.error_from(values["velocity"], sides, own)
            said[role] = how + " and ".join(map(columns.said, own))
            if role in BARYONS and self._lacking(cells, places, own).all():
                notes.append(f"there is no {role} curve, as {said.pop(role)} is empty")
                del values[role]
        no_error = self._lacking(cells, places, columns.roles["error"]) | ("error" not in values)
        if "error" not in values:
            values["error"] = np.full(len(places), self.selection.error)
            said["error"] = f"{self.selection.error:g} km/s, as given"
        if columns.angular:
            kpc, words = self._distance(name, prefix, places)
            with np.errstate(invalid="ignore", over="ignore"):
                values["radius"] = values["radius"] * kpc
            said["radius"] += f" at {words}"

        def lacks(role: str, place: int) -> str:
            row = int(np.searchsorted(places, place))
            empty = [k for k in columns.roles[role] if np.isnan(cells[k][row])]
            return table.lacks(place, (empty or columns.roles.get("distance") or [0])[0])

        source = str(table.path) if alone else f"{table.path}, galaxy {name}"
        dropped = [*table.faults, *(table.lines[row] for row in self.unnamed)]
        line = table.lines.__getitem__
        rows = Rows(source, values, places, no_error, lacks, line, table.counts, notes, dropped)
        said |= {"galaxy": self.naming} if self.naming else {}
        words = plain("; ".join(f"{role} = {each}" for role, each in said.items()))
        preamble = "\n".join(text for _, text in table.preamble)
        stated = _STATED_DISTANCE.search(preamble) if alone else None
        return replace(
            make_curve(name, rows, self.selection, words),
            prefix=prefix,
            assumed=tuple(r for r in COLUMNS[:2] if not columns.units[columns.roles[r][0]]),
            scaled_stars=_SCALED_STARS.search(preamble) is not None,
            took_distance=columns.angular and (alone or self.distances is not None),
            stated_distance=float(stated[1]) * (kpc_in(stated[2]) or 0) / 1e3 if stated else None,
        )

    def _measurements(self, places: np.ndarray) -> dict[int, Array]:
        """Each column at these rows, in our units. Marks are found before any unit is applied."""
        columns, found = self.columns, {}
        radius = self.raw[columns.radius][places]
        error: Array | float = self.selection.error or 0
        for role in ("error", "radius", "velocity", *BARYONS):
            for k in columns.roles.get(role, ()):
                raw, factor = self.raw[k][places], columns.factor(k)
                with np.errstate(over="ignore"):
                    found[k] = without_marks(role, raw, radius, error / factor) * factor
                error = found[k] if columns.roles["error"] == [k] else error
        return found

    def _lacking(self, cells: dict[int, Array], places: np.ndarray, own: list[int]) -> np.ndarray:
        """Which rows leave one of these columns empty or marked, as against spoilt."""
        lacking = np.zeros(len(places), dtype=bool)
        for k in own:
            for row in np.flatnonzero(np.isnan(cells[k])):
                cell = self.table.rows[places[row]][k]
                lacking[row] |= is_missing(cell) or is_number(cell)
        return lacking

    def _distance(self, name: str, prefix: str, places: np.ndarray) -> tuple[Array | float, str]:
        """In kpc, and in words."""
        if self.listed is not None:
            (column,) = self.columns.roles["distance"]
            return self.listed[places], f"the distance {self.columns.said(column)}"
        distance = self.distance or (self.distances(name, prefix) if self.distances else 0)
        return 1e3 * distance, f"{distance:g} Mpc"
