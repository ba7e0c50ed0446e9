"""Integrals along the line of sight, at projected radii X."""

from collections.abc import Callable

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.halo.shape import Shape

_Integrand = Callable[[Array, Array, Array], Array]
"""A function of x, of the distance z along the line, and of X."""

RADII_AT_ONCE = 128


def surface_density(shape: Shape, X: Array) -> Array:
    return _column(shape, shape.density, X)


def los_dispersion2(shape: Shape, X: Array) -> Array:
    column = surface_density(shape, X)
    return np.divide(_column(shape, shape.pressure, X), column, np.zeros_like(X), where=column > 0)


def projected_mass(shape: Shape, X: Array) -> Array:
    """The mass in a cylinder: that in the sphere, and the caps of the shells outside it."""

    def caps(x: Array, z: Array, X: Array) -> Array:
        return shape.density(x) * z * X**2 / (x + z)

    mass = shape.enclosed_mass(X) + _outward(shape, caps, X)
    if shape.x_inner > 0:  # the cylinder's share of the uniform ball at the centre
        x, z = shape.x_inner, _depth_of_plateau(shape, X)
        volume = np.minimum(X, x) ** 2 / (x + z) * (x * x + x * z + z * z) / 3
        mass += shape.density(np.zeros(1)) * volume
    return mass


def _column(shape: Shape, profile: Callable[[Array], Array], X: Array) -> Array:
    plateau = profile(np.zeros(1)) * _depth_of_plateau(shape, X)
    return 2 * (plateau + _outward(shape, lambda x, z, X: profile(x), X))


def _depth_of_plateau(shape: Shape, X: Array) -> Array:
    return np.sqrt(shape.x_inner**2 - np.minimum(X, shape.x_inner) ** 2)


def _outward(shape: Shape, integrand: _Integrand, X: Array) -> Array:
    """∫ dz from the inner radius to the edge, by the trapezoid rule in u = log(z / (Z − z))."""
    step = 1.25 * shape.batch.grid.step
    lowest = -26 + (np.log(shape.x_inner) if shape.x_inner > 0 else 0)
    growth = np.exp(np.arange(lowest, 20, step))
    result = np.zeros_like(X)
    crossing = np.flatnonzero(min(shape.size, 1e100) > X)
    for start in range(0, len(crossing), RADII_AT_ONCE):
        chosen = crossing[start : start + RADII_AT_ONCE]
        radius = X[chosen, None]
        length = np.sqrt((shape.size - radius) * (shape.size + radius))
        free = np.minimum(np.maximum(radius, 1), length) * growth
        squeeze = 1 / (1 + free / length)
        z = _depth_of_plateau(shape, radius) + free * squeeze
        x = np.sqrt(radius**2 + z * z)
        result[chosen] = step * (integrand(x, z, radius) * free * squeeze**2).sum(axis=1)
    return result
