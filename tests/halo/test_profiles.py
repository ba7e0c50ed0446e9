"""A halo against the laws that it must obey, integrated by rules of the tests' own."""

import math
import pickle

import astropy.constants
import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import quad

import darkexp_hpc as dx
from tests.support import close, reference

RADIAL = ("density", "log_slope", "enclosed_mass", "potential", "circular_velocity")
KINEMATIC = ("velocity_dispersion", "radial_dispersion", "anisotropy")
PROJECTED = ("surface_density", "excess_surface_density", "projected_mass", "los_dispersion")
ALL = (*RADIAL, *KINEMATIC, *PROJECTED)


def integral(f, low, high):
    """By the trapezoid rule in log((r − low) / (high − r)), which absorbs the ends."""
    free = max(low, 1.0) * np.exp(np.arange(-60, 60, 0.05))
    squeeze = 1 / (1 + free / (high - low))
    return 0.05 * np.sum(f(low + free * squeeze) * free * squeeze**2)


def radii(halo, count=7):
    return np.geomspace(max(1e-5, 2 * halo.r_inner), min(0.98 * halo.r_edge, 1e5), count)


def tolerance(halo):
    """The grid barely resolves the sharp inner feature at the low end of the extended family."""
    if halo.model.beta_outer:
        return 1e-9
    return 1e-7 if halo.model.family == "extended" and halo.model.b < 2.4 else 1e-10


def test_mass_potential_jeans_and_slope(halo):
    G, edge, rel = halo.G, halo.r_edge, tolerance(halo)

    def pull(r):
        return G * halo.enclosed_mass(r) / r**2

    def pressure(r):
        return halo.density(r) * halo.radial_dispersion(r) ** 2

    for r in radii(halo):
        mass = integral(lambda r: 4 * np.pi * r**2 * halo.density(r), halo.r_inner, r)
        assert halo.enclosed_mass(r) == close(mass, rel)
        assert halo.potential(r) == close(-integral(pull, r, edge) - G * halo.mass / edge, rel)
        weight = integral(lambda r: halo.density(r) * pull(r), r, edge)
        stress = integral(lambda r: 2 * halo.anisotropy(r) * pressure(r) / r, r, edge)
        assert pressure(r) == close(weight + stress, rel)
        share = 1 - 2 / 3 * halo.anisotropy(r)
        assert halo.velocity_dispersion(r) ** 2 == close(
            share * halo.radial_dispersion(r) ** 2, rel
        )
        fall = integral(lambda r: halo.log_slope(np.minimum(r, 0.99 * edge)) / r, r / 1.5, r)
        assert halo.density(r) / halo.density(r / 1.5) == close(math.exp(fall), rel)
        assert halo.circular_velocity(r) ** 2 == close(r * pull(r), 1e-14)


def test_virial_theorem(halo):
    def over_mass(f):
        return integral(lambda r: 4 * np.pi * r**2 * halo.density(r) * f(r), 0, halo.r_edge)

    twice_kinetic = over_mass(lambda r: 3 * halo.velocity_dispersion(r) ** 2)
    assert twice_kinetic == close(
        -over_mass(halo.potential) / 2, 1e-10 + 9 * halo.model.mass_defect
    )
    radial = over_mass(lambda r: halo.radial_dispersion(r) ** 2)
    assert 2 * radial / (twice_kinetic - radial) == close(halo.model.kappa, 1e-9)


def test_projections(halo):
    for R in [0, halo.r_inner / 2, *radii(halo, 5)]:
        low, high = (math.sqrt(max(r**2 - R**2, 0)) for r in (halo.r_inner, halo.r_edge))

        def column(f, R=R, low=low, high=high):
            return 2 * (low * f(0) + integral(lambda z: f(np.hypot(R, z)), low, high))

        def along_the_line(r, R=R):
            radial = halo.radial_dispersion(r) ** 2
            tangential = (3 * halo.velocity_dispersion(r) ** 2 - radial) / 2
            return radial + (tangential - radial) * (R / np.maximum(r, 1e-30)) ** 2 * (r >= R)

        pressure = column(lambda r: halo.density(r) * along_the_line(r))
        assert halo.surface_density(R) == close(column(halo.density), 1e-8)
        assert halo.los_dispersion(R) ** 2 == close(pressure / column(halo.density), 1e-8)
    for R in radii(halo, 3):
        pieces = [(0, halo.r_inner), (halo.r_inner, R)][halo.r_inner == 0 :]
        mass = sum(integral(lambda R: 2 * np.pi * R * halo.surface_density(R), *p) for p in pieces)
        assert halo.projected_mass(R) == close(mass, 1e-8)


def test_distribution_function(halo):
    if math.isinf(halo.model.b):
        for method in (halo.df, halo.dmde):
            with pytest.raises(dx.DarkexpError, match="delta function"):
                method(-1.0)
        return
    bottom, top = halo.potential([0, halo.r_edge])
    assert integral(halo.dmde, bottom, top) == close(halo.mass, 1e-9)
    for r in (0.5, 4.0):
        phi = halo.potential(r)

        def moment(power, r=r, phi=phi):
            """Of the radial velocity, by Gauss's rule in the angle from the radius."""
            nodes, weights = np.polynomial.legendre.leggauss(60)
            angle = np.pi / 4 * (nodes + 1)

            def shell(E):
                v = np.sqrt(2 * (E - phi))[:, None]
                f = halo.df(E[:, None], r * v * np.sin(angle))
                return np.pi**2 * (f * v * (v * np.cos(angle)) ** power * np.sin(angle)) @ weights

            return integral(shell, phi, top)

        assert moment(0) == close(halo.density(r), 1e-9)
        assert moment(2) == close(halo.density(r) * halo.radial_dispersion(r) ** 2, 1e-9)
    assert not halo.df([-np.inf, 1.01 * bottom, top + 1e-9, np.inf]).any()
    assert (halo.df(np.linspace(bottom, top, 1001)) >= 0).all()
    assert (halo.df(top) > 0) == (halo.r_edge < math.inf)
    assert halo.dmde(bottom) == 0


def test_limits(halo):
    edge = halo.r_edge
    r = np.array([0, 1e-300, halo.r_inner / 2, halo.r_inner, edge, 2 * edge, 1e300, np.inf])
    values = {name: getattr(halo, name)(r) for name in ALL}
    assert not np.isnan(list(values.values())).any()
    np.testing.assert_allclose(values["density"][:4], halo.central_density, rtol=1e-12)
    np.testing.assert_allclose(values["potential"][:4], values["potential"][0], rtol=1e-14)
    for name in ("log_slope", "enclosed_mass", "circular_velocity", "anisotropy", *PROJECTED[1:3]):
        assert values[name][0] == 0
    outermost = halo.model.beta_outer if edge == np.inf else 0
    assert (values["anisotropy"][[4, 5, 7]] == outermost).all()
    for name in ("density", "velocity_dispersion", "surface_density", "los_dispersion"):
        assert values[name][0] > 0
        assert not values[name][[4, 5, 7]].any()
    for name in ("enclosed_mass", "projected_mass"):
        np.testing.assert_allclose(values[name][4:], halo.mass, rtol=1e-9)
    np.testing.assert_allclose(values["potential"][4:], -halo.G * halo.mass / r[4:], rtol=1e-11)
    # With β∞ = ¾ the limit is approached as r^−¼, and the solver's grid ends near 1e16.
    settled = 1e-6 if halo.model.beta_outer else 1e-11
    assert values["log_slope"][-1] == close(-4 if edge == np.inf else -np.inf, settled)
    assert values["circular_velocity"][-1] == 0


def test_characteristic_radii(halo):
    assert halo.log_slope(halo.r_minus2) == close(-2, 1e-10)
    assert halo.enclosed_mass(halo.r_half) == close(halo.mass / 2, 1e-10)
    assert halo.circular_velocity(halo.r_vmax) == close(halo.v_max, 1e-10)
    assert halo.circular_velocity(radii(halo, 999)).max() <= halo.v_max


def test_radii_match_the_reference():
    for row in reference("cored_by_size"):
        halo = dx.Halo(dx.solve(size=row["size"]), mass=row["mass"], r_edge=row["size"], G=1)
        expected = row["x_minus2"], row["x_half"], row["x_vmax"], row["vmax2"]
        assert (halo.r_minus2, halo.r_half, halo.r_vmax, halo.v_max**2) == close(expected, 1e-10)


def test_anisotropic_halos_match_the_reference():
    rows = [row for row in reference("anisotropic") if row["given"] == "size"]
    for row in rows[::7]:
        model = dx.solve(size=row["size"], beta_outer=row["beta_outer"], L0=row["L0"])
        halo = dx.Halo(model, mass=row["mass"], r_half=row["x_half"], G=1)
        allowed = 1e-9 + row["grids_differ_by"]
        assert halo.radial_dispersion(halo.r_half) ** 2 == close(row["sigma_r2_half"], allowed)
        assert halo.anisotropy(halo.r_half) == pytest.approx(row["beta_half"], abs=allowed)


def test_tables_match_the_solution_between_its_nodes(halo):
    model, s = halo.model, np.random.default_rng(0).uniform(0.001, 0.999, 500)
    r = model.x(s) * (halo.r_half / model.x_half)
    expected = halo.central_density * model.nu(s) / model.nu(0)
    np.testing.assert_allclose(halo.density(r), expected, rtol=tolerance(halo) / 10)
    np.testing.assert_allclose(halo.anisotropy(r), model.beta(s), atol=1e-11)


def test_any_two_scales_give_the_same_halo():
    halo = dx.Halo(dx.solve(b=2), mass=1e10, r_minus2=5)
    amounts, lengths = ("mass", "central_density", "v_max"), ("r_half", "r_vmax", "r_edge")
    for names in [(a, b) for a in amounts for b in amounts + lengths if a != b]:
        other = dx.Halo(halo.model, **{name: getattr(halo, name) for name in names})
        assert (other.mass, other.r_minus2) == close((1e10, 5), 1e-13)


@pytest.mark.parametrize(
    ("name", "mass_power", "length_power", "G_power"),
    [
        ("density", 1, -3, 0),
        ("log_slope", 0, 0, 0),
        ("enclosed_mass", 1, 0, 0),
        ("potential", 1, -1, 1),
        ("circular_velocity", 0.5, -0.5, 0.5),
        ("velocity_dispersion", 0.5, -0.5, 0.5),
        ("radial_dispersion", 0.5, -0.5, 0.5),
        ("anisotropy", 0, 0, 0),
        ("surface_density", 1, -2, 0),
        ("excess_surface_density", 1, -2, 0),
        ("projected_mass", 1, 0, 0),
        ("los_dispersion", 0.5, -0.5, 0.5),
    ],
)
def test_scaling_and_broadcasting(name, mass_power, length_power, G_power):
    model, r = (
        dx.solve(b=2.2, beta_outer=0.34, L0=0.4),
        np.random.default_rng(0).uniform(0, 3, (2, 3)),
    )
    unit = getattr(dx.Halo(model, mass=1, r_minus2=1, G=1), name)
    scaled = getattr(dx.Halo(model, mass=7, r_minus2=3, G=5), name)
    factor = 7**mass_power * 3**length_power * 5**G_power
    np.testing.assert_allclose(scaled(3 * r), factor * unit(r), rtol=1e-12, strict=True)
    assert isinstance(unit(1), float)
    assert unit([]).shape == (0,)


def test_quantities_and_pickling():
    halo = dx.Halo(dx.solve(b=2), mass=1e10 * u.Msun.to(u.kg) * u.kg, r_minus2=5000 * u.pc)
    assert (halo.mass, halo.r_minus2) == close((1e10, 5), 1e-14)
    assert close(astropy.constants.G.to_value("kpc km2 / (s2 Msun)"), 1e-14) == halo.G
    assert halo.density([2000, 3000] * u.pc) == close(halo.density([2, 3]), 1e-13)
    assert halo.df(-5e9 * u.m**2 / u.s**2) == close(halo.df(-5e3), 1e-13)
    assert pickle.loads(pickle.dumps(halo)).potential(1) == halo.potential(1)
    with pytest.raises(AttributeError):
        halo.mass = 1
    assert quad(lambda r: 4 * np.pi * r**2 * halo.density(r), 0, halo.r_edge)[0] == close(
        1e10, 1e-8
    )


@pytest.mark.parametrize(
    ("scales", "phrase"),
    [
        ({"mass": 1}, "exactly two"),
        ({"mass": 1, "v_max": 1, "r_half": 1}, "exactly two"),
        ({"r_minus2": 1, "r_half": 2}, "conflict"),
        ({"mass": -1, "r_half": 2}, "-1"),
        ({"mass": 1, "r_half": math.nan}, "nan"),
        ({"mass": 1, "r_edge": 2}, "infinite"),
        ({"mass": 1 * u.kpc, "r_half": 2}, "kpc"),
        ({"mass": 1e300, "r_half": 1e-300}, "overflow"),
        ({"mass": 1 * u.Msun, "r_half": 2, "G": 1}, "G of your own"),
        ({"mass": 1, "r_half": 2, "G": 0}, "G must be positive"),
    ],
)
def test_bad_scales(scales, phrase):
    with pytest.raises(dx.DarkexpError, match=phrase):
        dx.Halo(dx.solve(size=math.inf), **scales)


@pytest.mark.parametrize("r", [-1, [1, math.nan], 3 * u.arcsec])
def test_bad_radii(r):
    with pytest.raises(dx.DarkexpError, match=r"^r "):
        dx.Halo(dx.solve(b=2), mass=1, r_half=1).density(r)
