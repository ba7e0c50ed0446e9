"""The store of a catalogue's fits, over (galaxy, model)."""

from pathlib import Path
from typing import Any

import numpy as np

from darkexp_hpc.errors import InputError
from darkexp_hpc.store import folder
from darkexp_hpc.store.arrays import consolidate, create_array, create_root
from darkexp_hpc.store.portable import portable

_VARIABLES = {
    "points": ("points in the rotation curve", ""),
    "chi2": ("chi-squared of the data", ""),
    "dof": ("degrees of freedom", ""),
    "bic": ("Bayesian information criterion", ""),
    "r_minus2": ("radius of density slope -2", "kpc"),
    "v_max": ("peak circular velocity of the halo", "km/s"),
    "mass": ("total mass of the halo", "Msun"),
    "central_density": ("central density of the halo", "Msun/kpc3"),
    "b": ("shape parameter b", ""),
    "branch": ("the paper's first or second kind", ""),
    "size": ("dimensionless radius of the edge", ""),
    "upsilon_disk": ("mass-to-light ratio of the disk", ""),
    "upsilon_bulge": ("mass-to-light ratio of the bulge", ""),
    "columns": ("columns that were used, with their units", ""),
    "notes": ("what the data leave open", ""),
    "source": ("file of the rotation curve", ""),
}
_PARTS = {"low": "lower end of 68% interval", "high": "upper end of 68% interval", "state": "state"}


def require_free(path: Path, overwrite: bool) -> None:
    """Raise unless a store of fits may be written here."""
    if path.suffix.lower() in (".csv", ".txt", ".json", ".ecsv", ".fits"):
        raise InputError(
            f"{path} would be a Zarr folder; name it .zarr, or redirect --json to a file"
        )
    if not folder.is_vacant(path):
        folder.read_attributes(path, "fits")
        if not overwrite:
            raise InputError(f"{path} holds earlier fits; choose another path, or add --overwrite")


def write_fits(path: Path, records: list[dict[str, Any]], attributes: dict[str, Any]) -> None:
    """Write a record a fit, each with its `name` and `model`. Hold the store's lock."""
    labels = {
        dim: list(dict.fromkeys(record[key] for record in records))
        for dim, key in (("galaxy", "name"), ("model", "model"))
    }
    sizes = {dim: len(names) for dim, names in labels.items()}
    cells = {(record["name"], record["model"]): record for record in records}
    examples = {key: value for record in records for key, value in record.items()}
    with folder.replacing(path) as scratch:
        root = create_root(scratch, "fits", portable(attributes))
        for dim, names in labels.items():
            array = create_array(
                root, dim, {dim: len(names)}, (len(names),), str, {"long_name": dim}
            )
            array[:] = np.array(names, dtype=object)
        for key in examples.keys() - {"name", "model"}:
            text = isinstance(examples[key], str)
            values = [
                [
                    cells.get((galaxy, model), {}).get(key, "" if text else np.nan)
                    for model in labels["model"]
                ]
                for galaxy in labels["galaxy"]
            ]
            array = create_array(
                root, key, sizes, tuple(sizes.values()), str if text else "f8", _described(key)
            )
            array[:] = np.array(values, dtype=object if text else float)
        consolidate(scratch)


def _described(key: str) -> dict[str, str]:
    name, _, part = key.rpartition("_")
    long_name, units = _VARIABLES[name if part in _PARTS else key]
    if part in _PARTS:
        long_name = f"{long_name}: {_PARTS[part]}"
    return {"long_name": long_name} | ({"units": units} if units and part != "state" else {})
