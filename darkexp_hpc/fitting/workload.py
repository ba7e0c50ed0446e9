"""The galaxies and models of one command."""

import hashlib
from dataclasses import asdict, dataclass, replace
from typing import Any

from darkexp_hpc._messages import option
from darkexp_hpc._version import __version__
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import COLUMNS, plain
from darkexp_hpc.fitting.fit import require_points
from darkexp_hpc.fitting.likelihood import MassModel
from darkexp_hpc.fitting.options import FitOptions, Galaxy
from darkexp_hpc.fitting.plot import distinct
from darkexp_hpc.fitting.priors import UPSILON
from darkexp_hpc.fitting.records import Cell, in_order, sampled_names


@dataclass
class Workload:
    """What is to be fitted, and what is wrong with the rest."""

    galaxies: list[Galaxy]
    models: list[str]
    seed: int | None
    cells: list[Cell]
    """Model by model, so that ranks which take them in turn get like shares of each."""
    problems: list[str]
    attributes: dict[str, Any]

    def digest(self) -> str:
        """Of all that the results depend on."""
        digest = hashlib.sha256(repr((__version__, self.models, self.seed)).encode())
        for curve, priors in self.galaxies:
            said = curve.name, curve.columns, curve.notes, curve.scaled_stars
            digest.update(ascii((said, priors)).encode())
            # In single precision, so that another machine's rounding does not change it.
            digest.update(b"".join(getattr(curve, k).astype("<f4").tobytes() for k in COLUMNS))
        return digest.hexdigest()[:16]

    def labels(self) -> dict[str, list[str]]:
        labels = {"galaxy": [each.curve.name for each in self.galaxies], "model": self.models}
        if self.seed is not None:
            names = {
                name: None
                for curve, priors in self.galaxies
                for model in self.models
                for name in sampled_names(MassModel(curve, model, priors))
            }
            labels["parameter"] = list(in_order(names))
        return labels


def read_workload(files: list[str], models: list[str], options: FitOptions) -> Workload:
    """Every galaxy that can be read, under a name of its own."""
    galaxies, problems = [], []
    for file in (files := list(dict.fromkeys(files))):
        try:
            found = options.galaxies_in(file, only_file=len(files) == 1)
        except InputError as error:
            found = [error]
        problems += [str(each) for each in found if isinstance(each, InputError)]
        for galaxy in (each for each in found if isinstance(each, Galaxy)):
            lacks = [_lack_of_points(galaxy, model) for model in models]
            problems += list(filter(None, lacks))[:1]
            galaxies += [galaxy] * (not all(lacks))
    names = distinct([each.curve.name for each in galaxies], "{} ({})")
    galaxies = [
        each._replace(curve=replace(each.curve, name=name))
        for each, name in zip(galaxies, names, strict=True)
    ]
    priors = options.priors
    if len(galaxies) > 1 and (priors.distance_error or priors.inclination_error):
        note = (
            f"every galaxy has the same priors; give each its own with {option('catalogue', None)}"
        )
        galaxies = [each.noting(note) for each in galaxies]
    cells = [
        (g, m)
        for m, model in enumerate(models)
        for g, galaxy in enumerate(galaxies)
        if not _lack_of_points(galaxy, model)
    ]
    said = asdict(priors) | {f"upsilon_{stars}": priors.upsilon(stars) for stars in UPSILON}
    attributes = {"priors": said | options.errors | {"hubble": priors.hubble_constant}}
    attributes |= {} if options.seed is None else {"seed": str(options.seed)}  # type: ignore[dict-item]
    problems = list(map(plain, dict.fromkeys(problems)))
    return Workload(galaxies, models, options.seed, cells, problems, attributes)


def _lack_of_points(galaxy: Galaxy, model: str) -> str:
    try:
        require_points(galaxy.curve, model)
    except InputError as error:
        return str(error)
    return ""
