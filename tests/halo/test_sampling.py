import math

import h5py
import numpy as np
import pytest
from scipy.stats import kstest

import darkexp_hpc as dx
from darkexp_hpc.halo.sampling import Sampler
from darkexp_hpc.halo.shape import shape_of
from tests.support import assert_refused, close, darkexp

SAMPLE = ("sample", "--b", 2, "--mass", 1e10, "--r-minus2", 5)


def assert_mean(values, expected):
    """Within noise; or, where b = ∞ leaves none, within the profiles' accuracy."""
    assert abs(values.mean() - expected) < 4.5 * values.std() / math.sqrt(len(values)) + 1e-10


def test_a_million_particles_show_no_bias(halo):
    positions, velocities = halo.sample(1_000_000, rng=1)
    r, v2 = np.linalg.norm(positions, axis=1), (velocities**2).sum(axis=1)
    share = halo.enclosed_mass(r) / halo.mass
    assert kstest(share, "uniform").pvalue > 1e-4
    assert kstest(share[:1000], "uniform").pvalue > 1e-4  # they come in no order
    heat = v2 / (3 * halo.velocity_dispersion(r) ** 2)
    for low, high in [(0, 0.001), (0.001, 0.3), (0.3, 0.99), (0.99, 1)]:
        assert_mean(heat[(share >= low) & (share < high)], 1)
    assert_mean(v2 - halo.circular_velocity(r) ** 2, 0)  # the virial theorem
    assert_mean((positions * velocities).sum(axis=1) ** 2 / (r**2 * v2), 1 / 3)
    assert kstest(positions[:, 2] / r, "uniform", (-1, 2)).pvalue > 1e-4

    bottom, top = halo.potential([0, halo.r_edge])
    s, b = (v2 / 2 + halo.potential(r) - bottom) / (top - bottom), halo.model.b
    assert s.max() < 1 + 1e-9
    if math.isinf(b):
        assert s.min() > 1 - 1e-9
    else:
        below = np.exp(b * (s - 1)) - (1 + b * s) * math.exp(-b)  # the integral of exp(bs) − 1
        assert kstest(below / (1 - (1 + b) * math.exp(-b)), "uniform").pvalue > 1e-4


def test_the_proposal_lies_above_the_density(halo):
    sampler = Sampler(shape_of(halo.model))
    cells = np.tile(np.flatnonzero(sampler.ceiling > sampler.ceiling.max() - 35), 3)
    log_density = sampler.log_density(*sampler.propose(cells, np.random.default_rng(0)))
    assert (log_density < sampler.ceiling[cells]).all()


def test_seeds_and_counts():
    halo = dx.Halo(dx.solve(b=2), mass=1, r_half=1, G=1)
    first = halo.sample(5, rng=3)
    np.testing.assert_array_equal(first, halo.sample(5, rng=np.random.default_rng(3)))
    assert not np.array_equal(first, halo.sample(5, rng=4))
    assert halo.sample(0)[1].shape == (0, 3)
    for arguments in [(-1,), (2.5,), (5, "seed")]:
        with pytest.raises(dx.DarkexpError):
            halo.sample(*arguments)


def test_pynbody_loads_the_snapshot_in_the_right_units(tmp_path):
    pynbody = pytest.importorskip("pynbody")
    file = tmp_path / "halo.hdf5"
    assert darkexp(*SAMPLE, "-n", "2e3", "--seed", 7, "-o", file).returncode == 0
    positions, velocities = dx.Halo(dx.solve(b=2), mass=1e10, r_minus2=5).sample(2000, rng=7)
    snapshot = pynbody.load(file)
    assert len(snapshot.dm) == 2000
    # pynbody's own solar mass and parsec have few digits.
    assert float(snapshot["mass"].in_units("Msol").sum()) == close(1e10, 1e-3)
    np.testing.assert_allclose(snapshot["pos"].in_units("kpc"), positions, rtol=1e-5)
    np.testing.assert_allclose(snapshot["vel"].in_units("km s**-1"), velocities, rtol=1e-5)
    with h5py.File(file) as opened:
        assert opened["PartType1/ParticleIDs"][:].tolist() == list(range(1, 2001))
        assert opened["DARKexp"].attrs["seed"] == 7


def test_text_snapshot(tmp_path):
    assert darkexp(*SAMPLE, "-n", 50, "--seed", 7, "-o", tmp_path / "halo.txt").returncode == 0
    expected = dx.Halo(dx.solve(b=2), mass=1e10, r_minus2=5).sample(50, rng=7)
    table = np.loadtxt(tmp_path / "halo.txt")
    np.testing.assert_allclose(table, np.column_stack([*expected, np.full(50, 2e8)]), rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        (("-n", 0, "-o", "a.txt"), "whole number"),
        (("-n", 1e15, "-o", "a.txt"), "whole number"),
        (("-n", 9, "-o", "a.fits"), ".hdf5"),
        (("-n", 9, "-o", "missing/a.txt"), "cannot write"),
        (("-n", 9, "--seed", -1, "-o", "a.txt"), "--seed"),
    ],
)
def test_bad_options_write_nothing(tmp_path, options, phrase):
    assert_refused(darkexp(*SAMPLE, *options, cwd=tmp_path), phrase)
    assert not list(tmp_path.iterdir())
