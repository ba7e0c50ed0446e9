"""The fit finds what is known, and does not depend on what should not matter."""

import io
import pickle

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from scipy.integrate import quad
from scipy.optimize import minimize

import darkexp_hpc as dx
from darkexp_hpc.energies.equilibria import depth_with_extended_tail, models_with
from tests.support import close


def phi0_of(model):
    return model.b * (1 + model.mass / model.size)


def noted(fit, phrase):
    return any(phrase in note for note in fit.notes)


def test_a_mock_gives_its_own_values(fit, halo):
    beta = -4.5 / halo.potential(0)
    assert abs(fit.phi0 - 4.5) < 2 * fit.phi0_error
    assert abs(fit.inverse_temperature - beta) < 2 * fit.inverse_temperature_error
    assert fit.phi0_error == close(0.24, 0.25)  # the scatter of such mocks
    assert fit.p_value > 0.01
    assert fit.virial_ratio == close(1, 0.04)
    assert fit.notes == ()
    assert (abs(fit.by_radius.phi0 - 4.5) < 2.5 * fit.by_radius.phi0_error).all()
    assert fit.by_radius.radius.values.tolist() == [190, 95, 47.5]


@pytest.mark.parametrize("r_min", [0, 10])
def test_it_is_the_maximum_of_the_unbinned_likelihood(mock, r_min, quick):
    """By direct sums, numerical quadrature and SciPy's optimiser."""
    x, v, m = mock[0][:2500], mock[1][:2500], mock[2] * 4
    fit = dx.fit_energies(x, v, m, r_max=190, r_min=r_min, isolated=True)
    r = np.linalg.norm(x - fit.centre, axis=1)

    def potential(at):
        return -fit.G * m * (1 / np.maximum.outer(at, r)).sum(axis=-1)

    energies = ((v - fit.velocity) ** 2).sum(axis=1) / 2 + potential(r) + fit.G * m / r
    top, floor = potential(190.0), potential(r_min) if r_min else -np.inf
    energies = np.sort(energies[(energies < top) & (energies >= floor)])
    assert fit.particles == len(energies)

    def cost(values):
        beta, lowest = values[0] / 1e5, energies[0] - 1e3 * np.exp(values[1])
        empty, whole = (
            quad(lambda E: np.expm1(beta * (E - lowest)), max(lowest, floor), end)[0]
            for end in (energies[0], top)
        )
        rest = np.log(np.expm1(beta * (energies[1:] - lowest)) / whole).sum()
        return -rest - np.log(empty / whole)

    best = minimize(cost, [5, 0.5], method="Nelder-Mead", options={"fatol": 1e-7}).x
    assert fit.inverse_temperature == close(best[0] / 1e5, 1e-3)
    assert fit.phi0 == close(best[0] / 1e5 * (1e3 * np.exp(best[1]) - energies[0]), 3e-3)


@pytest.mark.parametrize("phi0", [2.5, 4.5, 7])
def test_the_tail_of_an_exact_model_is_its_own(phi0):
    halo, r = dx.Halo(dx.solve(phi0, family="extended"), mass=1, r_minus2=1), np.array([3, 10, 50])
    depth = depth_with_extended_tail(
        np.full(3, -phi0 / halo.potential(0)),
        halo.potential(r) - halo.potential(0),
        halo.circular_velocity(r) ** 2,
        halo.enclosed_mass(r / 3) / halo.enclosed_mass(r),
    )
    assert depth == close(-halo.potential(0), 2e-3)


@pytest.mark.parametrize(
    ("phi0", "isolated", "families"),
    [(1.9, True, ""), (2, False, "cc"), (2.1, False, "c"), (3, False, "e"), (3, True, "ec")],
)
def test_every_equilibrium_of_a_phi0_is_found(phi0, isolated, families):
    models = models_with(phi0, isolated)
    assert "".join(model.family[0] for model in models) == families
    assert list(map(phi0_of, models)) == close([phi0] * len(models), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{"b": 4.5, "family": "extended"}, {"b": 2}])
def test_the_predicted_mass_profile_is_right_to_5_percent(shape, quick):
    halo, n = dx.Halo(dx.solve(**shape), mass=1, r_minus2=1, G=1), 100_000
    fit = dx.fit_energies(*halo.sample(n, rng=2), 1 / n, G=1, isolated=True)
    r = np.geomspace(0.3, 30, 20)
    assert fit.halo.model.family == halo.model.family
    assert fit.halo.enclosed_mass(r) == close(halo.enclosed_mass(r), 0.05)
    assert (abs(fit.density.measured / fit.density.predicted - 1)[3:-1] < 0.15).all()


@pytest.mark.slow
def test_an_anisotropic_mock(quick):
    model = dx.solve(b=2.6, beta_outer=0.34, L0=0.4)
    particles = dx.Halo(model, mass=1, r_minus2=1, G=1).sample(50_000, rng=1)
    fit = dx.fit_energies(*particles, 1 / 50_000, G=1, isolated=True, r_max=1.5)
    assert fit.phi0 == close(phi0_of(model), 0.06)
    assert fit.p_value > 0.01
    assert fit.virial_ratio == close(1, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Plummer", "Hernquist"])
def test_galpys_spheres_are_rejected(name, quick):
    df, potential = pytest.importorskip("galpy.df"), pytest.importorskip("galpy.potential")
    sphere = {
        "Plummer": lambda: df.isotropicPlummerdf(potential.PlummerPotential(amp=1, b=1)),
        "Hernquist": lambda: df.isotropicHernquistdf(potential.HernquistPotential(amp=2, a=1)),
    }[name]()
    np.random.seed(1)  # noqa: NPY002, as galpy draws from the global generator
    stars = sphere.sample(n=100_000)
    x, v = np.c_[stars.x(), stars.y(), stars.z()], np.c_[stars.vx(), stars.vy(), stars.vz()]
    fit = dx.fit_energies(x, v, 1e-5, G=1)
    assert fit.virial_ratio == close(1, 0.02)
    assert fit.p_value < 0.01
    assert noted(fit, "is not DARKexp's")
    assert (fit.halo is None) == noted(fit, "No equilibrium") == (fit.phi0 < 1.95)


@pytest.mark.slow
def test_the_errors_hold_the_truth(halo):
    mass, pulls = halo.enclosed_mass(200) / 5000, []
    for seed in range(40):
        fit = dx.fit_energies(*halo.sample(5000, seed, 200), mass, seed=seed)
        pulls.append((fit.phi0 - 4.5) / fit.phi0_error)
    assert abs(np.mean(pulls)) < 0.45  # three standard errors each
    assert 0.67 < np.std(pulls) < 1.33


def test_frames_orders_and_units_do_not_matter(mock, fit, quick):
    x, v, m = mock
    rng = np.random.default_rng(0)
    turn, order = np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.permutation(len(x))
    length, speed = 1e-7, 1e4
    others = [
        dx.fit_energies(x[order] @ turn + 5e3, v[order] @ turn - 700, [m] * len(x), r_max=190),
        dx.fit_energies(x * u.kpc, (v * u.km / u.s).cgs, (m * u.Msun).si, r_max=0.19 * u.Mpc),
        dx.fit_energies(x.astype("f4"), v.tolist(), [m], r_max=190),
        dx.fit_energies(x * length, v * speed, fit.G * m * length * speed**2, G=1, r_max=190e-7),
    ]
    assert [other.phi0 for other in others] == close([fit.phi0] * 4, 2e-3)
    assert others[0].centre == pytest.approx(fit.centre @ turn + 5e3, abs=0.02)
    assert others[3].inverse_temperature == close(fit.inverse_temperature / speed**2, 1e-4)
    assert others[3].halo.r_minus2 == close(fit.halo.r_minus2 * length, 1e-3)


def test_the_periodic_wrap_and_the_hubble_flow(mock, fit, quick):
    x, v, m = mock
    found = dx.fit_energies((x - 3) % 1000, v - 0.4 * x, m, r_max=190, box=1000, hubble=400)
    assert found.phi0 == close(fit.phi0, 2e-3)
    assert found.centre == pytest.approx((np.array(fit.centre) - 3) % 1000, abs=0.02)


def test_the_default_radius(mock, halo, quick):
    x, v = halo.sample(20_000, rng=1)
    fit = dx.fit_energies(x, v, halo.mass / 20_000)
    assert halo.circular_velocity(fit.r_max) == close(0.5 * halo.v_max, 0.02)
    assert noted(fit, f"r_max was not given, so it is {fit.r_max:.4g}, where the circular")
    near = np.linalg.norm(x, axis=1) < 400
    fit = dx.fit_energies(x[near], v[near], halo.mass / 20_000)
    assert halo.circular_velocity(fit.r_max) == close(0.8 * halo.v_max, 0.02)
    fit = dx.fit_energies(x, v - 0.06766 * x, halo.mass / 20_000, hubble=67.66)
    assert fit.r_max == close(halo.virial("200c").radius, 0.02)
    fit = dx.fit_energies(*mock, r_max=1000)
    assert fit.r_max == close(200, 0.01)
    assert noted(fit, "r_max is cut from 1000")


@pytest.mark.slow
def test_the_centre_of_many_particles_in_a_box(halo, quick):
    x, v = halo.sample(150_000, rng=1, r_max=300)
    background = np.random.default_rng(1).uniform(0, 2e4, (150_000, 3))
    x, v = np.r_[background, x + 7e3], np.r_[np.zeros_like(background), v]
    fit = dx.fit_energies(x, v, halo.enclosed_mass(300) / 150_000, r_max=200)
    assert fit.centre == pytest.approx([7e3] * 3, abs=0.3)
    assert fit.phi0 == close(4.5, 0.05)


def test_a_centre_on_a_particle(mock, fit, quick):
    nearest = mock[0][np.linalg.norm(mock[0], axis=1).argmin()]
    assert dx.fit_energies(*mock, centre=nearest, r_max=190).phi0 == close(fit.phi0, 0.04)


@pytest.mark.slow
def test_unequal_masses(halo):
    """As in a multi-mass model, a tenth of the loosely bound particles stand for them all."""
    x, v = halo.sample(60_000, rng=3, r_max=200)
    loose = (v**2).sum(axis=1) / 2 + halo.potential(np.linalg.norm(x, axis=1)) > halo.potential(60)
    kept = ~loose | (np.arange(len(x)) % 10 == 0)
    masses = halo.enclosed_mass(200) / len(x) * np.where(loose, 10, 1)
    fit = dx.fit_energies(x[kept], v[kept], masses[kept])
    assert abs(fit.phi0 - 4.5) < 2.5 * fit.phi0_error < 0.6
    assert fit.p_value > 0.01


def test_a_tracer_among_baryons(mock, fit, quick):
    """The baryons follow the dark matter, but their speeds are nothing like its own."""
    x, v, m = mock
    dark = np.arange(len(x)) % 4 > 0
    found = dx.fit_energies(x, v * np.where(dark, 1, 0.1)[:, None], m, tracer=dark, r_max=190)
    assert found.phi0 == close(fit.phi0, 0.07)
    assert found.virial_ratio == close(1, 0.04)
    assert found.mass == close(0.75 * fit.mass, 0.01)
    assert noted(found, "Baryons")


def test_the_softening_is_an_inner_cut(mock, fit, quick):
    soft, cut = (dx.fit_energies(*mock, r_max=190, **o) for o in ({"softening": 2}, {"r_min": 6}))
    assert soft.phi0 == cut.phi0 != fit.phi0
    assert soft.particles < fit.particles
    assert not soft.histogram.complete[0]


def test_notes(mock, quick):
    x, v, m = mock
    assert noted(dx.fit_energies(x, 0.8 * v, m), "far from equilibrium")
    assert noted(dx.fit_energies(x, v, m, tracer=np.arange(len(x)) < 4000), "misses the measured")
    assert noted(dx.fit_energies(x[:1000], v[:1000], 10 * m), "few particles")
    assert noted(dx.fit_energies(np.r_[x, x[:4000] + 50], np.r_[v, v[:4000]], m), "merging")
    rng = np.random.default_rng(0)
    gaussian = dx.fit_energies(*rng.normal(0, [[[1]], [[0.3]]], (2, 10_000, 3)), 1e-4, G=1)
    assert gaussian.halo is None
    assert noted(gaussian, "No equilibrium") and noted(gaussian, "is not DARKexp's")
    assert gaussian.plot().axes[1].get_legend().texts[0].get_text().startswith("No equilibrium")


def test_a_large_cored_halo_is_predicted_though_noise_lifts_phi0_above_its_branch():
    halo = dx.Halo(dx.solve(b=2, branch=2), mass=1e12, r_minus2=20)
    fit = dx.fit_energies(*halo.sample(10_000, rng=1), 1e8, isolated=True)
    assert fit.phi0 > dx.solve(size=np.inf).b
    assert fit.halo.enclosed_mass([20, 100, 400]) == close(halo.enclosed_mass([20, 100, 400]), 0.15)
    assert noted(fit, "within two errors") and not noted(fit, "misses the measured")


def test_a_note_when_the_radii_disagree(mock):
    x, v, m = mock
    cooled = np.where(np.linalg.norm(x, axis=1) < 15, 0.3, 1)[:, None]
    assert noted(dx.fit_energies(x, cooled * v, m), "at smaller radii disagree")


@pytest.mark.slow
def test_a_finite_halo_is_told_about_isolated():
    model = dx.solve(b=2)
    particles = dx.Halo(model, mass=1, r_minus2=1, G=1).sample(20_000, rng=1)
    fit, alone = (dx.fit_energies(*particles, 5e-5, G=1, isolated=flag) for flag in (False, True))
    assert abs(alone.phi0 - phi0_of(model)) < 2 * alone.phi0_error < fit.phi0 - alone.phi0
    assert noted(fit, f"give isolated=True, and φ₀ is {alone.phi0:.2f}")
    assert not noted(alone, "isolated")


def test_histograms_can_be_stacked(fit, mock, quick):
    bins = fit.histogram
    assert float(bins.measured.mean()) == close(1, 0.01)  # of the mass inside r_max
    pulls = ((bins.measured - bins.fitted) / bins.error)[bins.complete & (bins.fitted > 0.1)]
    assert len(pulls) > 25
    assert float((pulls**2).mean()) < 1.6
    assert (bins.measured < bins.fitted)[-3:].all()
    stack = xr.concat([bins, dx.fit_energies(*mock, r_max=80).histogram], "halo", join="exact")
    assert stack.measured.shape == (2, 50)


def test_the_seed_fixes_the_errors_alone(mock, quick):
    first, same, other = (dx.fit_energies(*mock, seed=seed) for seed in (1, 1, 2))
    assert first.phi0 == same.phi0 == other.phi0
    assert first.phi0_error == same.phi0_error != other.phi0_error


def test_a_pickle_holds_plain_data(fit):
    names = set()

    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    again = Watchful(io.BytesIO(pickle.dumps(fit))).load()
    assert len({name for name in names if not name.startswith("numpy")}) == 1
    assert (repr(again), again.halo.mass) == (repr(fit), fit.halo.mass)
    assert again.histogram.identical(fit.histogram)


def test_the_figure(fit):
    energies, density, radii = fit.plot().axes
    assert "Not fitted" in energies.get_legend_handles_labels()[1]
    assert density.lines[-1].get_ydata() == close(fit.density.predicted.values, 1e-12)
    assert radii.lines[0].get_ydata() == close(fit.by_radius.phi0.values, 1e-12)
