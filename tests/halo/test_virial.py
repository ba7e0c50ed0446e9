"""Virial quantities, against their definition and against colossus."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, LambdaCDM, Planck18

import darkexp_hpc as dx
from tests.support import close


def mean_density(halo, r):
    return halo.enclosed_mass(r) / (4 / 3 * np.pi * r**3)


def test_a_halo_has_the_virial_quantities_that_made_it(halo):
    rng = np.random.default_rng(0)
    for overdensity in ("200c", "500c", "337.5m", "vir"):
        mass, concentration, z = 10 ** rng.uniform([6, 0.2, -2], [15, 2, 1])
        made = dx.Halo.from_virial(halo.model, mass, concentration, overdensity, z)
        found = made.virial(overdensity, z)
        assert (found.mass, found.concentration) == close((mass, concentration), 1e-12)
        assert found.radius == close(concentration * made.r_minus2, 1e-12)
        assert found.mass == close(made.enclosed_mass(found.radius), 1e-12)
        assert found.velocity == close(made.circular_velocity(found.radius), 1e-12)


def test_the_default_is_200_times_the_critical_density_of_planck18(halo):
    critical = Planck18.critical_density0.to_value("Msun/kpc3")
    assert mean_density(halo, halo.virial().radius) == close(200 * critical, 1e-12)
    assert halo.virial(" 200C", 0, "Planck18") == halo.virial()


def test_a_virial_radius_beyond_the_edge_holds_all_the_mass():
    halo = dx.Halo.from_virial(dx.solve(b=2), mass=1e15 * u.Msun, concentration=30)
    assert halo.virial().radius > halo.r_edge
    assert halo.virial().mass == close(halo.mass, 1e-14) == 1e15


def test_a_halo_that_never_reaches_the_overdensity(halo):
    thin = dx.Halo(halo.model, central_density=1000, r_minus2=5)
    with pytest.raises(dx.NoSolutionError, match="never reaches the overdensity 200c"):
        thin.virial()
    assert thin.virial("2c").radius > 0


def test_where_the_density_rises_outward_the_outer_sphere_counts():
    model = dx.solve(b=20, beta_outer=-0.5, L0=0.2)
    halo = dx.Halo(model, mass=1e12, r_minus2=100)
    r = np.linspace(1e-3, halo.r_edge, 2000)
    means, critical = mean_density(halo, r), Planck18.critical_density0.to_value("Msun/kpc3")
    between = (means.max() + halo.central_density) / 2
    assert halo.virial(f"{between / critical}c").radius > r[means.argmax()] > 1
    with pytest.raises(dx.NoSolutionError, match="too low"):
        dx.Halo.from_virial(model, 1e12, 0.5 * r[means.argmax()] / halo.r_minus2)


def test_vir_is_that_of_spherical_collapse():
    """In an open universe the exact value is known (Lacey & Cole 1993, MNRAS 262, 627)."""
    halo = dx.Halo(dx.solve(b=2), mass=1e12, r_minus2=10)
    eta = np.arccosh(2 / 0.3 - 1)
    exact = 0.3 * 4 * np.pi**2 * (np.cosh(eta) - 1) ** 3 / (np.sinh(eta) - eta) ** 2
    for cosmology, multiple in [
        (LambdaCDM(70, 1, 0), 18 * np.pi**2),
        (LambdaCDM(70, 0.3, 0), exact),
    ]:
        density = mean_density(halo, halo.virial("vir", 0, cosmology).radius)
        assert density == close(multiple * cosmology.critical_density0.to_value("Msun/kpc3"), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("overdensity", ["200c", "2500c", "200m", "vir"])
@pytest.mark.parametrize("z", [0, 0.5, 6])
def test_colossus(overdensity, z):
    pytest.importorskip("colossus")
    from colossus.cosmology import cosmology
    from colossus.halo import mass_so, profile_spline

    h = 0.7
    parameters = {"H0": 100 * h, "Om0": 0.3, "Ob0": 0.05, "sigma8": 0.8, "ns": 0.96}
    cosmology.setCosmology("test", flat=True, relspecies=False, persistence="", **parameters)
    ours = FlatLambdaCDM(H0=100 * h, Om0=0.3)
    halo = dx.Halo.from_virial(dx.solve(b=4.5, family="extended"), 1e13, 6, overdensity, z, ours)
    assert 6 * halo.r_minus2 * h == close(mass_so.M_to_R(1e13 * h, z, overdensity), 1e-5)

    r = np.geomspace(0.1, 1e4, 2000)
    profile = profile_spline.SplineProfile(r * h, halo.density(r) / h**2, halo.enclosed_mass(r) * h)
    radius, mass = profile.RMDelta(z, "500c")
    assert halo.virial("500c", z, ours)[:2] == close((mass / h, radius / h), 1e-4)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ({"overdensity": 200}, "'200c'"),
        ({"overdensity": "200"}, "'200c'"),
        ({"overdensity": "0c"}, "positive"),
        ({"overdensity": "-200c"}, "positive"),
        ({"redshift": -1}, "redshift"),
        ({"redshift": np.inf}, "redshift"),
        ({"redshift": 3 * u.Gyr}, "pure number"),
        ({"cosmology": "planck"}, "Planck18"),
        ({"cosmology": LambdaCDM(70, 0, 1), "overdensity": "200m"}, "no positive density"),
        ({"mass": 0}, "virial mass"),
        ({"concentration": 10 * u.kpc}, "pure number"),
        ({"concentration": 1e-200}, "too low"),
        ({"model": 2.0}, "Solution"),
    ],
)
def test_bad_arguments(arguments, phrase):
    usual = {"model": dx.solve(b=2), "mass": 1e12, "concentration": 10}
    with pytest.raises(dx.DarkexpError, match=phrase):
        dx.Halo.from_virial(**usual | arguments)


def test_units_of_ones_own_have_no_virial_radius():
    with pytest.raises(dx.DarkexpError, match="physical units"):
        dx.Halo(dx.solve(b=2), mass=1, r_half=1, G=1).virial()
