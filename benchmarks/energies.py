"""Test `fit_energies` where the answer is known, and time it.

python benchmarks/energies.py [PART ...] [--mocks N] [--data DATA] [--figure FILE]

mocks     bias, coverage of the errors, and the predicted mass profile (10 minutes)
others    galpy's Plummer and Hernquist spheres, which must be rejected
evolved   a sample under its own softened gravity in rebound (2 minutes)
real      public snapshots, whose φ₀ is known from a separate implementation
speed     the time for 1e6 particles, and the memory for 1e7 (2 minutes)

DATA/nbody/ holds these files, from repositories on GitHub:

    skid_dark.std          N-BodyShop/skid, as dark.std
    groups_z5.hdf5         bfonta/DarkMatter, as subhalo_103.0.hdf5
    gal394242.h5           vcristiani/galaxy-chop
    isolated_gadget.hdf5   hfoote/snapAnalysis, as snap_001.hdf5
    king_soft.bin          N-BodyShop/changa
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import darkexp_hpc as dx
from darkexp_hpc._figures import figure
from darkexp_hpc.energies.plot import SIZE

MODELS: dict[str, dict[str, Any]] = {
    "extended": {"b": 4.5, "family": "extended"},
    "cored": {"b": 2.0},
    "anisotropic": {"b": 2.6, "beta_outer": 0.34, "L0": 0.4},
}
CUT = 10
"""The extended mocks end at this many r₋₂."""


def mocks(options: argparse.Namespace) -> bool:
    print("model, n, φ₀: mean ± scatter; bias / scatter of φ₀, β; held at 68%, 95%; p < 0.05; ...")
    passed = [study(name, n, options.mocks) for n in (10_000, 100_000) for name in MODELS]
    return all(passed)


def study(name: str, n: int, count: int) -> bool:
    model = dx.solve(**MODELS[name])
    halo = dx.Halo(model, mass=1, r_minus2=1, G=1)
    phi0 = model.b * (1 + model.mass / model.size)
    truth = np.array([phi0, -phi0 / halo.potential(0)])
    cut = CUT if name == "extended" else None
    r = np.geomspace(0.3, cut or halo.r_edge, 20)
    found, errors, rejected, noted, wrong_mass = [], [], [], [], []
    for seed in range(count):
        positions, velocities = halo.sample(n, rng=[n, seed], r_max=cut)
        mass = halo.enclosed_mass(cut or np.inf) / n
        fit = dx.fit_energies(
            positions, velocities, mass, G=1, isolated=cut is None, seed=seed, progress=False
        )
        found.append([fit.phi0, fit.inverse_temperature])
        errors.append([fit.phi0_error, fit.inverse_temperature_error])
        rejected.append(fit.p_value < 0.05)
        noted.append(len(fit.notes) > 1)  # the first says what r_max is
        predicted = fit.halo.enclosed_mass(r) if fit.halo else 0
        wrong_mass.append(np.abs(predicted / halo.enclosed_mass(r) - 1).max())
    mean, scatter = np.mean(found, axis=0), np.std(found, axis=0, ddof=1)
    bias, pulls = (mean - truth) / scatter, np.abs(found - truth) / errors
    held = {level: (pulls < width).mean(axis=0) for level, width in ((0.683, 1), (0.95, 1.96))}
    print(
        f"{name}, {n:,}, {phi0:.3f}: {mean[0]:.3f} ± {scatter[0]:.3f}; {bias}; {held[0.683]}, "
        f"{held[0.95]}; {np.mean(rejected):.2f}; with a warning {np.mean(noted):.2f}; worst error "
        f"of M(r), in the median and in 95% of mocks {np.quantile(wrong_mass, [0.5, 0.95])}",
        flush=True,
    )
    covers = all((abs(held[p] - p) < 3 * np.sqrt(p * (1 - p) / count)).all() for p in held)
    # The predicted halo is isotropic, so it is not that of an anisotropic mock.
    predicts = n < 100_000 or name == "anisotropic" or np.median(wrong_mass) < 0.05
    return bool((np.abs(bias) < 1 / 3).all() and covers and predicts)


def others(options: argparse.Namespace) -> bool:
    from galpy import df, potential

    spheres = {
        "Plummer": df.isotropicPlummerdf(potential.PlummerPotential(amp=1, b=1)),
        "Hernquist": df.isotropicHernquistdf(potential.HernquistPotential(amp=2, a=1)),
    }
    np.random.seed(1)  # noqa: NPY002, as galpy draws from the global generator
    rejected = {}
    for name, sphere in spheres.items():
        for n in (10_000, 100_000):
            p = []
            for _ in range(20):
                stars = sphere.sample(n=n)
                positions = np.column_stack([stars.x(), stars.y(), stars.z()])
                velocities = np.column_stack([stars.vx(), stars.vy(), stars.vz()])
                p.append(dx.fit_energies(positions, velocities, 1 / n, G=1, progress=False).p_value)
            rejected[name, n] = np.mean(np.array(p) < 0.01)
            print(f"{name}, {n:,}: p < 0.01 in {rejected[name, n]:.0%} of 20; largest {max(p):.1g}")
    return all(rejected[name, 100_000] == 1 for name in spheres)


def evolved(options: argparse.Namespace) -> bool:
    """The softening is 0.1 r₋₂, and the unit of time is r₋₂ over its circular velocity."""
    from nbody import SOFTENING, evolve, quiet_start

    r_minus2 = 10 * SOFTENING
    model = dx.solve(**MODELS["extended"])
    share = dx.Halo(model, mass=1, r_minus2=1).enclosed_mass(1)
    halo = dx.Halo(model, mass=r_minus2**3 / share, r_minus2=r_minus2, G=1)
    state, mass = quiet_start(halo, 40 * r_minus2), halo.enclosed_mass(40 * r_minus2)
    times, found = np.array([0, 10, 12, 14, 16, 18, 20]), []
    for when, now in zip(times, evolve(state, mass, times), strict=True):
        fits = [
            dx.fit_energies(
                now[:, :3], now[:, 3:], mass / len(now), G=1, r_max=CUT * r_minus2, softening=length
            )
            for length in (SOFTENING, None)
        ]
        found.append([[fit.phi0, fit.phi0_error] for fit in fits])
        print(f"t = {when}: φ₀ and its error, given the softening and not: {found[-1]}", flush=True)
    (given, error), (ignored, _) = np.mean(found[1:], axis=0)
    print(f"From t = 10 on: {given:.2f} ± {error:.2f} given the softening, and {ignored:.2f} not")
    return bool(abs(given - model.b) < error)


def real(options: argparse.Namespace) -> bool:
    import pynbody

    if options.data is None:
        sys.exit("the real halos need --data")
    folder = options.data / "nbody"
    with h5py.File(folder / "groups_z5.hdf5") as file:
        first, second = np.cumsum(file["FOF/PartType1/Length"][:2])
    groups = pynbody.load(str(folder / "groups_z5.hdf5"))
    with h5py.File(folder / "gal394242.h5") as file:
        rows = np.concatenate([file[name][:] for name in ("dark_matter", "stars", "gas")])
        dark = np.arange(len(rows)) < len(file["dark_matter"])
    galaxy = [np.column_stack([rows[kind + axis] for axis in "xyz"]) for kind in ("", "v")]
    cosmological = {"r_max": 0.0573, "box": 1, "hubble": 2.8944}
    halos: dict[str, Any] = {
        "skid_dark.std": ([folder / "skid_dark.std"], cosmological, 3.56, 0.5),
        "groups_z5.hdf5, group 1": ([groups[first:second]], {"r_max": 27}, 2.2, 0.9),
        "groups_z5.hdf5, group 0": ([groups[:first]], {"r_max": 41}, 0.9, 0.3),
        "gal394242.h5": ([*galaxy, rows["m"]], {"tracer": dark, "r_max": 22}, 3.6, 0.2),
        "isolated_gadget.hdf5": ([folder / "isolated_gadget.hdf5"], {"r_max": 258}, 2.14, 0.16),
        "king_soft.bin": ([folder / "king_soft.bin"], {"r_max": 12.5}, 0.57, None),
    }
    agree = True
    for name, (source, settings, expected, error) in halos.items():
        fit = dx.fit_energies(*source, **settings)
        ratios = (fit.density.measured / fit.density.predicted).values
        print(
            f"{name}: {fit.phi0:.2f} ± {fit.phi0_error:.2f} (expected {expected}), p = "
            f"{fit.p_value:.1g}, by radius {fit.by_radius.phi0.values}, density over the "
            f"predicted {ratios.min():.2f} to {ratios.max():.2f}"
        )
        print("".join(f"    {note}\n" for note in fit.notes), end="")
        agree &= abs(fit.phi0 - expected) < (error or fit.phi0_error)
        if options.figure and settings is cosmological:
            with figure(options.figure, size=SIZE, ncols=3) as axes:
                fit.plot(axes)
    return agree


def speed(options: argparse.Namespace) -> bool:
    """The whole command on a file, with every particle inside r_max."""
    halo = dx.Halo(dx.solve(**MODELS["extended"]), mass=1e12, r_minus2=20)
    measured = {}
    with tempfile.TemporaryDirectory() as folder:
        for n in (10**6, 10**7):
            halo.write_particles(path := f"{folder}/halo.hdf5", n, rng=1, r_max=20 * CUT)
            words = ["-m", "darkexp_hpc", "energies", path, "--r-max", str(20 * CUT)]
            start, process = time.monotonic(), subprocess.Popen([sys.executable, *words])
            _, status, usage = os.wait4(process.pid, 0)
            measured[n] = cpu, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024e-9
            print(f"{n:,}: {time.monotonic() - start:.1f} s, {cpu:.1f} s of CPU, {memory:.2f} GB")
            if status:
                return False
    return measured[10**6][0] < 20 and measured[10**7][1] < 1.5


if __name__ == "__main__":
    np.set_printoptions(precision=3, suppress=True, floatmode="fixed")
    parts = {part.__name__: part for part in (mocks, others, evolved, real, speed)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--mocks", type=int, default=150, help="of each model and size")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    chosen = arguments.parts or [name for name in parts if name != "real" or arguments.data]
    if missed := [name for name in chosen if not parts[name](arguments)]:
        sys.exit(f"missed the targets of: {', '.join(missed)}")
