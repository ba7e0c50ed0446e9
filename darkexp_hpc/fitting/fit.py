"""`fit_rotation_curve`, and its result."""

import math
import os
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc._units import stripped
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.arrays import curve_from_arrays
from darkexp_hpc.fitting.curves.curve import COLUMNS, RotationCurve
from darkexp_hpc.fitting.curves.options import ColumnNames, Hints, Selection
from darkexp_hpc.fitting.curves.reading import read_curves
from darkexp_hpc.fitting.likelihood import LogLikelihood, MassModel, Priors
from darkexp_hpc.fitting.optimise import intervals
from darkexp_hpc.fitting.search import search
from darkexp_hpc.halo.halo import Halo

CENTRE_ONLY = 10
"""A note says so when r₋₂ is this many times the last radius."""


class Estimate(NamedTuple):
    """A parameter, with its 68% interval: where the best χ² is within 1 of the least.

    `state` is "measured", "upper limit", "lower limit" or "unconstrained", as neither end of
    the interval, one, or both reach a bound. `at_bound` says that the value itself is on one.
    """

    value: float
    low: float
    high: float
    state: str
    at_bound: bool


@dataclass(frozen=True, eq=False)
class Fit:
    """The best fit of one model to one rotation curve.

    Attributes
    ----------
    chi2, dof, bic
        χ² is that of the data alone, with a true solution. A fitted Υ costs no degree of
        freedom, since its prior is one more datum; the BIC counts it, and adds its prior's term.
    parameters
        `r_minus2` in kpc, `v_max` in km/s, the cored `size` or the extended `b`, and any fitted
        `upsilon_disk` and `upsilon_bulge`.
    notes
        In words, what the data leave open.
    columns
        In words, each column that was used, with its unit.
    halo
        The best DARKexp halo; None for Burkert and NFW.
    log_likelihood, best
        For a sampler of your own: a picklable function, and the vector at which it peaks.
    """

    name: str
    model: str
    points: int
    chi2: float
    dof: int
    bic: float
    parameters: dict[str, Estimate]
    notes: tuple[str, ...]
    halo: Halo | None = field(repr=False)
    log_likelihood: LogLikelihood = field(repr=False)
    best: Array = field(repr=False)
    columns: str = ""


def fit_rotation_curve(
    source: Any,
    velocity: Any = None,
    error: Any = None,
    *,
    model: str = "cored",
    gas: Any = None,
    disk: Any = None,
    bulge: Any = None,
    upsilon_disk: float = 0.5,
    upsilon_bulge: float = 0.7,
    upsilon_scatter: float | None = None,
    v_max_limit: float | None = None,
    columns: ColumnNames | None = None,
    distance: float | None = None,
    radius_unit: str | None = None,
    galaxy: str | None = None,
    error_floor: float | None = None,
    drop_bad_rows: bool = False,
    both_sides: bool = False,
    r_min: float | None = None,
    r_max: float | None = None,
) -> Fit:
    """Fit a halo to a rotation curve.

    V² = Vgas|Vgas| + Υd Vdisk|Vdisk| + Υb Vbul|Vbul| + Vhalo².

    Parameters
    ----------
    source, velocity, error
        A file; or radii in kpc, with velocities and their errors in km/s.
    model
        "cored", "extended", "burkert" or "nfw".
    gas, disk, bulge
        With arrays: the baryons' velocities, for Υ = 1.
    upsilon_disk, upsilon_bulge, upsilon_scatter
        The mass-to-light ratios. With a scatter in dex, they are fitted under log-normal priors.
    v_max_limit
        The largest v_max to consider, in km/s. By default 1000 times the top speed.
    columns
        With a file: names or numbers of its columns, such as `{"velocity": "Vrot", "error": 5}`.
    distance, radius_unit
        The distance in Mpc, for radii that are angles; the radii's unit, if the file has none.
    galaxy
        Which one to fit, from a file of many.
    error_floor, drop_bad_rows, both_sides, r_min, r_max
        As the options of `darkexp fit`. With a file, `error` is for points that have none.
    """
    priors = Priors(
        upsilon_disk, upsilon_bulge, upsilon_scatter, stripped("v_max_limit", v_max_limit, "km/s")
    )
    hints = Hints(columns or {}, distance, radius_unit, galaxy)
    arrays = dict(zip(COLUMNS, (source, velocity, error, gas, disk, bulge), strict=True))
    rows = (error_floor, drop_bad_rows, both_sides, r_min, r_max)
    if not isinstance(source, str | os.PathLike):
        if hints != Hints(galaxy=galaxy):
            raise InputError("columns, distance and radius_unit are for files; give arrays in kpc")
        return fit_curve(
            curve_from_arrays(galaxy or "galaxy", arrays, Selection(None, *rows)), model, priors
        )
    if extra := [name for name in COLUMNS[1:] if arrays[name] is not None and name != "error"]:
        raise InputError(f"a file brings its own {extra[0]}; give options by name, such as model=")
    curve, *others = read_curves(source, hints, Selection(error, *rows))
    if others:
        raise InputError(f"{source} holds {1 + len(others)} galaxies; choose one with galaxy=")
    if isinstance(curve, InputError):
        raise curve
    return fit_curve(noting_distance(curve, hints), model, priors)


def noting_distance(curve: RotationCurve, hints: Hints) -> RotationCurve:
    """The curve, with a note if a distance was given for nothing."""
    if hints.distance is None or curve.took_distance:
        return curve
    if curve.radius_unit:
        why = "the radii are not angles, or the file has several galaxies"
    else:
        why = "the radii have no unit and are taken as kpc; if they are angles, give --radius-unit"
    return replace(curve, notes=(*curve.notes, f"the distance is not used, since {why}"))


def fit_curve(curve: RotationCurve, model: str, priors: Priors) -> Fit:
    problem = MassModel(curve, model, priors)
    points, needed = len(curve.radius), problem.halo_parameters + 1
    if points < needed:
        raise InputError(
            f"{curve.source} has too few points, {points}, for the {model} model; "
            f"it needs at least {needed}"
        )
    known, costs = search(problem)
    theta, ranges = known[0], intervals(problem.residuals, known, costs, problem.bounds)
    best = problem.physical(theta)
    solution = problem.model.solution(float(best[2])) if problem.model.shape_name else None
    halo = Halo(solution, r_minus2=best[0], v_max=best[1]) if solution else None
    speed = halo.circular_velocity(curve.radius) if halo else None
    squares = problem.residuals(theta, speed) ** 2

    parameters = _estimates(problem, theta, ranges)
    notes = [_note(name, estimate) for name, estimate in parameters.items()]
    if best[0] > CENTRE_ONLY * curve.radius.max():
        notes.append("the data cover only the centre, so the scales are extrapolated")
    if priors.upsilon_scatter and not problem.stars:
        notes.append("there is no disk or bulge whose Υ could be fitted")
    return Fit(
        name=curve.name,
        model=model,
        points=points,
        chi2=float(squares[:points].sum()),
        dof=points - problem.halo_parameters,
        bic=float(squares.sum() + len(theta) * math.log(points)),
        parameters=parameters,
        notes=tuple(filter(None, notes)) + curve.notes,
        halo=halo,
        log_likelihood=LogLikelihood(problem),
        best=best,
        columns=curve.columns,
    )


def _estimates(problem: MassModel, theta: Array, ranges: Array) -> dict[str, Estimate]:
    table = problem.physical(np.vstack([theta, ranges.T])).T
    estimates = {}
    for k, name in enumerate(problem.names):
        values, open_ends = table[k], ranges[k] == problem.bounds[k]
        if name == "inverse_size":
            with np.errstate(divide="ignore"):
                name, values, open_ends = "size", 1 / values[[0, 2, 1]], open_ends[::-1]
        state = ("measured", "upper limit", "lower limit", "unconstrained")[open_ends @ [1, 2]]
        value, low, high = values.tolist()
        estimates[name] = Estimate(value, low, high, state, bool(theta[k] in problem.bounds[k]))
    return estimates


def _note(name: str, estimate: Estimate) -> str:
    facts = {
        "measured": [],
        "upper limit": ["only limited from above"],
        "lower limit": ["only limited from below"],
        "unconstrained": ["unconstrained"],
    }[estimate.state] + ["at its bound"] * estimate.at_bound
    return f"{name} is {' and '.join(facts)}" if facts else ""
