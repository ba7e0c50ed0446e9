"""The rotation curves in a file."""

import re
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.choice import curve_table
from darkexp_hpc.fitting.curves.cleaning import make_curve, require_few
from darkexp_hpc.fitting.curves.columns import choose_columns, unused_notes
from darkexp_hpc.fitting.curves.curve import BARYONS, RotationCurve, listed, plain
from darkexp_hpc.fitting.curves.galaxies import (
    NAMING,
    dividing_column,
    filled_down,
    galaxy_column,
    groups_of,
    same_galaxy,
)
from darkexp_hpc.fitting.curves.names import key
from darkexp_hpc.fitting.curves.options import Hints, Selection
from darkexp_hpc.fitting.curves.quantities import distance_column, read_quantities, stated_distance
from darkexp_hpc.fitting.curves.rows import Rows
from darkexp_hpc.tables.text import is_missing

Distances = Callable[[str], float]
"""From a galaxy's name to its distance in Mpc. Raises for a galaxy that it lacks."""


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
            curves.append(file.curve(name, rows))
        except InputError as error:
            curves.append(error)
    if len(curves) > 1 and all(isinstance(each, InputError) for each in curves):
        raise InputError(f"{curves[0]}. None of its {len(curves)} galaxies can be used")
    return curves


class _File:
    """What is decided once for a whole file: its table, columns, units and galaxies."""

    def __init__(
        self, path: PathLike, hints: Hints, selection: Selection, distances: Distances | None
    ) -> None:
        self.hints, self.selection, self.distances = hints, selection, distances
        self.table, self.notes = curve_table(path, hints)
        self._read(angles=hints.distance is not None or distances is not None)
        if self.quantities.angular and hints.distance is not None and len(self.galaxies) > 1:
            self._read(angles=False)  # one distance cannot serve them all
        self.listed = distance_column(self.table) if self.quantities.angular else None
        self._require_usable()
        self.notes += self.chosen.notes + self.quantities.notes
        self.notes += unused_notes(self.table, self.chosen)

    def _read(self, angles: bool) -> None:
        self.chosen = choose_columns(self.table, self.hints, angles)
        if len(self.chosen.used) == self.table.width and not self.chosen.roles.get("galaxy"):
            require_few(str(self.table.path), len(self.table.rows))  # sooner than it would be
        self.quantities = read_quantities(self.table, self.chosen, self.hints)
        self.unnamed: list[int] = []
        self.galaxies = self._asked_for(self._all_galaxies())

    def _all_galaxies(self) -> dict[str, list[int]]:
        table, roles, values = self.table, self.chosen.roles, self.quantities.values
        if "galaxy" not in roles:
            found = galaxy_column(table, self.chosen.used, values["radius"], values["velocity"])
            roles["galaxy"] = [] if found is None else [found]
            if found is not None and key(table.name(found)) not in NAMING:
                self.chosen.notes.append(
                    f"{table.name(found)} is taken to name the galaxies; if it does not, give "
                    "--column galaxy=none"
                )
            if found is None and (found := dividing_column(table, self.chosen.used)) is not None:
                self.chosen.notes.append(
                    f"all rows are fitted as one galaxy, though {table.name(found)} divides them; "
                    f"if it names galaxies, give --column galaxy={found + 1}"
                )
        if not roles["galaxy"]:
            stem = Path(table.path).name.removesuffix(".gz")
            return {re.sub("(?i)_rotmod$", "", Path(stem).stem): list(range(len(table.rows)))}
        (column,) = roles["galaxy"]
        self.quantities.said["galaxy"] = table.name(column)
        groups = groups_of(filled_down(table.cells(column), values["radius"]))
        self.unnamed = groups.pop("", [])
        if len(groups) == len(table.rows) > 1:
            raise table.refusal(f"{table.name(column)} differs in every row, so names no galaxies")
        few = 2 * len(self.unnamed) < len(table.rows)
        if not groups or (self.unnamed and not self.selection.drop_bad_rows):
            remedy = "leave such rows out with --drop-bad-rows" if few else "--column galaxy=none"
            raise InputError(
                f"{table.place(self.unnamed[0])}: {table.name(column)} is empty; give every row "
                f"its galaxy, or {remedy}"
            )
        return groups

    def _asked_for(self, groups: dict[str, list[int]]) -> dict[str, list[int]]:
        if (asked := self.hints.galaxy) is None:
            return groups
        if asked in groups:
            return {asked: groups[asked]}
        column = self.quantities.said.get("galaxy", "")  # UGC 101 is 101 in the column UGC
        alike = [n for n in groups if same_galaxy(asked) in map(same_galaxy, (n, column + n))]
        if len(alike) == 1:
            return {alike[0]: groups[alike[0]]}
        if not column and self.hints.may_rename:
            return {asked: groups.popitem()[1]}
        if not column:
            self.chosen.notes.append("--galaxy has no effect, since no column names the galaxies")
            return groups
        raise InputError(
            f"{self.table.path} has no galaxy {asked!r}; it has {listed(list(groups), 20)}"
        )

    def _require_usable(self) -> None:
        table, selection = self.table, self.selection
        if not self.chosen.roles.get("error") and selection.error is None:
            raise table.refusal(
                "there is no column of velocity errors, which a fit needs; name it with "
                "--column error=NAME, or give every point one with --error KM/S"
            )
        if table.faults and not selection.drop_bad_rows:
            line, fault = next(iter(table.faults.items()))
            raise table.refusal(
                f"line {line}: {fault}; or leave such rows out with --drop-bad-rows"
            )
        given = self.hints.distance is not None and len(self.galaxies) == 1
        if self.quantities.angular and not (given or self.distances or self.listed):
            remedy = "--distance in Mpc"
            if len(self.galaxies) > 1:
                remedy = "--galaxy and its --distance, a --catalogue, or a distance column"
            raise table.refusal(
                f"the radii are angles ({self.quantities.radius_unit}), not kpc; give {remedy}"
            )

    def curve(self, name: str, indices: list[int]) -> RotationCurve:
        table, quantities = self.table, self.quantities
        alone = len(self.galaxies) == 1
        rows = Rows(
            source=str(table.path) if alone else f"{table.path}, galaxy {name}",
            values={role: values[indices] for role, values in quantities.values.items()},
            numbers=np.array([table.lines[row] for row in indices]),
            counts=table.counts,
            lacks=self._lacks,
            notes=list(self.notes),
            dropped=[*table.faults, *(table.lines[row] for row in self.unnamed)],
        )
        said = dict(quantities.said)
        if quantities.angular:
            distance, words = self._distance(name, indices)
            with np.errstate(invalid="ignore", over="ignore"):
                rows.values["radius"] = rows.values["radius"] * distance
            said["radius"] += f" at {words}"
        if "error" in rows.values:
            rows.no_error = self._missing("error", indices, rows.values["error"])
        else:
            rows.values["error"] = np.full(len(indices), self.selection.error)
            said["error"] = f"{self.selection.error:g} km/s, as given"
        for role in BARYONS:
            if role in rows.values and self._missing(role, indices, rows.values[role]).all():
                rows.notes.append(f"there is no {role} curve, as {said.pop(role)} is empty")
                del rows.values[role]
        columns = plain("; ".join(f"{role} = {words}" for role, words in said.items()))
        return replace(
            make_curve(name, rows, self.selection, columns),
            radius_unit=quantities.radius_unit,
            took_distance=quantities.angular and alone,
            stated_distance=stated_distance(table) if alone else None,
        )

    def _distance(self, name: str, indices: list[int]) -> tuple[Array | float, str]:
        """In kpc, and in words."""
        if self.hints.distance is not None and len(self.galaxies) == 1:
            return 1e3 * self.hints.distance, f"{self.hints.distance:g} Mpc"
        if self.distances is not None:
            return 1e3 * (distance := self.distances(name)), f"{distance:g} Mpc"
        assert self.listed is not None
        column, values = self.listed
        return values[
            indices
        ], f"the distance {self.table.name(column)} [{self.table.units[column]}]"

    def _missing(self, role: str, indices: list[int], values: Array) -> np.ndarray:
        """Which rows leave this role's cell empty."""
        missing = np.isnan(values)
        for k in np.flatnonzero(missing):
            cells = self.table.rows[indices[k]]
            missing[k] = any(is_missing(cells[column]) for column in self.chosen.roles[role])
        return missing

    def _lacks(self, role: str, line: int) -> str:
        row = bisect_left(self.table.lines, line)
        columns = self.chosen.roles[role] + ([self.listed[0]] if self.listed else [])
        empty = [column for column in columns if np.isnan(self.table.values(column)[row])]
        return self.table.lacks(row, (empty or columns)[0])
