"""A halo's potential as galpy's and gala's own spline potentials, which integrate in C."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import DarkexpError
from darkexp_hpc.halo.shape import Shape
from darkexp_hpc.halo.units import Units

KEPLERIAN_X = 2e9
"""Beyond it, an infinite model has less than 1e-7 of its mass."""


class MissingPackageError(DarkexpError, ImportError):
    """An optional package is not installed."""


def to_galpy(shape: Shape, units: Units, ro: float | None, vo: float | None) -> Any:
    usual_ro, usual_vo = (8, 220) if units.physical else (1, 1)
    ro = _checks.positive("ro", usual_ro if ro is None else ro, units("kpc"))
    vo = _checks.positive("vo", usual_vo if vo is None else vo, units("km/s"))
    _optional("galpy")
    from darkexp_hpc.halo.galpy_potential import DarkexpPotential

    inner, last = 1e-4 * (shape.x_inner or 1), min(shape.size, KEPLERIAN_X)
    x = _knots(shape, step=0.02, inner=inner, edge=1e-4, last=last)
    scales = {"ro": ro, "vo": vo} if units.physical else {}
    return DarkexpPotential(shape, x, units.length / ro, units.depth / vo**2, **scales)


def to_gala(shape: Shape, units: Units) -> Any:
    potential = _optional("gala").SphericalSplinePotential
    from astropy import units as u
    from gala.units import galactic

    # Closer knots at the inner radius would turn the potential's rounding into a force.
    inner = 0.15 * shape.x_inner or 0.01
    x = _knots(shape, step=0.008, inner=inner, edge=0.004, last=1e3 * KEPLERIAN_X)
    # Mirrored knots keep the spline's free end away from the centre.
    x = np.r_[-x[30:0:-1], x]
    r, values = units.length * x, units.depth * shape.potential(np.abs(x))
    if units.physical:
        r, values = r * u.kpc, values * (u.km / u.s) ** 2
    return potential(
        r_knots=r,
        spline_values=values,
        spline_value_type="potential",
        units=galactic if units.physical else None,
    )


def _knots(shape: Shape, step: float, inner: float, edge: float, last: float) -> Array:
    """Radii from 0 to `last`, spaced by `step` times the distance to the inner radius or edge.

    `inner`, and `edge` times the size, are the least such distances.
    """
    knots = [0.0]
    while (x := knots[-1]) < last:
        to_edge = abs(x - shape.size) + edge * shape.size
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
