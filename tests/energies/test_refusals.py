"""Bad input gets a clear error, and odd input a fit or such an error."""

import numpy as np
import pytest
from astropy import units as u

import darkexp_hpc as dx


def with_value(array, value):
    array = array.copy()
    array[7] = value
    return array


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda x, v, m: (x.T, v.T, m), r"shape \(3, 10000\).*transpose"),
        (lambda x, v, m: (x[:, :2], v, m), r"positions have shape \(10000, 2\)"),
        (lambda x, v, m: (x, v[1:], m), "velocities have shape"),
        (lambda x, v, m: (x, v, [m, m]), "masses have shape"),
        (lambda x, v, m: (x, v), "three arrays"),
        (lambda x, v, m: (with_value(x, np.nan), v, m), "positions must be finite.*row 7 has NaN"),
        (lambda x, v, m: (x, with_value(v, -np.inf), m), "velocities must be finite.*-inf"),
        (lambda x, v, m: (x, v, np.nan), "masses must be.*(nan|NaN)"),
        (lambda x, v, m: (x, v, with_value(np.full(len(x), m), 0)), "masses must be positive"),
        (lambda x, v, m: (np.ma.masked_greater(x, 9), v, m), "masked"),
        (lambda x, v, m: (x * u.s, v, m), "does not convert to kpc"),
        (lambda x, v, m: (x[:99], v[:99], m), "too few particles: 99"),
        (lambda x, v, m: (x[:0], v[:0], m), "too few particles: 0"),
        (lambda x, v, m: (x, v, m / 1e10), "too few particles.*check the units"),
        (lambda x, v, m: (0 * x, v, m), "coincident particles"),
        (lambda x, v, m: (np.r_[x, x], np.r_[v, v], m), "coincident particles: 10,000"),
        (lambda x, v, m: (np.r_[x, 0 * x[:5]], np.r_[v, v[:5]], m), "coincident particles: 4"),
        (lambda x, v, m: (x * [1, 1, 0], v, m), "outside the data"),
    ],
)
def test_bad_particles(mock, change, phrase):
    with pytest.raises(dx.InputError, match=phrase):
        dx.fit_energies(*change(*mock))


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"centre": [0, 0, 250]}, "outside the data"),
        ({"centre": [190, 190, 190]}, "outside the data"),
        ({"centre": [0, 0]}, "three coordinates"),
        ({"r_max": 0}, "r_max must be positive"),
        ({"r_max": 1}, "too few particles.*larger r_max"),
        ({"r_max": 100, "softening": 40}, "less than r_max=100"),
        ({"r_min": 500}, "too few particles.*smaller r_min"),
        ({"softening": -1}, "softening must be positive"),
        ({"box": 100}, "the particles span"),
        ({"G": 1, "r_max": 5 * u.kpc}, "G of your own"),
        ({"tracer": np.arange(500)}, "True or False for each"),
        ({"tracer": np.arange(10_000) < 5}, "too few particles in the tracer"),
        ({"isolated": "no"}, "True or False"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options(mock, options, phrase):
    with pytest.raises(dx.InputError, match=phrase):
        dx.fit_energies(*mock, **options)


@pytest.mark.parametrize("seed", range(16))
def test_any_cloud_gives_finite_numbers_or_a_refusal(seed, quick):
    rng = np.random.default_rng(seed)
    n = int(10 ** rng.uniform(2.2, 3.5))
    x = rng.normal(size=(n, 3)) * rng.lognormal(0, rng.uniform(0, 3), (n, 1))
    v = rng.normal(size=(n, 3)) * 10 ** rng.uniform(-3, -0.3)
    options = {"isolated": bool(seed % 2), "r_min": rng.choice([0, 0.3])}
    try:
        fit = dx.fit_energies(x, v, rng.lognormal(0, rng.uniform(0, 1), n) / n, G=1, **options)
    except dx.InputError as error:
        assert "too few particles" in str(error)
    else:
        assert np.isfinite([fit.phi0, fit.phi0_error, fit.p_value, fit.virial_ratio]).all()
        assert np.isfinite(fit.histogram.fitted).all()
        assert len(fit.notes) > 1
