"""Measure the figures in docs/halos.md: `python benchmarks/halo.py [PART ...]`.

The parts are shapes, profiles, sampling, galpy and stream. The last writes 6 GB to TMPDIR.
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

import darkexp_hpc as dx

MODELS = {
    "cored": {"b": 2},
    "extended": {"b": 4.5, "family": "extended"},
    "anisotropic": {"b": 2.2, "branch": 2, "beta_outer": 0.34, "L0": 0.4},
    "most radial": {"size": math.inf, "beta_outer": 0.75, "L0": 0.2},
}
LINKS = 500


def timed(task: Callable[[], object], repeats: int = 1) -> float:
    """The median CPU time, which other work on the machine disturbs least."""

    def once() -> float:
        start = time.process_time()
        task()
        return time.process_time() - start

    return median(once() for _ in range(repeats))


def halo_of(name: str) -> dx.Halo:
    return dx.Halo(dx.solve(**MODELS[name]), mass=1e10, r_minus2=5)


def working_limepy() -> Callable:
    """limepy 1.3 calls SciPy's integrator in two ways that SciPy 1.17 no longer takes."""
    from limepy import limepy
    from scipy.integrate import ode

    class Lenient(ode):
        def set_integrator(self, name: str, nsteps: float, **options: float) -> ode:
            return super().set_integrator(name, nsteps=int(nsteps), **options)

        def set_f_params(self, *parameters: object) -> ode:
            f = self.f
            self.f = lambda x, y: f(x, y, *parameters)
            return self

    sys.modules[limepy.__module__].ode = Lenient
    return limepy


def part_shapes() -> None:
    """A random walk in steps of 1%. Only its first link, which traces the skeleton, is untimed."""
    limepy = working_limepy()
    r = np.geomspace(0.3, 15, 30)
    walk = np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.01, LINKS)))

    def ours(**shape: object) -> object:
        return dx.Halo(dx.solve(**shape), mass=1e10, r_minus2=5).circular_velocity(r)

    def theirs(phi0: float) -> object:
        model = limepy(phi0, 1, M=1e10, rh=8, G=4.301e-6)
        return np.sqrt(model.G * np.interp(r, model.r, model.mc) / r)

    chains = {
        "cored, by b": (lambda factor: ours(b=3 * factor), LINKS),
        "cored, by size": (lambda factor: ours(size=50 * factor**3), LINKS),
        "extended": (lambda factor: ours(b=4.5 * factor, family="extended"), LINKS),
        "anisotropic": (lambda factor: ours(b=3 * factor, beta_outer=0.34, L0=0.4), 20),
        "limepy, a King model": (lambda factor: theirs(7 * factor), 50),
    }
    for name, (link, count) in chains.items():
        link(1.0)
        seconds = [timed(partial(link, factor)) for factor in walk[:count]]
        print(
            f"A new shape, {name}: {1e3 * np.mean(seconds):.1f} ms on average over {count}, "
            f"median {1e3 * median(seconds):.1f} ms"
        )


def part_profiles() -> None:
    r = np.random.default_rng(0).uniform(0, 15, 1_000_000)
    names = ("density", "log_slope", "enclosed_mass", "potential", "circular_velocity")
    for name in list(MODELS)[:3]:
        halo = halo_of(name)
        slowest = max(
            timed(partial(getattr(halo, method), r), 3)
            for method in (*names, "velocity_dispersion")
        )
        surface, excess = (
            timed(partial(method, r[:10_000]), 3)
            for method in (halo.surface_density, halo.excess_surface_density)
        )
        print(
            f"{name}: a million radii {slowest:.3f} s; "
            f"10,000 of Σ {surface:.2f} s, and of ΔΣ {excess:.2f} s"
        )


def part_sampling() -> None:
    from galpy.df import kingdf, osipkovmerrittdf
    from galpy.potential import HernquistPotential

    count = 1_000_000
    samplers = {name: partial(halo_of(name).sample, count, rng=1) for name in MODELS}
    for name, df in [
        ("galpy's kingdf", kingdf(W0=3)),
        ("galpy's osipkovmerrittdf", osipkovmerrittdf(pot=HernquistPotential(), ra=1.4)),
    ]:
        df.sample(n=10, return_orbit=False)  # its tables are not timed, though ours are
        samplers[name] = partial(df.sample, n=count, return_orbit=False)
    for name, sampler in samplers.items():
        print(f"{name}: {count / timed(sampler, 3):,.0f} particles a second")


def part_galpy() -> None:
    from galpy.df import eddingtondf
    from galpy.potential import ChandrasekharDynamicalFrictionForce

    for shape in ({"b": 2}, {"size": 1e3}, {"size": math.inf}, MODELS["extended"]):
        halo = dx.Halo(dx.solve(**shape), mass=1, r_half=1, G=1)
        bottom, top = halo.potential([0, halo.r_edge])
        E = bottom + (top - bottom) * np.linspace(0.01, 0.95, 8)
        start = time.process_time()
        error = np.abs(eddingtondf(pot=halo.to_galpy()).fE(E) / halo.df(E) - 1).max()
        print(f"eddingtondf of {shape}: off by {error:.0e}, in {time.process_time() - start:.1f} s")
    halo = dx.Halo(dx.solve(b=2), mass=1, r_half=1, G=1)
    friction = partial(
        ChandrasekharDynamicalFrictionForce,
        dens=halo.to_galpy(),
        sigmar=lambda r: halo.velocity_dispersion(min(r, 0.999 * halo.r_edge)),
    )
    print(f"Dynamical friction with our dispersion: {timed(friction):.2f} s to construct")


def part_stream() -> None:
    program = (
        "import sys; from darkexp_hpc.cli.main import main; main(sys.argv[1:]);"
        "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) // 1000, 'MB')"
    )
    with tempfile.TemporaryDirectory() as folder:
        words = "sample --b 4.5 --family extended --virial-mass 1e12 --concentration 10 -n 1e8"
        command = [sys.executable, "-c", program, *words.split(), "--r-max", "2000"]
        start = time.perf_counter()
        subprocess.run([*command, "-o", f"{folder}/a.hdf5"], check=True)
        print(f"1e8 particles to a file: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {name[5:]: part for name, part in globals().items() if name.startswith("part_")}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()
