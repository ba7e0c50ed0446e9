import numpy as np
import pytest
from scipy.stats import kstest

import darkexp_hpc as dx
from darkexp_hpc.fitting.posterior import chain
from darkexp_hpc.fitting.posterior.diagnostics import has_converged, modes_along, modes_between
from tests.fitting.test_physical import GEOMETRY, R, nfw
from tests.support import close


def moments(values, weights):
    """The median and the standard deviation on a grid."""
    values, weights = values.ravel(), weights.ravel() / weights.sum()
    order = values.argsort()
    median = np.interp(0.5, weights[order].cumsum(), values[order])
    return median, np.sqrt(weights @ (values - weights @ values) ** 2)


def test_against_quadrature_under_flat_virial_priors():
    """A curve that leaves V200 open, so that the priors matter."""
    r = R[:6]
    v = nfw(r, 80, 8)
    v200, c200 = np.meshgrid(np.linspace(10, 500, 700), np.geomspace(1, 1000, 700))
    weights = c200 * np.exp(-np.sum((nfw(r, v200[..., None], c200[..., None]) - v) ** 2, -1) / 32)
    posterior = dx.fit_rotation_curve(r, v, 4, model="nfw", physical=True, posterior=True).posterior
    assert posterior.converged
    for name, values in {"v200": v200, "c200": c200, "r_minus2": v200 / c200 / 0.6766}.items():
        median, std = moments(values, weights)
        assert posterior.median[name] == pytest.approx(median, abs=0.08 * std)
        assert posterior.std[name] == close(std, 0.08)


def test_priors_come_back_where_the_data_say_nothing():
    options = GEOMETRY | {"upsilon_scatter": 0.1, "disk": 1e-3, "model": "nfw"}
    fit = dx.fit_rotation_curve(R, nfw(R, 80, 8), 2, posterior=True, **options)
    samples = fit.posterior.samples
    assert kstest(samples["distance"], "norm", (10, 1.5)).pvalue > 1e-3
    assert kstest(samples["inclination"], "norm", (60, 5)).pvalue > 1e-3
    assert kstest(np.log10(samples["upsilon_disk"] / 0.5), "norm", (0, 0.1)).pvalue > 1e-3


def test_the_seed_alone_decides_the_samples():
    def sample(seed):
        fit = dx.fit_rotation_curve(R, nfw(R, 80, 8), 2, model="nfw", posterior=True, seed=seed)
        return fit.posterior.samples["m200"]

    assert sample(7).tolist() == sample(7).tolist() != sample(8).tolist()


@pytest.mark.parametrize("outer", [206, 207])
def test_two_modes_get_their_weights_and_do_not_pass_as_one(outer):
    """A halo may make the inner bump or the outer one, but not both."""
    r, v = np.outer([0.1, 3, 100], [0.9, 1, 1.1]).ravel(), np.repeat([208, 200, outer], 3)
    fit = dx.fit_rotation_curve(r, v, 2, gas=200, model="burkert", posterior=True)
    assert (fit.posterior.modes, fit.converged) == (2, False)
    assert "2 modes" in " ".join(fit.notes)
    (low, high), logs = np.log(fit.log_likelihood.bounds).T, np.linspace(0, 1, 600)
    grid = np.exp(low + (high - low) * np.stack(np.meshgrid(logs, logs), axis=-1))
    weights = np.exp(fit.log_likelihood(grid) + fit.cost / 2)
    inner = weights[grid[..., 0] < 3].sum() / weights.sum()
    assert 0.03 < inner < 0.97
    assert np.mean(fit.posterior.samples["r_minus2"] < 3) == pytest.approx(inner, abs=0.04)


def test_a_chain_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(chain, "RUNS", (10,))
    fit = dx.fit_rotation_curve(R, nfw(R, 80, 8), 2, model="nfw", posterior=True)
    assert not fit.converged
    assert "has not converged" in " ".join(fit.notes)


def test_diagnostics():
    rng = np.random.default_rng(0)
    good = rng.normal(size=(200, 64, 2))
    assert has_converged(good)
    assert not has_converged(good + 3 * (np.arange(64) < 4)[:, None])  # four walkers are elsewhere
    assert not has_converged(good + np.linspace(0, 1, 200)[:, None, None])
    assert not has_converged(good.cumsum(axis=0))
    for draw in (rng.normal, rng.uniform, rng.exponential, rng.lognormal):
        assert modes_along(draw(size=4000)) == 1
    assert modes_along(np.r_[rng.normal(size=3700), rng.normal(8, 0.3, 300)]) == 2
    # Two parallel ridges, which overlap in both parameters.
    along, across = rng.normal(0, 5, 4000), rng.normal(rng.choice([-1, 1], 4000), 0.2)
    points = np.c_[along + across, along - across]
    assert list(map(modes_along, points.T)) == [1, 1]
    assert modes_between(points, np.array([[1, -1], [-1, 1]])) == 2


@pytest.mark.slow
@pytest.mark.parametrize("family", ["cored", "extended"])
def test_posteriors_cover_the_truth(spiral, family):
    """With truths drawn from the priors, each one's rank among the samples is uniform."""
    rng, ranks = np.random.default_rng(1), []
    for _ in range(40):
        truth = {"r_minus2": np.exp(rng.uniform(0.7, 2.3)), "v_max": np.exp(rng.uniform(4.2, 5.2))}
        if family == "cored":
            model = dx.solve(size=1 / (shape := rng.uniform(0, 0.629)))
        else:
            model = dx.solve(b=(shape := rng.uniform(2.2, 16)), family=family)
        galaxy = {"distance": rng.normal(10, 1.5), "inclination": rng.normal(60, 5)}
        upsilon = 0.5 * 10 ** rng.normal(0, 0.1)
        data = spiral(dx.Halo(model, **truth).circular_velocity, upsilon=upsilon, **galaxy)
        data["velocity"] = rng.normal(data["velocity"], 2)
        options = GEOMETRY | {"upsilon_scatter": 0.1, "model": family}
        fit = dx.fit_rotation_curve(**data, error=2, posterior=True, **options)
        values = [*truth.values(), shape, upsilon, *galaxy.values()]
        samples = [fit.posterior.samples[name] for name in fit.log_likelihood.names]
        ranks.append(np.mean(np.transpose(samples) < values, axis=0))
    inside = np.abs(np.array(ranks) - 0.5)
    print(f"{family}: {np.mean(inside < 0.34):.0%} in 68%, {np.mean(inside < 0.475):.0%} in 95%")
    assert min(kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.002
    assert np.mean(inside < 0.34) == pytest.approx(0.68, abs=0.1)
    assert np.mean(inside < 0.475) == pytest.approx(0.95, abs=0.05)
