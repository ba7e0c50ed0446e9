import sys

import astropy.units as u
import numpy as np
import pytest
from scipy.stats import kstest

import darkexp_hpc as dx
from tests.support import close


def radii(halo):
    r = np.geomspace(max(1e-3 * (halo.r_inner == 0), 1.1 * halo.r_inner), 1e8, 300)
    return (
        np.r_[r, halo.r_edge * np.array([0.99, 0.9999, 1, 1.0001, 1.01])]
        if halo.r_edge < 1e8
        else r
    )


def test_galpy(halo):
    potential = pytest.importorskip("galpy.potential")
    exported, r = halo.to_galpy(), radii(halo)
    R, z, v = r / 8, 0 * r, halo.circular_velocity(r)
    np.testing.assert_allclose(exported(R, z), halo.potential(r), rtol=1e-6)
    np.testing.assert_allclose(potential.vcirc(exported, R), v, rtol=1e-6)
    force = exported.Rforce(R, z, use_physical=False) * 220**2 / 8
    np.testing.assert_allclose(force, -(v**2) / r, rtol=1e-6)
    assert exported(0, 0) == close(halo.potential(0), 1e-6)


def test_gala(halo):
    pytest.importorskip("gala")
    exported, r = halo.to_gala(), radii(halo)
    q, v = np.outer([0.6, 0, 0.8], r) * u.kpc, halo.circular_velocity(r)
    np.testing.assert_allclose(exported.energy(q).to_value("km2/s2"), halo.potential(r), rtol=1e-6)
    np.testing.assert_allclose(exported.circular_velocity(q).to_value("km/s"), v, rtol=1e-6)
    pull = exported.acceleration(q)[2].to_value("km2 / (s2 kpc)")
    np.testing.assert_allclose(pull, -0.8 * v**2 / r, rtol=1e-6)
    assert exported.energy([0, 0, 0]).to_value("km2/s2") == close([halo.potential(0)], 1e-6)


def test_n_body_units():
    pytest.importorskip("galpy")
    pytest.importorskip("gala")
    halo = dx.Halo(dx.solve(b=2), mass=1, r_half=1, G=1)
    assert halo.to_galpy()(0.7, 0) == close(halo.potential(0.7), 1e-6)
    assert halo.to_gala().energy([0.7, 0, 0]).value == close([halo.potential(0.7)], 1e-6)


@pytest.mark.parametrize("model", [{"b": 2}, {"b": 4.5, "family": "extended"}], ids=str)
def test_particles_stay_in_equilibrium_under_galpy(model):
    orbit = pytest.importorskip("galpy.orbit")
    halo = dx.Halo(dx.solve(**model), mass=1, r_half=1, G=1)
    (x, y, z), (vx, vy, vz) = (vectors.T for vectors in halo.sample(3000, rng=5))
    R = np.hypot(x, y)
    start = np.column_stack(
        [R, (x * vx + y * vy) / R, (x * vy - y * vx) / R, z, vz, np.arctan2(y, x)]
    )

    def disagreement(heating):
        orbits = orbit.Orbit(start * [1, heating, heating, 1, heating, 1])
        times = np.linspace(0, 20, 3)  # in crossing times
        orbits.integrate(
            times, halo.to_galpy(), "dop853_c", progressbar=False, numcores=1, rtol=1e-7, atol=1e-7
        )
        return kstest(halo.enclosed_mass(orbits.r(times[-1])), "uniform").pvalue

    assert disagreement(1) > 0.01
    assert disagreement(1.15) < 1e-4  # the test can tell


@pytest.mark.parametrize("package", ["galpy", "gala"])
def test_a_missing_package_is_named(monkeypatch, package):
    monkeypatch.setitem(sys.modules, f"{package}.potential", None)
    with pytest.raises(dx.DarkexpError, match=f"pip install {package}"):
        getattr(dx.Halo(dx.solve(b=2), mass=1, r_half=1), f"to_{package}")()
