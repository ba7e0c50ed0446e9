"""ΔΣ, against its definition where that keeps its digits, and against the centre's series."""

import math

import numpy as np
import pytest

import darkexp_hpc as dx
from tests.halo.test_profiles import integral, tolerance
from tests.support import close


def test_the_definition(halo):
    R = np.geomspace(0.05, 1e4, 40)
    if halo.r_edge < math.inf:
        R = np.r_[R, halo.r_edge * np.array([0.9, 0.999, 1 - 1e-9, 1, 2])]
    mean = halo.projected_mass(R) / (np.pi * R**2)
    error = halo.excess_surface_density(R) - (mean - halo.surface_density(R))
    assert np.abs(error / mean).max() < max(3e-11, tolerance(halo) / 10)


def test_small_radii_against_the_slope_of_the_surface_density(halo):
    """ΔΣ = −∫ Σ′(P) (P / R)² dP, where Σ′ = 2P ∫ ρ′ / r dz. Nothing in it cancels."""
    if math.isinf(halo.model.b) or halo.model.b > 100:
        pytest.skip("ρ′ is too steep at the edge for this rule")
    if halo.r_inner:
        radii = halo.r_inner * np.array([1e-6, 0.5])  # Σ′ has a kink at the inner radius
    else:
        radii = halo.r_minus2 * np.array([1e-5 if halo.model.beta_outer else 1e-12, 1e-3])
    nodes, weights = np.polynomial.legendre.leggauss(40)
    share = (nodes + 1) / 2

    def slope(P):
        def along(z):
            r = np.minimum(np.hypot(P, z), halo.r_edge * (1 - 1e-15))
            return halo.density(r) * halo.log_slope(r) / r**2

        ends = (math.sqrt(max(r**2 - P**2, 0)) for r in (halo.r_inner, halo.r_edge))
        return 2 * P * integral(along, *ends)

    for R in radii:
        expected = -R / 2 * weights @ [slope(R * q) * q**2 for q in share]
        assert halo.excess_surface_density(R) == close(expected, 1e-8)


def test_the_inner_feature_of_an_extended_halo():
    for b in (2.4, 4.5, 16):
        halo = dx.Halo(dx.solve(b=b, family="extended"), mass=1, r_minus2=1, G=1)
        R = halo.r_inner * np.array([0.9, 1, 1.01, 1.5, 10, 1e3])
        expected = halo.projected_mass(R) / (np.pi * R**2) - halo.surface_density(R)
        np.testing.assert_allclose(halo.excess_surface_density(R), expected, rtol=1e-8)


def test_the_logarithm_of_a_core():
    """ν = 3 − πK x / √2 makes ΔΣ / R² rise by |ρ′(0)| / 2 for each e-fold inward."""
    model = dx.solve(b=2)
    halo = dx.Halo(model, mass=model.mass, r_edge=model.size, G=1)
    R = np.array([1e-100, 1e-40, 1e-10])
    rise = -np.diff(halo.excess_surface_density(R) / R**2) / np.diff(np.log(R))
    assert rise == close([model.K / (8 * math.sqrt(2))] * 2, 1e-8)


def test_the_parabola_of_a_polytrope():
    """Without a cusp, ΔΣ / R² tends to a constant: its value where the definition is still good."""
    halo = dx.Halo(dx.solve(b=math.inf), mass=1, r_edge=1, G=1)
    R = np.linspace(0.02, 0.3, 30)
    ratio = (halo.projected_mass(R) / (np.pi * R**2) - halo.surface_density(R)) / R**2
    limit = np.polynomial.Polynomial.fit(R**2, ratio, 5)(0)
    assert halo.excess_surface_density(1e-9) / 1e-18 == close(limit, 1e-8)
