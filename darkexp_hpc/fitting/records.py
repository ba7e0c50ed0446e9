"""A fit as plain values, as `--json` prints them and a store holds them; and back."""

from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.fitting.curves.curve import plain
from darkexp_hpc.fitting.estimates import VIRIAL
from darkexp_hpc.fitting.fit import Fit
from darkexp_hpc.fitting.likelihood import MassModel, signed_root
from darkexp_hpc.store.records import Record

Cell = tuple[int, int]
"""The places of a galaxy and of a model."""

_FIELDS = {
    "points": ("points in the rotation curve", ""),
    "chi2": ("chi-squared of the data", ""),
    "dof": ("degrees of freedom", ""),
    "cost": ("chi-squared plus the priors' terms", ""),
    "bic": ("Bayesian information criterion", ""),
    "r_minus2": ("radius of density slope -2", "kpc"),
    "r_core": ("core radius of the pseudo-isothermal sphere", "kpc"),
    "v_max": ("peak circular velocity of the halo", "km/s"),
    "size": ("dimensionless radius of the edge", ""),
    "inverse_size": ("1 / size", ""),
    "b": ("shape parameter b", ""),
    "branch": ("the paper's first or second kind", ""),
    "alpha": ("Einasto's shape parameter", ""),
    "upsilon_disk": ("mass-to-light ratio of the disk", ""),
    "upsilon_bulge": ("mass-to-light ratio of the bulge", ""),
    "distance": ("distance of the galaxy", "Mpc"),
    "inclination": ("inclination of the disk", "deg"),
    "v200": ("circular velocity of the halo at r200", "km/s"),
    "m200": ("mass of the halo within r200", "Msun"),
    "c200": ("r200 over r_minus2, or over r_core", ""),
    "mass": ("total mass of the halo", "Msun"),
    "central_density": ("central density of the halo", "Msun/kpc3"),
    "converged": ("whether the chain converged, to a posterior with one mode", ""),
    "modes": ("modes of the posterior", ""),
    "columns": ("columns that were used, with their units", ""),
    "assumptions": ("values that were fixed, or given a prior", ""),
    "notes": ("what was guessed, or is left open by the data", ""),
    "source": ("file of the rotation curve", ""),
    "samples": ("thinned samples of the posterior, each in its parameter's unit", ""),
}
_CURVES = {
    "radius": ("radius, at the distance that the curve assumes", "kpc"),
    "velocity": ("observed rotation velocity", "km/s"),
    "error": ("error of the observed velocity", "km/s"),
    "model_velocity": ("best fit to the observed velocity", "km/s"),
    "halo_velocity": ("the halo's part of the best fit", "km/s"),
    "baryon_velocity": ("the baryons' part of the best fit, negative where outward", "km/s"),
}
"""The fields that have a value for each point, which only a store holds."""
_PARTS = {
    "low": "lower end of 68% interval",
    "high": "upper end of 68% interval",
    "state": "state",
    "median": "posterior median",
    "std": "posterior standard deviation",
}
_ORDER = ["name", "model"]
_ORDER += [name + part for name in _FIELDS for part in ("", *(f"_{part}" for part in _PARTS))]
_WHOLE = ("points", "dof", "branch", "modes")


def described(key: str) -> dict[str, Any]:
    """A field's attributes. Empty if there is no such field."""
    if key in _CURVES:
        return dict(zip(("long_name", "units"), _CURVES[key], strict=True), dims=("point",))
    name, _, part = key.rpartition("_")
    if (field := _FIELDS.get(name if part in _PARTS else key)) is None:
        return {}
    long_name, units = field
    if key == "samples":
        return {"long_name": long_name, "dims": ("parameter", "sample")}
    if part in _PARTS:
        long_name = f"{long_name}: {_PARTS[part]}"
    return {"long_name": long_name} | ({"units": units} if units and part != "state" else {})


def in_order(record: Record) -> Record:
    return {key: record[key] for key in _ORDER if key in record}


def from_cell(cell: dict[str, Any]) -> Record:
    """A record from the arrays' values for one fit, without the fields that its model lacks."""
    record = {}
    for key, stored in cell.items():
        value = stored.item() if hasattr(stored, "item") else stored
        absent = value != value or (value == "" and key.endswith("_state"))
        if not absent or key[:4] in ("v200", "m200", "c200"):
            record[key] = int(value) if key in _WHOLE else value
    return record


def record_of(fit: Fit, source: str) -> Record:
    names = ("name", "model", "points", "chi2", "dof", "cost", "bic", "columns", "assumptions")
    record = {name: getattr(fit, name) for name in names}
    if fit.halo is not None:
        record |= {name: getattr(fit.halo.model, name) for name in ("b", "branch", "size")}
        record |= {name: getattr(fit.halo, name) for name in ("mass", "central_density")}
    for name, estimate in (fit.parameters | {name: getattr(fit, name) for name in VIRIAL}).items():
        record[name] = estimate.value
        record |= {f"{name}_{part}": getattr(estimate, part) for part in ("low", "high", "state")}
    if (posterior := fit.posterior) is not None:
        record |= {f"{name}_median": value for name, value in posterior.median.items()}
        record |= {f"{name}_std": value for name, value in posterior.std.items()}
        record |= {"converged": posterior.converged, "modes": posterior.modes}
        with np.errstate(over="ignore"):
            record["samples"] = {k: values.astype("f4") for k, values in posterior.samples.items()}
    return in_order(record | {"notes": "; ".join(fit.notes), "source": plain(source)})


def curves_of(fit: Fit, problem: MassModel) -> Record:
    """The points and the best fit to them, at the distance and inclination that they assume."""
    curve, theta = problem.curve, problem.parameters.theta(fit.best)
    halo = problem.halo_speed(theta, curve.radius)
    if fit.halo is not None:  # the true solution, from which χ² came
        halo = fit.halo.circular_velocity(curve.radius * problem.stretch(theta))
    baryons = sum(problem.baryons2(theta).values(), np.zeros_like(halo))
    speeds = problem.tilt(theta) * signed_root(np.array([halo**2 + baryons, halo**2, baryons]))
    return dict(zip(_CURVES, (curve.radius, curve.velocity, curve.error, *speeds), strict=True))


def sampled_names(problem: MassModel) -> list[str]:
    """Those of the samples that a posterior of this problem will have."""
    names = problem.in_terms_of(virial=False).parameters.names
    return [*names, *["size"] * ("inverse_size" in names), *VIRIAL]


def value_in(record: Record, name: str) -> float:
    return 1 / record["size"] if name == "inverse_size" else record[name]


def best_theta(problem: MassModel, record: Record) -> Array:
    parameters = problem.parameters
    return parameters.theta(np.array([value_in(record, name) for name in parameters.names]))
