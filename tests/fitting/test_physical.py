"""Distance and inclination, virial quantities and their bounds, and the rival models."""

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from astropy.constants import G
from astropy.cosmology import FlatLambdaCDM, Planck18
from scipy.integrate import quad
from scipy.optimize import brentq, minimize, minimize_scalar

import darkexp_hpc as dx
from tests.support import close

R = np.linspace(0.5, 20, 25)
GEOMETRY = {"distance": 10, "distance_error": 1.5, "inclination": 60, "inclination_error": 5}
DENSITIES = {
    "nfw": lambda x: 1 / (x * (1 + x) ** 2),
    "burkert": lambda x: 1 / ((1 + 1.5213797 * x) * (1 + (1.5213797 * x) ** 2)),
    "einasto": lambda x: np.exp(-2 / 0.3 * (x**0.3 - 1)) / 4,
    "isothermal": lambda x: 1 / (1 + x * x),
}


def nfw(r, v200, c200, hubble=67.66):
    def mass(x):
        return np.log1p(x) - x / (1 + x)

    x = r * hubble / 100 / v200
    return v200 * np.sqrt(mass(c200 * x) / x / mass(c200))


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize("model", DENSITIES)
def test_each_model_against_its_density(model, physical):
    def mass(r):
        return quad(lambda s: 4 * np.pi * s * s * 3e7 * DENSITIES[model](s / 3), 0, r)[0]

    def speed(r):
        return np.sqrt(G.to_value("kpc km2 / (s2 Msun)") * mass(r) / r)

    dense = 200 * Planck18.critical_density0.to_value("Msun/kpc3")
    r200 = brentq(lambda r: mass(r) - 4 / 3 * np.pi * dense * r**3, 1, 1e3)
    fit = dx.fit_rotation_curve(R, list(map(speed, R)), 0.1, model=model, physical=physical)
    found = fit.v200.value, fit.m200.value, fit.c200.value
    assert found == close((speed(r200), mass(r200), r200 / 3), 1e-5)
    values = {name: estimate.value for name, estimate in fit.parameters.items()}
    if model == "isothermal":
        v_max = np.sqrt(4 * np.pi * G.to_value("kpc km2 / (s2 Msun)") * 3e7 * 9)
        assert values == close({"r_core": 3, "v_max": v_max}, 1e-5)
    else:
        v_max = -minimize_scalar(lambda r: -speed(r), (3, 6, 30)).fun
        shape = {"alpha": 0.3} if model == "einasto" else {}
        assert values == close({"r_minus2": 3, "v_max": v_max} | shape, 1e-5)


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize("truth", [{"b": 2}, {"b": 4.5, "family": "extended"}], ids=str)
def test_darkexp_fits_against_their_halos(truth, physical):
    v = dx.Halo(dx.solve(**truth), r_minus2=4, v_max=100).circular_velocity(R)
    model = truth.get("family", "cored")
    fit = dx.fit_rotation_curve(R, v, 1, model=model, hubble=73, physical=physical)
    virial = fit.halo.virial(cosmology=FlatLambdaCDM(H0=73, Om0=0.3))
    found = fit.v200.value, fit.m200.value, fit.c200.value
    assert found == close((virial.velocity, virial.mass, virial.concentration), 1e-4)


@pytest.mark.parametrize("physical", [False, True])
def test_intervals_against_scipy(spiral, physical):
    """The cost is written out here, and is 1 above its least at each end of each interval."""
    data = spiral(lambda r: nfw(r, 110, 9), distance=11, inclination=56, upsilon=0.6)
    data["velocity"] = np.random.default_rng(0).normal(data["velocity"], 3)

    def cost(v200, c200, upsilon, distance, inclination):
        stretch, sines = distance / 10, np.sin(np.radians([60, inclination]))
        baryons = stretch * (data["gas"] ** 2 + upsilon * data["disk"] ** 2)
        model = np.sqrt(nfw(R * stretch, v200, c200) ** 2 + baryons)
        seen, error = data["velocity"] * sines[0] / sines[1], 3 * sines[0] / sines[1]
        priors = np.log10(upsilon / 0.5) / 0.1, (distance - 10) / 1.5, (inclination - 60) / 5
        return np.sum(((seen - model) / error) ** 2) + np.sum(np.square(priors))

    options = GEOMETRY | {"upsilon_scatter": 0.1, "physical": physical}
    fit = dx.fit_rotation_curve(**data, error=3, model="nfw", **options)
    estimates = [fit.v200, fit.c200, *list(fit.parameters.values())[2:]]
    best = np.log([estimate.value for estimate in estimates])
    assert fit.cost == close(cost(*np.exp(best)), 1e-9)
    assert fit.cost == close(minimize(lambda p: cost(*np.exp(p)), best + 0.1).fun, 1e-6)
    assert (fit.dof, fit.bic) == close((23, fit.cost + 5 * np.log(25)), 1e-12)
    assert fit.log_likelihood(fit.best) == close(-fit.cost / 2, 1e-9)
    for k, estimate in enumerate(estimates):
        for end in np.log(estimate[1:3]):
            held = minimize(
                lambda p, k=k, end=end: cost(*np.exp(np.insert(p, k, end))), np.delete(best, k)
            )
            assert held.fun - fit.cost == pytest.approx(1, abs=0.03)
    other = dx.fit_rotation_curve(
        **data, error=3, model="nfw", **options | {"physical": not physical}
    )
    for name in ("r_minus2", "v_max"):
        assert other.parameters[name][:3] == close(fit.parameters[name][:3], 5e-3)


def test_a_precise_curve_gives_back_its_distance_and_inclination(spiral):
    fit = dx.fit_rotation_curve(**spiral(distance=12, inclination=50), error=1e-3, **GEOMETRY)
    # The curve fixes only D sin²i, and the priors share it out.
    distance, inclination = (fit.parameters[name].value for name in ("distance", "inclination"))
    assert distance * np.sin(np.radians(inclination)) ** 2 == close(
        12 * np.sin(np.radians(50)) ** 2, 1e-3
    )
    assert fit.chi2 < 1


@pytest.mark.parametrize("model", ["cored", "burkert", "nfw", "einasto", "isothermal"])
def test_physical_bounds_hold_a_runaway_fit(model):
    free = dx.fit_rotation_curve(R, 3 * R, 2, model=model)
    assert "physical=True" in " ".join(free.notes)
    assert free.m200.state in ("lower limit", "unconstrained")
    fit = dx.fit_rotation_curve(R, 3 * R, 2, model=model, physical=True)
    assert 10 <= fit.v200.low <= fit.v200.value <= fit.v200.high <= 500
    assert fit.c200.low >= 1
    assert fit.v200.at_bound or fit.c200.at_bound
    assert fit.parameters[fit.log_likelihood.names[0]].state in ("lower limit", "unconstrained")
    assert fit.log_likelihood(fit.best) > -np.inf == fit.log_likelihood(free.best)
    assert "physical" not in " ".join(fit.notes)
    capped = dx.fit_rotation_curve(R, 3 * R, 2, model=model, physical=True, v_max_limit=70)
    assert capped.parameters["v_max"].value == close(70, 1e-3)
    assert capped.chi2 > fit.chi2
    assert capped.log_likelihood(capped.best) == close(-capped.cost / 2, 1e-3)


def test_a_halo_too_dilute_for_a_virial_radius():
    fit = dx.fit_rotation_curve(R, 0.1 * R, 0.01, model="burkert")
    assert np.isnan([fit.v200.value, fit.m200.high, fit.c200.low]).all()
    assert "too dilute" in " ".join(fit.notes)


def in_astropy(value, unit):
    return value * u.Unit(unit)


def in_xarray(value, unit):
    return xr.DataArray(value, attrs={"units": unit})


def in_unyt(value, unit):
    return value * pytest.importorskip("unyt").Unit(unit)


def in_pint(value, unit):
    return pytest.importorskip("pint").Quantity(value, unit)


@pytest.mark.parametrize(
    "carry",
    [in_astropy, in_xarray, *(pytest.param(f, marks=pytest.mark.slow) for f in (in_unyt, in_pint))],
)
def test_every_input_may_carry_a_unit(spiral, carry):
    plain = spiral() | GEOMETRY | {"error": 1, "error_floor": 2, "r_min": 1, "r_max": 15}
    plain |= {"bulge": 20 / R, "v_max_limit": 90, "hubble": 73}
    units = dict.fromkeys(plain, (1e3, "m/s")) | {"hubble": (1e3, "m/(s*Mpc)")}
    units |= dict.fromkeys(("source", "r_min", "r_max"), (1e3, "pc"))
    units |= dict.fromkeys(("distance", "distance_error"), (1e3, "kpc"))
    units |= dict.fromkeys(("inclination", "inclination_error"), (np.pi / 180, "rad"))
    carried = {name: carry(plain[name] * factor, unit) for name, (factor, unit) in units.items()}
    ours, expected = (dx.fit_rotation_curve(**each, model="nfw") for each in (carried, plain))
    assert (ours.cost, ours.m200.value, *ours.best) == close(
        (expected.cost, expected.m200.value, *expected.best), 1e-5
    )
    for name in (*plain, "upsilon_disk", "upsilon_bulge", "upsilon_scatter"):
        with pytest.raises(dx.DarkexpError, match="does not convert"):
            dx.fit_rotation_curve(**plain | {name: carry(plain.get(name, 1), "K")})


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"distance_error": 1}, "needs distance"),
        ({"inclination_error": 1}, "needs inclination"),
        ({"inclination": 1.05, "inclination_error": 0.05}, "in degrees"),
        ({"inclination": 120, "inclination_error": 5}, "from 2 to 90"),
        ({"distance": 5, "distance_error": -1}, "distance_error must be positive"),
        ({"hubble": 0.7}, "such as 73"),
        ({"physical": True, "v_max_limit": 5}, "no physical halo"),
        ({"posterior": True, "seed": -1}, "whole number"),
        ({"r_min": 5, "r_max": 2}, "above 5"),
        ({"r_min": 50}, "leaves no points"),
    ],
)
def test_bad_options(options, phrase):
    with pytest.raises(dx.DarkexpError, match=phrase):
        dx.fit_rotation_curve(R, 3 * R, 2, **options)


def test_options_with_no_effect_are_noted():
    options = {"upsilon_disk": 0.5, "inclination": 60, "seed": 1}
    notes = " ".join(dx.fit_rotation_curve(R, nfw(R, 99, 9), 2, model="nfw", **options).notes)
    for name in ("upsilon_disk", "inclination", "seed"):
        assert f"{name} has no effect" in notes
