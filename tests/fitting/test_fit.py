import json
import math
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn

import darkexp_hpc as dx
from tests.support import assert_refused, close, darkexp, load

R = np.linspace(0.5, 20, 25)


def darkexp_speed(**model):
    return dx.Halo(dx.solve(**model), r_minus2=4, v_max=100).circular_velocity(R)


@pytest.mark.parametrize(
    "truth",
    [{"b": math.inf}, {"b": 8}, {"b": 2}, {"b": 1.8, "branch": 2}, {"size": math.inf}],
    ids=str,
)
def test_cored_curves_give_back_their_parameters(truth):
    fit, model = dx.fit_rotation_curve(R, darkexp_speed(**truth), 0.5), dx.solve(**truth)
    assert fit.chi2 < 1e-3
    assert (fit.halo.r_minus2, fit.halo.v_max) == close((4, 100), 1e-3)
    assert 1 / fit.parameters["size"].value == pytest.approx(1 / model.size, abs=1e-3)
    assert fit.halo.model.branch == model.branch
    assert (fit.points, fit.dof) == (25, 22)
    assert fit.bic == close(fit.chi2 + 3 * math.log(25), 1e-12)


def test_extended_curves_give_back_their_parameters():
    fit = dx.fit_rotation_curve(R, darkexp_speed(b=4.5, family="extended"), 1, model="extended")
    assert [estimate.value for estimate in fit.parameters.values()] == close([4, 100, 4.5], 1e-4)


@pytest.mark.parametrize(
    ("model", "name"), [("nfw", "NFWPotential"), ("burkert", "BurkertPotential")]
)
def test_analytic_models_against_galpy(model, name):
    potential = getattr(pytest.importorskip("galpy.potential"), name)(amp=1e3, a=3.0)
    fit = dx.fit_rotation_curve(R, [potential.vcirc(r) for r in R], 0.01, model=model)
    r_minus2, v_max = (estimate.value for estimate in fit.parameters.values())
    assert fit.chi2 < 1e-5
    assert math.log(
        potential.dens(1.001 * r_minus2, 0) / potential.dens(r_minus2 / 1.001, 0)
    ) == close(-4 * math.log(1.001), 1e-5)
    assert v_max == close(max(map(potential.vcirc, np.linspace(5, 12, 999))), 1e-6)


def test_chi2_is_that_of_the_returned_halo_with_signed_baryons():
    gas, disk, bulge = 80 * np.cos(R / 3 + 3), 40 * np.exp(-R / 9), 30 / R
    baryons = gas * np.abs(gas) + 0.5 * disk**2 + 0.7 * bulge**2
    square = darkexp_speed(b=2) ** 2 + baryons
    v = np.random.default_rng(0).normal(np.sign(square) * np.sqrt(np.abs(square)), 3)
    fit = dx.fit_rotation_curve(1e3 * R * u.pc, v, 3, gas=gas, disk=disk, bulge=bulge)
    total = fit.halo.circular_velocity(R) ** 2 + baryons
    assert total.min() < 0
    assert fit.chi2 == close(
        np.sum(((v - np.sign(total) * np.sqrt(np.abs(total))) / 3) ** 2), 1e-10
    )

    likelihood = pickle.loads(pickle.dumps(fit)).log_likelihood
    assert likelihood.names == ("r_minus2", "v_max", "inverse_size")
    assert likelihood(fit.best) == close(-fit.chi2 / 2, 1e-4)
    assert likelihood([-1, 100, 0.1]) == -np.inf
    trials = np.random.default_rng(1).uniform([0.5, 50, 0], [20, 200, 0.629], (20_000, 3))
    assert likelihood(trials).max() <= likelihood(fit.best)


@pytest.mark.slow
def test_intervals_cover_the_truth_about_68_percent_of_the_time():
    rng, truth = np.random.default_rng(4), {"r_minus2": 4, "v_max": 100, "size": dx.solve(b=2).size}
    speed = darkexp_speed(b=2)
    fits = [dx.fit_rotation_curve(R, rng.normal(speed, 2), 2) for _ in range(100)]
    for name, value in truth.items():
        hits = sum(fit.parameters[name].low < value < fit.parameters[name].high for fit in fits)
        assert 56 <= hits <= 80, name  # 2.5 standard deviations either way


def test_a_rising_curve_says_what_it_leaves_open():
    fit = dx.fit_rotation_curve(R, 3 * R, 2)
    assert fit.parameters["r_minus2"].state == "lower limit"
    assert fit.parameters["size"].state == "unconstrained"
    assert "size is unconstrained" in " ".join(fit.notes)
    capped = dx.fit_rotation_curve(R, 3 * R, 2, model="nfw", v_max_limit=200)
    assert capped.parameters["v_max"].value == close(200, 1e-12)
    assert "at its bound" in " ".join(capped.notes)


def test_upsilon_fixed_and_fitted():
    disk = 150 * np.exp(-R / 4)
    v = np.sqrt(darkexp_speed(b=2) ** 2 + 0.8 * disk**2)
    assert dx.fit_rotation_curve(R, v, 0.1, disk=disk, upsilon_disk=0.8).chi2 < 1e-3
    fit = dx.fit_rotation_curve(R, v, 0.1, disk=disk, upsilon_scatter=0.1)
    assert fit.parameters["upsilon_disk"].value == close(0.8, 1e-3)
    assert "upsilon_bulge" not in fit.parameters
    # Where the data say nothing, the prior is what comes back.
    faint = dx.fit_rotation_curve(R, darkexp_speed(b=2), 1, disk=1e-3, upsilon_scatter=0.1)
    assert faint.parameters["upsilon_disk"][:3] == close(0.5 * 10 ** np.array([0, -0.1, 0.1]), 5e-3)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ((R[:3], R[:3], 1), "too few points, 3"),
        ((R, R), "error is missing"),
        ((R, R[1:], 1), "one length"),
        ((R, np.ma.masked_greater(R, 19), 1), "velocity has masked"),
        ((R, MaskedColumn(R, mask=R > 19, unit="km/s"), 1), "velocity has masked"),
        ((R, R, 0), "point 0: the error is 0"),
        ((R * u.arcsec, R, 1), "arcsec"),
        (("curve.dat", "nfw"), "model="),
    ],
)
def test_bad_arguments(arguments, phrase):
    with pytest.raises(dx.DarkexpError, match=phrase):
        dx.fit_rotation_curve(*arguments)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_catalogue_with_a_bad_file_and_awkward_names(tmp_path):
    names = ["../../escape", r"$\bad{$", "007", "a\x1b[2Jb"]
    speed = darkexp_speed(b=2)
    rows = [f"{name},{r},{v},2\n" for name in names for r, v in zip(R, speed, strict=True)]
    (tmp_path / "many.csv").write_text("galaxy,R,V,errV\n" + "".join(rows))
    np.savetxt(tmp_path / "007.dat", np.c_[R, speed, np.full(25, 2)])
    (tmp_path / "bad.dat").write_text("1 10 1\n2 20 0\n3 30 1\n4 40 1\n")
    command = ("fit", "many.csv", "bad.dat", "007.dat", "--model", "cored", "--model", "nfw")
    options = ("-o", "fits.zarr", "--plots", "deep/plots", "--json")
    result = darkexp(*command, *options, ranks=2, cwd=tmp_path)

    assert result.returncode == 1
    assert result.stderr.count("bad.dat, line 2") == 1
    records, fits = json.loads(result.stdout), load(tmp_path / "fits.zarr")
    assert fits.galaxy.values.tolist() == [*names[:3], "a?[2Jb", "007 (2)"]
    assert fits.chi2.values.ravel().tolist() == [record["chi2"] for record in records]
    np.testing.assert_allclose(fits.r_minus2.sel(model="cored"), 4, rtol=1e-3)
    assert fits.mass.sel(model="nfw").isnull().all()
    assert [file.parent.name for file in tmp_path.rglob("*.png")] == ["plots"] * 5

    assert_refused(darkexp(*command[:-2], *options, cwd=tmp_path), "--overwrite")
    table = darkexp("fit", "007.dat", "--model", "nfw", *options[:2], "--overwrite", cwd=tmp_path)
    assert table.stdout.splitlines()[1].split()[:2] == ["007", "nfw"]
    assert load(tmp_path / "fits.zarr").sizes == {"galaxy": 1, "model": 1, "point": 25}
