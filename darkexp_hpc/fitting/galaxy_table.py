"""A table of galaxies' distances and inclinations, such as SPARC's."""

from dataclasses import replace

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.choice import LIMITS
from darkexp_hpc.fitting.curves.galaxies import groups_of, may_name_galaxies, same_galaxy
from darkexp_hpc.fitting.curves.names import NAMES, key
from darkexp_hpc.fitting.curves.uncertainty import ERROR_PREFIXES, ERROR_WORDS
from darkexp_hpc.fitting.curves.units import degrees_in, kpc_in
from darkexp_hpc.fitting.priors import Priors
from darkexp_hpc.tables.labels import name_and_unit
from darkexp_hpc.tables.reader import read_tables
from darkexp_hpc.tables.table import Table

_NAMES = {"distance": NAMES["distance"], "inclination": ("inclination", "incl", "inc", "i")}
_REMEDY = "head the columns Galaxy, D, e_D, Inc and e_Inc, in Mpc and degrees"


class GalaxyTable:
    """It may have the distances or the inclinations alone, but each with its errors."""

    def __init__(self, path: PathLike) -> None:
        tables = read_tables(path, _is_header, LIMITS)
        first = next(tables)
        self._table = table = next((t for t in (first, *tables) if _is_header(t.labels)), first)
        for line, fault in table.faults.items():
            raise table.refusal(f"line {line}: {fault}")
        if not _is_header(table.labels):
            raise table.refusal(f"it is no table of galaxies; {_REMEDY}")
        self._columns: dict[str, tuple[int, float]] = {}
        for name in _NAMES:
            self._columns |= _value_and_error(table, name)
        self._values = {
            name: table.values(column) * factor for name, (column, factor) in self._columns.items()
        }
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
        for name, (column, _) in self._columns.items():
            values[name] = value = float(self._values[name][rows[0]])
            if value != value:
                raise InputError(
                    f"{table.place(rows[0])}: {table.lacks(rows[0], column)}, so {galaxy} is not "
                    "fitted; fill it in"
                )
            if (self._values[name][rows] != value).any():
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
        return [name for name in _NAMES if name in self._columns]


def _is_header(labels: list[str]) -> bool:
    names = [name_and_unit(label)[0] for label in labels]
    known = {name for names in _NAMES.values() for name in names}
    return bool(may_name_galaxies(names)) and not known.isdisjoint(map(key, names))


def _value_and_error(table: Table, name: str) -> dict[str, tuple[int, float]]:
    """The columns of a quantity and its error, each with its factor to Mpc or degrees."""
    keys = list(map(key, table.names))
    own = next((each for each in _NAMES[name] if each in keys), None)
    if own is None:
        return {}
    forms = [word + of for of in (own, *_NAMES[name]) for word in (*ERROR_WORDS, *ERROR_PREFIXES)]
    forms += [of + word for of in (own, *_NAMES[name]) for word in (*ERROR_WORDS, "sigma")]
    errors = [k for form in (*forms, f"sigma{own}") for k, each in enumerate(keys) if each == form]
    if not errors:
        raise table.refusal(f"there is no column for the error of the {name}; {_REMEDY}")
    errors.sort(key=lambda k: table.names[k].startswith("E_"))  # which is only the upper side
    value = keys.index(own)
    columns = {}
    for role, column in ((name, value), (f"{name}_error", errors[0])):
        unit = table.units[column] or table.units[value] or ("Mpc" if name == "distance" else "deg")
        factor = (kpc_in(unit) or 0) / 1e3 if name == "distance" else degrees_in(unit)
        if not factor:
            raise table.refusal(f"{table.name(column)} is in {unit!r}; {_REMEDY}")
        columns[role] = column, factor
    return columns
