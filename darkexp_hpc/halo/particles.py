"""A halo's particles, in memory or in a file: the checks on what is asked, and the units."""

import math
import numbers
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._messages import option
from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo import snapshot
from darkexp_hpc.halo.sampling import Sampler
from darkexp_hpc.halo.shape import shape_of
from darkexp_hpc.halo.units import Units
from darkexp_hpc.solver.solution import Solution

LEAST_MASS = 1e-9
"""The share of the mass that `r_max` must hold, lest what the sampler leaves out matter."""


class ParticleSource:
    """Draws particles inside `r_max`, or None, from the halo that has this mass and these radii."""

    def __init__(
        self,
        model: Solution,
        units: Units,
        r_max: float | None,
        *,
        mass: float,
        r_minus2: float,
        r_edge: float,
    ) -> None:
        self._shape, self._units = shape_of(model), units
        r_max = math.inf if r_max is None else _checks.number("r_max", r_max, units("kpc"))
        self._reach = min(r_max, r_edge)
        self._x_max = max(r_max, 0) / units.length if r_max < r_edge else math.inf
        share = float(self._shape.enclosed_mass(np.array([self._x_max]))[0]) / model.mass
        if not share >= LEAST_MASS:
            raise InputError(
                f"{option('r_max', r_max)} holds less than {LEAST_MASS:g} of the halo's mass; "
                f"give a larger one, such as 10 r_half = {10 * units.length * model.x_half:.4g}"
            )
        self._mass = mass * share
        # All that it takes to make the halo again.
        names = ("family", "b", "branch", "size", "beta_outer", "L0", "kappa")
        self._origin = {name: getattr(model, name) for name in names}
        self._origin |= {"mass": mass, "r_minus2": r_minus2, "G": units.G, "r_max": r_max}

    def sample(self, n: int, rng: Any) -> tuple[Array, Array]:
        count = _count(n, 0)
        if 48 * count > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
            raise InputError(f"n = {count:,} particles exceed the memory; use write_particles")
        positions, velocities, end = np.empty((count, 3)), np.empty((count, 3)), 0
        for piece in self._pieces(count, rng):
            if len(piece[0]) == count:
                return piece
            start, end = end, end + len(piece[0])
            positions[start:end], velocities[start:end] = piece
        return positions, velocities

    def write(self, path: PathLike, n: int, rng: Any, box: float | None, progress: bool) -> float:
        path, count = snapshot.destination(path), _count(n, 1)
        side = 0.0 if box is None else self._side_of(box)
        rng = fresh_seed() if rng is None else rng
        pieces = self._pieces(count, rng)
        origin = self._origin | ({"box": side} if side else {})
        if isinstance(rng, numbers.Integral):
            origin["seed"] = int(rng) if int(rng) < 2**63 else str(rng)
        header = snapshot.Header(count, self._mass / count, side, self._units.physical, origin)
        snapshot.write_snapshot(path, header, pieces, progress)
        return header.particle_mass

    def _pieces(self, count: int, rng: Any) -> Iterator[tuple[Array, Array]]:
        try:
            generator = np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise InputError(
                f"rng must be a seed of 0 or more, or a generator, not {rng!r}"
            ) from None
        length, speed = self._units.length, math.sqrt(self._units.depth)
        return Sampler(self._shape, self._x_max).pieces(count, generator, length, speed)

    def _side_of(self, box: float) -> float:
        side, reach = _checks.positive("box", box, self._units("kpc")), self._reach
        if 2 * reach > side:
            larger = f", or a box of {2.001 * reach:.5g} or more" if reach < math.inf else ""
            raise InputError(
                f"{option('box', side)} cannot hold particles out to a radius of {reach:g}; "
                f"give an {option('r_max', None)} of at most {side / 2:g}{larger}"
            )
        return side


def fresh_seed() -> int:
    return int.from_bytes(os.urandom(4))


def _count(n: int, least: int) -> int:
    count = _checks.number("n", n)
    if not (least <= count <= snapshot.MOST_PARTICLES and count.is_integer()):
        raise InputError(
            f"n is {count:g}; give a whole number of particles from {least} to "
            f"{snapshot.MOST_PARTICLES:,}"
        )
    return int(count)
