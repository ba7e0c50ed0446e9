"""`fit_rotation_curve`: one galaxy and one model, from Python."""

import os
from typing import Any

from darkexp_hpc._types import PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.fitting.curves.curve import COLUMNS
from darkexp_hpc.fitting.curves.rows import curve_from_arrays
from darkexp_hpc.fitting.fit import Fit, fit_curve
from darkexp_hpc.fitting.options import FitOptions, Galaxy
from darkexp_hpc.tables.roles import ColumnNames


def fit_rotation_curve(
    source: Any,
    velocity: Any = None,
    error: Any = None,
    *,
    model: str = "cored",
    gas: Any = None,
    disk: Any = None,
    bulge: Any = None,
    upsilon_disk: float | None = None,
    upsilon_bulge: float | None = None,
    upsilon_scatter: float | None = None,
    v_max_limit: float | None = None,
    physical: bool = False,
    hubble: float | None = None,
    distance: float | None = None,
    distance_error: float | None = None,
    inclination: float | None = None,
    inclination_error: float | None = None,
    catalogue: PathLike | None = None,
    catalogue_columns: ColumnNames | None = None,
    posterior: bool = False,
    seed: int | None = None,
    columns: ColumnNames | None = None,
    radius_unit: str | None = None,
    galaxy: str | None = None,
    error_floor: float | None = None,
    drop_bad_rows: bool = False,
    both_sides: bool = False,
    r_min: float | None = None,
    r_max: float | None = None,
) -> Fit:
    """Fit a halo to a rotation curve.

    V² = Vgas|Vgas| + Υd Vdisk|Vdisk| + Υb Vbul|Vbul| + Vhalo². A value that carries a unit is
    converted to the one named here.

    Parameters
    ----------
    source, velocity, error
        Radii in kpc, with velocities and their errors in km/s; or a file. With a file, `error`
        is one number, for the points that have none.
    model
        "cored", "extended", "burkert", "nfw", "einasto" or "isothermal".
    gas, disk, bulge
        With arrays: the baryons' velocities, for Υ = 1.
    upsilon_disk, upsilon_bulge, upsilon_scatter
        The mass-to-light ratios, 0.5 and 0.7 by default. With a scatter in dex, they are fitted
        under log-normal priors.
    v_max_limit
        The largest v_max to consider, in km/s. By default 1000 times the top speed.
    physical, hubble
        Whether to keep 10 ≤ V200 ≤ 500 km/s and c200 ≥ 1; H₀ in km/s/Mpc, by default Planck18's.
    distance, distance_error, inclination, inclination_error
        What the curve assumes, in Mpc and degrees. With an error, each is fitted under a
        Gaussian prior. The distance also converts radii that are angles.
    catalogue, catalogue_columns
        A table that gives those for each galaxy, such as SPARC's; and names or numbers of its
        columns, as in `{"galaxy": "ID", "distance": "D_TF", "distance_error": "sD"}`.
    posterior, seed
        Whether to sample the posterior too, and from which seed; 0 by default.
    columns, radius_unit
        With a file: names or numbers of its columns, as in `{"velocity": "Vrot", "error":
        ["lo", "hi"]}`; and the radii's unit, if it has none.
    galaxy
        Which one to fit, from a file of many; or else its name in the catalogue.
    error_floor, drop_bad_rows, both_sides, r_min, r_max
        Raise smaller errors to this; leave out rows that would be refused; fold a curve with
        signed radii or velocities; fit only this range, in kpc.
    """
    options = locals() | {"columns": columns or {}}
    arrays = dict(zip(COLUMNS, (source, velocity, error, gas, disk, bulge), strict=True))
    if isinstance(source, str | os.PathLike):
        (curve, priors), seed = _from_file(source, arrays, options)
    else:
        (curve, priors), seed = _from_arrays(arrays, options)
    return fit_curve(curve, model, priors, seed)


def _from_file(
    path: PathLike, arrays: dict[str, Any], options: dict[str, Any]
) -> tuple[Galaxy, int | None]:
    for name in COLUMNS[1:]:
        if name != "error" and arrays[name] is not None:
            raise InputError(f"a file brings its own {name}; give options by name, such as model=")
    checked = FitOptions(options)
    galaxy, *others = checked.galaxies_in(path, only_file=True)
    if others:
        raise InputError(f"{path} holds {1 + len(others)} galaxies; choose one with galaxy=")
    if isinstance(galaxy, InputError):
        raise galaxy
    return galaxy, checked.seed


def _from_arrays(arrays: dict[str, Any], options: dict[str, Any]) -> tuple[Galaxy, int | None]:
    checked = FitOptions(options | {"error": None})
    hints = checked.hints
    if hints.columns or hints.radius_unit:
        raise InputError("columns and radius_unit are for files; give arrays in kpc")
    if hints.distance is not None and checked.priors.distance_error is None:
        raise InputError("with arrays, the distance needs distance_error; give the radii in kpc")
    if checked.table and hints.galaxy is None:
        raise InputError("with arrays, a catalogue needs the galaxy's name; give galaxy=")
    curve = curve_from_arrays(hints.galaxy or "galaxy", arrays, checked.selection)
    return checked.galaxy(curve), checked.seed
