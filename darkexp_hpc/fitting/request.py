"""The options of a fit, checked, and the galaxies that they give with the priors of each."""

import numbers
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import RotationCurve, plain
from darkexp_hpc.fitting.curves.options import Hints, Selection
from darkexp_hpc.fitting.curves.reading import read_curves
from darkexp_hpc.fitting.galaxy_table import GalaxyTable
from darkexp_hpc.fitting.priors import Priors


class Galaxy(NamedTuple):
    curve: RotationCurve
    priors: Priors

    def noting(self, note: str) -> "Galaxy":
        return self._replace(curve=replace(self.curve, notes=(*self.curve.notes, note)))


@dataclass
class Request:
    hints: Hints
    selection: Selection
    priors: Priors
    table: GalaxyTable | None
    seed: int | None
    """None unless the posterior is to be sampled."""
    notes: list[str]

    def galaxies_in(self, path: PathLike, only_file: bool) -> list[Galaxy | InputError]:
        """Each galaxy of a file, or why it cannot be fitted. A bad file as a whole raises."""
        table, distances = self.table, None
        if table is not None and "distance" in table.gives:

            def distances(name: str) -> float:
                return table.priors_of(name, self.priors).distance or 0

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
        priors = self.table.priors_of(curve.name, self.priors) if self.table else self.priors
        notes = list(self.notes)
        if self.priors.distance and not curve.took_distance:
            why = "the radii are not angles, or the file has several galaxies"
            if not curve.radius_unit:
                why = "the radii have no unit and are taken as kpc; for angles give --radius-unit"
            if self.priors.distance_error is None:
                notes.append(f"the distance is not used, since {why}")
        stated, given = curve.stated_distance, priors.distance
        if stated and given and abs(given - stated) > 0.01 * stated:
            effect = "which converts the angles"
            if not curve.took_distance:
                effect = "and the radii are not rescaled; give the distance that the curve assumes"
            notes.append(f"the file states {stated:g} Mpc, but {given:g} Mpc is given, {effect}")
        if self.table:
            notes += self.table.notes(self.priors)
            curve = replace(curve, columns=f"{curve.columns}; {plain(self.table.columns)}")
        return Galaxy(replace(curve, notes=(*curve.notes, *notes)), priors)


def request_for(options: dict[str, Any]) -> Request:
    """From the options of `darkexp fit`, by their Python names."""

    def made(kind: Any) -> Any:
        return kind(**{f.name: options[f.name] for f in fields(kind) if f.name in options})

    priors, hints, selection = made(Priors), made(Hints), made(Selection)
    table = None if options["catalogue"] is None else GalaxyTable(options["catalogue"])
    for name in table.gives if table else ():
        if getattr(priors, name) is not None:
            raise InputError(f"--{name} and --catalogue both give the {name}; leave one out")
    seed, notes = options["seed"], []
    whole = isinstance(seed, numbers.Integral) and not isinstance(seed, bool)
    if seed is not None and not (whole and seed >= 0):
        raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}")
    if seed is not None and not options["posterior"]:
        notes.append("--seed has no effect without --posterior")
    seed = int(seed or 0) if options["posterior"] else None
    return Request(hints, selection, priors, table, seed, notes)
