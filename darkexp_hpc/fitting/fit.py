"""One model's fit to one rotation curve."""

import math
from dataclasses import dataclass, field

from darkexp_hpc._messages import option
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

POOR = 5
"""A note says so when χ² is over this many times the degrees of freedom, plus one."""

_USUAL = {"radius": (0.05, 150.0), "velocity": (5.0, 1000.0)}
"""Between these lie a galaxy's last radius in kpc, and its top speed in km/s."""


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
    columns, assumptions, notes
        In words: the columns that were used; each value that was fixed or given a prior; and
        what was guessed, or is left open by the data.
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
    assumptions: str = ""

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
    chi2, dof = float(squares[:points].sum()), points - problem.parameters.of_halo
    notes = _notes(problem, estimates) + list(posterior.notes if posterior else ())
    if chi2 > POOR * dof + POOR:
        notes.append(f"the fit is very poor, with chi2/dof = {chi2 / dof:.3g}; check the errors")
    return Fit(
        name=curve.name,
        model=model,
        points=points,
        chi2=chi2,
        dof=dof,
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
        assumptions=_assumptions(problem),
    )


def _notes(problem: MassModel, estimates: dict[str, Estimate]) -> list[str]:
    priors, curve = problem.priors, problem.curve
    unsaid = ("m200",) if priors.physical else VIRIAL  # they would repeat the notes on the scales
    notes = [note_on(name, each) for name, each in estimates.items() if name not in unsaid]
    runaway = estimates[problem.model.radius_name].value > CENTRE_ONLY * curve.radius.max()
    strange = any(
        not low <= estimates[name].value <= high for name, (low, high) in PHYSICAL.items()
    )
    cornered = priors.physical and (estimates["v200"].at_bound or estimates["c200"].at_bound)
    notes.insert(0, _note_on_units(curve, strange or cornered))
    remedy = "" if priors.physical else f" ({option('physical')} bounds them)"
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
            flag = option(f"upsilon_{stars}", None)
            notes.append(f"{flag} has no effect, since there is no {stars} curve")
    unset = [s for s in UPSILON if s in curve.squares and getattr(priors, f"upsilon_{s}") is None]
    if curve.scaled_stars and unset:
        notes.append(
            f"the file's {' and '.join(unset)} may already include the mass-to-light ratio, as in "
            f"ROTMAS; if so, give {' '.join(option(f'upsilon_{s}', 1) for s in unset)}"
        )
    for name in ("distance", "inclination"):
        if getattr(priors, f"{name}_error") == 0:
            notes.append(f"the {name} is held fixed, since its error is 0")
    return notes


def _note_on_units(curve: RotationCurve, no_galaxy: bool) -> str:
    """If units were assumed, they are the likeliest cause of a result that is no galaxy."""
    tops = {role: getattr(curve, role).max() for role in curve.assumed}
    odd = [role for role, top in tops.items() if not _USUAL[role][0] <= top <= _USUAL[role][1]]
    remedies = {
        "radius": f"the radii were taken as kpc (for others give {option('radius_unit', None)}, "
        f"and {option('distance', None)} for angles)",
        "velocity": "the velocities were taken as km/s (for others head them as in V[m/s])",
    }
    if not (tops and (odd or no_galaxy)):
        return ""
    scaled = ", or the values look scaled" * bool(tops.get("velocity", math.inf) < 5)
    return f"check the units{scaled}: {' and '.join(remedies[role] for role in tops)}"


def _assumptions(problem: MassModel) -> str:
    priors, curve, said = problem.priors, problem.curve, []
    for stars in (stars for stars in UPSILON if stars in curve.squares):
        width = f" +- {priors.upsilon_scatter:g} dex" if priors.upsilon_scatter else ", fixed"
        said.append(f"upsilon_{stars} = {priors.upsilon(stars):g}{width}")
    for name, unit in (("distance", "Mpc"), ("inclination", "deg")):
        value, error = getattr(priors, name), getattr(priors, f"{name}_error")
        if error:
            said.append(f"{name} = {value:g} +- {error:g} {unit}")
        else:
            said.append(f"{name} = {value:g} {unit}, fixed" if value else f"{name} fixed")
    said += [f"{role} in {'kpc' if role == 'radius' else 'km/s'}" for role in curve.assumed]
    said.append(f"H0 = {priors.hubble_constant:g} km/s/Mpc")
    if priors.physical:
        said += [f"{low:g} <= {name} <= {high:g}" for name, (low, high) in PHYSICAL.items()]
    if priors.v_max_limit:
        said.append(f"v_max <= {priors.v_max_limit:g} km/s")
    return "; ".join(said)
