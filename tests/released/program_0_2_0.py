"""A user's program, written against what the manual of 0.2.0 added.

Never edit it to suit a later release. Run it in an empty folder. Its arguments are the words that
launch two ranks.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import xarray as xr
from astropy.cosmology import Planck18
from numpy.testing import assert_allclose

import darkexp_hpc as dx

TWO_RANKS = sys.argv[1:]
RADIAL = {"beta_outer": 0.34, "L0": 0.4}


def darkexp(words, status=0, launcher=()):
    command = [*launcher, sys.executable, "-m", "darkexp_hpc", *words.split()]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == status, (words, result.stderr)
    return result.stdout


def shape(model):
    halo, r = dx.Halo(model, mass=1, r_minus2=1, G=1), [0.1, 1]
    return {
        "concentration": model.x_half / model.x_minus2,
        "radii": np.array([model.x_half, model.x_vmax]),
        "beta": xr.DataArray(halo.anisotropy(r), coords={"r": r}),
    }


def anisotropy():
    assert_allclose(dx.fold(**RADIAL).b, 1.956, atol=5e-4)
    model = dx.solve(2.2, 2, **RADIAL)
    assert_allclose([model.beta_outer, model.L0, model.kappa], [0.34, 0.4, 1.32], atol=5e-3)
    assert_allclose(dx.solve(size=model.size, **RADIAL).b, 2.2)
    assert 0 < model.beta(0.5) < 0.34
    halo = dx.Halo(model, mass=1e12, r_minus2=20)
    ratio = halo.velocity_dispersion(20) / halo.radial_dispersion(20)
    assert_allclose(ratio**2, 1 - 2 * halo.anisotropy(20) / 3)
    assert halo.df(halo.potential(20), L=1000) < halo.df(halo.potential(20))


def grids():
    path = dx.run_sweep(
        b_values=[2.2, 3],
        store="grid.zarr",
        beta_outer=[0, 0.34],
        L0=[0.4],
        measure=shape,
        no_mpi=True,
    )
    ds = dx.open_sweep(path)
    assert ds["beta"].dims == ("beta_outer", "L0", "branch", "b", "r")
    assert ds["radii"].dims[-1] == "radii_index"
    assert (ds.attrs["darkexp_format_version"], ds.attrs["curves"], ds.attrs["complete"]) == (
        2,
        2,
        1,
    )
    assert json.loads(ds.attrs["solver"])["tolerance"] == ds.attrs["solver"]["tolerance"]
    model, point = ds.darkexp.solution(b=2.2, branch=2, **RADIAL), ds.sel(b=2.2, branch=2, **RADIAL)
    assert_allclose(point["concentration"], model.x_half / model.x_minus2)
    assert_allclose(point["kappa"], model.kappa)
    assert_allclose(point.darkexp.beta().max(), 0.33, atol=0.03)
    assert ds.darkexp.family()["mass"].dims[-1] == "point"
    b1 = xr.open_zarr(path, group="landmarks")["b"].sel(landmark="fold", L0=0.4)
    assert_allclose(b1, [1.631, 1.956], atol=5e-4)
    assert "other_beta_outer" in xr.open_zarr(path, group="seams")
    assert dx.plot_branches(ds, "concentration").lines

    ds.sel(b=[3]).to_netcdf("part.nc")
    for copy in "part.nc", shutil.make_archive("grid", "zip", path):
        saved = dx.open_sweep(copy).darkexp.solution(3, **RADIAL)
        assert saved.mass == ds["mass"].sel(b=3, branch=1, **RADIAL)

    Path("mine.py").write_text("def peak(model):\n    return {'peak': model.vmax2}\n")
    darkexp("sweep --b 2,3 --beta-outer 0 --L0 1 --measure mine:peak -o a.zarr", launcher=TWO_RANKS)
    next(Path("a.zarr/peak").glob("c*")).unlink()
    darkexp("verify a.zarr --checkpoint progress", status=1)
    darkexp("sweep --resume --measure mine:peak --no-mpi -o a.zarr")
    peak = dx.open_sweep("a.zarr")["peak"].sel(b=2, branch=1)
    assert_allclose(peak, dx.solve(2).vmax2)
    assert "run_until_done" in darkexp("slurm-functions")


def halos():
    model = dx.solve(b=4.5, family="extended")
    halo = dx.Halo.from_virial(model, 1e15 * u.Msun, 5, overdensity="200c", redshift=0.3)
    sphere = halo.virial("200c", redshift=0.3, cosmology=Planck18)
    assert_allclose([sphere.mass, sphere.concentration], [1e15, 5])
    density = sphere.mass / (4 / 3 * np.pi * sphere.radius**3)
    assert_allclose(density, 200 * Planck18.critical_density(0.3).to_value("Msun/kpc3"), 1e-6)
    assert_allclose(sphere.velocity, halo.circular_velocity(sphere.radius))
    assert halo.virial("500c").mass < halo.virial("vir").mass < halo.virial("200m").mass
    mean = halo.projected_mass(100) / (np.pi * 100**2)
    assert_allclose(halo.excess_surface_density(100), mean - halo.surface_density(100), 1e-6)

    mass = halo.write_particles("a.hdf5", 100, rng=1, r_max=2000, box=5000, progress=False)
    assert_allclose(100 * mass, halo.enclosed_mass(2000))
    darkexp(
        "sample --b 4.5 --family extended --virial-mass 1e15 --concentration 5 --overdensity 200c "
        "--redshift 0.3 --cosmology Planck18 --r-max 2000 --box 5000 -n 1e2 --seed 1 -o b.hdf5"
    )
    positions, _ = halo.sample(100, rng=1, r_max=2000)
    for name in "a.hdf5", "b.hdf5":
        with h5py.File(name) as file:
            assert_allclose(file["PartType1/Coordinates"], positions + 2500, 1e-6)
            assert {"Units", "DARKexp"} <= set(file) and file["Header"].attrs["Time"][0] == 0


def fits():
    r = np.linspace(1, 20, 12)
    x = 2.16258 * r / r[5]
    v = 100 * np.sqrt((np.log1p(x) / x - 1 / (1 + x)) / 0.216217)  # NFW, with its peak at r[5]
    fit = dx.fit_rotation_curve(
        r * u.kpc, v, 2, model="nfw", physical=True, hubble=73, posterior=True, seed=1
    )
    assert_allclose(fit.parameters["v_max"].value, 100, 1e-3)
    assert fit.converged and fit.posterior.modes == 1 and fit.cost == fit.chi2 < 1e-3
    assert abs(fit.posterior.median["c200"] - fit.c200.value) < fit.posterior.std["c200"]
    assert fit.v200.low < fit.v200.high and fit.m200.state == "measured"

    np.savetxt("UGC16_rotmod.dat", np.c_[r, v, np.full(12, 2)], header="R V errV")
    Path("galaxies.csv").write_text("Galaxy,Far,Inc,e_Inc\nUGC 16,10,60,3\n")
    words = (
        "fit UGC16_rotmod.dat --model einasto --model isothermal --catalogue galaxies.csv "
        "--catalogue-column distance=Far --distance-error 1 --error-floor 3 --r-max 19 -o fits.zarr"
    )
    darkexp(words, launcher=TWO_RANKS)
    stored = xr.open_zarr("fits.zarr").squeeze("galaxy")
    assert stored.attrs["complete"] and json.loads(stored.attrs["priors"])["upsilon_disk"] == 0.5
    assert_allclose(stored["distance"], 10, 1e-2)
    assert_allclose(stored["inclination"], 60, 1e-2)
    assert_allclose(stored["model_velocity"].sel(model="einasto"), v[:11], 0.03)
    assert (stored["error"] == 3).all()
    assert {"alpha", "r_core", "m200_low", "assumptions", "halo_velocity"} <= set(stored)
    stored.to_netcdf("fits.nc")
    rows = json.loads(darkexp(words + " --json"))
    assert_allclose([row["cost"] for row in rows], stored["cost"])


for part in anisotropy, grids, halos, fits:
    part()
