"""Integrals along the line of sight, at projected radii X."""

from collections.abc import Callable, Iterator

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.halo.shape import Shape

_Integrand = Callable[[Array, Array, Array], Array]
"""A function of x, of the distance z along the line, and of X."""

POINTS_AT_ONCE = 12_000
LEAST_CONTRAST = 0.05
"""Densities that differ by less than this share are not subtracted, lest digits be lost."""


def surface_density(shape: Shape, X: Array) -> Array:
    return _column(shape, lambda x, z, X: shape.density(x), X)


def los_dispersion2(shape: Shape, X: Array) -> Array:
    def both(x: Array, z: Array, X: Array) -> Array:
        nu, sigma2, beta = shape.profiles(x, "nu", "radial_sigma2", "beta")
        return np.array([nu, nu * sigma2 * (1 - beta * (X / (x + 1e-300)) ** 2)])

    column, pressure = _column(shape, both, X, rows=(2,))
    return np.divide(pressure, column, np.zeros_like(X), where=column > 0)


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


def excess_surface_density(shape: Shape, X: Array) -> Array:
    """ΔΣ, as a sum over uniform balls of radius x and density −ν′ dx.

    The mean of Σ less Σ would cancel to nothing in a core. A ball of unit density gives
    4x³ / 3X² if x < X, and else k = 2X² (2x + z) / 3(x + z)². Since ν′ may diverge at the edge,
    the share q = (x / size)² of each outer ball is integrated by parts.
    """

    def outer_balls(x: Array, z: Array, X: Array) -> Array:
        nu, steepness = shape.profiles(x, "nu", "steepness")
        q, shares = (x / shape.size) ** 2, z / x * (2 + z / x)
        direct = np.where(x < shape.size, steepness, 0) * (1 - q) * shares
        return 2 / 3 * nu * (X / (x + z)) ** 2 * (direct + q * (2 * shares - 3))

    result = np.zeros_like(X)
    chosen = (X > 1e-150) & (X < 1e150)  # outside, the result underflows
    X = X[chosen]
    boundary = shape.density(X) * np.minimum(X / shape.size, 1) ** 2
    result[chosen] = 4 / 3 * X * (_contrast(shape, X) + boundary)
    result[chosen] += _outward(shape, outer_balls, X)
    return result


def _contrast(shape: Shape, X: Array) -> Array:
    """The mean density inside X less the density at X, which is −∫ ν′ (x / X)³ dx."""
    plateau = shape.density(np.zeros(1)) * np.minimum(shape.x_inner / X, 1) ** 3
    nu = shape.density(X)
    contrast = 3 * shape.enclosed_mass(X) / X / X / X + plateau - nu
    step, growth = _trapezoid_rule(shape, -18, 26)
    share = growth / (1 + growth)
    for chosen in _groups(np.abs(contrast) < LEAST_CONTRAST * nu, len(growth)):
        radius = X[chosen, None]
        span = np.maximum(radius - shape.x_inner, 0)
        x = np.minimum(shape.x_inner, radius) + span * share
        density, steepness = shape.profiles(x, "nu", "steepness")
        terms = density * steepness * (x / radius) ** 2 * (span / radius)
        contrast[chosen] = step * terms @ (share / (1 + growth))
    return contrast


def _column(shape: Shape, integrand: _Integrand, X: Array, rows: tuple[int, ...] = ()) -> Array:
    plateau = integrand(*np.zeros((3, 1))) * _depth_of_plateau(shape, X)
    return 2 * (plateau + _outward(shape, integrand, X, rows))


def _depth_of_plateau(shape: Shape, X: Array) -> Array:
    return np.sqrt(shape.x_inner**2 - np.minimum(X, shape.x_inner) ** 2)


def _outward(shape: Shape, integrand: _Integrand, X: Array, rows: tuple[int, ...] = ()) -> Array:
    """∫ dz from the inner radius to the edge, by the trapezoid rule in u = log(z / (Z − z)).

    `rows` is the leading shape of an integrand that gives several functions at once.
    """
    result = np.zeros((*rows, len(X)))
    # The finest feature has the size of X or of the inner radius. Well below it all is level.
    finest = np.maximum(X, shape.x_inner)
    lows = 4 * np.floor(np.log(np.where(finest > 1e-150, np.minimum(finest, 1), 1)) / 4) - 14
    for low in np.unique(lows):
        step, growth = _trapezoid_rule(shape, low, 20)
        weights = np.full_like(growth, step)
        weights[0] /= -np.expm1(-step)  # it stands for all nodes below it too
        for chosen in _groups((lows == low) & (min(shape.size, 1e100) > X), len(growth)):
            radius = X[chosen, None]
            length = np.sqrt((shape.size - radius) * (shape.size + radius))
            free = np.minimum(np.maximum(radius, 1), length) * growth
            squeeze = 1 / (1 + free / length)
            z = _depth_of_plateau(shape, radius) + free * squeeze
            values = integrand(np.sqrt(radius**2 + z * z), z, radius)
            result[..., chosen] = (values * (free * squeeze**2 * weights)).sum(axis=-1)
    return result


def _trapezoid_rule(shape: Shape, low: float, high: float) -> tuple[float, Array]:
    """A step in u that resolves the model, and e^u from `low` to `high`."""
    step = 1.25 * shape.batch.grid.step
    return step, np.exp(np.arange(low, high, step))


def _groups(wanted: np.ndarray, points_each: int) -> Iterator[np.ndarray]:
    """The indices of the wanted radii, few enough at a time to stay in cache."""
    indices, count = np.flatnonzero(wanted), 1 + POINTS_AT_ONCE // points_each
    for start in range(0, len(indices), count):
        yield indices[start : start + count]
