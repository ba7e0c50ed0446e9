"""The fits of one command as a job: shared among the ranks, saved as they come, and drawn."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc.errors import DarkexpError
from darkexp_hpc.fitting.curves.curve import plain
from darkexp_hpc.fitting.fit import fit_curve
from darkexp_hpc.fitting.likelihood import MassModel
from darkexp_hpc.fitting.plot import drawings
from darkexp_hpc.fitting.records import Cell, curves_of, described, from_cell, in_order, record_of
from darkexp_hpc.fitting.workload import Workload
from darkexp_hpc.parallel.calls import TaskError
from darkexp_hpc.parallel.runner import Job
from darkexp_hpc.parallel.signals import StopRequest
from darkexp_hpc.parallel.team import Team
from darkexp_hpc.store.records import Description, Record, collecting


@dataclass
class FittedCurves:
    """On rank 0: the fits in order, and the message of each that failed."""

    records: dict[Cell, Record] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    stopped: bool = False


def run_fits(
    team: Team,
    stop: StopRequest,
    workload: Workload,
    path: Path | None,
    overwrite: bool,
    plots: Path | None,
) -> FittedCurves:
    """Make the fits that the store at `path` lacks, or all if there is none, and draw them."""
    labels, models = workload.labels(), workload.models
    dims = {dim: labels.pop(dim) for dim in ("galaxy", "model")}
    digest, parameters = team.lead(workload.digest), labels.get("parameter", [])
    description = Description("fits", dims, digest, described, workload.attributes, labels)

    def argument(task: int) -> tuple[Any, ...]:
        galaxy, model = divmod(task, len(models))
        return workload.galaxies[galaxy], models[model], workload.seed, parameters

    def name(task: int) -> str:
        (curve, _), model, *_ = argument(task)
        return plain(f"{curve.source}, {model} model")

    with collecting(team, description, path, overwrite) as made:
        tasks = sorted(galaxy * len(models) + model for galaxy, model in workload.cells)
        made.run(stop, Job("fits", name, argument, _fit), tasks)
        outcome = FittedCurves()
        outcome.failures = [f"{name(task)}: {why}" for task, why in sorted(made.failures.items())]
        for task, record in sorted(made.records.items()):
            galaxy, model = cell = divmod(task, len(models))
            names = {"name": dims["galaxy"][galaxy], "model": models[model]}
            outcome.records[cell] = names | _unpacked(record, parameters, made.was_complete)
        if plots is not None and not made.stopped:
            figures = drawings(workload.galaxies, team.broadcast(outcome.records), plots)
            outcome.failures += made.draw(stop, figures)
        made.conclude(workload.problems + outcome.failures, len(tasks))
    outcome.stopped = made.stopped
    return outcome


def _fit(argument: tuple[Any, ...]) -> Record:
    """A fit as the store holds it: with its curves, its samples as one array, and no labels."""
    (curve, priors), model, seed, parameters = argument
    try:
        fit = fit_curve(curve, model, priors, seed)
    except DarkexpError as error:
        raise TaskError(plain(str(error))) from None
    record = record_of(fit, curve.source)
    record |= curves_of(fit, MassModel(curve, model, priors, virial=False))
    if samples := record.pop("samples", None):
        absent = np.full_like(next(iter(samples.values())), np.nan)
        record["samples"] = np.array([samples.get(name, absent) for name in parameters])
    return {key: value for key, value in record.items() if key not in ("name", "model")}


def _unpacked(stored: Record, parameters: list[str], from_arrays: bool) -> Record:
    record = {key: value for key, value in stored.items() if not isinstance(value, np.ndarray)}
    record = from_cell(record) if from_arrays else record
    if "samples" in stored:
        named = zip(parameters, stored["samples"], strict=True)
        record["samples"] = {name: values for name, values in named if f"{name}_median" in record}
    return in_order(record)
