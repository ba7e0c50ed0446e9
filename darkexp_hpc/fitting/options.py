"""The options of a fit, checked, and the galaxies that they give with the priors of each."""

import numbers
from dataclasses import fields, replace
from typing import Any, NamedTuple

from darkexp_hpc import _checks
from darkexp_hpc._messages import option
from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.columns import Hints
from darkexp_hpc.fitting.curves.curve import RotationCurve, plain
from darkexp_hpc.fitting.curves.reading import read_curves
from darkexp_hpc.fitting.curves.rows import Selection
from darkexp_hpc.fitting.galaxy_table import QUANTITIES, GalaxyTable
from darkexp_hpc.fitting.priors import UNITS, Priors
from darkexp_hpc.tables.roles import column_option


class Galaxy(NamedTuple):
    curve: RotationCurve
    priors: Priors

    def noting(self, note: str) -> "Galaxy":
        return self._replace(curve=replace(self.curve, notes=(*self.curve.notes, note)))


class FitOptions:
    """From the options of `darkexp fit`, by their Python names.

    Attributes
    ----------
    errors
        Those that are given for the values in the table of galaxies that have none.
    seed
        None unless the posterior is to be sampled.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        def made(kind: Any) -> Any:
            names = {each.name for each in fields(kind)} - self.errors.keys()
            return kind(**{name: options[name] for name in names & options.keys()})

        path, names = options.get("catalogue"), options.get("catalogue_columns") or {}
        self.table = None if path is None else GalaxyTable(path, names)
        self.errors: dict[str, float] = {}
        for name in self.table.gives if self.table else ():
            if options.get(name) is not None:
                raise InputError(
                    f"{option(name, None)} and the catalogue both give the {name}; leave one out, "
                    f"or give {column_option(name, 'none', 'catalogue_columns')}"
                )
            if (error := options.get(of := f"{name}_error")) is not None:
                checked = option(of, None), error, UNITS[of]
                self.errors[of] = _checks.number(*checked) and _checks.positive(*checked)
        self.priors: Priors = made(Priors)
        self.hints: Hints = made(Hints)
        self.selection: Selection = made(Selection)
        seed, sampled = options.get("seed"), options.get("posterior")
        whole = isinstance(seed, numbers.Integral) and not isinstance(seed, bool)
        if seed is not None and not (whole and seed >= 0):
            raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}")
        self.seed = int(seed or 0) if sampled else None
        self.notes = []
        if seed is not None and not sampled:
            self.notes.append(f"{option('seed', None)} has no effect without {option('posterior')}")
        if names and path is None:
            self.notes.append("there is no catalogue whose columns could be named")
        if self.priors.inclination and self.priors.inclination_error is None:
            self.notes.append(
                f"the inclination has no effect without {option('inclination_error', None)}"
            )

    def galaxies_in(self, path: PathLike, only_file: bool) -> list[Galaxy | InputError]:
        """Each galaxy of a file, or why it cannot be fitted. A bad file as a whole raises."""
        table, distances = self.table, None
        if table is not None and "distance" in table.gives:

            def distances(name: str, prefix: str) -> float:
                return self._listed(table, name, prefix)[0].distance or 0

        # One name cannot serve several files, or all would get one galaxy's values.
        hints = replace(self.hints, may_rename=only_file and table is not None)
        galaxies: list[Galaxy | InputError] = []
        for curve in read_curves(path, hints, self.selection, distances):
            try:
                galaxies.append(curve if isinstance(curve, InputError) else self.galaxy(curve))
            except InputError as error:
                galaxies.append(error)
        return galaxies

    def galaxy(self, curve: RotationCurve) -> Galaxy:
        priors = self.priors
        notes: list[str] = []
        if self.table:
            priors, notes = self._listed(self.table, curve.name, curve.prefix)
            curve = replace(curve, columns=f"{curve.columns}; {plain(self.table.said)}")
        if self.priors.distance and not curve.took_distance and priors.distance_error is None:
            why = "the radii are not angles, or the file has several galaxies"
            if "radius" in curve.assumed:
                why = f"the radii have no unit; for angles give {option('radius_unit', None)}"
            notes.append(f"the distance is not used, since {why}")
        stated, given = curve.stated_distance, priors.distance
        if stated and given and abs(given - stated) > 0.01 * stated:
            effect = "which converts the angles"
            if not curve.took_distance:
                effect = "and the radii are not rescaled; give the distance that the curve assumes"
            notes.append(f"the file states {stated:g} Mpc, but {given:g} Mpc is given, {effect}")
        return Galaxy(replace(curve, notes=(*curve.notes, *self.notes, *map(plain, notes))), priors)

    def _listed(self, table: GalaxyTable, galaxy: str, prefix: str) -> tuple[Priors, list[str]]:
        """The priors with a galaxy's values from the table, and notes on what it lacks."""
        (values, place), notes = table.values_of(galaxy, prefix), list(table.notes)
        for name in QUANTITIES:
            listed, given = f"{name}_error" in values, f"{name}_error" in self.errors
            flag = option(f"{name}_error", None)
            if name not in values and getattr(self.priors, name) is None:
                notes.append(
                    f"the catalogue gives no {name}, which is held fixed; if it has one, name it "
                    f"with {column_option(name, argument='catalogue_columns')}"
                )
            elif name in values and not (listed or given):
                notes.append(
                    f"the catalogue gives no error of the {name}, which is held fixed; to fit it, "
                    f"give {flag}"
                )
            elif listed and given:
                notes.append(f"{flag} has no effect, since the catalogue gives an error")
        try:
            return replace(self.priors, **self.errors | values), notes  # type: ignore[arg-type]
        except InputError as error:
            cause = str(error).removeprefix("--")  # the value came from no flag
            raise InputError(f"{place}, galaxy {galaxy}: {cause}") from None
