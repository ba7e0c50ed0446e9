"""A user's program, written against the manual of 0.1.0. Never edit it to suit a later release.

Run it in an empty folder. Its arguments are the words that launch two ranks.
"""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

import darkexp_hpc as dx

TWO_RANKS = sys.argv[1:]
B1, B2 = 1.631493193324, 2.059951262735


def darkexp(words, status=0, launcher=()):
    command = [*launcher, sys.executable, "-m", "darkexp_hpc", *words.split()]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == status, (words, result.stderr)
    return result.stdout


def solutions():
    model = dx.solve(2, 2, family="cored")
    assert (model.family, model.b, model.branch) == ("cored", 2, 2)
    assert_allclose(model.size, 159.277096, 1e-8)
    assert_allclose([dx.fold().b, dx.solve(size=np.inf).b], [B1, B2], 1e-11)
    assert_allclose(dx.solve(size=model.size).mass, model.mass, 1e-10)
    assert_allclose([np.log(model.K), model.nu(0), model.x(1)], [model.log_K, 3, model.size])
    s = np.array([0.2, 0.5, 0.8])
    ratio = model.F(s) * model.G(s) / np.expm1(2 * s)
    assert_allclose(ratio, ratio[0], 1e-9)
    assert_allclose(3 * model.xi(s, h=0.5)[1], model.nu(s))
    assert 0 < model.x_minus2 < model.x_vmax < model.x_half
    assert min(model.vmax2, model.eta) > 0
    assert max(map(abs, (model.residual, model.mass_error, model.eta_error))) < 1e-10
    assert pickle.loads(pickle.dumps(model)).x_half == model.x_half

    extended = dx.solve(b=4.5, family="extended")
    assert_allclose([extended.x_inner, extended.mass_defect], [1.6e-6, 2.5e-12], 0.05)
    try:
        dx.solve(b=1.5)
    except dx.NoSolutionError as error:
        assert isinstance(error, dx.DarkexpError) and isinstance(error, ValueError)
    else:
        raise AssertionError("there is no model below the fold")

    assert json.loads(darkexp("solve --size inf --json"))["size"] == "inf"
    paper = json.loads(darkexp("solve --b 2 --branch 1 --method paper --json"))
    assert_allclose(paper["size"], dx.solve(2).size, 1e-8)
    darkexp("solve --b 1.5", status=2)


def sweeps():
    path = dx.run_sweep([1.5, 1.8, 2, 3], "a.zarr", None, False, True, progress=False)
    ds = dx.open_sweep(store=path)
    assert ds["status"].values.tolist() == [[2, 1, 1, 1], [2, 1, 1, 2]]
    assert ds["F"].dims == ("branch", "b", "s")
    assert_allclose(ds["s"] + ds["one_minus_s"], 1)
    assert ds.attrs["complete"] and ds.attrs["darkexp_format_version"] == 1
    assert (ds.attrs["content"], ds.attrs["family"]) == ("sweep", "cored")
    assert ds.attrs["solver"]["tolerance"] == 1e-12
    curve, model = ds.darkexp.family(), ds.darkexp.solution(2, 2)
    assert curve["b"].values.tolist() == [3, 2, 1.8, 1.8, 2]
    assert_allclose(curve.darkexp.radii()["x_half"].isel(size=-1), model.x_half)
    point = ds.sel(b=2, branch=2)
    assert_allclose(3 * point.darkexp.xi(h=0)["xi_nu"], point["nu"])
    assert point.darkexp.log_slope().dims == point.darkexp.velocity_dispersion().dims == ("s",)
    assert_allclose(xr.open_zarr(path, group="landmarks")["b"].sel(landmark="fold"), B1, 1e-11)
    assert xr.open_zarr(path, group="seams")["mismatch"].max() < 1e-11
    assert dx.plot_branches(ds, quantity="mass", ax=None).lines
    assert dx.plot_profiles([model], quantity="log_slope").lines
    assert dx.plot_residuals(ds).has_data()

    Path("b.txt").write_text("b\n5\n")
    sweep = "sweep --b 1.6:2:5 --b log:10:100:2 --b-file b.txt --no-profiles --overwrite -o a.zarr"
    darkexp(sweep, launcher=TWO_RANKS)
    darkexp(sweep.replace("--overwrite", ""))
    again = xr.open_zarr("a.zarr")
    assert_allclose(again["b"], [1.6, 1.7, 1.8, 1.9, 2, 5, 10, 100])
    assert "F" not in again
    assert json.loads(darkexp("info a.zarr --json"))["complete"]
    darkexp("verify a.zarr --repair")
    darkexp("plot a.zarr -o figures")
    assert {file.suffix for file in Path("figures").iterdir()} == {".png", ".pdf"}

    script = """
from mpi4py import MPI
import darkexp_hpc as dx
comm = MPI.COMM_WORLD
dx.run_sweep([2], comm.bcast(f"rank{comm.rank}.zarr"), comm=comm)
dx.run_sweep([3 + comm.rank], f"own{comm.rank}.zarr", comm=MPI.COMM_SELF)
"""
    subprocess.run([*TWO_RANKS, sys.executable, "-c", script], check=True)
    assert xr.open_zarr("rank0.zarr")["status"].values.tolist() == [[1], [1]]
    assert xr.open_zarr("own1.zarr")["b"].values.tolist() == [4]


def halos():
    halo = dx.Halo(dx.solve(2), mass=1e10, r_minus2=5)
    twin = dx.Halo(halo.model, central_density=halo.central_density, r_edge=halo.r_edge)
    assert_allclose([twin.mass, twin.v_max, twin.r_inner], [1e10, halo.v_max, 0])
    assert_allclose(halo.log_slope(5000 * u.pc), -2)
    assert_allclose(halo.density(0), halo.central_density)
    assert_allclose(halo.enclosed_mass([halo.r_half, halo.r_edge]), [5e9, 1e10])
    assert_allclose(halo.circular_velocity(halo.r_vmax), halo.v_max)
    assert_allclose(halo.potential(1e3), -halo.G * 1e7)
    R = np.linspace(0, halo.r_edge, 2001)
    assert_allclose(np.trapezoid(2 * np.pi * R * halo.surface_density(R), R), 1e10, 1e-4)
    assert_allclose(halo.projected_mass(halo.r_edge), 1e10)
    projected = np.trapezoid(R * halo.surface_density(R) * halo.los_dispersion(R) ** 2, R)
    spatial = np.trapezoid(2 * R**2 * halo.density(R) * halo.velocity_dispersion(R) ** 2, R)
    assert_allclose(projected, spatial, 1e-4)
    E = np.linspace(halo.potential(0), halo.potential(halo.r_edge), 2001)[1:-1]
    assert_allclose(np.trapezoid(halo.dmde(E), E), 1e10, 1e-2)
    assert (halo.df(E) > 0).all()
    assert_allclose(dx.Halo(halo.model, mass=1, r_half=1, G=1).circular_velocity(1), 0.5**0.5)
    assert pickle.loads(pickle.dumps(halo)).density(1) == halo.density(1)
    assert_allclose(halo.to_galpy(ro=8, vo=220).vcirc(1), halo.circular_velocity(8), 1e-5)

    positions, velocities = halo.sample(4000, rng=1)
    assert positions.shape == velocities.shape == (4000, 3)
    assert_allclose(np.median(np.linalg.norm(positions, axis=1)), halo.r_half, 0.05)
    sample = "sample --b 2 --mass 1e10 --r-minus2 5 -n 100 --seed 1 -o "
    darkexp(sample + "halo.txt")
    darkexp(sample + "halo.hdf5", launcher=TWO_RANKS)
    rows = np.loadtxt("halo.txt")
    assert_allclose(rows[:, 6], 1e8)
    with h5py.File("halo.hdf5") as file:
        assert_allclose(file["PartType1/Coordinates"], rows[:, :3], 1e-6)
        assert file["Header"].attrs["BoxSize"] == file["Header"].attrs["Time"].item() == 0


def fits():
    r = np.linspace(0.5, 12, 20)
    v = dx.Halo(dx.solve(b=2), v_max=50, r_minus2=3).circular_velocity(r)
    fit = dx.fit_rotation_curve(r, v, 1.5, model="cored", v_max_limit=500)
    radius = fit.parameters["r_minus2"]
    assert radius.low < radius.value < radius.high and radius.state == "measured"
    assert_allclose([radius.value, fit.halo.v_max], [3, 50], 1e-2)
    assert_allclose([fit.dof, fit.bic], [17, fit.chi2 + 3 * np.log(20)])
    assert all(isinstance(note, str) for note in fit.notes)
    likelihood = pickle.loads(pickle.dumps(fit.log_likelihood))
    assert len(likelihood.names) == 3 and abs(likelihood(fit.best)) < 1e-2

    table = np.c_[r, np.hypot(v, 20 * 0.6**0.5), np.full(20, 1.5), np.full(20, 20)]
    np.savetxt("dwarf.dat", table, header="Rad Vflat errV Vdisk")
    words = "--column velocity=Vflat --upsilon-disk 0.6 --upsilon-bulge 0.7 --upsilon-scatter 0.1"
    darkexp(f"fit dwarf.dat {words} --model burkert --model nfw -o fits.zarr --plots fits")
    stored = xr.open_zarr("fits.zarr").sel(galaxy="dwarf")
    assert stored["chi2"].sel(model="burkert") < stored["chi2"].sel(model="nfw")
    assert (stored["v_max_low"] < stored["v_max_high"]).all() and (stored["points"] == 20).all()
    assert {"dof", "bic", "notes", "source", "v_max_state"} <= set(stored)
    assert list(Path("fits").iterdir())
    darkexp("fit dwarf.dat missing.dat --column velocity=2 --model nfw --json", status=1)


for part in solutions, sweeps, halos, fits:
    part()
