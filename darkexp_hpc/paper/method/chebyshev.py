"""The paper's grid, s = z⁴ with z at the Chebyshev points, and integrals over it.

Angles stand for points: z = sin²(θ/2), so that T_n(2z − 1) = (−1)ⁿ cos nθ.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.fft import dct
from scipy.special import roots_legendre

from darkexp_hpc._types import Array

Kernel = Callable[[float, Array, Array], Array]
"""A weight in y, as a function of the node z, of y, and of |y⁴ − z⁴|."""


def angles(N: int) -> Array:
    return np.pi * np.arange(N + 1) / N


def z_nodes(N: int) -> Array:
    return np.sin(angles(N) / 2) ** 2


def coefficients(values: Array) -> Array:
    """The c_n of Σ c_n T_n(2z − 1) through values at the nodes, along the first axis."""
    result = dct(values[::-1], type=1, axis=0) / (len(values) - 1)
    result[[0, -1]] /= 2
    return result


def interpolate(values: Array, z: Array) -> Array:
    return np.polynomial.chebyshev.chebval(2 * z - 1, coefficients(values))


def smoothing(N: int) -> Array:
    """The matrix that fades out the last coefficients, which keeps a singularity's error local."""
    n = np.arange(N + 1)
    return (
        np.cos(np.outer(np.pi - angles(N), n))
        * np.exp(-36 * (n / N) ** 16)
        @ coefficients(np.eye(N + 1))
    )


def integral_matrix(N: int, kernel: Kernel, to_edge: bool) -> Array:
    """From f at the nodes to ∫ kernel · f dy at each node z, over [z, 1] or over [0, z].

    Where the interval is empty the row is zero. Gauss–Legendre in τ, with θ − θ_k ∝ τ², absorbs
    a square root of either sign at y = z.
    """
    tau, weights = _gauss_legendre(3 * N // 2 + 60)
    integrals = np.zeros((N + 1, N + 1))
    for k, start in enumerate(angles(N)):
        if k == (N if to_edge else 0):
            continue
        length = np.pi * to_edge - start
        shift = length * tau**2
        theta = start + shift
        z, y = math.sin(start / 2) ** 2, np.sin(theta / 2) ** 2
        gap = np.abs(np.sin(start + shift / 2) * np.sin(shift / 2)) * (y + z) * (y * y + z * z)
        dy = weights * abs(length) * tau * np.sin(theta)
        integrals[k] = _cosine_sums(dy * kernel(z, y, gap), theta, N + 1)
    return (integrals * (-1.0) ** np.arange(N + 1)) @ coefficients(np.eye(N + 1))


@cache
def _gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, _ = roots_legendre(count)
    # SciPy's weights for a thousand nodes have only twelve digits; this sum has fifteen.
    below, here, norm = np.zeros(count), np.ones(count), np.zeros(count)
    for n in range(count):
        norm += (2 * n + 1) * here**2
        below, here = here, ((2 * n + 1) * nodes * here - n * below) / (n + 1)
    return (1 + nodes) / 2, 1 / norm


def _cosine_sums(weights: Array, theta: Array, count: int) -> Array:
    """Σ weights · cos nθ for n < count, as one matrix product over n = side · i + j."""
    side = math.isqrt(count) + 1
    coarse, fine = (
        np.vander(np.exp(1j * stride * theta), side, increasing=True) for stride in (side, 1)
    )
    return ((weights * coarse.T) @ fine).real.ravel()[:count]
