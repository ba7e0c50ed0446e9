"""A halo's potential as the splines of galpy, gala and Agama, which integrate in C."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc._units import stripped
from darkexp_hpc.errors import DarkexpError, InputError
from darkexp_hpc.halo.shape import Shape
from darkexp_hpc.halo.units import G_TOLERANCE, Units

KEPLERIAN_X = 2e9
"""Beyond it, an infinite model has less than 1e-7 of its mass."""

AGAMA_NODES = 2000
"""They are evenly spaced in log r, so a sharp edge needs many. More would add rounding error."""


class MissingPackageError(DarkexpError, ImportError):
    """An optional package is not installed."""


def to_galpy(shape: Shape, units: Units, ro: float | None, vo: float | None) -> Any:
    usual_ro, usual_vo = (8, 220) if units.physical else (1, 1)
    ro = _checks.positive("ro", usual_ro if ro is None else ro, units("kpc"))
    vo = _checks.positive("vo", usual_vo if vo is None else vo, units("km/s"))
    _optional("galpy.potential")
    from darkexp_hpc.halo.galpy_potential import DarkexpPotential

    inner, last = 1e-4 * (shape.x_inner or 1), min(shape.size, KEPLERIAN_X)
    x = _knots(shape, step=0.02, inner=inner, edge=1e-4, last=last)
    scales = {"ro": ro, "vo": vo} if units.physical else {}
    return DarkexpPotential(shape, x, units.length / ro, units.depth / vo**2, **scales)


def to_gala(shape: Shape, units: Units) -> Any:
    _optional("gala.potential")
    from astropy import units as u
    from gala.units import galactic

    from darkexp_hpc.halo.gala_potential import SphericalSplinePotential

    # Closer knots at the inner radius would turn the potential's rounding into a force.
    inner = 0.15 * shape.x_inner or 0.01
    x = _knots(shape, step=0.008, inner=inner, edge=0.004, last=1e3 * KEPLERIAN_X)
    # Mirrored knots keep the spline's free end away from the centre.
    x = np.r_[-x[30:0:-1], x]
    r, values = units.length * x, units.depth * shape.potential(np.abs(x))
    if units.physical:
        r, values = r * u.kpc, values * (u.km / u.s) ** 2
    return SphericalSplinePotential(
        r_knots=r,
        spline_values=values,
        spline_value_type="potential",
        units=galactic if units.physical else None,
    )


def to_agama(shape: Shape, units: Units, r_minus2: float) -> Any:
    agama = _optional("agama")
    unit_length, unit_speed = _agamas_units(agama, units)
    length, depth = units.length / unit_length, units.depth / unit_speed**2

    def density(positions: Array) -> Array:
        x = np.linalg.norm(positions, axis=-1) / length
        # An extended model has no mass inside its inner radius. Agama's own G gives our force.
        nu = np.where(x < shape.x_inner, 0, shape.density(x))
        return depth / (4 * np.pi * agama.G * length**2) * nu

    # Agama integrates from node to node, so the density may break off only at the first and the
    # last. The grid that it would choose by itself leaves the force 5% off.
    return agama.Potential(
        type="Multipole",
        density=density,
        symmetry="spherical",
        lmax=0,
        gridSizeR=AGAMA_NODES,
        rmin=length * shape.x_inner or 3e-4 * r_minus2 / unit_length,
        rmax=min(length * shape.size, 1e6 * r_minus2 / unit_length),
    )


def _agamas_units(agama: ModuleType, units: Units) -> tuple[float, float]:
    """Its units of length and speed, in the halo's."""
    if not units.physical:
        if abs(agama.G / units.G - 1) > G_TOLERANCE:
            raise InputError(
                f"this halo has G = {units.G:g}, but Agama's units have G = {agama.G:g}; "
                "give the halo G=agama.G, or leave G out if Agama's units are physical"
            )
        return 1, 1
    theirs = agama.getUnits()
    if not theirs:
        raise InputError(
            "this halo is in kpc, km/s and solar masses, but Agama has no units yet; first call "
            "agama.setUnits(length=1, velocity=1, mass=1), or give the halo G=1"
        )
    length = stripped("Agama's unit of length", theirs["length"], "kpc")
    return float(length), float(stripped("Agama's unit of speed", theirs["velocity"], "km/s"))


def _knots(shape: Shape, step: float, inner: float, edge: float, last: float) -> Array:
    """Radii from 0 to `last`, spaced by `step` times the distance to the inner radius or edge.

    `inner`, and `edge` times the size, are the least such distances.
    """
    knots = [0.0]
    while (x := knots[-1]) < last:
        to_edge = abs(x - shape.size) + edge * shape.size
        knots.append(x + step * min(abs(x - shape.x_inner) + inner, to_edge))
    return np.array(knots)


def _optional(module: str) -> ModuleType:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingPackageError(
            f"to_{package}() needs {package}, which could not be imported ({error}); "
            f"`pip install {package}`"
        ) from None
