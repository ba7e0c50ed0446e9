"""A galpy potential that knows its density's derivatives. Importing this needs galpy."""

from typing import Any

import numpy as np
from galpy.potential import interpSphericalPotential

from darkexp_hpc._types import Array
from darkexp_hpc.halo.shape import Shape


class DarkexpPotential(interpSphericalPotential):
    """galpy's spline, which integrates in C, with what Eddington's inversion needs beside it.

    `x` are the knots. `length` and `depth` are r* and |φ₀| in galpy's internal units.
    """

    def __init__(self, shape: Shape, x: Array, length: float, depth: float, **units: Any) -> None:
        r, force = length * x, -depth / length * shape.enclosed_mass(x) / np.maximum(x, 1e-100) ** 2
        super().__init__(rforce=lambda at: np.interp(at, r, force), rgrid=r, **units)
        # galpy integrates the force outward. Matching at the last knot instead puts the error of
        # that integral where the potential is deep, and makes it vanish at infinity.
        self._Phi0: float = self._Phi0 - self._Phimax
        self._Phimax: float = 0.0
        self._shape, self._length = shape, length
        density = depth / (4 * np.pi * length**2)
        self._factors = density * np.array([[4 * np.pi], [1], [1 / length], [1 / length**2]])
        self._latest: tuple[float, Array] = (np.nan, np.empty(4))

    def _mass(self, R: Array, z: Array | None = None, t: float = 0.0) -> Array:
        """galpy's r² times the force is NaN at infinity, where `rhalf` asks for it."""
        return super()._mass(np.minimum(R, self._rmax), z, t)

    def _r2deriv(self, r: Array, t: float = 0.0) -> Array:
        """By Poisson's equation, since the slope of the force's spline is rough."""
        return self._derivatives(r)[0]

    def _rdens(self, r: Array, t: float = 0.0) -> Array:
        return self._derivatives(r)[1]

    # Unlike galpy's other private methods, these two include the amplitude.

    def _ddensdr(self, r: Array, t: float = 0.0) -> Array:
        return self._amp * self._derivatives(r)[2]

    def _d2densdr2(self, r: Array, t: float = 0.0) -> Array:
        return self._amp * self._derivatives(r)[3]

    def _derivatives(self, r: Array) -> Array:
        """galpy's quadratures ask for all four at one radius in turn, so the latest are kept."""
        latest, values = self._latest
        if isinstance(r, float) and r == latest:
            return values
        values = self._factors * self._shape.derivatives(np.ravel(r) / self._length)
        values = values.reshape(4, *np.shape(r))
        if isinstance(r, float):
            self._latest = r, values
        return values
