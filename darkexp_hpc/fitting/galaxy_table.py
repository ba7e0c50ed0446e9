"""A table of galaxies' distances and inclinations, such as SPARC's."""

import re
from typing import NamedTuple

import numpy as np

from darkexp_hpc._messages import option
from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves import galaxies
from darkexp_hpc.fitting.curves.columns import DISTANCE
from darkexp_hpc.fitting.curves.reading import LIMITS
from darkexp_hpc.tables.labels import degrees_in, name_and_unit
from darkexp_hpc.tables.reader import read_tables
from darkexp_hpc.tables.roles import ColumnNames, Columns, Named, Role
from darkexp_hpc.tables.table import measured
from darkexp_hpc.tables.text import is_missing, is_number, to_number

MODULUS = Role(
    "distance",
    {"mag": 1.0}.get,
    ("distmod|dmod|modulus|distancemodulus|mm|modbest",),
    {"dm": "something else", "mu": "a surface brightness", "μ": "a surface brightness"},
    measured=True,
)
INCLINATION = Role(
    "inclination",
    degrees_in,
    (
        "inclination|incl|inc|inclin|(inclination|inc)angle",
        "(i|inc|incl)(hi|kin|model)",
        "(i|inc|incl)opt",
    ),
    {"i": "a magnitude"},
    with_unit=".*inc.*",
    unit_settles=True,
    measured=True,
)
QUANTITIES = ("distance", "inclination")


class _Quantity(NamedTuple):
    columns: list[int]
    values: Array
    """In Mpc or degrees, with NaN where there is none."""
    said: str


class GalaxyTable:
    """It gives distances, inclinations or both, each with or without errors."""

    def __init__(self, path: PathLike, names: ColumnNames) -> None:
        named = Named(names, ("galaxy", *(q + e for q in QUANTITIES for e in ("", "_error"))))

        def is_header(labels: list[str]) -> bool:
            parts = list(map(name_and_unit, labels))
            known = any(r.tiers(*part) for r in (DISTANCE, MODULUS, INCLINATION) for part in parts)
            naming = galaxies.may_name_galaxies([name for name, _ in parts])
            return named.is_among(labels) or bool(known and naming)

        tables = list(read_tables(path, is_header, LIMITS))
        table = next((each for each in tables if is_header(each.labels)), tables[0])
        for page in tables:
            if page is not table and page.labels == table.labels != []:
                table.extend(page)
        self._table = table = table.with_errors_apart()
        self._columns = columns = Columns(table, named, "catalogue_columns")
        self._found = self._read(self._kind_of_distance(), "Mpc") | self._read(INCLINATION, "deg")
        naming = columns.roles.get("galaxy") or galaxies.may_name_galaxies(table.names)
        if table.stray_header and not named:
            raise table.refusal("its header does not match its rows")
        if lacks := ["galaxy"] * (not naming) + list(QUANTITIES) * (not self._found):
            raise table.refusal(
                f"it is no table of galaxies, as it has no column for the {' or the '.join(lacks)}"
                f"; if it has one, name it with {columns.option(lacks[0])}"
            )
        for line, fault in table.faults.items():
            raise table.refusal(f"line {line}: {fault}")
        self._naming = [(k, self._index(k)) for k in naming]
        self.gives = [name for name in QUANTITIES if name in self._found]
        self.notes = columns.notes
        self.said = "; ".join(f"{k} = the catalogue's {v.said}" for k, v in self._found.items())

    def values_of(self, galaxy: str, prefix: str = "") -> tuple[dict[str, float], str]:
        """A galaxy's values, with the errors that it has, and where they stand."""
        table, rows, values = self._table, self._rows_of(galaxy, prefix), {}
        for name, (columns, listed, _) in self._found.items():
            if len(np.unique(listed[rows])) > 1:
                raise InputError(
                    f"{table.place(rows[-1])}: {galaxy} is listed with several values of "
                    f"{table.name(columns[0])}, so it is not fitted; keep one row"
                )
            cells = {k: table.rows[rows[0]][k] for k in columns}
            spoilt = [k for k, cell in cells.items() if not (is_missing(cell) or is_number(cell))]
            if not np.isnan(value := float(listed[rows[0]])):
                values[name] = value
            elif spoilt or name in QUANTITIES:
                none = self._columns.option(name, "none")
                raise InputError(
                    f"{table.place(rows[0])}: {table.lacks(rows[0], (spoilt or columns)[0])}, so "
                    f"{galaxy} is not fitted; correct it, or give {none}"
                )
        return values, table.place(rows[0])

    def _rows_of(self, galaxy: str, prefix: str) -> list[int]:
        """A bare number is sought only in the first column of names, and in no other catalogue."""
        table, first = self._table, self._naming[0][0]
        for name in (galaxy, re.sub(r"(?i)[ ._-](rot[a-z]*|rc|curve)$", "", galaxy)):
            for column, index in self._naming:
                own = galaxies.catalogue_of(table.name(column))
                wanted = [prefix + name] if prefix or not name.isdecimal() else []
                wanted += [own + name] if column == first and not (prefix and own) else []
                wanted += re.findall(rf"(?i)^{re.escape(table.name(column))}[ _-]?(\d+)$", name)
                for rows in filter(None, map(index.get, map(galaxies.same_galaxy, wanted))):
                    return [row for row in rows if table.rows[row][column] == name] or rows
        raise InputError(
            f"{table.path} has no galaxy {galaxy!r} under {table.name(first)}, so it is not "
            f"fitted; add it there, or name a single file's galaxy with {option('galaxy', 'NAME')}"
        )

    def _index(self, column: int) -> dict[str, list[int]]:
        prefix = galaxies.catalogue_of(self._table.name(column))
        cells = self._table.cells(column)
        names = [f"{to_number(c):.15g}" if prefix and is_number(c) else c for c in cells]
        names = [prefix * name[:1].isdecimal() + name for name in names]
        return galaxies.groups_of(list(map(galaxies.same_galaxy, names)))

    def _kind_of_distance(self) -> Role:
        """A modulus serves where there is no distance, if its values can be those of one."""
        table, columns = self._table, self._columns
        if "distance" in columns.named:
            named = [(table.name(k), table.units[k]) for k in columns.roles["distance"]]
            moduli = any(unit == "mag" or MODULUS.tiers(name, unit) for name, unit in named)
        else:
            parts = list(zip(table.names, table.units, strict=False))
            values = [measured(table.values(k)) for k, p in enumerate(parts) if MODULUS.tiers(*p)]
            moduli = any(np.any(each > 15) and not np.any(abs(each - 30) > 15) for each in values)
            moduli &= not any(DISTANCE.tiers(n, u) and not degrees_in(u) for n, u in parts)
        return MODULUS if moduli else DISTANCE

    def _read(self, role: Role, usual: str) -> dict[str, _Quantity]:
        table, columns, name = self._table, self._columns, f"{role.name}_error"
        # In kpc, D is as likely a diameter, so only the usual unit beats none.
        if (column := columns.take(role, lambda unit: role.factor(unit) != 1)) is None:
            return {}
        errors = columns.take_error(name, role, anywhere=False)
        usual = table.units[column] or ("mag" if role is MODULUS else f"{usual}, assumed")
        values: list[Array] = []
        said: list[str] = []
        for k in (column, *errors):
            unit = table.units[k] or usual
            if not (factor := role.factor(unit.removesuffix(", assumed"))):
                raise table.refusal(
                    f"{table.name(k)} is in {unit!r}, which is no unit of {role.name}; name "
                    f"another column, or none, with {columns.option(name if said else role.name)}"
                )
            values.append(measured(table.values(k), least=999 if k == column else 99) * factor)
            said.append(f"{table.name(k)} [{unit}]")
        value, scale = values[0], np.ones(1)
        if role is MODULUS:
            value = 10 ** (value / 5 - 5)
            scale = value * np.log(10) / 5
            columns.notes.append(f"{table.name(column)} is taken as a distance modulus")
        found = {role.name: _Quantity([column], value, said[0] + ", a modulus" * (role is MODULUS))}
        if errors:
            error, how = columns.error_from(values[0], values[1:], errors)
            found[name] = _Quantity(errors, scale * error, how + " and ".join(said[1:]))
        return found
