"""Weights for ∫₀^∞ g(τ) (1 − e^−τ)^α dτ from the values of g at multiples of a step.

The rule is the trapezoid sum with the generalised Euler–Maclaurin correction at τ = 0. It is
local, so tiny values keep their relative accuracy, which an FFT would lose.
"""

import math
from functools import cache
from itertools import accumulate

import numpy as np

from darkexp_hpc._types import Array


def quadrature_weights(lags: np.ndarray, alpha: float, step: float, reach: int) -> Array:
    """The weight at τ = lags × step. The correction covers |lags| ≤ reach."""
    weights = np.zeros(lags.shape)
    weights[lags > 0] = lags[lags > 0] ** float(alpha)
    close = np.abs(lags) <= reach
    weights[close] += _corrections(alpha, reach)[lags[close] + reach]
    off = lags != 0
    tau = step * lags[off]
    weights[off] *= (-np.expm1(-tau) / tau) ** alpha
    return step ** (1 + alpha) * weights


@cache
def _corrections(alpha: float, reach: int) -> Array:
    """The γ_k, |k| ≤ reach, with Σ γ_k k^j = −ζ(−α − j) for j = 0 … 2 reach."""
    moments = np.array([-zeta_of_minus(alpha + j) for j in range(2 * reach + 1)])
    return np.array([math.fsum(row * moments) for row in _lagrange_coefficients(reach)])


@cache
def _lagrange_coefficients(reach: int) -> Array:
    """Monomial coefficients of each Lagrange polynomial on −reach … reach, from exact integers."""
    nodes = range(-reach, reach + 1)
    product = [1]  # of z − j over all nodes, highest power first
    for j in nodes:
        product = [a - j * b for a, b in zip([*product, 0], [0, *product], strict=True)]
    rows = []
    for k in nodes:
        quotient = [1]
        for coefficient in product[1:-1]:  # division by z − k
            quotient.append(coefficient + k * quotient[-1])
        denominator = math.prod(k - j for j in nodes if j != k)
        rows.append([a / denominator for a in reversed(quotient)])
    return np.array(rows)


@cache
def zeta_of_minus(z: float) -> float:
    """Riemann's ζ(−z) for z > −1. Importing SciPy's would add half to a `darkexp solve`."""
    if z % 2 == 0:
        return 0.0 if z else -0.5
    # The alternating series for ζ(1 + z), summed by Euler's transformation, then reflected.
    eta = math.fsum(weight / k ** (1 + z) for k, weight in enumerate(_euler_weights(), start=1))
    reflection = -2 * math.sin(math.pi / 2 * (z % 4)) * math.gamma(1 + z) / math.tau ** (1 + z)
    return reflection * eta / (1 - 2**-z)


@cache
def _euler_weights(terms: int = 60) -> list[float]:
    heads = accumulate(math.comb(terms, k) for k in range(terms))
    return [(-1) ** k * (2**terms - head) / 2**terms for k, head in enumerate(heads)]
