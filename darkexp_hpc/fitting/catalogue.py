"""Many galaxies and models, spread over the ranks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.fitting.curves.curve import RotationCurve, plain
from darkexp_hpc.fitting.curves.options import Hints, Selection
from darkexp_hpc.fitting.curves.reading import read_curves
from darkexp_hpc.fitting.fit import Fit, fit_curve, noting_distance
from darkexp_hpc.fitting.likelihood import Priors
from darkexp_hpc.fitting.plot import distinct, file_names, plot_fits
from darkexp_hpc.parallel.progress import Progress
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team

Record = dict[str, Any]
"""One fit as plain values: what `--json` prints and the store holds."""


def read_catalogue(
    files: list[str], hints: Hints, selection: Selection
) -> tuple[list[RotationCurve], list[str]]:
    """Every galaxy that can be read, under a name of its own, and what is wrong with the rest."""
    found: list[RotationCurve | InputError] = []
    for file in dict.fromkeys(files):
        try:
            found += read_curves(file, hints, selection)
        except InputError as error:
            found.append(error)
    curves = [each for each in found if isinstance(each, RotationCurve)]
    curves = [noting_distance(curve, hints) for curve in curves]
    names = distinct([curve.name for curve in curves], "{} ({})")
    problems = dict.fromkeys(str(each) for each in found if isinstance(each, InputError))
    return [replace(c, name=name) for c, name in zip(curves, names, strict=True)], list(problems)


def fit_catalogue(
    team: Team,
    stop: StopRequest,
    curves: list[RotationCurve],
    models: list[str],
    priors: Priors,
    plots: Path | None,
) -> tuple[list[Record], list[str]]:
    """On rank 0: a record of each fit, in order, and the message of each that failed."""
    records: list[tuple[int, Record]] = []
    problems: list[str] = []
    images = file_names([curve.name for curve in curves])

    def steps() -> Iterator[int]:
        for index in range(team.rank, len(curves), team.size):
            fits = []
            for model in models:
                try:
                    fits.append(fit_curve(curves[index], model, priors))
                except InputError as error:
                    problems.append(str(error))
                except DarkexpError as error:
                    problems.append(f"{curves[index].source}: {error}")
            records.extend((index, _record(fit, curves[index])) for fit in fits)
            if plots is not None and fits:
                plot_fits(fits, plots / images[index])
            yield 1

    with Progress(len(curves), "galaxies", shown=team.leads) as progress:
        if not team.work(steps(), progress, stop):
            problems += ["a signal stopped the job before every galaxy was fitted"] * team.leads
    ordered = sorted(team.collect(records), key=lambda pair: pair[0])
    return [record for _, record in ordered], team.collect(problems)


def _record(fit: Fit, curve: RotationCurve) -> Record:
    record = {
        name: getattr(fit, name) for name in ("name", "model", "points", "chi2", "dof", "bic")
    }
    if fit.halo is not None:
        record |= {name: getattr(fit.halo.model, name) for name in ("b", "branch", "size")}
        record |= {name: getattr(fit.halo, name) for name in ("mass", "central_density")}
    for name, estimate in fit.parameters.items():
        record[name] = estimate.value
        record |= {f"{name}_{part}": getattr(estimate, part) for part in ("low", "high", "state")}
    return record | {
        "columns": fit.columns,
        "notes": "; ".join(fit.notes),
        "source": plain(curve.source),
    }
