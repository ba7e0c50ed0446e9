"""Many fits as a job: on any ranks, through signals and kills, into a store."""

import json
import signal
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from darkexp_hpc.cli.main import main
from darkexp_hpc.fitting import job
from tests.fitting.test_physical import R, nfw
from tests.support import darkexp, fingerprint, load, patched

NAMES = ["A", "B ß", "C", "D"]
COMMAND = ("fit", "curves.csv", "--catalogue", "table.csv", "--json", "--physical")
MODELS = ("--model", "nfw", "--model", "isothermal")
STRIKE = """
import os, signal
from darkexp_hpc.parallel.journal import Journal
def append(journal, entry, append=Journal.append, **options):
    append(journal, entry, **options)
    if (entry[0], entry[2]) == (2, "done"):
        os.kill(os.getpid(), signal.{})
Journal.append = append
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    curves = {name: rng.normal(nfw(R, 60 + 20 * k, 9), 3) for k, name in enumerate(NAMES)}
    rows = [f"{name},{r},{v},3\n" for name in NAMES for r, v in zip(R, curves[name], strict=True)]
    Path("curves.csv").write_text("galaxy,R,V,err\n" + "".join(rows), "utf-8")
    rows = [f"{name},{5 + k},1,60,4\n" for k, name in enumerate(NAMES)]
    Path("table.csv").write_text("Galaxy,D,e_D,Inc,e_Inc\n" + "".join(rows), "utf-8")


@pytest.fixture
def fit(capsys):
    def run(*options, status=0):
        assert main([*COMMAND, *options]) == status
        return capsys.readouterr()

    return run


def assert_same(ours, theirs):
    xr.testing.assert_equal(load(ours), load(theirs))
    assert load(ours).attrs["complete"]
    assert not list(Path(ours).glob(".*"))


@pytest.mark.parametrize("strike", [pytest.param("SIGUSR1", marks=pytest.mark.slow), "SIGKILL"])
def test_the_same_command_resumes(fit, monkeypatch, strike):
    whole = fit(*MODELS, "-o", "whole.zarr").out
    options = (*MODELS, "-o", "fits.zarr", "--overwrite")
    first = patched(STRIKE.format(strike), *COMMAND, *options)
    assert first.returncode == {"SIGUSR1": 75, "SIGKILL": -signal.SIGKILL}[strike], first.stderr
    assert not load("fits.zarr").attrs["complete"]
    if strike == "SIGUSR1":
        assert "run the same command again" in first.stderr
        assert load("fits.zarr").chi2.count() == len(json.loads(first.stdout)) == 3
    else:  # as a power cut may leave them
        (journal,) = Path("fits.zarr").glob(".*/*.jsonl")
        journal.write_bytes(journal.read_bytes()[:-9])
        Path("fits.zarr/zarr.json").write_text("")

    made, fit_curve = [], job.fit_curve
    monkeypatch.setattr(job, "fit_curve", lambda *a: made.append(a) or fit_curve(*a))
    assert fit(*options).out == whole
    assert len(made) == 5  # after the kill, the fit that was cut short is made by a child
    assert_same("fits.zarr", "whole.zarr")


def test_a_complete_store_is_printed_again_and_no_other_request_touches_it(fit):
    first, before = fit(*MODELS, "-o", "fits.zarr"), fingerprint(Path("fits.zarr"))
    again = fit(*MODELS, "-o", "fits.zarr")
    assert (again.out, "already complete" in again.err) == (first.out, True)
    assert "--overwrite" in fit(*MODELS, "--hubble", "73", "-o", "fits.zarr", status=2).err
    table = Path("table.csv").read_text("utf-8")
    Path("table.csv").write_text(table.replace("C,7", "C,7.5"), "utf-8")
    assert "--overwrite" in fit(*MODELS, "-o", "fits.zarr", status=2).err
    assert fingerprint(Path("fits.zarr")) == before
    Path("table.csv").write_text(table, "utf-8")
    Path("fits.zarr/m200/c.0.0").unlink()
    assert "is damaged" in fit(*MODELS, "-o", "fits.zarr", status=1).err


def test_a_galaxy_that_the_table_lacks_is_reported(fit):
    Path("table.csv").write_text("Galaxy,D,e_D\nA,5,1\nCC,7,1\nD,8,1\n")
    printed = fit("--model", "nfw", "-o", "fits.zarr", status=1)
    assert "no galaxy 'C'" in printed.err
    found = {record["name"]: record["distance"] for record in json.loads(printed.out)}
    assert found == pytest.approx({"A": 5, "D": 8}, abs=0.01)
    assert len(load("fits.zarr").attrs["problems"]) == 2


@pytest.mark.slow
def test_posteriors_are_stored_drawn_and_saved_as_netcdf(fit):
    options = (*MODELS, "--galaxy", "B ß", "--posterior", "-o", "fits.zarr", "--plots", "plots")
    printed = fit(*options).out
    record, fits = json.loads(printed)[0], load("fits.zarr")
    for name in ("r_minus2", "v_max", "distance", "inclination", "v200", "m200", "c200"):
        samples = fits.samples.sel(galaxy="B ß", model="nfw", parameter=name)
        assert abs(samples.median() - record[f"{name}_median"]) < 0.2 * record[f"{name}_std"]
    assert (record["converged"], fits.sizes["sample"]) == (True, 1000)
    assert fits.samples.sel(model="nfw", parameter="r_core").isnull().all()
    assert fits["columns"].values[0, 0] == record["columns"]
    pictures = fingerprint(Path("plots"))
    names = sorted(file.name for file in pictures)
    assert names == ["B.png", "B_isothermal_corner.png", "B_nfw_corner.png"]
    assert (fit(*options).out, fingerprint(Path("plots"))) == (printed, pictures)

    xr.open_zarr("fits.zarr").to_netcdf("fits.nc")
    with xr.open_dataset("fits.nc") as saved:
        xr.testing.assert_equal(saved, fits)
        assert json.loads(saved.attrs["priors"])["physical"]


def test_the_store_keeps_the_points_each_curve_and_the_assumptions(capsys):
    zed = Path(__file__).parent / "cases/zed"
    files = [str(zed / name) for name in ("Zed1.dat", "minus_one.csv")]
    priors = ["--inclination", "40", "--inclination-error", "15", "--model", "cored"]
    assert main(["fit", *files, *priors, *MODELS, "-o", "fits.zarr"]) == 0
    fits, assumed = load("fits.zarr"), "upsilon_disk = 0.5, fixed; distance fixed; inclination = 40"
    assert f"Assumptions of Zed1: {assumed}" in capsys.readouterr().out
    assert fits.assumptions.values[0, 0].startswith(assumed)
    points = fits.isel(galaxy=0, model=1)[["radius", "velocity", "error"]].dropna("point")
    np.testing.assert_array_equal(points.to_array().T, np.loadtxt(files[0])[:, :3])
    chi2 = (((fits.velocity - fits.model_velocity) / fits.error) ** 2).sum("point")
    np.testing.assert_allclose(chi2, fits.chi2, rtol=1e-9)
    parts = np.hypot(fits.halo_velocity, fits.baryon_velocity)
    np.testing.assert_allclose(parts, fits.model_velocity, rtol=1e-12)


def test_a_store_saves_as_netcdf(fit):
    fit(*MODELS, "-o", "fits.zarr")
    xr.open_zarr("fits.zarr").to_netcdf("fits.nc")
    with xr.open_dataset("fits.nc") as saved:
        xr.testing.assert_equal(saved, load("fits.zarr"))


def test_a_store_of_the_first_release_opens_and_is_kept(fit):
    zipfile.ZipFile(Path(__file__).with_name("format1.zip")).extractall("old.zarr")
    old = load("old.zarr").sel(galaxy="reference")
    assert "--overwrite" in fit("-o", "old.zarr", status=2).err
    reference = Path(__file__).parent / "cases/reference.csv"
    arguments = ["fit", str(reference), "--model", "cored", "--model", "nfw"]
    assert main([*arguments, "-o", "old.zarr", "--overwrite"]) == 0
    new = load("old.zarr").sel(galaxy="reference")
    for name in set(old) - {"source", "notes"}:
        if old[name].dtype.kind == "f":
            np.testing.assert_allclose(new[name], old[name], rtol=1e-5)
        else:
            assert new[name].values.tolist() == old[name].values.tolist()


@pytest.mark.mpi
@pytest.mark.slow
def test_posteriors_do_not_depend_on_the_ranks_or_on_a_stop():
    options = (*COMMAND, "--model", "cored", "--model", "nfw", "--posterior", "--seed", 5)
    alone = darkexp(*options, "-o", "alone.zarr")
    stopped = patched(STRIKE.format("SIGUSR1"), *options, "-o", "shared.zarr", ranks=3)
    assert (alone.returncode, stopped.returncode) == (0, 75), stopped.stderr
    shared = darkexp(*options, "-o", "shared.zarr", ranks=2)
    assert shared.stdout == alone.stdout
    assert_same("shared.zarr", "alone.zarr")
