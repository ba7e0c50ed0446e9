import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import hyp2f1
from scipy.stats import kstest

import darkexp_hpc as dx
from darkexp_hpc.halo import sampling
from darkexp_hpc.halo.sampling import Sampler
from darkexp_hpc.halo.shape import shape_of


def assert_mean(values, expected):
    """Within noise; or, where b = ∞ leaves none, within the profiles' accuracy."""
    assert abs(values.mean() - expected) < 4.5 * values.std() / math.sqrt(len(values)) + 1e-10


@pytest.mark.parametrize("count", [50_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_particles_show_no_bias(halo, count):
    positions, velocities = halo.sample(count, rng=1)
    r, v2 = np.linalg.norm(positions, axis=1), (velocities**2).sum(axis=1)
    share = halo.enclosed_mass(r) / halo.mass
    assert kstest(share, "uniform").pvalue > 1e-4
    assert kstest(share[:1000], "uniform").pvalue > 1e-4  # they come in no order
    heat = v2 / (3 * halo.velocity_dispersion(r) ** 2)
    v_r = (positions * velocities).sum(axis=1) / r / halo.radial_dispersion(r)
    for low, high in [(0, 0.001), (0.001, 0.3), (0.3, 0.99), (0.99, 1)]:
        shell = (share >= low) & (share < high)
        assert_mean(heat[shell], 1)
        assert_mean(v_r[shell], 0)
        assert_mean(v_r[shell] ** 2, 1)
    assert_mean(v2 - halo.circular_velocity(r) ** 2, 0)  # the virial theorem
    assert_mean(np.cross(positions, velocities)[:, 2] / (r * np.sqrt(v2)), 0)  # no rotation
    assert kstest(positions[:, 2] / r, "uniform", (-1, 2)).pvalue > 1e-4

    bottom, top = halo.potential([0, halo.r_edge])
    s, b = (v2 / 2 + halo.potential(r) - bottom) / (top - bottom), halo.model.b
    assert s.max() < 1 + 1e-9
    if math.isinf(b):
        assert s.min() > 1 - 1e-9
    else:
        below = np.exp(b * (s - 1)) - (1 + b * s) * math.exp(-b)  # the integral of exp(bs) − 1
        assert kstest(below / (1 - (1 + b) * math.exp(-b)), "uniform").pvalue > 1e-4


def test_directions_follow_the_distribution_function(halo):
    """At a given radius and speed, the integral of f over cos θ has a closed form."""
    positions, velocities = halo.sample(20_000, rng=2)
    model = halo.model
    length = halo.r_half / model.x_half
    L0_squared = model.L0**2 * length * halo.G * halo.mass / model.mass
    largest = (positions**2).sum(axis=1) * (velocities**2).sum(axis=1)
    cosine = np.abs((positions * velocities).sum(axis=1)) / np.sqrt(largest)
    q = largest / (largest + 2 * L0_squared)
    below, whole = (mu * hyp2f1(model.beta_outer, 0.5, 1.5, q * mu**2) for mu in (cosine, 1))
    assert kstest(below / whole, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("share", [1e-8, 0.3])
def test_a_truncated_sample_is_the_inner_part(halo, share):
    r_max = brentq(lambda r: halo.enclosed_mass(r) / halo.mass - share, 0, halo.r_half, xtol=1e-30)
    positions, velocities = halo.sample(20_000, rng=3, r_max=r_max)
    r = np.linalg.norm(positions, axis=1)
    assert r.max() < r_max
    assert kstest(halo.enclosed_mass(r) / halo.enclosed_mass(r_max), "uniform").pvalue > 1e-4
    assert_mean((velocities**2).sum(axis=1) / halo.velocity_dispersion(r) ** 2, 3)


def test_pieces_are_independent(monkeypatch):
    monkeypatch.setattr(sampling, "PARTICLES_AT_ONCE", 3000)
    halo = dx.Halo(dx.solve(b=2), mass=1, r_half=1, G=1)
    r = np.linalg.norm(halo.sample(10_000, rng=0)[0], axis=1)
    assert len(np.unique(r)) == 10_000
    assert kstest(halo.enclosed_mass(r), "uniform").pvalue > 1e-4


def test_the_proposal_lies_above_the_density(halo):
    sampler = Sampler(shape_of(halo.model))
    cells = np.tile(np.flatnonzero(sampler.ceiling > sampler.ceiling.max() - 35), 3)
    log_density = sampler.evaluate(*sampler.propose(cells, np.random.default_rng(0)))[0]
    assert (log_density < sampler.ceiling[cells]).all()


def test_seeds_and_counts():
    halo = dx.Halo(dx.solve(b=2), mass=1, r_half=1, G=1)
    first = halo.sample(5, rng=3)
    np.testing.assert_array_equal(first, halo.sample(5, rng=np.random.default_rng(3)))
    assert not np.array_equal(first, halo.sample(5, rng=4))
    assert halo.sample(0)[1].shape == (0, 3)
    np.testing.assert_array_equal(first, halo.sample(5, rng=3, r_max=halo.r_edge))
    for arguments in [(-1,), (2.5,), (1e15,), (5, "seed"), (5, 0, -1), (5, 0, 0), (5, 0, 1e-6)]:
        with pytest.raises(dx.DarkexpError):
            halo.sample(*arguments)
