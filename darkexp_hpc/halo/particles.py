"""A halo's particles, in memory or in a file: the checks on what is asked, and the units."""

import math
import numbers
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from darkexp_hpc import _checks
from darkexp_hpc._types import Array, PathLike
from darkexp_hpc.errors import InputError
from darkexp_hpc.halo import snapshot
from darkexp_hpc.halo.sampling import Sampler
from darkexp_hpc.halo.shape import shape_of
from darkexp_hpc.halo.units import Units

if TYPE_CHECKING:
    from darkexp_hpc.halo.halo import Halo

LEAST_MASS = 1e-9
"""The share of the mass that `r_max` must hold, lest what the sampler leaves out matter."""


class Particles:
    """Those of a halo inside `r_max`, which may be None."""

    def __init__(self, halo: "Halo", units: Units, r_max: float | None) -> None:
        self._halo, self._units = halo, units
        self._r_max = math.inf if r_max is None else _checks.number("r_max", r_max, units("kpc"))
        self._mass = float(halo.enclosed_mass(max(self._r_max, 0)))
        if not self._mass >= LEAST_MASS * halo.mass:
            raise InputError(
                f"r_max = {self._r_max:g} holds less than {LEAST_MASS:g} of the halo's mass; "
                f"give a larger one, such as 10 r_half = {10 * halo.r_half:.4g}"
            )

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
        origin = self._origin() | ({"box": side} if side else {})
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
        length, depth = self._units.length, self._units.depth
        x_max = self._r_max / length if self._r_max < self._halo.r_edge else math.inf
        return Sampler(shape_of(self._halo.model), x_max).pieces(
            count, generator, length, math.sqrt(depth)
        )

    def _side_of(self, box: float) -> float:
        side = _checks.positive("box", box, self._units("kpc"))
        reach = min(self._r_max, self._halo.r_edge)
        if 2 * reach > side:
            larger = f", or a box of {2.001 * reach:.5g} or more" if reach < math.inf else ""
            raise InputError(
                f"box = {side:g} cannot hold particles out to a radius of {reach:g}; "
                f"give an r_max (--r-max) of at most {side / 2:g}{larger}"
            )
        return side

    def _origin(self) -> dict[str, Any]:
        """All that it takes to make the halo again."""
        halo = self._halo
        names = ("family", "b", "branch", "size", "beta_outer", "L0", "kappa")
        origin = {name: getattr(halo.model, name) for name in names}
        origin |= {"mass": halo.mass, "r_minus2": halo.r_minus2, "G": halo.G}
        return origin | {"r_max": self._r_max}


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
