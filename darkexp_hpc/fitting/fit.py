"""One model's fit to one rotation curve."""

import math
from dataclasses import dataclass, field

from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import RotationCurve
from darkexp_hpc.fitting.estimates import VIRIAL, Estimate, estimate_all, note_on
from darkexp_hpc.fitting.likelihood import LogLikelihood, MassModel
from darkexp_hpc.fitting.models import model_named
from darkexp_hpc.fitting.posterior.summary import Posterior, posterior_of
from darkexp_hpc.fitting.priors import PHYSICAL, UPSILON, Priors
from darkexp_hpc.fitting.search import search
from darkexp_hpc.halo.halo import Halo

CENTRE_ONLY = 10
"""A note says so when r₋₂ is this many times the last radius."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The best fit of one model to one rotation curve.

    Attributes
    ----------
    chi2, dof, cost, bic
        χ² is that of the data alone, with a true solution, and the cost adds the priors' terms.
        A parameter with a prior costs no degree of freedom, since its prior is one more datum.
    parameters
        `r_minus2` (isothermal: `r_core`) in kpc, `v_max` in km/s, the shape `size`, `b` or
        `alpha`, and any fitted `upsilon_disk`, `upsilon_bulge`, `distance` and `inclination`.
    v200, m200, c200
        In km/s and M☉, with c200 = r200 / r₋₂.
    columns, notes
        In words, the columns that were used, and what the data leave open.
    posterior
        With `posterior=True`: its `median`, `std` and `samples` by name, `converged` and `modes`.
    halo
        The best DARKexp halo; None for the other models.
    log_likelihood, best
        For a sampler of your own: a picklable function, and the vector at which it peaks.
    """

    name: str
    model: str
    points: int
    chi2: float
    dof: int
    cost: float
    bic: float
    parameters: dict[str, Estimate]
    v200: Estimate
    m200: Estimate
    c200: Estimate
    columns: str
    notes: tuple[str, ...]
    posterior: Posterior | None = field(repr=False)
    halo: Halo | None = field(repr=False)
    log_likelihood: LogLikelihood = field(repr=False)
    best: Array = field(repr=False)

    @property
    def converged(self) -> bool | None:
        """That of the posterior; None if it was not sampled."""
        return None if self.posterior is None else self.posterior.converged


def require_points(curve: RotationCurve, model: str) -> None:
    points, needed = len(curve.radius), 3 + bool(model_named(model).shape_name)
    if points < needed:
        raise InputError(
            f"{curve.source} has too few points, {points}, for the {model} model; "
            f"it needs at least {needed}"
        )


def fit_curve(curve: RotationCurve, model: str, priors: Priors, seed: int | None = None) -> Fit:
    """With a seed, the posterior is sampled too."""
    require_points(curve, model)
    problem, points = MassModel(curve, model, priors), len(curve.radius)
    found = search(problem)
    theta, estimates = found.points[0], estimate_all(problem, found)
    plain = problem.in_terms_of(virial=False)
    best = plain.parameters.values(problem.recast(theta, virial=False))
    solution = problem.model.solution(float(best[2])) if problem.model.shape_name else None
    halo = Halo(solution, r_minus2=best[0], v_max=best[1]) if solution else None
    speed = halo.circular_velocity(curve.radius * problem.stretch(theta)) if halo else None
    squares = problem.residuals(theta, speed) ** 2
    cost = float(squares[: points + len(problem.parameters.centres)].sum())
    posterior = None if seed is None else posterior_of(problem, found, seed)
    notes = _notes(problem, estimates) + list(posterior.notes if posterior else ())
    return Fit(
        name=curve.name,
        model=model,
        points=points,
        chi2=float(squares[:points].sum()),
        dof=points - problem.parameters.of_halo,
        cost=cost,
        bic=cost + len(theta) * math.log(points),
        parameters={name: each for name, each in estimates.items() if name not in VIRIAL},
        v200=estimates["v200"],
        m200=estimates["m200"],
        c200=estimates["c200"],
        columns=curve.columns,
        notes=(*filter(None, notes), *curve.notes),
        posterior=posterior,
        halo=halo,
        log_likelihood=LogLikelihood(problem),
        best=best,
    )


def _notes(problem: MassModel, estimates: dict[str, Estimate]) -> list[str]:
    priors, curve = problem.priors, problem.curve
    unsaid = ("m200",) if priors.physical else VIRIAL  # they would repeat the notes on the scales
    notes = [note_on(name, each) for name, each in estimates.items() if name not in unsaid]
    runaway = estimates[problem.model.radius_name].value > CENTRE_ONLY * curve.radius.max()
    strange = any(
        not low <= estimates[name].value <= high for name, (low, high) in PHYSICAL.items()
    )
    remedy = "" if priors.physical else " (--physical bounds them)"
    if runaway:
        notes.append(f"the data cover only the centre, so the scales are extrapolated{remedy}")
    if math.isnan(estimates["v200"].value):
        notes.append(f"the halo is too dilute to have a V200 or c200{remedy}")
    elif strange and not runaway:
        notes.append(f"V200 or c200 is unlike a galaxy's{remedy}")
    if priors.upsilon_scatter and not problem.parameters.stars:
        notes.append("there is no disk or bulge whose Υ could be fitted")
    for stars in UPSILON:
        if getattr(priors, f"upsilon_{stars}") is not None and stars not in curve.squares:
            notes.append(f"--upsilon-{stars} has no effect, since there is no {stars} curve")
    for name in ("distance", "inclination"):
        if getattr(priors, f"{name}_error") == 0:
            notes.append(f"the {name} is held fixed, since its error is 0")
    if priors.inclination and priors.inclination_error is None:
        notes.append("--inclination has no effect without --inclination-error")
    return notes
