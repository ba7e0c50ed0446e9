"""Spheres whose mean density is a multiple of the universe's."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc.errors import InputError, NoSolutionError
from darkexp_hpc.halo.shape import Shape, shape_of
from darkexp_hpc.halo.units import Units, require_solution
from darkexp_hpc.solver.solution import Solution


class Virial(NamedTuple):
    """The mass in M☉, the radius in kpc, the circular velocity there in km/s, and radius / r₋₂."""

    mass: float
    radius: float
    velocity: float
    concentration: float


def sphere(
    model: Solution, units: Units, overdensity: str, redshift: float, cosmology: Any
) -> Virial:
    """The virial quantities of a model in these units."""
    if not units.physical:
        raise InputError(
            f"virial quantities need physical units, but this halo has G = {units.G:g}; leave G out"
        )
    density, shape = _threshold(overdensity, redshift, cosmology), shape_of(model)
    x = _radius_of_mean_density(shape, density / (3 * units.density))
    if x is None:
        raise NoSolutionError(
            f"this halo never reaches the overdensity {overdensity}, or {density:.4g} Msun/kpc3: "
            f"its mean density is at most {3 * units.density * _highest_mean_density(shape):.4g}; "
            "choose a lower overdensity or redshift, or a denser halo"
        )
    radius = units.length * x
    mass = 4 / 3 * math.pi * density * radius**3
    return Virial(mass, radius, math.sqrt(units.G * mass / radius), x / model.x_minus2)


def scales(
    model: Solution,
    mass: float,
    concentration: float,
    overdensity: str,
    redshift: float,
    cosmology: Any,
) -> tuple[float, float]:
    """The total mass and r₋₂ of the halo that has this virial mass and concentration."""
    require_solution(model)
    mass = _checks.positive("the virial mass", mass, "Msun")
    concentration = _checks.positive("concentration", concentration)
    density, shape = _threshold(overdensity, redshift, cosmology), shape_of(model)
    x = concentration * model.x_minus2
    inside = float(shape.enclosed_mass(np.array([x]))[0])
    if not inside / x / x / x >= _highest_mean_density(shape, 1.001 * x) or not inside:
        raise NoSolutionError(
            f"concentration = {concentration:g} is too low for this model, whose mean density is "
            "higher further out; give a larger one"
        )
    radius = math.cbrt(mass / (4 / 3 * math.pi * density))
    return mass * (model.mass / inside), radius / concentration


def _threshold(overdensity: str, redshift: float, cosmology: Any) -> float:
    """The mean density inside the virial radius, in physical M☉/kpc³."""
    text = overdensity.strip().lower() if isinstance(overdensity, str) else ""
    match = re.fullmatch(r"vir|((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) *([cm])", text)
    if match is None or not 0 < float(match[1] or 1) < math.inf:
        raise InputError(
            f"overdensity is {overdensity!r:.80}; give a positive number with c for the critical "
            "or m for the mean matter density, such as '200c' or '200m', or else 'vir'"
        )
    z = _checks.number("redshift", redshift)
    if not -1 < z <= 1e6:
        raise InputError(f"redshift must be above -1 and at most 1e6, not {z!r}")
    cosmology = _astropy_cosmology(cosmology)
    critical, matter = cosmology.critical_density(z).to_value("Msun/kpc3"), cosmology.Om(z)
    if match[2]:
        multiple = float(match[1]) * (matter if match[2] == "m" else 1)
    else:  # Bryan & Norman 1998, ApJ 495, 80, equation 6
        linear, quadratic = (82, 39) if cosmology.Ode0 else (60, 32)
        multiple = 18 * math.pi**2 + linear * (matter - 1) - quadratic * (matter - 1) ** 2
    if not 0 < multiple * critical < math.inf:
        raise InputError(
            f"{overdensity!r} is no positive density in this cosmology at redshift {z:g}; "
            "choose another overdensity or cosmology"
        )
    return float(multiple * critical)


def _highest_mean_density(shape: Shape, beyond: float = 0) -> float:
    """The largest M / x³ of any radius beyond this one."""
    x = shape.fine_radii()
    x = x[x > beyond]
    return float(np.max(shape.enclosed_mass(x) / x**3, initial=0))


def _radius_of_mean_density(shape: Shape, density: float) -> float | None:
    """The outermost x at which M / x³ is `density`, or None. There may be a second, inside it."""
    from scipy.optimize import brentq

    def excess(x: Any) -> Any:
        return np.cbrt(shape.enclosed_mass(np.atleast_1d(x)) / density) / x - 1

    whole = math.cbrt(shape.mass / density)
    if excess(whole)[0] > -1e-15:  # it holds all the mass, as beyond an edge
        return whole
    x = shape.fine_radii()
    x = np.append(x[x < whole], whole)
    denser = np.flatnonzero(excess(x) > 0)
    if not len(denser):
        return None
    return brentq(lambda x: excess(x)[0], *x[denser[-1] :][:2], xtol=1e-300, rtol=1e-15)


def _astropy_cosmology(cosmology: Any) -> Any:
    import astropy.cosmology

    names = astropy.cosmology.available
    if cosmology is None or (isinstance(cosmology, str) and cosmology in names):
        return getattr(astropy.cosmology, cosmology or "Planck18")
    if not isinstance(cosmology, astropy.cosmology.FLRW):
        raise InputError(
            "cosmology must be one of astropy's, such as FlatLambdaCDM(H0=70, Om0=0.3), or one "
            f"of the names {', '.join(names)}; not {cosmology!r:.80}"
        )
    return cosmology
