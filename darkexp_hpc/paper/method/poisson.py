"""Poisson's equation in the paper's γ form, by collocation on its grid.

With x = √(2s) e^{γ/2}, and a prime for d/d log s,

    γ″ = 3/2 + 2γ′ + γ′²/2 − (3/2) ξ_ν (1 + γ′)³ e^γ,      γ = γ′ = 0 at s = 0.

The unknown is the drive γ″ + (5/2) γ′ + (3/2) γ, from which γ and γ′ follow by integration alone.
So there is neither the rounding of a differentiation matrix, nor the noise of adaptive steps,
which would stall the residual near 1e-10.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import lu_factor, lu_solve

from darkexp_hpc._types import Array
from darkexp_hpc.errors import ConvergenceError
from darkexp_hpc.paper.method.chebyshev import integral_matrix, smoothing, z_nodes


class Gamma(NamedTuple):
    value: Array
    slope: Array
    drive: Array
    factors: Any
    """The factorised Jacobian of a recent Newton step, which serves the next solve too."""


class Poisson:
    def __init__(self, N: int) -> None:
        self._z = z_nodes(N)
        first, second = (_relaxation(N, rate) for rate in (1.0, 1.5))
        self._to_value = first @ second
        self._to_slope = second - self._to_value

    def solve(self, xi_nu: Array, near: Gamma | None = None) -> Gamma:
        """γ for the density ξ_ν, starting from the γ of a similar one if that is given."""
        with np.errstate(all="ignore"):
            gamma = None if near is None else self._newton(xi_nu, near.drive, near.factors)
            gamma = gamma or self._newton(xi_nu, self._rough_drive(xi_nu), None)
        if gamma is None:
            raise ConvergenceError("Poisson's equation has no solution of finite size on this grid")
        return gamma

    def response(self, xi_nu: Array, gamma: Gamma, changes: Array) -> Array:
        """The change of γ for each column of changes of ξ_ν."""
        by_density = -1.5 * (1 + gamma.slope) ** 3 * np.exp(gamma.value)
        factors = self._factorise(xi_nu, gamma.value, gamma.slope)
        return self._to_value @ lu_solve(factors, by_density[:, None] * changes)

    def _newton(self, xi_nu: Array, drive: Array, factors: Any) -> Gamma | None:
        previous = np.inf
        for _ in range(25):
            value, slope = self._to_value @ drive, self._to_slope @ drive
            error = drive - _drive(xi_nu, value, slope)
            if not np.isfinite(error).all():
                return None
            factors = factors or self._factorise(xi_nu, value, slope)
            step = lu_solve(factors, error, check_finite=False)
            change = np.abs(self._to_value @ step).max()
            drive = drive - step
            if change < 1e-14 or previous / 2 < change < 1e-11:
                return Gamma(self._to_value @ drive, self._to_slope @ drive, drive, factors)
            if change > max(previous / 10, 1e-11):
                factors = None
            previous = change
        return None

    def _factorise(self, xi_nu: Array, value: Array, slope: Array) -> Any:
        pull = 1.5 * xi_nu * (1 + slope) ** 2 * np.exp(value)
        jacobian = (pull * (1 + slope) - 1.5)[:, None] * self._to_value
        jacobian += (3 * pull - 4.5 - slope)[:, None] * self._to_slope
        return lu_factor(jacobian + np.eye(len(value)), check_finite=False)

    def _rough_drive(self, xi_nu: Array) -> Array:
        """A first guess, from marching outward."""
        y = 4 * np.log(self._z[1:])

        def rates(at: float, gamma: Array) -> tuple[float, float]:
            value, slope = gamma
            return slope, _drive(
                np.interp(at, y, xi_nu[1:]), value, slope
            ) - 2.5 * slope - 1.5 * value

        run = solve_ivp(rates, (y[0], 0), [0, 0], t_eval=y, rtol=1e-6, atol=1e-9)
        if not run.success:
            return np.full_like(xi_nu, np.nan)
        return np.r_[0, _drive(xi_nu[1:], *run.y)]


@lru_cache(maxsize=3)
def poisson_on(N: int) -> Poisson:
    return Poisson(N)


def _drive(xi_nu: Any, value: Any, slope: Any) -> Any:
    pull = 1.5 * xi_nu * (1 + slope) ** 3 * np.exp(value)
    return 1.5 * (1 + value) + slope * (4.5 + slope / 2) - pull


def _relaxation(N: int, rate: float) -> Array:
    """The matrix that takes f to the regular solution g of g′ + rate · g = f."""
    matrix = integral_matrix(N, lambda z, y, gap: 4 / z * (y / z) ** (4 * rate - 1), to_edge=False)
    matrix[0, 0] = 1 / rate
    # ξ_ν goes as (1 − s)^{3/2}, and a polynomial through it rings all the way to the centre.
    return matrix @ smoothing(N)
