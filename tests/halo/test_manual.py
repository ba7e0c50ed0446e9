"""The recipes of docs/halos.md, run as they are written and checked against theory."""

import contextlib
import re
import shlex

import numpy as np
import pytest
from astropy.cosmology import Planck18
from scipy.integrate import quad
from scipy.special import erf

from darkexp_hpc.cli.main import main
from tests.support import ROOT, close

pytestmark = pytest.mark.slow
PAGE = (ROOT / "docs" / "halos.md").read_text("utf-8")


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    pytest.importorskip("lenstronomy")
    pytest.importorskip("galpy")
    names = {}
    np.random.seed(1)  # noqa: NPY002 (galpy samples with it)
    with contextlib.chdir(tmp_path_factory.mktemp("manual")):
        for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
            exec(code, names)
    return names


def test_the_total_mass_is_not_m200(names):
    assert round(names["cluster"].mass / 1e15, 1) == 2.7


def test_the_lens(names):
    halo, lens, settings = names["cluster"], names["lens"], names["settings"]
    geometry = pytest.importorskip("lenstronomy.Cosmo.lens_cosmo").LensCosmo(0.3, 2.0, Planck18)
    critical = names["critical"].to_value("Msun/kpc2")
    assert critical == close(geometry.sigma_crit / 1e6, 4e-4)  # its solar mass is an older one
    theta = np.array([0.1, 2.0, 20.0, 300.0])
    R = 1e3 * geometry.arcsec2phys_lens(theta)
    x, y = 0.6 * theta, 0.8 * theta
    assert lens.kappa(x, y, settings) == close(halo.surface_density(R) / critical, 1e-4)
    mean = halo.projected_mass(R) / (np.pi * R**2 * critical)
    assert np.hypot(*lens.alpha(x, y, settings)) == close(theta * mean, 1e-4)
    shear = np.hypot(*lens.gamma(x, y, settings))
    assert (np.abs(shear - halo.excess_surface_density(R) / critical) < 1e-4 * mean).all()


def test_dynamical_friction(names):
    halo, friction = names["dwarf"], names["friction"]
    v = halo.circular_velocity(8)
    X = v / (np.sqrt(2) * halo.velocity_dispersion(8))
    slower = erf(X) - 2 * X / np.sqrt(np.pi) * np.exp(-(X**2))
    coulomb = friction.lnLambda(1, v / 220)
    drag = 4 * np.pi * halo.G**2 * 1e8 * halo.density(8) * coulomb * slower / v**2
    torque = friction.phitorque(1, 0, v=np.array([0, v / 220, 0]), use_physical=False)
    assert -torque * 220**2 / 8 == close(drag, 1e-5)
    assert friction.phitorque(9, 0, v=np.array([0, 0.1, 0])) == 0  # beyond the edge
    assert (np.diff(names["satellite"].L(names["times"])[:, 2]) < 0).all()


def test_the_dispersion_of_a_tracer(names):
    """The projected solution of the isotropic Jeans equation, as a single integral."""
    halo, R = names["dwarf"], 0.3

    def stars(r):
        return (1 + (r / 0.5) ** 2) ** -2.5

    def pressure(r):
        return stars(r) * halo.circular_velocity(r) ** 2 * np.sqrt(1 - (R / r) ** 2)

    column = quad(lambda z: stars(np.hypot(R, z)), 0, np.inf)[0]
    assert names["sigma"] ** 2 == close(quad(pressure, R, np.inf)[0] / column, 1e-6)


def test_particles_around_a_galaxy(names):
    """They have our density, and the dispersion that the Jeans equation needs with the galaxy."""
    halo, particles = names["big"], names["particles"]
    radii, v2 = particles.r(), particles.vx() ** 2 + particles.vy() ** 2 + particles.vz() ** 2
    r, edges = np.geomspace(1e-2, 1e6, 20_000), [0, 5, 20, 100, 1000]
    counts = np.histogram(radii, edges)[0]
    noise = 4 / np.sqrt(counts)
    shares = np.diff(halo.enclosed_mass(edges)) / halo.enclosed_mass(1e5)
    assert (np.abs(counts / len(radii) / shares - 1) < noise).all()

    def agrees(galaxy_mass):
        pull = halo.G * (halo.enclosed_mass(r) / r**2 + galaxy_mass * r / (r**2 + 3**2) ** 1.5)
        pressure = np.cumsum((halo.density(r) * pull * np.gradient(r))[::-1])[::-1]
        energy, mass = (
            np.histogram(r, edges, weights=f * r**3)[0] for f in (3 * pressure, halo.density(r))
        )
        found = np.histogram(radii, edges, weights=v2)[0] / counts
        return (np.abs(found * mass / energy - 1) < noise).all()

    assert agrees(3e10)
    assert not agrees(0)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^    darkexp (.*)", PAGE.replace("\\\n", ""), re.MULTILINE):
        assert main(shlex.split(command.replace("-n 1e6", "-n 100"))) == 0
    assert len(list(tmp_path.iterdir())) == 2
