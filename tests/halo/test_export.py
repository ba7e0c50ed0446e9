import pickle
import sys
from types import SimpleNamespace

import astropy.constants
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
    assert exported.mass(np.inf) == close(halo.mass, 1e-6)
    assert exported.rhalf() == close(halo.r_half, 1e-6)


@pytest.mark.slow
def test_gala(halo):
    pytest.importorskip("gala")
    exported, r = halo.to_gala(), radii(halo)
    q, v = np.outer([0.6, 0, 0.8], r) * u.kpc, halo.circular_velocity(r)
    np.testing.assert_allclose(exported.energy(q).to_value("km2/s2"), halo.potential(r), rtol=1e-6)
    np.testing.assert_allclose(exported.circular_velocity(q).to_value("km/s"), v, rtol=1e-6)
    pull = exported.acceleration(q)[2].to_value("km2 / (s2 kpc)")
    np.testing.assert_allclose(pull, -0.8 * v**2 / r, rtol=1e-6)
    assert exported.energy([0, 0, 0]).to_value("km2/s2") == close([halo.potential(0)], 1e-6)


@pytest.mark.slow
def test_galas_hessian_obeys_poissons_equation(halo):
    pytest.importorskip("gala")
    r, n = np.geomspace(0.05, min(1e4, 0.99 * halo.r_edge), 50), np.array([0.6, 0, 0.8])
    across = halo.circular_velocity(r) ** 2 / r**2
    along = 4 * np.pi * halo.G * halo.density(r) - 2 * across
    expected = across * np.eye(3)[..., None] + (along - across) * np.outer(n, n)[..., None]
    found = halo.to_gala().hessian(np.outer(n, r) * u.kpc).to_value("km2 / (s2 kpc2)")
    assert np.abs((found - expected) / across).max() < 1e-4


@pytest.mark.slow
def test_galas_hessian_survives_what_gala_does_to_a_potential(tmp_path):
    gala = pytest.importorskip("gala.potential")
    halo = dx.Halo(dx.solve(b=2), mass=1e10, r_half=5)
    ours, q = halo.to_gala(), np.array([1.0, 2, 3])
    disc = gala.MiyamotoNagaiPotential(1e9, 3, 0.3, units=ours.units)
    for found in (
        pickle.loads(pickle.dumps(ours)).hessian(q),
        ours.replicate(origin=[5.0, 0, 0]).hessian(np.add(q, [5, 0, 0])),
        gala.CCompositePotential(halo=ours, disc=disc).hessian(q) - disc.hessian(q),
    ):
        np.testing.assert_allclose(found.value, ours.hessian(q).value, rtol=1e-10)
    centre = np.trace(ours.hessian([0, 0, 0])).to_value("km2 / (s2 kpc2)")
    assert centre == close([4 * np.pi * halo.G * halo.central_density], 1e-3)


@pytest.mark.slow
def test_n_body_units():
    pytest.importorskip("galpy")
    pytest.importorskip("gala")
    halo = dx.Halo(dx.solve(b=2), mass=1, r_half=1, G=1)
    assert halo.to_galpy()(0.7, 0) == close(halo.potential(0.7), 1e-6)
    assert halo.to_gala().energy([0.7, 0, 0]).value == close([halo.potential(0.7)], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [{"b": 2}, {"b": 4.5, "family": "extended"}, {"b": 2.2, "beta_outer": 0.34, "L0": 0.4}],
    ids=str,
)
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


def stand_in_for_agama(monkeypatch, length=None, velocity=None, mass=None):
    """Its `Potential` returns its arguments. benchmarks/agama_export.py tries the real one."""
    G, units = 1, {}
    if length is not None:
        units = {"length": length, "velocity": velocity, "mass": mass}
        G = 4.302e-6 * mass / u.Quantity(length, "kpc").value / velocity**2
    agama = SimpleNamespace(G=G, getUnits=lambda: units, Potential=SimpleNamespace)
    monkeypatch.setitem(sys.modules, "agama", agama)
    return agama


def test_agama_is_given_a_density_that_has_our_force_in_its_units(halo, monkeypatch):
    agama = stand_in_for_agama(monkeypatch, length=8000 * u.pc, velocity=220, mass=1e10)
    given = halo.to_agama()
    edges = np.r_[0, np.geomspace(given.rmin, given.rmax, given.gridSizeR)]
    nodes, weights = np.polynomial.legendre.leggauss(10)  # as Agama integrates
    r = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    density = given.density(np.outer(r, [0.6, 0, 0.8])).reshape(r.shape)
    mass = np.cumsum(2 * np.pi * np.diff(edges) * ((r**2 * density) @ weights))
    v = 220 * np.sqrt(agama.G * mass / edges[1:])
    chosen = 8 * edges[1:] > 1e-3 * halo.r_minus2
    np.testing.assert_allclose(v[chosen], halo.circular_velocity(8 * edges[1:][chosen]), rtol=1e-6)
    assert 8 * given.rmax == close(min(halo.r_edge, 1e6 * halo.r_minus2), 1e-12)


def test_agamas_units_are_never_guessed(monkeypatch):
    physical, plain = (dx.Halo(dx.solve(b=2), mass=1, r_half=1, **G) for G in ({}, {"G": 1}))
    stand_in_for_agama(monkeypatch)
    assert plain.to_agama().density(np.eye(3)) == close([plain.density(1)] * 3, 1e-12)
    with pytest.raises(dx.InputError, match="setUnits"):
        physical.to_agama()
    stand_in_for_agama(monkeypatch, length=1, velocity=1, mass=1)
    with pytest.raises(dx.InputError, match=r"G=agama\.G"):
        plain.to_agama()


@pytest.mark.parametrize("module", ["galpy.potential", "gala.potential", "agama"])
def test_a_missing_package_is_named(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    package = module.partition(".")[0]
    with pytest.raises(dx.DarkexpError, match=f"pip install {package}"):
        getattr(dx.Halo(dx.solve(b=2), mass=1, r_half=1), f"to_{package}")()


@pytest.mark.parametrize("G", [astropy.constants.G, 4.30091e-6, 4.302e-6, 4.3e-6], ids=str)
def test_newtons_constant_to_any_usual_digits_keeps_the_units(G):
    potential = pytest.importorskip("galpy.potential")
    halo = dx.Halo(dx.solve(b=2), mass=1e10 * u.Msun, r_minus2=5, G=G)
    assert potential.vcirc(halo.to_galpy(), 8 * u.kpc) == close(halo.circular_velocity(8), 1e-6)
    assert halo.circular_velocity(8) == close(
        dx.Halo(halo.model, mass=1e10, r_minus2=5).circular_velocity(8), 2e-4
    )


def test_galpy_has_the_density_and_its_derivatives(halo):
    pytest.importorskip("galpy")
    unit = dx.Halo(halo.model, mass=1, r_minus2=1, G=1)
    exported = pickle.loads(pickle.dumps(3 * unit.to_galpy()))
    r, step = np.geomspace(0.01, min(0.9 * unit.r_edge, 100), 20), 1e-4
    below, here, above = (3 * unit.density(r * (1 + k * step)) for k in (-1, 0, 1))
    np.testing.assert_allclose(exported.dens(r, 0), here, rtol=1e-12)
    first, second = (above - below) / (2 * step), (above - 2 * here + below) / step**2
    assert r * exported._ddensdr(r) / here == pytest.approx(first / here, rel=1e-5, abs=1e-6)
    assert r**2 * exported._d2densdr2(r) / here == pytest.approx(second / here, rel=1e-4, abs=1e-5)
    assert exported._ddensdr(np.inf) == exported._d2densdr2(np.inf) == 0


@pytest.mark.filterwarnings("ignore")  # galpy's quadrature complains of a finite edge
@pytest.mark.parametrize(
    "model",
    [
        {"b": 4.5, "family": "extended"},
        {"size": np.inf},
        pytest.param({"b": 2}, marks=pytest.mark.slow),
        pytest.param({"b": 10}, marks=pytest.mark.slow),
        pytest.param({"size": 1e3}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_galpys_eddington_inversion_gives_our_df(model):
    df = pytest.importorskip("galpy.df")
    halo = dx.Halo(dx.solve(**model), mass=1, r_half=1, G=1)
    bottom, top = halo.potential([0, halo.r_edge])
    E = bottom + (top - bottom) * np.array([0.01, 0.3, 0.6, 0.95])
    theirs = df.eddingtondf(pot=halo.to_galpy()).fE(E)
    np.testing.assert_allclose(theirs, halo.df(E), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [{"b": 2}, {"b": 4.5, "family": "extended"}], ids=str)
def test_galpys_osipkov_merritt_model_has_our_density(model):
    df = pytest.importorskip("galpy.df")
    halo, r, ra = dx.Halo(dx.solve(**model), mass=1, r_half=1, G=1), 0.5, 2.0
    theirs = df.osipkovmerrittdf(pot=halo.to_galpy(), ra=ra, rmax=1e6)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    phi, top = halo.potential([r, halo.r_edge])
    v = np.sqrt(2 * (top - phi)) * (nodes + 1) / 2
    sphere = 2 * np.pi * np.sqrt(2 * (top - phi)) * weights @ (v**2 * theirs.fQ(-phi - v**2 / 2))
    assert sphere / (1 + (r / ra) ** 2) == close(halo.density(r), 1e-3)
