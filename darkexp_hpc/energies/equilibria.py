"""What the DARKexp equilibria add to a fit: the potential beyond its radius, and its halo."""

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from darkexp_hpc._types import Array
from darkexp_hpc.halo.halo import Halo
from darkexp_hpc.solver.api import solve
from darkexp_hpc.solver.solution import Solution

INNER_SHARE = 1 / 3
"""The mass inside this share of a radius tells how far out in a halo that radius lies."""

EXTENDED = np.geomspace(2.2, 16, 12)
"""The φ₀ of the extended models that are tabulated. They span the family."""

ITERATIONS = 200
LARGEST_B, LARGEST_SIZE = 100, 1e6
"""The ends of the search for a cored model. Much further, e^b overflows a halo's mass."""


def depth_with_extended_tail(beta: Array, rise: Array, speed2: Array, inner_mass: Array) -> Array:
    """The depth of a well that is measured out to a radius R, and goes on as an extended model's.

    `rise` is the part inside R, `speed2` is GM(R)/R, and `inner_mass` is M(R/3)/M(R). The model
    has that `inner_mass`, and a φ₀ of β times the result, or the nearest that the family has.
    """
    depths = rise + speed2 * np.array([np.interp(inner_mass, *tail) for tail in _tails()])
    samples, depth = np.arange(len(beta)), rise + speed2
    for _ in range(ITERATIONS):
        place = np.interp(beta * depth, EXTENDED, np.arange(len(EXTENDED)))
        below = np.minimum(place.astype(int), len(EXTENDED) - 2)
        share = place - below
        depth = (1 - share) * depths[below, samples] + share * depths[below + 1, samples]
    return depth


@cache
def _tails() -> list[tuple[Array, Array]]:
    """For each of `EXTENDED`, −Φ(R) / v_c² against M(R/3)/M(R)."""
    radii, tails = np.geomspace(0.1, 1e4, 300), list[tuple[Array, Array]]()
    for b in EXTENDED:
        halo = Halo(solve(b=b, family="extended"), mass=1, r_minus2=1, G=1)
        mass = halo.enclosed_mass(radii)
        inner_mass = halo.enclosed_mass(INNER_SHARE * radii) / mass
        first = int(inner_mass.argmin())  # further in, it may rise again
        tails.append((inner_mass[first:], (-halo.potential(radii) * radii / mass)[first:]))
    return tails


def models_with(phi0: float, isolated: bool, slack: float = 0.0) -> list[Solution]:
    """The isotropic models that may have this φ₀. There are none below `least_phi0`.

    Unless the halo is isolated, its φ₀ assumes an extended tail, so that family comes first.
    Large halos span less in φ₀ than its error, so a family's last within `slack` counts too.
    """
    turn, least = least_phi0()
    if phi0 < least:
        return []
    nearest = float(np.clip(phi0, EXTENDED[0], EXTENDED[-1]))
    extended = [solve(b=nearest, family="extended")] if abs(phi0 - nearest) <= slack else []
    largest, sizes = math.log(LARGEST_SIZE), []
    if isolated or nearest != phi0:
        sizes = [
            brentq(lambda log_size: 1 / _cored_phi0(log_size) - 1 / phi0, turn, end, xtol=1e-9)
            for end in (math.log(solve(b=LARGEST_B).size), largest)
            if phi0 < _cored_phi0(end)
        ]
    if 0 <= phi0 - _cored_phi0(largest) <= slack:
        sizes.append(largest)
    return extended + [solve(size=math.exp(log_size)) for log_size in sizes]


def phi0_of(model: Solution) -> float:
    return model.b * (1 + model.mass / model.size)


@cache
def least_phi0() -> tuple[float, float]:
    """The log size of the cored model of least φ₀, and a φ₀ just above that one."""
    found = minimize_scalar(_cored_phi0, bounds=(math.log(10), math.log(40)), method="bounded")
    return float(found.x), float(found.fun) + 1e-9


def _cored_phi0(log_size: float) -> float:
    return phi0_of(solve(size=math.exp(log_size)))


def halo_of(model: Solution, beta: float, amplitude: float, G: float) -> Halo:
    """The model, scaled so that its n(E) is amplitude × (e^β(E − E₀) − 1) / β."""
    mass = amplitude * (math.expm1(model.b) - model.b) / beta**2
    return Halo(model, mass=mass, v_max=math.sqrt(model.vmax2 * model.b / beta), G=G)
