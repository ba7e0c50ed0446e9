"""A halo's distributions in energy and angular momentum."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo.units import Units
from darkexp_hpc.solver.grid import split
from darkexp_hpc.solver.solution import batch_of, in_pieces

if TYPE_CHECKING:
    from darkexp_hpc.halo.halo import Halo


def df(halo: "Halo", units: Units, E: ArrayLike, L: ArrayLike) -> Array:
    batch = batch_of(halo.model)
    F = _at_energy(halo, units, batch.F, E)
    L = _checks.array("L", L, 0, 1e100, units("kpc km/s"))
    try:
        np.broadcast_shapes(F.shape, L.shape)
    except ValueError:
        raise InputError(
            f"E has shape {F.shape} and L has shape {L.shape}; give shapes that broadcast"
        ) from None
    weight = batch.family.velocities.weight((L / units.length) ** 2 / units.depth)
    return units.density / (4 * math.sqrt(2) * math.pi * units.depth**1.5) * F * weight


def dmde(halo: "Halo", units: Units, E: ArrayLike) -> Array:
    batch = batch_of(halo.model)
    values = _at_energy(halo, units, lambda t: split(t)[0] * batch.dmde(t), E)
    return units.length / units.G * values


def _at_energy(
    halo: "Halo", units: Units, function: Callable[[Array], Array], E: ArrayLike
) -> Array:
    """A function of t = log(s / c), which is zero outside the energies that are bound."""
    if math.isinf(halo.model.b):
        raise InputError(
            "for b = inf the distribution is a delta function: every particle has the energy "
            "potential(r_edge). `sample` works, and so does any finite b"
        )
    lowest, highest = halo.potential([0, halo.r_edge])

    def evaluate(E: Array) -> Array:
        bound = np.clip(E, lowest, highest)
        with np.errstate(divide="ignore"):
            t = np.log(bound - lowest) - np.log(highest - bound)
        return np.where(bound == E, function(t)[0], 0)

    return in_pieces(evaluate, _checks.array("E", E, unit=units("km2/s2")))
