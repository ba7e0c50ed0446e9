import pytest

import darkexp_hpc as dx


@pytest.fixture(scope="session")
def halo():
    return dx.Halo(dx.solve(b=4.5, family="extended"), mass=1e12, r_minus2=20)


@pytest.fixture(scope="session")
def mock(halo):
    """Positions, velocities and the mass of 10,000 particles inside 200 kpc."""
    return *halo.sample(10_000, rng=1, r_max=200), float(halo.enclosed_mass(200)) / 10_000


@pytest.fixture
def quick(monkeypatch):
    """A short bootstrap, for the tests that do not need its errors."""
    monkeypatch.setattr("darkexp_hpc.energies.estimator.RESAMPLINGS", 8)


@pytest.fixture(scope="session")
def fit(mock):
    return dx.fit_energies(*mock, r_max=190)
