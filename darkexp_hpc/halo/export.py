"""A halo's potential as galpy's and gala's own spline potentials, which integrate in C."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.errors import DarkexpError
from darkexp_hpc.halo.shape import Shape

KEPLERIAN_X = 2e9
"""Beyond it, an infinite model has less than 1e-7 of its mass."""


class MissingPackageError(DarkexpError, ImportError):
    """An optional package is not installed."""


def to_galpy(shape: Shape, length: float, depth: float, units: dict[str, float]) -> Any:
    """`length` and `depth` are r* and |φ₀| in galpy's internal units."""
    potential = _optional("galpy").interpSphericalPotential
    x = _knots(shape, step=0.02, finest=1e-4, last=min(shape.size, KEPLERIAN_X))
    force = -depth / length * shape.enclosed_mass(x) / np.maximum(x, 1e-100) ** 2

    def build(centre: float) -> Any:
        r = length * x
        return potential(rforce=lambda at: np.interp(at, r, force), rgrid=r, Phi0=centre, **units)

    # galpy integrates the force outward. Matching at the last knot instead puts the error of
    # that integral where the potential is deep, and makes it vanish at infinity.
    return build(-float(build(0)(2.0**200, 0, use_physical=False)))


def to_gala(shape: Shape, length: float, depth: float, physical: bool) -> Any:
    """`length` and `depth` are r* and |φ₀|."""
    potential = _optional("gala").SphericalSplinePotential
    from astropy import units as u
    from gala.units import galactic

    x = _knots(shape, step=0.008, finest=0.01, last=1e3 * KEPLERIAN_X)
    # Mirrored knots keep the spline's free end away from the centre.
    x = np.r_[-x[30:0:-1], x]
    r, values = length * x, depth * shape.potential(np.abs(x))
    if physical:
        r, values = r * u.kpc, values * (u.km / u.s) ** 2
    return potential(
        r_knots=r,
        spline_values=values,
        spline_value_type="potential",
        units=galactic if physical else None,
    )


def _knots(shape: Shape, step: float, finest: float, last: float) -> Array:
    """Radii from 0 to `last`, spaced by `step` times the distance to the inner radius or edge.

    `finest` is the least such distance, in units of each radius.
    """
    inner = finest * (shape.x_inner or 1)
    knots = [0.0]
    while (x := knots[-1]) < last:
        to_edge = abs(x - shape.size) + finest * shape.size
        knots.append(x + step * min(abs(x - shape.x_inner) + inner, to_edge))
    return np.array(knots)


def _optional(package: str) -> ModuleType:
    try:
        return importlib.import_module(f"{package}.potential")
    except ImportError as error:
        raise MissingPackageError(
            f"to_{package}() needs {package}, which could not be imported ({error}); "
            f"`pip install {package}`"
        ) from None
