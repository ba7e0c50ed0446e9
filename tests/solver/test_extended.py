"""The extended family against an independent solver, other grids, and Eddington's formula."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import make_interp_spline

import darkexp_hpc as dx
from darkexp_hpc.solver.api import solve_at_b
from darkexp_hpc.solver.families import EXTENDED
from tests.support import close, reference

SCALARS = ("x_minus2", "x_half", "x_vmax", "vmax2", "eta")


@pytest.mark.parametrize("row", reference("extended"), ids=lambda row: row["phi0"])
def test_reference(row):
    model = dx.solve(b=row["phi0"], family="extended")
    for name in SCALARS:
        assert getattr(model, name) == close(row[name], 1e-8), name
    assert model.x_inner == close(row["x_inner"], 1e-3)
    assert model.x(0) == model.x_inner
    assert model.size == math.inf
    assert 0 < model.mass_defect < 2e-10
    assert model.mass + model.mass_defect == close(1, 1e-13)


@pytest.mark.parametrize("change", [{"step": 1 / 32}, {"first": -47.25}], ids=["step", "inner end"])
def test_the_grid_does_not_matter(change):
    other = dataclasses.replace(EXTENDED, grid=dataclasses.replace(EXTENDED.grid, **change))
    s = np.r_[0, np.geomspace(1e-20, 0.999, 500)]
    for b in (2.2, 3.37, 10.6, 16.0):
        model, changed = dx.solve(b=b, family="extended"), solve_at_b(other, b, 1)
        for name in (*SCALARS, "x_inner", "mass_defect"):
            assert getattr(model, name) == close(getattr(changed, name), 1e-9), (b, name)
        np.testing.assert_allclose(model.nu(s), changed.nu(s), rtol=1e-8 if b < 2.4 else 1e-10)


def test_every_b_in_the_range_converges():
    for b in np.geomspace(2.2, 16, 12) * np.r_[1, np.random.default_rng(3).uniform(0.9, 1, 11)]:
        assert dx.solve(b=b, family="extended").residual < 1e-12


@pytest.mark.parametrize("b", [2.83, 8.0])
def test_eddington_inversion_of_the_density_returns_darkexp(b):
    """From ν(s) and x(s) alone, by splines and adaptive quadrature."""
    model = dx.solve(b=b, family="extended")
    u = 1 / (1 + np.exp(-np.linspace(-8, 8, 500)))
    curvature = make_interp_spline(u, model.nu(u), k=7).derivative(2)

    def dmde(s):
        F = 2 / np.pi * quad(curvature, s, u[-1], weight="alg", wvar=(-0.5, 0), limit=200)[0]
        G = quad(lambda u: model.x(u) ** 3 / 6, 0, s, weight="alg", wvar=(0, -0.5), limit=200)[0]
        return F * G

    for s in (0.01, 0.2, 0.5, 0.8):
        assert dmde(s) == close(b * math.expm1(b * s) / (math.expm1(b) - b), 1e-5)


@pytest.mark.parametrize("b", [2.19, 16.01, math.inf, -1])
def test_outside_the_range(b):
    with pytest.raises(dx.NoSolutionError, match=r"2\.2 ≤ b ≤ 16"):
        dx.solve(b=b, family="extended")


def test_what_the_family_lacks():
    with pytest.raises(dx.DarkexpError, match="give b"):
        dx.solve(size=10, family="extended")
    with pytest.raises(dx.NoSolutionError, match="only branch 1"):
        dx.solve(b=4, branch=2, family="extended")
    with pytest.raises(dx.DarkexpError, match="core"):
        dx.solve(b=4, family="extended").xi(0.5)
