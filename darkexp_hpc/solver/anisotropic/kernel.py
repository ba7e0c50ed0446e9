"""The mean over directions of an anisotropic distribution's factor in L:

    H(z) = ∫₀¹ (1 + z (1 − μ²))^−β dμ = ₂F₁(β, 1; 3/2; −z).

A solve needs it at millions of z, so it is tabulated once for each β, in log z.
"""

from functools import lru_cache

import numpy as np

from darkexp_hpc._types import Array
from darkexp_hpc.solver.grid import lagrange_weights
from darkexp_hpc.solver.product import product

LOWEST, HIGHEST = -38, 82
"""Of log z. Below, H is 1 to rounding error; no solution reaches above."""

EXACT_STEP, STENCIL = 1 / 8, 16
CELLS_PER_STEP, TERMS = 64, 4


def kernel(beta: float, log_z: Array) -> Array:
    """H, to a few units of rounding."""
    cubics = _cubics(beta)
    position = (log_z - LOWEST) * (CELLS_PER_STEP / EXACT_STEP)
    np.clip(position, 0, cubics.shape[1] - 1, out=position)
    cell = position.astype(np.intp)
    position -= cell
    result = cubics[-1].take(cell, mode="clip")  # the cell of a NaN is arbitrary
    for coefficient in cubics[-2::-1]:
        result *= position
        result += coefficient.take(cell, mode="clip")
    return result


def series_ratios(beta: float, terms: int) -> Array:
    """Each coefficient of H's power series, after the first, over the one before."""
    n = np.arange(terms - 1)
    return -(beta + n) / (1.5 + n)


@lru_cache(maxsize=4)
def _cubics(beta: float) -> Array:
    """Each cell's coefficients, shape (TERMS, cells), in the position from 0 to 1 across it."""
    before = STENCIL // 2 - 1
    steps = np.arange(-before, (HIGHEST - LOWEST) / EXACT_STEP + STENCIL // 2)
    exact = _by_quadrature(beta, np.exp(LOWEST + EXACT_STEP * steps))
    inside = (np.polynomial.chebyshev.chebpts1(TERMS) + 1) / 2
    points = before + (np.arange(CELLS_PER_STEP) + inside[:, None]) / CELLS_PER_STEP
    nearby = np.lib.stride_tricks.sliding_window_view(exact, STENCIL)
    base = nearby[:, [before]]  # differences from it round less
    to_cubic = np.linalg.inv(np.vander(inside, increasing=True))
    weights = lagrange_weights(points, STENCIL).swapaxes(1, 2)
    cubics = product(nearby - base, np.tensordot(to_cubic, weights, 1)).reshape(TERMS, -1)
    cubics[0] += np.repeat(base, CELLS_PER_STEP)
    return cubics


def _by_quadrature(beta: float, z: Array) -> Array:
    """With μ = tanh θ the integrand is even and analytic, so the trapezoid rule is exact."""
    step = 0.2
    sin2 = np.cosh(np.arange(0, HIGHEST / 2 + 20, step)) ** -2.0
    weights = step * sin2
    weights[0] /= 2
    return (1 + np.outer(z, sin2)) ** -beta @ weights
