"""A halo's distributions in energy and angular momentum.

`well` is the potential at the centre and at the edge, between which all energies lie.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from darkexp_hpc import _checks
from darkexp_hpc._types import Array
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo.units import Units
from darkexp_hpc.solver.grid import split
from darkexp_hpc.solver.solution import Solution, batch_of, in_pieces


def df(model: Solution, units: Units, well: Array, E: ArrayLike, L: ArrayLike) -> Array:
    batch = batch_of(model)
    F = _at_energy(model, units, well, batch.F, E)
    L = _checks.array("L", L, 0, 1e100, units("kpc km/s"))
    try:
        np.broadcast_shapes(F.shape, L.shape)
    except ValueError:
        raise InputError(
            f"E has shape {F.shape} and L has shape {L.shape}; give shapes that broadcast"
        ) from None
    weight = batch.family.velocities.weight((L / units.length) ** 2 / units.depth)
    return units.density / (4 * math.sqrt(2) * math.pi * units.depth**1.5) * F * weight


def dmde(model: Solution, units: Units, well: Array, E: ArrayLike) -> Array:
    batch = batch_of(model)
    values = _at_energy(model, units, well, lambda t: split(t)[0] * batch.dmde(t), E)
    return units.length / units.G * values


def _at_energy(
    model: Solution, units: Units, well: Array, function: Callable[[Array], Array], E: ArrayLike
) -> Array:
    """A function of t = log(s / c), which is zero outside the energies that are bound."""
    if math.isinf(model.b):
        raise InputError(
            "for b = inf the distribution is a delta function: every particle has the energy "
            "potential(r_edge). `sample` works, and so does any finite b"
        )
    lowest, highest = well

    def evaluate(E: Array) -> Array:
        bound = np.clip(E, lowest, highest)
        with np.errstate(divide="ignore"):
            t = np.log(bound - lowest) - np.log(highest - bound)
        return np.where(bound == E, function(t)[0], 0)

    return in_pieces(evaluate, _checks.array("E", E, unit=units("km2/s2")))
