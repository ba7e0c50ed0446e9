"""A table of galaxies' distances and inclinations, such as SPARC's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.choice import LIMITS
from darkexp_hpc.fitting.curves.galaxies import groups_of, may_name_galaxies, same_galaxy
from darkexp_hpc.fitting.curves.names import ERROR_PREFIXES, ERROR_WORDS, NAMES, SIDES, key
from darkexp_hpc.fitting.curves.places import why_no_header
from darkexp_hpc.fitting.curves.quantities import two_sided
from darkexp_hpc.fitting.curves.uncertainty import brackets
from darkexp_hpc.fitting.curves.units import degrees_in, kpc_in
from darkexp_hpc.fitting.priors import Priors
from darkexp_hpc.tables.labels import name_and_unit
from darkexp_hpc.tables.reader import read_tables
from darkexp_hpc.tables.table import Table

_MODULI = ("dm", "mu", "μ", "mm", "distmod", "dmod", "modulus", "distancemodulus")
_NAMES = {
    "distance": (*NAMES["distance"], "dl", "dlum", "distl", "luminositydistance", *_MODULI),
    "inclination": (
        *("inclination", "incl", "inc", "i", "inclin", "inclinationangle", "incangle"),
        *(stem + kind for kind in ("hi", "kin", "opt") for stem in ("i", "inc", "incl")),
    ),
}
_REMEDY = "head the columns Galaxy, D, e_D, Inc and e_Inc, in Mpc and degrees"


class _Quantity(NamedTuple):
    columns: list[int]
    values: Array
    """In Mpc or degrees."""
    said: str


class GalaxyTable:
    """It may have the distances or the inclinations alone, but each with its errors."""

    def __init__(self, path: PathLike) -> None:
        tables = read_tables(path, _is_header, LIMITS)
        first = next(tables)
        self._table = table = next((t for t in (first, *tables) if _is_header(t.labels)), first)
        for line, fault in table.faults.items():
            raise table.refusal(f"line {line}: {fault}")
        if table.stray_header:
            raise table.refusal(f"its columns cannot be named{why_no_header(table)}")
        if not _is_header(table.labels):
            raise table.refusal(f"it is no table of galaxies; {_REMEDY}")
        self._quantities: dict[str, _Quantity] = {}
        for name in _NAMES:
            self._quantities |= _value_and_error(table, name)
        if not self._quantities:
            raise table.refusal(f"it has no distances or inclinations; {_REMEDY}")
        names = table.cells(may_name_galaxies(table.names)[0])
        self._exact, self._loose = groups_of(names), groups_of(list(map(same_galaxy, names)))

    def priors_of(self, galaxy: str, others: Priors) -> Priors:
        """`others`, with this galaxy's values. Raises if the table lacks them."""
        table = self._table
        rows = self._exact.get(galaxy) or self._loose.get(same_galaxy(galaxy))
        if not rows:
            raise InputError(
                f"{table.path} has no galaxy {galaxy!r}, so it is not fitted; add it there, or "
                "name the curve's file as the table names the galaxy"
            )
        values = {}
        for name, (columns, listed, _) in self._quantities.items():
            values[name] = value = float(listed[rows[0]])
            column = columns[0]
            if value != value:
                column = next((k for k in columns if np.isnan(table.values(k)[rows[0]])), column)
                raise InputError(
                    f"{table.place(rows[0])}: {table.lacks(rows[0], column)}, so {galaxy} is not "
                    "fitted; fill it in"
                )
            if (listed[rows] != value).any():
                raise InputError(
                    f"{table.place(rows[-1])}: {galaxy} is listed with several values of "
                    f"{table.name(column)}, so it is not fitted; keep one row"
                )
        try:
            return replace(others, **values)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"{table.place(rows[0])}, galaxy {galaxy}: {error}") from None

    @property
    def gives(self) -> list[str]:
        return [name for name in _NAMES if name in self._quantities]

    @property
    def columns(self) -> str:
        """In words, each column that is used."""
        return "; ".join(f"{k} = the catalogue's {v.said}" for k, v in self._quantities.items())

    def notes(self, given: Priors) -> list[str]:
        """For a guess, and for each quantity that neither the table nor an option gives."""
        names = [self._table.name(each.columns[0]) for each in self._quantities.values()]
        guesses = [f"{n} is taken as a distance modulus" for n in names if key(n) in _MODULI]
        return guesses + [
            f"the catalogue gives no {name}, which is held fixed; if it has one, {_REMEDY}"
            for name in _NAMES
            if name not in self.gives and getattr(given, name) is None
        ]


def _is_header(labels: list[str]) -> bool:
    names = [name_and_unit(label)[0] for label in labels]
    known = {name for names in _NAMES.values() for name in names}
    return bool(may_name_galaxies(names)) and not known.isdisjoint(map(key, names))


def _value_and_error(table: Table, name: str) -> dict[str, _Quantity]:
    keys = list(map(key, table.names))
    found = (keys.index(each) for each in _NAMES[name] if each in keys)
    column = next((k for k in found if keys[k] not in _MODULI or _holds_moduli(table, k)), None)
    if column is None:
        return {}
    modulus = keys[column] in _MODULI
    alike = [each for each in _NAMES[name] if (each in _MODULI) == modulus and each not in keys]
    if not (errors := _error_columns(table, [keys[column], *alike])):
        raise table.refusal(f"there is no column for the error of the {name}; {_REMEDY}")
    usual = table.units[column] or ("mag" if modulus else "Mpc" if name == "distance" else "deg")
    values, said = [], []
    for k in (column, *errors):
        unit = table.units[k] or usual
        factor = (kpc_in(unit) or 0) / 1e3 if name == "distance" else degrees_in(unit)
        if not (factor := float(unit == "mag") if modulus else factor):
            raise table.refusal(f"{table.name(k)} is in {unit!r}; {_REMEDY}")
        values.append(table.values(k) * factor)
        said.append(f"{table.name(k)} [{unit}]")
    value, error, words = values[0], values[1], said[1]
    if len(errors) == 2:
        bounds = brackets(table, errors, column) and keys[errors[0]].startswith(keys[column])
        error = two_sided(values[1], values[2], bounds)
        words = f"{' and '.join(said[1:])}, {'half their span' if bounds else 'averaged'}"
    if modulus:
        value = 10 ** (value / 5 - 5)
        error = value * error * np.log(10) / 5
    return {
        name: _Quantity([column], value, said[0] + ", a modulus" * modulus),
        f"{name}_error": _Quantity(errors, error, words),
    }


def _holds_moduli(table: Table, column: int) -> bool:
    """Whether a column can be distance moduli. DM may also be dark matter, and mu a brightness."""
    values = table.values(column)
    values = values[~np.isnan(values)]
    plausible = len(values) > 0 and bool(np.all((values > 15) & (values < 45)))
    return plausible and table.units[column] in ("", "mag")


def _error_columns(table: Table, names: list[str]) -> list[int]:
    """The error of the quantity that goes by these names, or its two sides."""
    keys = list(map(key, table.names))
    words = (*ERROR_WORDS, "sigma")
    forms: list[tuple[str, ...]] = [(w, of) for of in names for w in (*words, *ERROR_PREFIXES)]
    forms += [(of, word) for of in names for word in words]
    for form in forms:
        if found := [k for k, own in enumerate(keys) if own == "".join(form)]:
            cased = {table.names[k][0] for k in found[:2]} == {"e", "E"}  # as at the CDS
            return found[: 1 + cased]
    for form in (*forms, (names[0],)):
        sides = []
        for marks in SIDES.values():
            spelt = {"".join((*form[:at], m, *form[at:])) for m in marks for at in range(3)}
            sides += [k for k, own in enumerate(keys) if own in spelt and len(own) > 2][:1]
        if len(sides) == 2:
            return sorted(sides)
    return []
