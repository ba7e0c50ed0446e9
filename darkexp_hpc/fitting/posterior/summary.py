"""What is reported of a posterior."""

import hashlib
from dataclasses import dataclass

import numpy as np

from darkexp_hpc._messages import option
from darkexp_hpc._types import Array
from darkexp_hpc.fitting.likelihood import MassModel
from darkexp_hpc.fitting.posterior.chain import around_minima, run_chain
from darkexp_hpc.fitting.posterior.diagnostics import modes_along, modes_between
from darkexp_hpc.fitting.scales import m200
from darkexp_hpc.fitting.search import Found

KEPT, SUMMED = 1000, 6000
"""How many samples are kept, and from how many the medians and widths come."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """By the name of each parameter: its median, its standard deviation and thinned samples.

    `converged` says that the chain passed its tests, and that there is one mode, so that a
    median and a width describe it.
    """

    median: dict[str, float]
    std: dict[str, float]
    samples: dict[str, Array]
    converged: bool
    modes: int
    notes: tuple[str, ...]


def posterior_of(problem: MassModel, found: Found, seed: int) -> Posterior:
    """It depends on the seed, the galaxy's name and the model, and not on what else is fitted."""
    words = f"{seed} {problem.model_name} {problem.curve.name}".encode()
    random = np.random.RandomState(np.frombuffer(hashlib.sha256(words).digest(), "<u4"))
    chain, mixed = run_chain(problem, found, random)
    theta = chain.reshape(-1, chain.shape[-1])
    modes, note = _modes(problem, found, theta)
    notes = [note, _note_on_bounds(problem, theta)]
    if not mixed:
        notes.append("the chain has not converged, so its medians and widths are unsure")
    values = _by_name(problem, theta[random.permutation(len(theta))[:SUMMED]])
    return Posterior(
        median={name: float(np.median(each)) for name, each in values.items()},
        std={name: float(np.std(each, ddof=1)) for name, each in values.items()},
        samples={name: each[:KEPT].copy() for name, each in values.items()},
        converged=mixed and modes == 1,
        modes=modes,
        notes=tuple(filter(None, notes)),
    )


def _by_name(problem: MassModel, theta: Array) -> dict[str, Array]:
    plain = problem.in_terms_of(virial=False)
    columns = plain.parameters.values(problem.recast(theta, virial=False)).T
    values = dict(zip(plain.parameters.names, columns, strict=True))
    if "inverse_size" in values:
        values["size"] = 1 / values["inverse_size"]
    c200, v200 = (each[:, 0] for each in problem.scales(theta, virial=True))
    return values | {"v200": v200, "m200": m200(v200, problem.priors.hubble_constant), "c200": c200}


def _modes(problem: MassModel, found: Found, theta: Array) -> tuple[int, str]:
    """Their number, and a note if it is not one. They are sought where the priors are flat."""
    parameters = problem.parameters
    flat = np.where(parameters.uniform, np.exp(theta), theta)
    counts = dict(zip(parameters.names, map(modes_along, flat.T), strict=True))
    most = max(counts.values())
    where = "in " + ", ".join(name for name, count in counts.items() if count > 1)
    if most == 1:
        centres = around_minima(problem, found).means[1:]
        most, where = modes_between(theta, centres), "about separate minima"
    note = f"the posterior has {most} modes {where}, so a median and a width do not describe it"
    return most, note if most > 1 else ""


def _note_on_bounds(problem: MassModel, theta: Array) -> str:
    if problem.priors.physical:
        return ""
    near = np.abs(theta[:, :2, None] - problem.bounds[:2]).min(axis=-1) < 0.5
    names = [
        name for k, name in enumerate(problem.parameters.names[:2]) if near[:, k].mean() > 0.01
    ]
    note = (
        f"the posterior of {' and '.join(names)} reaches the search's bound, which sets its width"
    )
    return f"{note} ({option('physical')} gives the usual bounds)" if names else ""
