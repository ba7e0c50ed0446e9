"""The fields of a fit, as `--json` prints them and a store holds them."""

from typing import Any

Record = dict[str, Any]
"""One fit as plain values, with any `samples` as arrays by name."""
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
    "notes": ("what the data leave open", ""),
    "source": ("file of the rotation curve", ""),
    "samples": ("thinned samples of the posterior, each in its parameter's unit", ""),
}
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
