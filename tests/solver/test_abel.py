"""The operators and the interpolation, on closed forms."""

import numpy as np
import pytest
from scipy.special import beta, zeta

from darkexp_hpc.solver.abel import from_centre, to_edge
from darkexp_hpc.solver.families import CORED
from darkexp_hpc.solver.grid import Powers, split
from darkexp_hpc.solver.quadrature import zeta_of_minus

GRID = CORED.grid
s, c = GRID.s[None], GRID.c[None]


@pytest.mark.parametrize("alpha", [-0.5, 0, 0.5, 1.5])
@pytest.mark.parametrize("power", [0, 0.5, 1.5, 2])
def test_powers_give_beta_functions(alpha, power):
    factor = beta(power + 1, alpha + 1)
    left = from_centre(GRID, alpha, Powers(power, 0))(s**power)
    right = to_edge(GRID, alpha, Powers(0, power))(c**power)
    np.testing.assert_allclose(left, factor * s ** (power + alpha + 1), rtol=1e-13)
    np.testing.assert_allclose(right, factor * c ** (power + alpha + 1), rtol=1e-13)


def test_singular_integrand_with_a_square_root_correction():
    result = to_edge(GRID, 0, Powers(-1.5, 0))(s**-1.5 + 7 / s)
    exact = 2 * c / (np.sqrt(s) + s) + 7 * np.logaddexp(0, -GRID.t)
    np.testing.assert_allclose(result, exact, rtol=1e-13)


def test_poisson_quadratures_return_the_plummer_radius():
    nu, x = 3 * c**5, np.sqrt(2 * s * (1 - s / 2)) / c
    M = np.sqrt(2 * from_centre(GRID, 0, Powers(2, 1))(x**4 * nu))
    np.testing.assert_allclose(to_edge(GRID, 0, Powers(-1.5, 0))(1 / M), 1 / x, rtol=1e-13)


def test_interpolation_holds_between_on_and_beyond_the_nodes():
    def f(s):
        return 1 + 3 * np.sqrt(s) + np.sin(s)

    t = np.r_[-np.inf, np.random.default_rng(0).uniform(-70, 80, 2000), GRID.t, np.inf]
    np.testing.assert_allclose(GRID.interpolate(f(s), t)[0], f(split(t)[0]), rtol=1e-14)


def test_zeta_is_scipys():
    z = np.arange(-0.5, 36, 0.5)
    np.testing.assert_allclose([zeta_of_minus(value) for value in z], zeta(-z), rtol=2e-14)
